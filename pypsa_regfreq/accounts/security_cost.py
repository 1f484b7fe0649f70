"""The cost of security: a schedule against the one that the same network has without it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.accounts import capital, energy, wording
from pypsa_regfreq.accounts.costs import cost_by_case
from pypsa_regfreq.accounts.layout import Table, as_html, as_text
from pypsa_regfreq.accounts.weights import energy_hours
from pypsa_regfreq.spec.limits import BY_NAME
from pypsa_regfreq.system import Tables
from pypsa_regfreq.verification import Verification, judgement, verify_tables

BINDS = 0.05
"""A limit binds if a contingency that is larger by this share would break it."""

_TITLES = {
    "cost": "Total cost",
    "operating_cost": "Operating cost",
    "capital_cost": "Capital cost",
    "curtailed": "Curtailment",
    "emissions": "Emissions",
    "shed": "Load shed",
}


@dataclass(frozen=True, eq=False, repr=False)
class CostOfSecurity:
    """What security adds to a schedule's cost, curtailment and emissions, and why.

    Attributes
    ----------
    totals : pandas.DataFrame
        The rows are `cost` (the sum of the next two), `operating_cost`, `capital_cost`, `curtailed`
        (MWh), `emissions` (t of CO2) and `shed` (MWh). The columns are `unsecured`, `secured`,
        their `difference` and the `unit`.
    drivers : pandas.DataFrame
        By contingency and quantity, the dearest first: the number of snapshots in which its limit
        `binds`, the `extra_cost` of operation in those snapshots, and the number in which it is
        `broken_unsecured`. Several limits can bind at once, so these costs do not add up.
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


def compared(secured: Verification, unsecured: pypsa.Network) -> Verification:
    """Return a verification with the cost of its security, given the network solved without."""
    other = verify_tables(secured.system, Tables(unsecured, secured.tables.snapshots))
    totals = pd.DataFrame({"unsecured": _totals(other), "secured": _totals(secured)})
    totals["difference"] = totals["secured"] - totals["unsecured"]
    totals["unit"] = [*[wording.currency(unsecured)] * 3, "MWh", "t CO2", "MWh"]
    found = CostOfSecurity(totals, _drivers(secured, other), other)
    return replace(secured, cost_of_security=found)


def _totals(verification: Verification) -> dict[str, float]:
    system, tables = verification.system, verification.tables
    operating = float(cost_by_case(tables, verification.operation).sum())
    invested, hours = float(capital.built(tables)["capital_cost"].sum()), energy_hours(tables)
    return {
        "cost": operating + invested,
        "operating_cost": operating,
        "capital_cost": invested,
        "curtailed": float(hours @ energy.curtailment(system, tables).sum(1)),
        "emissions": energy.emissions(tables) if energy.emissions_stated(tables) else np.nan,
        "shed": float(hours @ system.demand.shed(tables).sum(1)),
    }


def binding(verification: Verification) -> dict[str, np.ndarray]:
    """Return where each limit binds or is broken, as (case, contingency), by the limit's name.

    The margin alone would not tell: without damping, the settled fall is either 0 or unbounded.
    """
    system, cases = verification.system, len(verification.tables)
    binds = {x.name: np.zeros((cases, len(system.labels)), bool) for x in system.enforced}
    for built, own in verification.grids:
        after = [states[own] for states in verification.operation.after]
        larger = [replace(states, loss=states.loss * (1 + BINDS)) for states in after]
        for limit, margin in judgement.enforced_margins(built, larger).items():
            for label, margins in zip(system.label_of, margin, strict=True):
                binds[limit.name][own, label] |= _broken(margins).any(-1)
    for name, found in binds.items():  # the table may come from a finer model than that
        value, allowed = (verification.table[name + x].to_numpy() for x in ("", "_limit"))
        found |= (
            (value * (1 + BINDS) > allowed + judgement.ROUNDING).reshape(*found.shape, -1).any(-1)
        )
    return binds


def _broken(margin: np.ndarray) -> np.ndarray:
    return ~(margin >= -judgement.ROUNDING)


def _drivers(secured: Verification, unsecured: Verification) -> pd.DataFrame:
    system = secured.system
    with_it, without = (cost_by_case(v.tables, v.operation) for v in (secured, unsecured))
    rows = []
    for name, binds in binding(secured).items():
        margin = unsecured.table[f"{name}_margin"].to_numpy().reshape(*binds.shape, system.size)
        figures = binds.sum(0), (with_it - without) @ binds, _broken(margin).any(-1).sum(0)
        rows += [(label, name, *row) for label, *row in zip(system.labels, *figures, strict=True)]
    figured = ["binds", "extra_cost", "broken_unsecured"]
    table = pd.DataFrame(rows, columns=["contingency", "quantity", *figured])
    table = table[(table["binds"] > 0) | (table["broken_unsecured"] > 0)]
    order = np.lexsort([-table[c] for c in ("broken_unsecured", "binds", "extra_cost")])
    # Where the extra cost is capital, operation may be cheaper in the snapshots that bind.
    ranked = table.iloc[order].sort_values("binds", key=lambda count: count == 0, kind="stable")
    return ranked.set_index(["contingency", "quantity"])


def blocks(found: CostOfSecurity, most: int = 8) -> list[str | Table]:
    """Return the finding in words, the totals, and the `most` dearest limits."""
    totals, drivers = found.totals, found.drivers
    if not totals.loc[["capital_cost"], ["unsecured", "secured"]].to_numpy().any():
        totals = totals.drop(["cost", "capital_cost"])
    rows = [["", "Without security", "With security", "Difference"]]
    for name, (before, after, more, unit) in totals.iterrows():
        label = wording.with_unit(_TITLES[str(name)], unit)
        rows.append([label, wording.amount(before), wording.amount(after), wording.signed(more)])
    parts: list[str | Table] = [_finding(found), Table("", rows)]
    if not drivers.empty:
        extra = wording.with_unit("Extra cost there", totals["unit"]["operating_cost"])
        rows = [["Contingency", "Quantity", "Binds", extra, "Broken without security"]]
        for (label, name), binds, cost, broken in drivers.head(most).itertuples():
            names = [wording.printable(label), _word(found, label, name)]
            rows.append([*names, f"{binds:,}", wording.signed(cost), f"{broken:,}"])
        first = f", the first {most} of {len(drivers)}" * (len(drivers) > most)
        parts.append(Table(f"The number of snapshots in which each limit binds{first}", rows, 2))
    return parts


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
    if (drivers := found.drivers)["binds"].any():
        same = np.isclose(drivers["extra_cost"], drivers["extra_cost"].iloc[0], rtol=0.01)
        first = drivers.index[same & (drivers["binds"] > 0)]
        limits = [f"the {_word(found, c, x)} after '{wording.printable(c)}'" for c, x in first[:3]]
        limits += [f"{len(first) - 3} more"] * (len(first) > 3)
        start = "driver is the limit" if len(first) == 1 else "drivers are the limits"
        said += f"\nThe main {start} on {' and '.join(limits)}."
    return said
