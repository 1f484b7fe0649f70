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


def amounts(
    context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float]:
    """Read the KEY=NUMBER values of a repeated option."""
    pairs = assignments(texts, parameter)
    return {key: click.FLOAT(text, parameter, context) for key, text in pairs.items()}


def _solver_options(
    _: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> dict[str, Any]:
    return {key: _typed(text) for key, text in assignments(texts, parameter).items()}


def _typed(text: str) -> bool | int | float | str:
    """Read a number, true or false as such, and leave other text as it is."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text


network = click.argument("network", type=INPUT, required=False)
spec = click.option("--spec", type=INPUT, metavar="FILE", help="The losses and limits.")
preset = _together(
    click.option(
        "--preset",
        metavar="NAME",
        help="In place of --spec, an operator's limits: gb, continental, nordic or ireland.",
    ),
    click.option(
        "--loss",
        "losses",
        multiple=True,
        metavar="REGION=MW",
        callback=amounts,
        help="A loss to survive, with --preset. May be repeated.",
    ),
)
stated_spec = _together(
    spec,
    click.option(
        "--coefficients", type=INPUT, metavar="FILE", help="Take the spec from a coefficient file."
    ),
)
security = _together(
    spec,
    click.option("--coefficients", type=INPUT, metavar="FILE", help="A fit, or saved cuts."),
    preset,
)
typical_data = _together(
    click.option(
        "--typical-data", is_flag=True, help="Fill empty machine data with values by carrier."
    ),
    click.option(
        "--typical-table",
        type=INPUT,
        metavar="FILE",
        help="Do so with your own values first, from CSV or Excel.",
    ),
)
results = click.option("--out", type=FOLDER, default="results", show_default=True, help="Folder.")
detail = click.option(
    "--detail",
    type=click.Choice(["regions", "machines"]),
    default="regions",
    help="Simulate with a node for each region (the default), or for each machine.",
)
prices = click.option("--prices", is_flag=True, help="Also price inertia and response by region.")
cost_of_security = click.option(
    "--cost-of-security", is_flag=True, help="Also run without security, and report the difference."
)
solver = _together(
    click.option("--solver-name", metavar="NAME", help="As in PyPSA (default highs)."),
    click.option(
        "--solver-option",
        multiple=True,
        metavar="KEY=VALUE",
        callback=_solver_options,
        help="Passed to the solver. May be repeated.",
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


def solver_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """Return the solver's flags as keywords of the library."""
    return {"solver_name": given["solver_name"], "solver_options": given["solver_option"] or None}


def at_most_one(*names: str) -> None:
    """Refuse parameters that exclude each other."""
    values = click.get_current_context().params
    if len(given := [flag(name) for name in names if values[name]]) > 1:
        raise click.UsageError(f"Give {' or '.join(given[:2])}, not both.")


def require_one_security(needed: bool) -> None:
    """Refuse two statements of the losses and limits, half of one, or none if one is `needed`."""
    values = click.get_current_context().params
    names = [name for name in ("spec", "coefficients", "preset") if name in values]
    at_most_one(*names)
    if values.get("preset") and not values["losses"]:
        raise click.UsageError("A preset holds limits only. Give each loss as --loss REGION=MW.")
    if values.get("losses") and not values["preset"]:
        raise click.UsageError("--loss goes with --preset, which gives the limits.")
    if needed and not any(values[name] for name in names):
        ways = " or ".join(flag(name) for name in names if name != "preset")
        other = ", or --preset with --loss" if "preset" in names else ""
        raise click.UsageError(f"Say which losses NETWORK must survive: {ways}{other}.")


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
