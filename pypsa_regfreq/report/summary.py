"""The verdict on a schedule, and its cost, carbon, energy and margins in a few figures."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.report import energy, wording
from pypsa_regfreq.report.costs import operating_cost
from pypsa_regfreq.report.weights import energy_hours
from pypsa_regfreq.spec.limits import LIMITS
from pypsa_regfreq.verification import Verification

Rows = list[list[str]]

_ENERGIES = ("curtailed", "shed", "surplus")


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A schedule in figures. Totals are weighted, and are expected values over scenarios.

    `snapshots` and `insecure_snapshots` count a snapshot once for each scenario. `cost` is the
    operating cost in `currency` ("" if the network names none). `carbon_intensity` is in g of CO2
    for each kWh of demand served; `curtailed`, `shed` and `surplus` are in MWh. `regions` has each
    region's mean `inertia` (MWs), its mean of each service (MW), and those three energies.
    `margins` has the worst margin to each limit, by contingency and region. `violations` counts
    the places where the schedule breaks the network's own rules.
    """

    secure: bool
    snapshots: int
    insecure_snapshots: int
    cost: float
    currency: str
    carbon_intensity: float
    curtailed: float
    shed: float
    surplus: float
    regions: pd.DataFrame
    margins: pd.DataFrame
    violations: int = 0

    def __repr__(self) -> str:
        width = max(len(label) for label, _, _ in total_rows(self))
        digits = max(len(value) for _, value, _ in total_rows(self))
        totals = [f"{a:<{width}}  {b:>{digits}} {c}".rstrip() for a, b, c in total_rows(self)]
        blocks = [
            [verdict(self)],
            totals,
            _aligned(region_rows(self), labels=1),
            ["Worst margins (negative: the limit is broken)", *_aligned(margin_rows(self), 2)],
        ]
        return "\n\n".join("\n".join(block) for block in blocks)


def summarise(verification: Verification) -> Summary:
    """Sum up the schedule that `rf.verify` has judged."""
    require_verification(verification)
    tables, operation = verification.tables, verification.operation
    regions = _by_region(verification)
    served = float(energy_hours(tables) @ operation.demand.sum(1))
    return Summary(
        secure=verification.secure,
        snapshots=len(tables),
        insecure_snapshots=len(verification.insecure_snapshots),
        cost=operating_cost(tables, operation),
        currency=str(tables.n.meta.get("currency", "")),
        carbon_intensity=1000 * energy.emissions(tables) / served if served > 0 else np.nan,
        curtailed=float(regions["curtailed"].sum()),
        shed=float(regions["shed"].sum()),
        surplus=float(regions["surplus"].sum()),
        regions=regions,
        margins=verification.margins,
        violations=len(verification.violations),
    )


def require_verification(given: object) -> None:
    """Refuse a network, or anything else, where its verification is needed."""
    if not isinstance(given, Verification):
        raise InputError(
            f"Expected a Verification, not a {type(given).__name__}. Pass rf.verify(n, spec)."
        )


def _by_region(verification: Verification) -> pd.DataFrame:
    system, tables, operation = verification.system, verification.tables, verification.operation
    hours = energy_hours(tables)
    share = hours / hours.sum() if hours.sum() > 0 else np.full(len(hours), 1 / len(hours))
    figures = {"inertia": share @ operation.inertia}
    for position, service in enumerate(system.spec.services):
        column = f"{service.name} response" if service.name in _ENERGIES else service.name
        figures[column] = share @ operation.response[:, position]
    figures["curtailed"] = hours @ energy.curtailment(system, tables)
    figures["shed"] = hours @ system.demand.shed(tables)
    figures["surplus"] = hours @ energy.surplus(system, tables)
    return pd.DataFrame(figures, pd.Index(system.regions.names, name="region"))


def verdict(summary: Summary) -> str:
    """Say in one sentence whether the schedule is secure."""
    snapshots = wording.counted(summary.snapshots, "snapshot")
    if not summary.secure:
        return f"INSECURE: a limit is broken in {summary.insecure_snapshots:,} of {snapshots}."
    if np.isposinf(summary.margins.to_numpy()).all():
        return f"NOT TESTED: the spec sets no limit, so none can be broken in {snapshots}."
    kept = f"every region keeps every limit after every loss, in {snapshots}"
    if summary.violations:
        places = wording.counted(summary.violations, "place")
        broken = f"the schedule breaks the network's own rules in {places}"
        return f"SECURE ONLY IF IT CAN BE RUN: {kept}, but {broken}."
    return f"SECURE: {kept}."


def total_rows(summary: Summary) -> Rows:
    """Return the label, value and unit of each total."""
    return [
        ["Operating cost", wording.amount(summary.cost), wording.printable(summary.currency)],
        ["Carbon intensity", wording.amount(summary.carbon_intensity), "g CO2/kWh"],
        ["Curtailed", wording.amount(summary.curtailed), "MWh"],
        ["Load shed", wording.amount(summary.shed), "MWh"],
        ["Surplus", wording.amount(summary.surplus), "MWh"],
    ]


def region_rows(summary: Summary) -> Rows:
    """Return the table of regions as text, headings first."""
    services = summary.regions.columns[1 : -len(_ENERGIES)]
    headings = ["Region", "Mean inertia (MWs)", *(f"Mean {name} (MW)" for name in services)]
    headings += [f"{name.capitalize()} (MWh)" for name in _ENERGIES]
    return [headings] + [
        [wording.printable(region), *map(wording.amount, figures)]
        for region, figures in summary.regions.iterrows()
    ]


def margin_rows(summary: Summary) -> Rows:
    """Return the table of worst margins as text, headings first."""
    headings = ["Loss", "Region", *map(wording.limit_heading, LIMITS)]
    return [headings] + [
        [*map(wording.printable, names), *map(wording.margin, margins)]
        for names, margins in zip(summary.margins.index, summary.margins.to_numpy(), strict=True)
    ]


def _aligned(rows: Rows, labels: int) -> list[str]:
    """Lay out a table whose first `labels` columns are text, and the rest numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if position < labels else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]
