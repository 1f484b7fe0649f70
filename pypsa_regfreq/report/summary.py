"""The verdict on a schedule, and its cost, carbon, energy and margins in a few figures."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_regfreq.accounts import energy, wording
from pypsa_regfreq.accounts.costs import operating_cost
from pypsa_regfreq.accounts.security_cost import CostOfSecurity
from pypsa_regfreq.accounts.weights import energy_hours
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.spec.limits import LIMITS
from pypsa_regfreq.verification import Verification

Rows = list[list[str]]

_ENERGIES = ("curtailed", "shed", "surplus")
_TYPICAL = "Inertia and response rest on typical data, not on the plants' own."


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A schedule in figures, as `summarise` returns it.

    Totals are weighted, and are expected values over scenarios.

    Attributes
    ----------
    secure : bool
        Whether every region keeps every limit.
    snapshots, insecure_snapshots : int
        Counts, in which a snapshot counts once for each scenario.
    cost : float
        The operating cost, in `currency`.
    currency : str
        The network's currency, or "" if it names none.
    carbon_intensity : float
        In g of CO2 for each kWh of demand served.
    curtailed, shed, surplus : float
        Renewable energy left unused, load shed, and energy sent to surplus sinks, in MWh.
    regions : pandas.DataFrame
        Each region's mean `inertia` (MWs), its mean of each service (MW), and those three energies.
    margins : pandas.DataFrame
        The worst margin to each limit (Hz or Hz/s), by contingency and region.
    violations : int
        The number of places where the schedule breaks the network's own rules.
    typical_data : bool
        Whether the verdict rests on values that `rf.add_typical_data` filled in.
    cost_of_security : CostOfSecurity or None
        The comparison with the schedule without security, if it was asked for.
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
    typical_data: bool = False
    cost_of_security: CostOfSecurity | None = None
    _unreached: frozenset[tuple[str, str]] = frozenset()  # each loss with other islands' regions
    _emissions_stated: bool = True

    def __repr__(self) -> str:
        width = max(len(label) for label, _, _ in total_rows(self))
        digits = max(len(value) for _, value, _ in total_rows(self))
        totals = [f"{a:<{width}}  {b:>{digits}} {c}".rstrip() for a, b, c in total_rows(self)]
        blocks = [
            [verdict(self), *[_TYPICAL] * self.typical_data],
            totals,
            *([[repr(self.cost_of_security)]] if self.cost_of_security else []),
            _aligned(region_rows(self), labels=1),
            ["Worst margins (negative: the limit is broken)", *_aligned(margin_rows(self), 2)],
        ]
        return "\n\n".join("\n".join(block) for block in blocks)


def summarise(verification: Verification) -> Summary:
    """Sum up a verified schedule's cost, carbon, energy and margins.

    Parameters
    ----------
    verification : Verification
        The schedule, as `rf.verify` or `rf.optimize` returns it.

    Returns
    -------
    Summary
        The figures, which print as tables.

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> rf.report.summarise(result).insecure_snapshots
    0
    """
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
        typical_data=verification.typical_data,
        cost_of_security=verification.cost_of_security,
        _unreached=_unreached(verification),
        _emissions_stated=bool(tables.n.carriers["co2_emissions"].fillna(0).any()),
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


def _unreached(verification: Verification) -> frozenset[tuple[str, str]]:
    """Return each (contingency, region) that is in another island on every grid that is built."""
    system = verification.system
    grids = [system, *(built for built, _ in verification.grids)]
    reached = np.zeros((len(system.labels), system.size))
    for built in grids:
        np.add.at(reached, system.label_of, [event.island for event in built.events])
    apart = np.argwhere(reached == 0)
    return frozenset((system.labels[k], system.regions.names[r]) for k, r in apart)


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
    carbon = [wording.amount(summary.carbon_intensity), "g CO2/kWh"]
    if not summary._emissions_stated:  # 0 would pass for a clean fleet
        carbon = ["unknown", "(no carrier has co2_emissions)"]
    return [
        ["Operating cost", wording.amount(summary.cost), wording.printable(summary.currency)],
        ["Carbon intensity", *carbon],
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
    limits = [limit for limit in LIMITS if f"{limit.name}_margin" in summary.margins]
    headings = ["Loss", "Region", *map(wording.limit_heading, limits)]
    return [headings] + [
        [*map(wording.printable, names), *map(wording.margin, margins)]
        for names, margins in zip(summary.margins.index, summary.margins.to_numpy(), strict=True)
        if names not in summary._unreached or (margins < 0).any()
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
