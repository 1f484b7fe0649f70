"""The figures by which runs are compared, in the paper's units."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.report import tightness
from pypsa_regfreq.report.summary import summarise
from pypsa_regfreq.spec.limits import Limit
from pypsa_regfreq.studies.cases import PENALTIES, Case
from pypsa_regfreq.verification import Verification

CARBON = "carbon intensity (g CO2/kWh)"
INSECURE = "insecure hours"
COST = "cost without penalties (million GBP)"
PAID = "penalties (million GBP)"

# The summary's column, and how many of its units make one of the table's.
REGIONAL = {
    "inertia (GWs)": ("inertia", 1e3),
    "PFR (MW)": ("pfr", 1.0),
    "curtailed (TWh)": ("curtailed", 1e6),
}
_NEAR = 0.05  # share of a limit within which it counts as reached


def comparison(cases: Mapping[str, Case], proofs: Mapping[str, Verification]) -> pd.DataFrame:
    """Return a column of figures for each case."""
    columns = {label: figures_of(case, [proofs[label]]) for label, case in cases.items()}
    return pd.DataFrame(columns).rename_axis(index="figure", columns="case")


def figures_of(case: Case, proofs: Sequence[Verification]) -> pd.Series:
    """Return the figures of a case over one or more stretches of hours.

    Inertia (before the loss) and response are hourly means; energy and cost are totals.
    """
    summaries = [summarise(proof) for proof in proofs]
    hours = [summary.snapshots for summary in summaries]
    demand = [proof.operation.demand.sum() for proof in proofs]
    regions = _added([summary.regions for summary in summaries])
    held = _added([s.regions[list(PENALTIES)] * s.snapshots for s in summaries])  # MWs·h, MW·h
    regions[list(PENALTIES)] = held / sum(hours)
    paid = sum(case.penalty(*key) * amount for key, amount in held.unstack().items())

    figures: dict[str, float] = {"hours": sum(hours)}
    for heading, (column, size) in REGIONAL.items():
        figures |= {f"{heading}, {name}": value / size for name, value in regions[column].items()}
        figures[f"{heading}, total"] = regions[column].sum() / size
    figures["load shed (GWh)"] = regions["shed"].sum() / 1e3
    figures["surplus (GWh)"] = regions["surplus"].sum() / 1e3
    figures[CARBON] = np.average([s.carbon_intensity for s in summaries], weights=demand)
    figures[COST] = (sum(summary.cost for summary in summaries) - paid) / 1e6
    figures[PAID] = paid / 1e6
    figures[INSECURE] = sum(summary.insecure_snapshots for summary in summaries)
    for limit in proofs[0].system.limits:
        figures |= _against_limit(proofs, limit)
    return pd.Series(figures, dtype=float)


def _added(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables).groupby(level=0, sort=False).sum()


def by_region(table: pd.DataFrame, heading: str) -> pd.DataFrame:
    """Return one of the `REGIONAL` figures of a comparison, by case and region."""
    rows = table[table.index.str.startswith(f"{heading}, ")]
    return rows.rename(index=lambda row: row.removeprefix(f"{heading}, ")).drop("total").T


def hourly_worst(proof: Verification, limit: Limit) -> Array:
    """Return each hour's worst RoCoF (Hz/s) or fall (Hz), over all losses and regions."""
    allowed = proof.system.spec.limit(limit.name) or 0.0
    return allowed - tightness.margin(proof, limit).min((1, 2))


def _against_limit(proofs: Sequence[Verification], limit: Limit) -> dict[str, float]:
    word, unit = limit.word, limit.unit
    allowed = proofs[0].system.spec.limit(limit.name) or 0.0
    worst = np.concatenate([hourly_worst(proof, limit) for proof in proofs])
    near = (worst <= allowed) & (worst >= (1 - _NEAR) * allowed)
    return {
        f"{word}, hours beyond the limit": (worst > allowed).sum(),
        f"{word}, hours within {_NEAR:.0%} below it": near.sum(),
        f"{word}, median hour ({unit})": float(np.median(worst)),
        f"{word}, worst hour ({unit})": worst.max(),
    }
