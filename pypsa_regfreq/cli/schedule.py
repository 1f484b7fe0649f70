"""`regfreq schedule`: its options. `runs.py` does the work."""

import sys
from pathlib import Path
from typing import Any

import click

from pypsa_regfreq.cli import options
from pypsa_regfreq.cli.console import Command, exit_unless, will_write

_SCHEDULER_KEYWORDS = ("look_ahead", "mip_gap", "exact", "solver_name", "resume", "overwrite")


def _solver_options(
    _: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> dict[str, Any]:
    return {key: _typed(text) for key, text in options.assignments(texts, parameter).items()}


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


@click.command(cls=Command)
@options.network
@click.option("--coefficients", type=options.INPUT, metavar="FILE", help="What `fit` wrote.")
@click.option("--spec", type=options.INPUT, metavar="TOML", help="Fit these losses first.")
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
@click.option("--out", type=options.FOLDER, default="results", show_default=True, help="Folder.")
@click.option("--resume", is_flag=True, help="Go on with the unfinished run in the folder.")
@click.option("--overwrite", is_flag=True, help="Replace the run in the folder.")
@click.option("--prices", is_flag=True, help="Also price inertia and response by region.")
@click.option(
    "--seed",
    type=options.SEED,
    multiple=True,
    metavar="N",
    help="Seed of the forecast error (default 0). Repeat it for a run of each.",
)
@click.option(
    "--look-ahead", type=options.COUNT, metavar="N", help="Snapshots in a window (default 24)."
)
@click.option(
    "--mip-gap",
    type=click.FloatRange(0, 1, max_open=True),
    metavar="SHARE",
    help="Gap allowed in each step (default 0.005).",
)
@click.option("--exact", is_flag=True, help="Make every node of the tree integer. Slow.")
@click.option("--solver-name", metavar="NAME", help="As in PyPSA (default highs).")
@click.option(
    "--solver-option",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_solver_options,
    help="Passed to the solver. May be repeated.",
)
@options.cluster
@click.option("--progress/--no-progress", default=None, help="Default: a bar on a terminal only.")
@options.series_flags
def schedule(network: Path | None, series: tuple[Path, ...], out: Path, **given: Any) -> None:
    """Schedule a network, and verify every hour.

    NETWORK is a netCDF file or a CSV folder, and needs --coefficients or --spec. Without it this
    is GB 2030, secured against the loss in England and the loss in Scotland. Without --hours every
    snapshot is scheduled: a year, for GB.

    Writes schedule.nc, verification.csv, plots and report.html. Exits with 3 if the schedule is
    insecure, as it can be with --no-security or "uniform" coefficients.
    """
    _require_sense(network, series, given)
    reading = options.series_options(given, bool(series))
    will_write(out, levels=3)  # NAME/checkpoint
    from pypsa_regfreq.cli import inputs, runs

    settings = {name: given[name] for name in _SCHEDULER_KEYWORDS if given[name] is not None}
    settings["solver_options"] = given["solver_option"] or None
    progress = sys.stderr.isatty() if given["progress"] is None else given["progress"]
    where = {"workers": given["workers"], "client": given["scheduler"], "progress": progress}
    networks = runs.networks(network, series, reading, given["demand_range"])
    spans = {
        name: inputs.span(n.snapshots, given["start"], given["hours"])
        for name, n in networks.items()
    }
    seeds = {name: runs.named_seeds(name, given["seed"]) for name in networks}
    if given["spec"] is not None and not given["no_security"]:
        folders = {name: [out / run for run in seeds[name]] for name in networks}
        runs.check_before_fitting(networks, spans, folders, given["spec"], settings, where)
    planned: list[runs.PlannedRun] = []
    for name, n in networks.items():
        security = runs.security(n, given["coefficients"], given["spec"], not given["no_security"])
        planned += runs.plan(n, spans[name], security, seeds[name], out)
    exit_unless(runs.carry_out(planned, settings, where, given["prices"]))


def _require_sense(network: Path | None, series: tuple[Path, ...], given: dict[str, Any]) -> None:
    options.at_most_one("coefficients", "spec")
    options.at_most_one("resume", "overwrite")
    options.at_most_one("workers", "scheduler")
    options.at_most_one("prices", "no_security")
    if len(set(given["seed"])) < len(given["seed"]):
        raise click.UsageError("A --seed is given twice, which would be the same run.")
    if network is None:
        return
    if series or given["demand_range"]:
        raise click.UsageError(
            "--series and --demand-range build GB 2030. Leave them out, or leave out NETWORK."
        )
    if not (given["coefficients"] or given["spec"]):
        raise click.UsageError("Say which losses NETWORK must survive: --spec or --coefficients.")
