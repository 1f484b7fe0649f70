"""Checks a schedule against the network's own rules, knowing nothing of the model that made it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_regfreq.compat import nominal_attrs
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import flows, ratings
from pypsa_regfreq.system.components import COMMITTABLE, STORAGE
from pypsa_regfreq.system.grid.branches import BRANCHES
from pypsa_regfreq.system.tables import Tables, static
from pypsa_regfreq.verification import balance, levels, timing
from pypsa_regfreq.verification.evidence import Evidence
from pypsa_regfreq.verification.past import energy_left

# For each rule: the unit, what the asset does, and what sets the limit.
_RULES = {
    "dispatch": ("MW", "runs at", "its capacity, status, p_min_pu and p_max_pu allow"),
    "set point": ("MW", "runs at", "its p_set asks for"),
    "spill": ("MW", "spills", "is the least"),
    "energy": ("MWh", "has generated", "its e_sum_max allows"),
    "ramp": ("MW", "changes its dispatch by", "its ramp limits allow"),
    "up time": ("units", "has online", "its min_up_time asks for"),
    "down time": ("units", "has online", "its down time and start-up time allow"),
    "level": ("MWh", "holds", "its capacity allows"),
    "set level": ("MWh", "holds", "is set for it"),
    "storage balance": ("MWh", "states a level of", "its flows leave"),
    "cycle": ("MWh", "ends with", "it began with"),
    "rating": ("MW", "carries", "its s_nom and s_max_pu allow"),
    "bus balance": ("MW", "gains", "a balance allows"),
    "tables": ("MW", "has in one table", "its other tables give"),
}


@dataclass(frozen=True)
class Check:
    """A rule: `least` ≤ `value` ≤ `most` for each case and asset. NaN passes, as unknown."""

    rule: str
    component: str
    names: pd.Index
    value: Array
    least: Array | float = -np.inf
    most: Array | float = np.inf

    @property
    def limit(self) -> Array:
        """The bound that each value is beyond, or else the value itself."""
        return np.fmin(np.fmax(self.value, self.least), self.most)

    @property
    def broken(self) -> np.ndarray:
        """Where the value is beyond a bound, by more than a rounded table explains."""
        slack = {
            "MW": balance.SLACK_MW + balance.SLACK_SHARE * np.abs(self.value),
            "MWh": levels.slack(self.value),
            "units": 1e-3,
        }
        return np.asarray(np.abs(self.value - self.limit) > slack[_RULES[self.rule][0]])

    def sentence(self, tables: Tables) -> str:
        """Describe the first violation, and count the others."""
        (case, asset), *others = np.argwhere(self.broken)
        unit, does, sets = _RULES[self.rule]
        value, limit = self.value[case, asset], self.limit[case, asset]
        more = f" That rule is broken {len(others) + 1:,} times." if others else ""
        return (
            f"{self.component} '{self.names[asset]}' {does} {value:,.1f} {unit} at "
            f"{tables.name(case)}, {'above' if value > limit else 'below'} the {limit + 0:,.1f} "
            f"{unit} that {sets}.{more}"
        )


def broken_checks(evidence: Evidence) -> list[Check]:
    """Return the checks that the schedule fails."""
    kinds = (_dispatch, _timing, _storage, _branches, _buses, _tables_agree)
    return [check for kind in kinds for check in kind(evidence) if check.broken.any()]


def as_table(checks: list[Check], tables: Tables) -> pd.DataFrame:
    """Return one line for each violation, by snapshot."""
    lines = [
        (case, check.rule, check.component, check.names[asset], check.value[case, asset], limit)
        for check in checks
        for (case, asset), limit in zip(
            np.argwhere(check.broken), check.limit[check.broken], strict=True
        )
    ]
    table = pd.DataFrame(lines, columns=["case", "rule", "component", "name", "value", "limit"])
    table = table.sort_values("case", kind="stable")
    return table.drop(columns="case").set_axis(tables.index[table["case"].to_numpy(int)])


def _open_ended(evidence: Evidence, component: str) -> np.ndarray:
    """Return which assets may be as large as their maximum, and as small as nothing.

    They extend at no cost, or the schedule is from another tool and does not say what it built.
    """
    tables, names, rating = evidence.tables, evidence.names(component), nominal_attrs[component]
    stated = tables.n.is_solved or flows.result(tables, component, f"{rating}_opt", names).any()
    extendable = tables.get(component, f"{rating}_extendable", names) > 0
    return extendable & (evidence.free(component) | (not stated))


def _dispatch(evidence: Evidence) -> Iterator[Check]:
    tables = evidence.tables
    for c in evidence.present(*COMMITTABLE, "StorageUnit"):
        names = evidence.names(c)
        open_ended = _open_ended(evidence, c)
        lowest, highest = ratings.dispatch_bounds(tables, c, names, open_ended)
        # A share of capacity is no floor where that capacity is open, or under maintenance.
        unsure = open_ended | (tables.get(c, "maintainable", names, 0) > 0)
        lowest = np.where(unsure, lowest.clip(max=0), lowest)
        flow = flows.dispatch(tables, c, names)
        if c == "StorageUnit":
            given, taken = flows.storage_flows(tables, names)
            yield Check("dispatch", c, names, given, most=highest)
            yield Check("spill", c, names, tables.get(c, "spill", names), least=0.0)
            yield Check("dispatch", c, names, -taken, least=lowest.clip(max=0))
        else:
            yield Check("dispatch", c, names, flow, lowest, highest)
        fixed = np.where(tables.built(c, names) > 0, tables.get(c, "p_set", names), np.nan)
        yield Check("set point", c, names, flow, fixed, fixed)
    names = evidence.names("Generator")
    most, left = tables.get("Generator", "e_sum_max", names), energy_left(tables, names)
    generated = most - np.where(np.isfinite(most), left, np.nan)
    yield Check("energy", "Generator", names, generated, most=most)


def _timing(evidence: Evidence) -> Iterator[Check]:
    for units in evidence.commitments:
        yield Check("up time", units.component, units.names, units.status, least=units.fewest)
        yield Check("down time", units.component, units.names, units.status, most=units.most)
    for component in evidence.present(*COMMITTABLE):
        yield Check("ramp", component, *timing.ramps(evidence.tables, component))


def _storage(evidence: Evidence) -> Iterator[Check]:
    tables, n = evidence.tables, evidence.tables.n
    for c, left in evidence.levels.items():
        names, level = evidence.names(c), STORAGE[c].name
        stated = np.where(tables.built(c, names) > 0, tables.get(c, level, names), np.nan)
        held = np.where(np.isnan(stated), left.end, stated)
        free = _open_ended(evidence, c)
        lowest, highest = levels.level_bounds(tables, c, names, free)
        yield Check("level", c, names, held, np.where(free, lowest.clip(max=0), lowest), highest)
        fixed = tables.get(c, f"{level}_set", names)
        yield Check("set level", c, names, stated, fixed, fixed)
        # One wrong snapshot shifts all later levels, and is reported once.
        gap = stated - left.end
        new = np.abs(gap - np.nan_to_num(timing.previous(tables, gap))) > levels.slack(stated)
        yield Check("storage balance", c, names, np.where(new, stated, np.nan), left.end, left.end)
        if tables.snapshots.equals(n.snapshots) and not (n.has_periods or "regfreq" in n.meta):
            last = (np.arange(len(tables)) % len(n.snapshots) == len(n.snapshots) - 1)[:, None]
            closes = last & (tables.get(c, STORAGE[c].cyclic, names) > 0)
            began = np.roll(left.start, -1 + len(n.snapshots), axis=0)
            yield Check("cycle", c, names, np.where(closes, stated, np.nan), least=began)


def _branches(evidence: Evidence) -> Iterator[Check]:
    tables = evidence.tables
    for c in evidence.present(*BRANCHES):
        names = evidence.names(c)
        free = _open_ended(evidence, c)
        rating = ratings.capacity(tables, c, names, free)
        if c == "Transformer":
            table = static(tables.n, c)
            typed = table["type"].map(static(tables.n, "TransformerType")["s_nom"]).to_numpy(float)
            rating = np.where(np.isnan(typed) | table["s_nom_extendable"], rating, typed)
        carried = np.fmax(*(np.abs(tables.get(c, port, names)) for port in ("p0", "p1")))
        most = ratings.scaled(tables.get(c, "s_max_pu", names), rating)
        yield Check("rating", c, names, carried, most=most)


def _buses(evidence: Evidence) -> Iterator[Check]:
    buses = evidence.names("Bus")
    surplus, slack = balance.surplus_by_bus(evidence.tables, buses)
    yield Check("bus balance", "Bus", buses, np.where(np.abs(surplus) > slack, surplus, 0.0), 0, 0)


def _tables_agree(evidence: Evidence) -> Iterator[Check]:
    """Results that say the same thing twice differ once one of them is left from another solve."""
    tables = evidence.tables
    for c in evidence.present("StorageUnit"):
        names = evidence.names(c)
        given, taken = (tables.get(c, a, names) for a in ("p_dispatch", "p_store"))
        stated = np.isfinite(given) | np.isfinite(taken)
        net = np.where(stated, np.nan_to_num(given) - np.nan_to_num(taken), np.nan)
        yield Check("tables", c, names, tables.get(c, "p", names), net, net)
    for c in evidence.present("Link"):
        table = static(tables.n, c)
        taken = flows.taken_at(tables, c, table, "1")
        yield Check("tables", c, table.index, tables.get(c, "p1", table.index), taken, taken)
