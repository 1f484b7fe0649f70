"""`regfreq schedule`: its options. `runs.py` does the work."""

from pathlib import Path
from typing import Any

import click

from pypsa_regfreq.cli import options
from pypsa_regfreq.cli.console import Command, exit_unless, wants_progress, will_write

_SCHEDULER_KEYWORDS = (
    "look_ahead",
    "step",
    "mip_gap",
    "exact",
    "resume",
    "overwrite",
    "cost_of_security",
)


@click.command(cls=Command)
@options.network
@options.security
@options.typical_data
@click.option("--no-security", is_flag=True, help="Schedule for energy only, and then verify.")
@click.option(
    "--series",
    type=options.INPUT,
    multiple=True,
    metavar="FILE",
    help="GB demand and wind, as CSV or Excel. Repeat it for a run of each.",
)
@options.demand_range()
@options.span
@options.results
@click.option("--resume", is_flag=True, help="Go on with the unfinished run in the folder.")
@click.option("--overwrite", is_flag=True, help="Replace the run in the folder.")
@options.prices
@options.cost_of_security
@click.option(
    "--seed",
    type=options.SEED,
    multiple=True,
    metavar="N",
    help="Seed of the forecast error (default 0). Repeat it for a run of each.",
)
@click.option(
    "--look-ahead",
    type=options.COUNT,
    metavar="N",
    help="Snapshots in a window (default 24, or 23 more than --step).",
)
@click.option(
    "--step",
    type=options.COUNT,
    metavar="N",
    help="Snapshots that one window commits units for (default 1).",
)
@click.option(
    "--mip-gap",
    type=click.FloatRange(0, 1, max_open=True),
    metavar="SHARE",
    help="Gap allowed in each step (default 0.005).",
)
@click.option("--exact", is_flag=True, help="Make every node of the tree integer. Slow.")
@options.solver
@options.cluster
@click.option("--progress/--no-progress", default=None, help="Default: a bar on a terminal only.")
@options.series_flags
def schedule(network: Path | None, series: tuple[Path, ...], out: Path, **given: Any) -> None:
    """Schedule a network hour by hour under uncertain wind, and verify every hour.

    NETWORK is a netCDF file or a CSV folder, and needs --spec, --coefficients or --preset. Without
    it this is GB 2030, secured against the loss in England and the loss in Scotland. Without
    --hours every snapshot is scheduled: a year, for GB. To expand capacity, use `optimize`.

    Writes schedule.nc, CSV tables, plots and report.html. Exits with 3 if the schedule is
    insecure, as it can be with --no-security or "uniform" coefficients.
    """
    _require_sense(network, series, given)
    reading = options.series_options(given, bool(series))
    will_write(out, levels=3)  # NAME/checkpoint
    from pypsa_regfreq.cli import inputs, runs

    settings = {name: given[name] for name in _SCHEDULER_KEYWORDS if given[name] is not None}
    settings |= options.solver_keywords(given)
    progress = wants_progress(given["progress"])
    where = {"workers": given["workers"], "client": given["scheduler"], "progress": progress}
    networks = runs.networks(network, series, reading, given["demand_range"])
    stated = inputs.security(given)
    planned: list[runs.PlannedRun] = []
    for name, n in networks.items():
        snapshots = inputs.span(n.snapshots, given["start"], given["hours"])
        assumed = inputs.typical_data(n, given)
        security = runs.security(n, stated, not given["no_security"])
        seeds = runs.named_seeds(name, given["seed"])
        planned += runs.plan(n, snapshots, security, seeds, out, assumed)
    exit_unless(runs.carry_out(planned, settings, where, given["prices"]))


def _require_sense(network: Path | None, series: tuple[Path, ...], given: dict[str, Any]) -> None:
    options.require_one_security(needed=network is not None)
    options.at_most_one("resume", "overwrite")
    options.at_most_one("workers", "scheduler")
    options.at_most_one("prices", "no_security")
    options.at_most_one("cost_of_security", "no_security")
    if len(set(given["seed"])) < len(given["seed"]):
        raise click.UsageError("A --seed is given twice, which would be the same run.")
    if network is not None and (series or given["demand_range"]):
        raise click.UsageError(
            "--series and --demand-range build GB 2030. Leave them out, or leave out NETWORK."
        )
