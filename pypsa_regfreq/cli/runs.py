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
from pypsa_regfreq.cli import inputs, outputs
from pypsa_regfreq.cli.console import note
from pypsa_regfreq.cli.interrupts import ending
from pypsa_regfreq.fitting import prepare
from pypsa_regfreq.report.wording import printable
from pypsa_regfreq.spec.methods import DEFAULT_METHOD, METHODS
from pypsa_regfreq.stochastic.rolling import require_startable
from pypsa_regfreq.stochastic.runs import cluster
from pypsa_regfreq.system import read_system
from pypsa_regfreq.system.grid.branches import require_ratings
from pypsa_regfreq.verification import Verification


@dataclass(frozen=True)
class Security:
    """What a schedule is verified against, and the hook that secures it, if any."""

    spec: rf.SecuritySpec
    hook: rf.FrequencySecurity | None
    newly_fitted: bool = False


@dataclass(frozen=True)
class PlannedRun:
    """What one run of the scheduler is given. The only one has no name."""

    name: str
    n: pypsa.Network
    snapshots: pd.Index
    security: Security
    seed: int
    folder: Path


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


def check_before_fitting(
    networks: dict[str, pypsa.Network],
    spans: dict[str, pd.Index],
    folders: dict[str, list[Path]],
    spec: Path,
    settings: dict[str, Any],
    where: dict[str, Any],
) -> None:
    """Refuse all that the fit or the scheduler would, for every run, since a fit takes minutes."""
    stated = rf.read_spec(spec)
    for name, n in networks.items():
        require_ratings(n, stated)
        prepare(n, stated, METHODS[DEFAULT_METHOD], None)
        for folder in folders[name]:
            require_startable({"n": n, "snapshots": spans[name], "out": folder} | settings)
    cluster.require_reachable(where["workers"], where["client"])


def security(
    n: pypsa.Network, coefficients: Path | None, spec: Path | None, enforced: bool
) -> Security:
    """Read the coefficients, or fit them for `spec`. By default they are GB's, for both losses."""
    if spec is None:
        fitted = inputs.coefficients(coefficients or shipped("gb2030_both.json"))
        chosen = Security(fitted.spec, rf.FrequencySecurity(fitted) if enforced else None)
    elif enforced:
        stated = rf.read_spec(spec)
        note(f"Fitting the security constraints for '{spec}'.")
        chosen = Security(stated, rf.FrequencySecurity(rf.fit(n, stated)), newly_fitted=True)
    else:
        chosen = Security(rf.read_spec(spec), None)
    if not enforced:
        read_system(n, chosen.spec)  # so that a wrong spec is refused before the run, not after
    return chosen


def plan(
    n: pypsa.Network, snapshots: pd.Index, security: Security, seeds: dict[str, int], out: Path
) -> list[PlannedRun]:
    """Return a run for each named seed, each with a network and a folder of its own."""
    return [
        PlannedRun(name, n.copy() if len(seeds) > 1 else n, snapshots, security, seed, out / name)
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
        run.name: {"n": run.n, "hook": run.security.hook, "snapshots": run.snapshots}
        | {"seed": run.seed, "out": run.folder}
        | settings
        for run in runs
    }
    if len(runs) == 1:
        done = {name: rf.rolling_horizon(**own, **where) for name, own in arguments.items()}
    else:
        done = rf.rolling_horizons(arguments, **where)
    return [_verified(run, done[run.name].verification) for run in runs]


def _verified(run: PlannedRun, proof: Verification | None) -> Verification:
    """Return the scheduler's proof; it has none for a schedule of energy only."""
    return rf.verify(run.n, run.security.spec, run.snapshots) if proof is None else proof


def _report(
    run: PlannedRun, verification: Verification, settings: dict[str, Any], with_prices: bool
) -> None:
    click.echo(f"{printable(run.n.name or 'Schedule')}, {inputs.extent(run.snapshots)}\n")
    outputs.show(verification)
    hook, prices = run.security.hook, None
    if hook is not None and run.security.newly_fitted:
        hook.coefficients.save(run.folder / outputs.COEFFICIENTS)
    try:
        if hook is not None and with_prices:
            solver = {name: settings.get(name) for name in ("solver_name", "solver_options")}
            prices = rf.prices(run.n, hook, run.snapshots, **solver)
    finally:
        # The schedule deserves its report even if pricing fails.
        outputs.write(verification, run.folder, prices)
