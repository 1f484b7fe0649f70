"""The verdict on a schedule, and its cost, carbon, energy and margins in a few figures."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd

from pypsa_regfreq.accounts import capital, energy, security_cost, wording
from pypsa_regfreq.accounts.costs import operating_cost
from pypsa_regfreq.accounts.layout import Rows, Table, as_html, as_text
from pypsa_regfreq.accounts.security_cost import CostOfSecurity
from pypsa_regfreq.accounts.weights import energy_hours, time_shares
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.system import System
from pypsa_regfreq.verification import Verification

_ENERGIES = ("curtailed", "shed", "surplus")
_MOST_ROWS = 18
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
        Each region's mean `inertia` (MWs) and mean of each service (MW), before any loss, and those
        three energies.
    margins : pandas.DataFrame
        The worst margin to each limit (Hz or Hz/s), by contingency and region.
    violations : int
        The number of places where the schedule breaks the network's own rules.
    typical_data : bool
        Whether the verdict rests on values that `rf.add_typical_data` filled in.
    cost_of_security : CostOfSecurity or None
        The comparison with the schedule without security, if it was asked for.
    worst : pandas.DataFrame
        The worst value of each quantity, with its limit and margin, as in `Verification.worst`.
    available : pandas.Series
        The renewable energy that was available in each region, in MWh.
    capital_cost : float
        That of the extendable assets at their optimal capacities, in `currency`.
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
    _: KW_ONLY
    worst: pd.DataFrame
    available: pd.Series
    capital_cost: float
    _system: System = field(compare=False)
    _emissions_stated: bool = True

    def __repr__(self) -> str:
        rows = total_rows(self)
        width, digits = (max(len(row[k]) for row in rows) for k in (0, 1))
        totals = "\n".join(f"{a:<{width}}  {b:>{digits}} {c}".rstrip() for a, b, c in rows)
        return as_text(_blocks(self, totals))

    def _repr_html_(self) -> str:
        return as_html(_blocks(self, Table("", [["Total", "Value", "Unit"], *total_rows(self)])))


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
    system, tables, operation = verification.system, verification.tables, verification.operation
    regions = _by_region(verification)
    served = float(energy_hours(tables) @ operation.demand.sum(1))
    return Summary(
        secure=verification.secure,
        snapshots=len(tables),
        insecure_snapshots=len(verification.insecure_snapshots),
        cost=operating_cost(tables, operation),
        currency=wording.currency(tables.n),
        carbon_intensity=1000 * energy.emissions(tables) / served if served > 0 else np.nan,
        curtailed=float(regions["curtailed"].sum()),
        shed=float(regions["shed"].sum()),
        surplus=float(regions["surplus"].sum()),
        regions=regions,
        margins=verification.margins,
        violations=len(verification.violations),
        typical_data=verification.typical_data,
        cost_of_security=verification.cost_of_security,
        worst=verification.worst,
        available=pd.Series(energy_hours(tables) @ energy.available(system, tables), regions.index),
        capital_cost=float(capital.built(tables)["capital_cost"].sum()),
        _system=system,
        _emissions_stated=energy.emissions_stated(tables),
    )


def require_verification(given: object) -> None:
    """Refuse a network, or anything else, where its verification is needed."""
    if not isinstance(given, Verification):
        raise InputError(
            f"Expected a Verification, not a {type(given).__name__}. Pass rf.verify(n, spec)."
        )


def _by_region(verification: Verification) -> pd.DataFrame:
    system, tables, operation = verification.system, verification.tables, verification.operation
    hours, share = energy_hours(tables), time_shares(tables)
    figures = {"inertia": share @ operation.inertia}
    for position, service in enumerate(system.spec.services):
        column = f"{service.name} response" if service.name in _ENERGIES else service.name
        figures[column] = share @ operation.response[:, position]
    figures["curtailed"] = hours @ energy.curtailment(system, tables)
    figures["shed"] = hours @ system.demand.shed(tables)
    figures["surplus"] = hours @ energy.surplus(system, tables)
    return pd.DataFrame(figures, pd.Index(system.regions.names, name="region"))


def _blocks(summary: Summary, totals: str | Table) -> list[str | Table]:
    found = summary.cost_of_security
    return [
        "\n".join([verdict(summary), *[_TYPICAL] * summary.typical_data]),
        totals,
        *(security_cost.blocks(found) if found else []),
        region_table(summary),
        limit_table(summary),
    ]


def verdict(summary: Summary) -> str:
    """Say in one sentence whether the schedule is secure."""
    snapshots = wording.counted(summary.snapshots, "snapshot")
    if not summary.secure:
        return f"INSECURE: a limit is broken in {summary.insecure_snapshots:,} of {snapshots}."
    if np.isposinf(summary.margins.to_numpy()).all():
        return f"NOT TESTED: the spec sets no limit, so none can be broken in {snapshots}."
    event = wording.event_word(summary._system)
    kept = f"every region keeps every limit after every {event}, in {snapshots}"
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
    money, offered = wording.printable(summary.currency), summary.available.sum()
    share = f" ({summary.curtailed / offered:.1%} of what was available)" if offered > 0 else ""
    return [
        ["Operating cost", wording.amount(summary.cost), money],
        *[["Capital cost", wording.amount(summary.capital_cost), money]]
        * bool(summary.capital_cost),
        ["Carbon intensity", *carbon],
        ["Curtailment", wording.amount(summary.curtailed), f"MWh{share}"],
        ["Load shed", wording.amount(summary.shed), "MWh"],
        ["Surplus dumped", wording.amount(summary.surplus), "MWh"],
    ]


def region_table(summary: Summary) -> Table:
    """Return the table of regions. Shed load and surplus show only where there is some."""
    regions = summary.regions
    columns = {"Inertia (MWs)": regions["inertia"]}
    columns |= {f"{name} (MW)": regions[name] for name in regions.columns[1 : -len(_ENERGIES)]}
    columns["Curtailment (MWh)"] = regions["curtailed"]
    columns["Curtailment (%)"] = 100 * regions["curtailed"] / summary.available.replace(0, np.nan)
    for heading, name in (("Load shed (MWh)", "shed"), ("Surplus dumped (MWh)", "surplus")):
        if regions[name].round(2).any():
            columns[heading] = regions[name]
    rows = [
        [wording.printable(region), *map(wording.amount, figures)]
        for region, figures in pd.DataFrame(columns).iterrows()
    ]
    caption = "By region (inertia and response are means, before any loss)"
    return Table(caption, [["Region", *columns], *rows])


def limit_table(summary: Summary, when: bool = False, whole: bool = False) -> Table:
    """Return the worst values. Unless `whole`, a long table has only the worst region of each."""
    worst, which = summary.worst, "Worst values"
    if len(worst) > _MOST_ROWS and not whole:
        value = worst["value"].fillna(np.inf).mask(worst["margin"].isna(), np.inf)
        first = value.groupby(level=["contingency", "quantity"], sort=False).idxmax()
        worst, which = worst.loc[list(first)], "Worst values, each in its worst region"
    caption = f"{which} (margin = limit - value, so a negative margin is a broken limit)"
    return Table(caption, wording.limit_rows(worst, summary._system, when), 3 + when)
