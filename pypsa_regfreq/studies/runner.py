"""Runs the chosen studies, and writes what they find."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_regfreq.cases.conservativeness import conservativeness
from pypsa_regfreq.errors import InputError, suggestion
from pypsa_regfreq.files import PathLike
from pypsa_regfreq.stochastic.rolling import rolling_horizons
from pypsa_regfreq.stochastic.runs import cluster
from pypsa_regfreq.studies import figures, margins, timing
from pypsa_regfreq.studies.cases import COMPARED, Case
from pypsa_regfreq.studies.comparisons import REPORTS
from pypsa_regfreq.studies.names import NAMES
from pypsa_regfreq.studies.outcome import Outcome
from pypsa_regfreq.studies.setting import Setting, spec_of
from pypsa_regfreq.system.notices import warns_once
from pypsa_regfreq.verification import Verification, verify


@warns_once
def run_studies(
    names: Sequence[str] | str,
    out: PathLike,
    *,
    series: PathLike | pd.DataFrame | None = None,
    series_options: dict[str, Any] | None = None,
    demand_range: tuple[float, float] | None = None,
    hours: int | None = None,
    start: str | datetime | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
) -> dict[str, pd.DataFrame]:
    """Run the studies `names`, write their tables and plots into `out`, and return the tables.

    `series`, `series_options` and `demand_range` are those of `gb2030`. The studies cover `hours`
    from `start`, by default all. Runs checkpoint under `out`, so the same call again goes on where
    it stopped; one with other inputs is refused. With `workers` or a Dask `client`, runs go side by
    side, except those of "computing-time".
    """
    chosen = list(dict.fromkeys([names] if isinstance(names, str) else names))
    for name in chosen:
        if name not in NAMES:
            raise InputError(f"There is no study '{name}'. {suggestion(name, NAMES)}")
    if Path(out).exists() and not Path(out).is_dir():
        raise InputError(f"'{out}' is a file. Give a folder for the output.")
    cluster.require_valid(workers, client)
    setting = Setting(Path(out), series, series_options or {}, demand_range, hours, start, seed)
    setting.snapshots()  # so that wrong hours are refused before any study starts
    tables = {}
    for name, outcome in _outcomes(chosen, setting, {"workers": workers, "client": client}):
        outcome.save(setting.out / name)
        tables[name] = outcome.table
    return {name: tables[name] for name in chosen}


def _outcomes(
    names: list[str], setting: Setting, where: dict[str, Any]
) -> Iterator[tuple[str, Outcome]]:
    """Yield each study as soon as it is done, so that a later failure does not lose it."""
    compared = {name: COMPARED[name] for name in names if name in COMPARED}
    if compared:
        proofs = _schedule([c for own in compared.values() for c in own.values()], setting, where)
    for name, cases in compared.items():
        own = {label: proofs[case] for label, case in cases.items()}
        yield name, REPORTS[name](figures.comparison(cases, own), own)
    if "conservativeness" in names:
        yield "conservativeness", margins.report(conservativeness(setting.seed))
    if "computing-time" in names:
        yield "computing-time", timing.computing_time(setting)


def _schedule(
    cases: list[Case], setting: Setting, where: dict[str, Any]
) -> dict[Case, Verification]:
    """Schedule each case once, and return the simulation of all its hours."""
    snapshots, by_name = setting.snapshots(), {case.name: case for case in cases}
    arguments = {
        name: setting.arguments(case, snapshots, setting.out / "runs" / name) | {"resume": True}
        for name, case in by_name.items()
    }
    proofs = {}
    for name, run in rolling_horizons(arguments, **where).items():
        case, proof = by_name[name], run.verification
        proofs[case] = verify(run.network, spec_of(case), snapshots) if proof is None else proof
    return proofs
