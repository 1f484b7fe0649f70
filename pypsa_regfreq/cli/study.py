"""`regfreq study`."""

from pathlib import Path
from typing import Any

import click

from pypsa_regfreq.cli import options
from pypsa_regfreq.cli.console import Command, will_write
from pypsa_regfreq.errors import suggestion


@click.command(cls=Command)
@click.argument("names", nargs=-1, required=True, metavar="NAME...")
@click.option(
    "--series", type=options.INPUT, metavar="FILE", help="GB demand and wind, as CSV or Excel."
)
@options.demand_range()
@options.span
@click.option("--seed", type=options.SEED, default=0, metavar="N", help="Seed (default 0).")
@options.cluster
@click.option(
    "--out", type=options.FOLDER, default="results/studies", show_default=True, help="Folder."
)
@options.series_flags
def study(names: tuple[str, ...], out: Path, scheduler: str | None, **given: Any) -> None:
    """Run the paper's case studies, and write their tables and plots.

    \b
    NAME is "all", or some of:
      conservativeness  how far below the limits the fitted constraints stay
      english-loss      no security, uniform and regional, for the loss in England
      procurement       where inertia and response are bought as their prices change
      scottish-loss     the loss in Scotland, with and without the thermal limit
      both-losses       both at once, and the validation events
      four-regions      a ring of four regions, with a loss in each
      computing-time    the "paper" method against "planes"
    """
    options.at_most_one("workers", "scheduler")
    reading = options.series_options(given, given["series"] is not None)
    will_write(out, levels=4)  # runs/NAME/checkpoint
    from pypsa_regfreq.studies import NAMES, run_studies

    for name in names:
        if name not in (known := [*NAMES, "all"]):
            raise click.UsageError(f"There is no study '{name}'. {suggestion(name, known)}")
    chosen = list(NAMES if "all" in names else dict.fromkeys(names))
    keywords = ("series", "demand_range", "hours", "start", "seed", "workers")
    tables = run_studies(
        chosen,
        out,
        series_options=reading or None,
        client=scheduler,
        **{keyword: given[keyword] for keyword in keywords},
    )
    for name, table in tables.items():
        click.echo(f"== {name} ==\n{table.to_string(float_format=_figure)}\n")
    click.echo(f"Tables and plots: {out}")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
