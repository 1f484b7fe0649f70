"""The cost of security: a schedule against the one that the same network has without it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.accounts import capital, energy, wording
from pypsa_regfreq.accounts.costs import cost_by_case
from pypsa_regfreq.accounts.layout import Table, as_html, as_text
from pypsa_regfreq.accounts.weights import energy_hours, time_shares
from pypsa_regfreq.spec.limits import BY_NAME, QSS
from pypsa_regfreq.system import Tables
from pypsa_regfreq.verification import Verification, judgement, verify_tables

BINDS = 0.05
"""A limit binds where the value is within this share of it, since cuts and fits keep inside it."""

Marginal = dict[tuple[str, str], float]
"""The cost of a contingency that is 1% larger, by its label and the name of the limit."""

_TITLES = {
    "cost": "Total cost",
    "operating_cost": "Operating cost",
    "capital_cost": "Capital cost",
    "curtailed": "Curtailment",
    "emissions": "Emissions",
    "shed": "Load shed",
    "inertia": "Mean inertia",
    "response": "Mean response",
    "downward_response": "Mean downward response",
}


@dataclass(frozen=True, eq=False, repr=False)
class CostOfSecurity:
    """What security adds to a schedule's cost, curtailment and emissions, and why.

    Attributes
    ----------
    totals : pandas.DataFrame
        The rows are `cost` (the sum of the next two), `operating_cost`, `capital_cost`, `curtailed`
        (MWh), `emissions` (t of CO2), `shed` (MWh), and the means over time of the `inertia` (MWs),
        `response` and `downward_response` (MW) of all regions together, before any loss. The
        columns are `unsecured`, `secured`, their `difference` and the `unit`.
    drivers : pandas.DataFrame
        By contingency and quantity, the dearest first: the number of snapshots in which its limit
        `binds`, the `extra_cost` of operation in those snapshots, and the number in which it is
        `broken_unsecured`. Several limits can bind at once, so these costs do not add up.
        `marginal_cost` is what a contingency that is 1% larger would cost through that limit. It is
        NaN unless `optimize` solved a model without integers.
    unsecured : Verification
        The schedule without security, simulated under the same spec.
    """

    totals: pd.DataFrame
    drivers: pd.DataFrame
    unsecured: Verification

    @property
    def cost(self) -> float:
        """The extra cost of operation and capital, in the network's currency."""
        return float(self.totals["difference"]["cost"])

    @property
    def network(self) -> pypsa.Network:
        """A copy of the network that holds the schedule without security."""
        return self.unsecured.tables.n

    def __repr__(self) -> str:
        return as_text(blocks(self))

    def _repr_html_(self) -> str:
        return as_html(blocks(self))


def compared(
    secured: Verification, unsecured: pypsa.Network, marginal: Marginal | None = None
) -> Verification:
    """Return a verification with the cost of its security, given the network solved without."""
    other = verify_tables(secured.system, Tables(unsecured, secured.tables.snapshots))
    totals = pd.DataFrame({"unsecured": _totals(other), "secured": _totals(secured)})
    totals["difference"] = totals["secured"] - totals["unsecured"]
    totals["unit"] = [*[wording.currency(unsecured)] * 3, "MWh", "t CO2", "MWh", "MWs", "MW", "MW"]
    found = CostOfSecurity(totals, _drivers(secured, other, marginal or {}), other)
    return replace(secured, cost_of_security=found)


def _totals(verification: Verification) -> dict[str, float]:
    system, tables = verification.system, verification.tables
    operating = float(cost_by_case(tables, verification.operation).sum())
    invested, hours = float(capital.built(tables)["capital_cost"].sum()), energy_hours(tables)
    share, operation = time_shares(tables), verification.operation
    response = share @ operation.response.sum(-1)
    down = np.array([service.direction == "down" for service in system.spec.services], bool)
    return {
        "cost": operating + invested,
        "operating_cost": operating,
        "capital_cost": invested,
        "curtailed": float(hours @ energy.curtailment(system, tables).sum(1)),
        "emissions": energy.emissions(tables) if energy.emissions_stated(tables) else np.nan,
        "shed": float(hours @ system.demand.shed(tables).sum(1)),
        "inertia": float(share @ operation.inertia.sum(1)),
        "response": float(response[~down].sum()),
        "downward_response": float(response[down].sum()),
    }


def binding(verification: Verification) -> dict[str, np.ndarray]:
    """Return where each limit binds or is broken, as (case, contingency), by the limit's name."""
    system, table = verification.system, verification.table
    shape, binds = (len(verification.tables), len(system.labels), system.size), {}
    for name in (limit.name for limit in system.enforced):
        margin, allowed = (table[name + x].to_numpy().reshape(shape) for x in ("_margin", "_limit"))
        binds[name] = (np.isfinite(allowed) & (margin <= BINDS * allowed)).any(-1)
    # The settled fall is 0 while response covers the loss, so its margin does not tell how nearly.
    for built, own in verification.grids if QSS.name in binds else ():
        after = [states[own] for states in verification.operation.after]
        larger = [replace(states, loss=states.loss * (1 + BINDS)) for states in after]
        values = judgement.measure(built.events, larger, [QSS])[QSS]
        for label, event, value in zip(system.label_of, built.events, values, strict=True):
            binds[QSS.name][own, label] |= (value > event.limits.get(QSS, np.inf)).any(-1)
    return binds


def _broken(margin: np.ndarray) -> np.ndarray:
    return ~(margin >= -judgement.ROUNDING)


def _drivers(secured: Verification, unsecured: Verification, marginal: Marginal) -> pd.DataFrame:
    system = secured.system
    with_it, without = (cost_by_case(v.tables, v.operation) for v in (secured, unsecured))
    rows = []
    for name, binds in binding(secured).items():
        margin = unsecured.table[f"{name}_margin"].to_numpy().reshape(*binds.shape, system.size)
        figures = binds.sum(0), (with_it - without) @ binds, _broken(margin).any(-1).sum(0)
        rows += [(label, name, *row) for label, *row in zip(system.labels, *figures, strict=True)]
    figured = ["binds", "extra_cost", "broken_unsecured"]
    table = pd.DataFrame(rows, columns=["contingency", "quantity", *figured])
    table = table.set_index(["contingency", "quantity"])
    table["marginal_cost"] = [marginal.get(key, 0.0) if marginal else np.nan for key in table.index]
    table = table[(table[["binds", "broken_unsecured", "marginal_cost"]] > 0).any(axis=1)]
    return table.iloc[np.lexsort([-table["broken_unsecured"], -table["binds"], -_weight(table)])]


def _weight(drivers: pd.DataFrame) -> pd.Series:
    """Return what ranks the limits: their marginal cost if known, or else the extra cost."""
    if (drivers["marginal_cost"] > 0).any():
        return drivers["marginal_cost"]
    # Where the extra cost is capital, operation may be cheaper in the snapshots that bind.
    return drivers["extra_cost"].where(drivers["binds"] > 0, -np.inf)


def blocks(found: CostOfSecurity, most: int = 8) -> list[str | Table]:
    """Return the finding in words, the totals, and the `most` dearest limits."""
    totals = found.totals
    nothing = (totals[["unsecured", "secured"]] == 0).all(axis=1)
    if nothing["capital_cost"]:
        totals = totals.drop(["cost", "capital_cost"])
    if nothing["downward_response"]:
        totals = totals.drop("downward_response")
    rows = [["", "Without security", "With security", "Difference"]]
    for name, (before, after, more, unit) in totals.iterrows():
        label = wording.with_unit(_TITLES[str(name)], unit)
        rows.append([label, wording.amount(before), wording.amount(after), wording.signed(more)])
    parts: list[str | Table] = [_finding(found), Table("", rows)]
    if found.drivers.empty:
        return parts
    return [*parts, _driver_table(found, most), _legend(found.drivers.head(most))]


def _driver_table(found: CostOfSecurity, most: int) -> Table:
    drivers, money = found.drivers, found.totals["unit"]["cost"]
    costs = {"extra_cost": "Extra cost there"}
    if (drivers["marginal_cost"] > 0).any():
        costs["marginal_cost"] = "Cost if 1% larger"
    headings = [wording.with_unit(heading, money) for heading in costs.values()]
    rows = [["Contingency", "Quantity", "Binds", "Broken without security", *headings]]
    shown = drivers.head(most)[["binds", "broken_unsecured", *costs]]
    for (label, name), binds, broken, *more in shown.itertuples():
        names = [wording.printable(label), _word(found, label, name)]
        rows.append([*names, f"{binds:,}", f"{broken:,}", *map(wording.signed, more)])
    first = f", the first {most} of {len(drivers)}" * (len(drivers) > most)
    return Table(f"The number of snapshots in which each limit binds{first}", rows, 2)


def _legend(drivers: pd.DataFrame) -> str:
    lines = [
        f"A limit binds where the value is within {BINDS:.0%} of it.",
        "'Extra cost there' is what those snapshots cost more. Several limits can share it.",
    ]
    priced = drivers["marginal_cost"] > 0
    if priced.any():
        lines += [
            "'Cost if 1% larger' is what a 1% larger contingency would add through that limit."
        ]
    if (priced & (drivers["binds"] == 0)).any():
        lines += [
            "A limit can have that cost and never bind, if its constraint errs on the safe side."
        ]
    return "\n".join(lines)


def _word(found: CostOfSecurity, label: str, name: str) -> str:
    return wording.quantity(found.unsecured.system, BY_NAME[name], label)


def _finding(found: CostOfSecurity) -> str:
    before, _, more, unit = found.totals.loc["cost"]
    share = f" ({more / before:+,.1%})" if before > 0 else ""
    said = f"Security costs {wording.printable(f'{wording.amount(more)} {unit}'.strip())}{share}."
    if round(more, 2) < 0:
        said += " It is below zero because neither schedule is exactly optimal."
    if found.unsecured.secure:
        return f"{said} The schedule without it is secure already."
    count = wording.counted(len(found.unsecured.tables), "snapshot")
    insecure = len(found.unsecured.insecure_snapshots)
    said += f" Without it, a limit is broken in {insecure:,} of {count}."
    if np.isfinite(weight := _weight(found.drivers).to_numpy()).any():
        first = found.drivers.index[np.isclose(weight, weight[0], rtol=0.01)]
        limits = [f"the {_word(found, c, x)} after '{wording.printable(c)}'" for c, x in first[:3]]
        limits += [f"{len(first) - 3} more"] * (len(first) > 3)
        start = "driver is the limit" if len(first) == 1 else "drivers are the limits"
        listed = " and ".join(filter(None, [", ".join(limits[:-1]), limits[-1]]))
        said += f"\nThe main {start} on {listed}."
    return said
