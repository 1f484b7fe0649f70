"""Options that several commands share."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from pypsa_regfreq.errors import some
from pypsa_regfreq.readers.options import SERIES_OPTIONS

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# Whether an input exists is left to its reader, whose message says more.
INPUT = click.Path(path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
COUNT = click.IntRange(min=1)
SEED = click.IntRange(min=0)


def _together(*options: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def flag(name: str) -> str:
    """Spell a parameter as the user types it."""
    return name.upper() if name == "network" else f"--{name.replace('_', '-')}"


network = click.argument("network", type=INPUT, required=False)
spec = click.option("--spec", type=INPUT, metavar="TOML", help="The losses and limits.")
stated_spec = _together(
    spec,
    click.option(
        "--coefficients", type=INPUT, metavar="FILE", help="Take the spec from a coefficient file."
    ),
)
span = _together(
    click.option(
        "--start", metavar="TIME", help="First snapshot, such as 2030-07-01 or 2030-07-01T06:00."
    ),
    click.option("--hours", type=COUNT, metavar="N", help="Number of snapshots, from the start."),
)
cluster = _together(
    click.option("--workers", type=COUNT, metavar="N", help="Start a local Dask cluster."),
    click.option("--scheduler", metavar="ADDRESS", help="Use a running Dask cluster."),
)
series_flags = _together(
    *(
        click.option(
            flag(name), type=choices and click.Choice(choices, case_sensitive=False), help=text
        )
        for name, choices, text in SERIES_OPTIONS
    )
)


def demand_range(text: str = "Rescale GB demand to this least and greatest, in MW.") -> Decorator:
    """Return `--demand-range`, with its help."""
    return click.option("--demand-range", type=(float, float), metavar="LOW HIGH", help=text)


def series_options(given: dict[str, Any], has_series: bool) -> dict[str, str]:
    """Return the series flags that were set, as keywords of `read_series`."""
    chosen = {name: given[name] for name, _, _ in SERIES_OPTIONS if given[name] is not None}
    if chosen and not has_series:
        raise click.UsageError(f"{flag(next(iter(chosen)))} describes a file. Give --series too.")
    return chosen


def at_most_one(*names: str) -> None:
    """Refuse parameters that exclude each other."""
    values = click.get_current_context().params
    if len(given := [flag(name) for name in names if values[name]]) > 1:
        raise click.UsageError(f"Give {' or '.join(given)}, not both.")


def assignments(texts: Iterable[str], parameter: click.Parameter) -> dict[str, str]:
    """Split the KEY=VALUE values of a repeated option."""
    pairs: dict[str, str] = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.rpartition("="))
        if not key or not value:
            raise click.BadParameter(f"'{text}' is not of the form {parameter.metavar}.")
        if key in pairs:
            raise click.BadParameter(f"{some([key])} is given twice.")
        pairs[key] = value
    return pairs
