"""The work of `regfreq schedule`: one run for each series and seed."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import pandas as pd
import pypsa

import pypsa_regfreq as rf
from pypsa_regfreq.cases.gb import shipped
from pypsa_regfreq.cli import folders, inputs, outputs
from pypsa_regfreq.cli.interrupts import ending
from pypsa_regfreq.readers.security import spec_of
from pypsa_regfreq.system import read_system
from pypsa_regfreq.system.grid.branches import require_ratings
from pypsa_regfreq.verification import Verification


@dataclass(frozen=True)
class Security:
    """What a schedule is verified against, and what secures it, if anything does."""

    spec: rf.SecuritySpec
    enforced: rf.Coefficients | rf.SecuritySpec | None


@dataclass(frozen=True)
class PlannedRun:
    """What one run of the scheduler is given. The only one has no name."""

    name: str
    n: pypsa.Network
    snapshots: pd.Index
    security: Security
    seed: int
    folder: Path
    assumed: pd.DataFrame | None  # the typical data that were filled in


def networks(
    network: Path | None,
    series: Sequence[Path],
    reading: dict[str, Any],
    demand_range: tuple[float, float] | None,
) -> dict[str, pypsa.Network]:
    """Return the networks to schedule, by the name of their series if there are several."""
    if network is not None:
        return {"": inputs.network(network)}
    if len(series) < 2:
        return {"": rf.gb2030(series[0] if series else None, demand_range, **reading)}
    names = [path.stem for path in series]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{number}-{name}" for number, name in enumerate(names, 1)]
    return {
        name: rf.gb2030(path, demand_range, **reading)
        for name, path in zip(names, series, strict=True)
    }


def security(
    n: pypsa.Network, stated: rf.Coefficients | rf.SecuritySpec | None, enforced: bool
) -> Security:
    """Return a run's security. By default it is GB's coefficients, for both losses."""
    stated = stated or rf.Coefficients.load(shipped("gb2030_both.json"))
    spec = spec_of(stated)
    if not enforced:  # so that what verification would refuse is refused before the run
        require_ratings(n, spec)
        read_system(n, spec)
    return Security(spec, stated if enforced else None)


def plan(
    n: pypsa.Network,
    snapshots: pd.Index,
    security: Security,
    seeds: dict[str, int],
    out: Path,
    assumed: pd.DataFrame | None = None,
) -> list[PlannedRun]:
    """Return a run for each named seed, each with a network and a folder of its own."""
    return [
        PlannedRun(
            name, n.copy() if len(seeds) > 1 else n, snapshots, security, seed, out / name, assumed
        )
        for name, seed in seeds.items()
    ]


def named_seeds(series: str, seeds: Sequence[int]) -> dict[str, int]:
    """Return the seed of each run of a series, by the run's name."""
    if len(seeds) < 2:
        return {series: seeds[0] if seeds else 0}
    return {f"{series}-seed-{seed}".removeprefix("-"): seed for seed in seeds}


def carry_out(
    runs: list[PlannedRun], settings: dict[str, Any], where: dict[str, Any], with_prices: bool
) -> bool:
    """Schedule, verify and report every run. Return whether all are secure."""
    instead = " in place of --overwrite" if settings["overwrite"] else ""
    ending.advice = f"To go on from the finished hours, run again with --resume{instead}."
    try:
        with folders.removed_if_unused(*(run.folder for run in runs)):
            verifications = _schedule(runs, settings, where)
        for run, verification in zip(runs, verifications, strict=True):
            if run.name:
                click.echo(f"\n== {run.name} ==")
            _report(run, verification, settings, with_prices)
    except (KeyboardInterrupt, OSError) as error:
        error.add_note(ending.advice)
        raise
    return all(verification.secure for verification in verifications)


def _schedule(
    runs: list[PlannedRun], settings: dict[str, Any], where: dict[str, Any]
) -> list[Verification]:
    arguments: dict[str, dict[str, Any]] = {
        run.name: {"n": run.n, "hook": run.security.enforced, "snapshots": run.snapshots}
        | {"seed": run.seed, "out": run.folder, "save_cuts": _cuts_file(run)}
        | settings
        for run in runs
    }
    if len(runs) == 1:
        done = {name: rf.rolling_horizon(**own, **where) for name, own in arguments.items()}
    else:
        done = rf.rolling_horizons(arguments, **where)
    return [_verified(run, done[run.name].verification) for run in runs]


def _cuts_file(run: PlannedRun) -> Path | None:
    """Return where a run that starts from a spec alone keeps the cuts that it learns."""
    learns = isinstance(run.security.enforced, rf.SecuritySpec)
    return run.folder / outputs.COEFFICIENTS if learns else None


def _verified(run: PlannedRun, proof: Verification | None) -> Verification:
    """Return the scheduler's proof; it has none for a schedule of energy only."""
    return rf.verify(run.n, run.security.spec, run.snapshots) if proof is None else proof


def _report(
    run: PlannedRun, verification: Verification, settings: dict[str, Any], with_prices: bool
) -> None:
    outputs.write_assumed(run.assumed, run.folder)
    outputs.show_run(run.n, run.snapshots, verification)
    priced = run.security.enforced if with_prices else None
    solver = {name: settings[name] for name in ("solver_name", "solver_options")}
    solver["multi_investment_periods"] = run.n.has_periods
    outputs.write_priced(verification, run.folder, run.n, priced, run.snapshots, solver)
