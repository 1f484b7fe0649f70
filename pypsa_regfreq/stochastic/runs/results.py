"""Writes the scheduler's records into the user's network, as a solve by PyPSA would."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.accounts.layout import as_html
from pypsa_regfreq.accounts.security_cost import CostOfSecurity
from pypsa_regfreq.compat import mark_solved, nominal_attrs
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.optimization import schedule_file
from pypsa_regfreq.stochastic.handover import orders_after
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.storage.exchange import ports
from pypsa_regfreq.stochastic.window.operable import is_result
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.capacity import built_capacity, is_free
from pypsa_regfreq.system.components import COMMITTABLE, CONVERTERS, DISPATCHED
from pypsa_regfreq.system.tables import static
from pypsa_regfreq.verification import Verification

Results = dict[tuple[str, str], pd.DataFrame]

# For each component: a result, the share of the capacity that bounds it, and that share's sign.
_RATED = {
    **{c: [("p", "p_max_pu", 1), ("p", "p_min_pu", 1)] for c in COMMITTABLE},
    **{c: [("p0", "s_max_pu", 1), ("p0", "s_max_pu", -1)] for c in ("Line", "Transformer")},
    "Store": [("e", "e_max_pu", 1), ("e", "e_min_pu", 1)],
    "StorageUnit": [
        ("p_dispatch", "p_max_pu", 1),
        ("p_store", "p_min_pu", -1),
        ("state_of_charge", "max_hours", 1),
    ],
}


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """The outcome of `rolling_horizon`.

    Attributes
    ----------
    network : pypsa.Network
        The network that was given, with the schedule in its result tables.
    verification : Verification or None
        The simulation of every contingency in every snapshot. None for a run without security.
    steps : pandas.DataFrame
        For each snapshot: its realised `cost` in the network's currency, the window's relative
        `gap` to its bound, whether the search `branched`, the number of `cuts` that the
        step made, and the `seconds` that the step took. With a `step` above 1, `recommitted` marks
        the snapshots at which the commitment for the rest of a step was decided anew.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> n = rf.gb2030()
    >>> run = rf.rolling_horizon(n, None, n.snapshots[:2], look_ahead=6, progress=False)
    >>> list(run.steps), run.secure
    (['cost', 'gap', 'branched', 'cuts', 'seconds'], False)
    """

    network: pypsa.Network
    verification: Verification | None
    steps: pd.DataFrame

    @property
    def secure(self) -> bool:
        """Whether every snapshot was simulated and found secure."""
        return self.verification is not None and self.verification.secure

    @property
    def cost_of_security(self) -> CostOfSecurity | None:
        """The comparison with the run without security, if it was asked for."""
        return None if self.verification is None else self.verification.cost_of_security

    def _repr_html_(self) -> str:
        proof = "" if self.verification is None else self.verification._repr_html_()
        return as_html([repr(self)]) + proof

    def __repr__(self) -> str:
        proof = "not verified" if self.verification is None else repr(self.verification)
        return f"Run({len(self.steps)} snapshots, cost {self.steps['cost'].sum():,.0f}, {proof})"


def write_results(n: pypsa.Network, job: Job, records: Array) -> pd.DataFrame:
    """Write the first records of a job into `n`, and return the figures on each."""
    hours = slice(job.horizon.hours.start, job.horizon.hours.start + len(records))
    snapshots = n.snapshots[hours]
    results = {
        (e.component, e.attribute): pd.DataFrame(records[:, e.place], snapshots, e.names)
        for e in job.ledger.entries.values()
        if not e.ahead
    }
    n.calculate_dependent_values()
    free = {component: is_free(n, component) for component in nominal_attrs}
    built = {component: built_capacity(n, component) for component in nominal_attrs}
    _add_implied(results, Tables(n, snapshots))
    _clear_results(n, job)
    for (component, attribute), values in results.items():
        c = n.components[component]
        table = c.dynamic.get(attribute, pd.DataFrame()).reindex(n.snapshots, columns=c.names)
        numbers = table.to_numpy(float, copy=True)
        numbers = numbers if _is_unknown(attribute) else np.nan_to_num(numbers)
        numbers[hours, c.names.get_indexer(values.columns)] = values.to_numpy()
        c.dynamic[attribute] = pd.DataFrame(numbers, n.snapshots, c.names)
    for component, capacity in built.items():
        _write_capacity(Tables(n, snapshots), component, capacity, free[component])

    steps = pd.DataFrame(records[:, job.ledger.prices.stop :], snapshots, job.ledger.figures)
    mark_solved(n, float(steps["cost"].sum()))
    _write_meta(n, job, records, free)
    kinds = {"recommitted": bool, "branched": bool, "cuts": int}
    return steps.astype({name: kind for name, kind in kinds.items() if name in steps})


def _write_meta(n: pypsa.Network, job: Job, records: Array, free: dict[str, pd.Series]) -> None:
    """Note the spec, and for a later run the starts under way and the branches left free."""
    hours = job.horizon.hours
    after = job.ledger.advance(job.start, records[-1])
    replaced = n.snapshots[hours.start : hours.stop]
    orders = orders_after(n, job.ledger, replaced, len(records), after)
    schedule_file.record(n, job.formulation, replaced)
    if orders:
        n.meta["regfreq"]["orders"] = orders
    for component in sorted(n.branch_components):
        if free[component].any():
            used = n.components[component].static[f"{nominal_attrs[component]}_opt"]
            n.meta["regfreq"].setdefault("free", {})[component] = used[free[component]].to_dict()


def _write_capacity(tables: Tables, component: str, built: pd.Series, free: pd.Series) -> None:
    """Write the optimal capacities. An asset without any limit has as much as it has used."""
    table, rating = tables.n.components[component].static, nominal_attrs[component]
    names = table.index[free & np.isinf(built)]
    needed = table.loc[names, [f"{rating}_opt", f"{rating}_min"]].max(axis=1).to_numpy(float)
    for result, limit, sign in _RATED[component] if len(names) else ():
        used, share = (tables.get(component, attribute, names) for attribute in (result, limit))
        shares = np.divide(used, sign * share, np.zeros_like(used), where=share != 0)
        needed = np.fmax(needed, np.nan_to_num(shares).max(0))
    module = table.loc[names, f"{rating}_mod"].replace(0, np.nan)
    rounded = (np.ceil(needed / module - 1e-9) * module).fillna(pd.Series(needed, names))
    table[f"{rating}_opt"] = built.mask(built.index.isin(names), rounded)


def _is_unknown(attribute: str) -> bool:
    """Whether a result is NaN where there is none, since 0 would pass for a price or an angle."""
    return attribute in ("marginal_price", "v_ang") or attribute.startswith("mu_")


def _clear_results(n: pypsa.Network, job: Job) -> None:
    """Clear what an earlier solve left in the job's hours, so that none of it passes as new."""
    hours = n.snapshots[job.horizon.hours.start : job.horizon.hours.stop]
    for c in n.components.values():
        for attribute, table in c.dynamic.items():
            if not table.empty and is_result(c, attribute):
                blank = np.nan if _is_unknown(attribute) else 0.0
                stale = table.index.to_series().isin(hours)
                c.dynamic[attribute] = table.mask(stale, blank, axis=0)


def _add_implied(results: Results, tables: Tables) -> None:
    """Add the results that follow from the variables: flows at each port, and injections."""
    n = tables.n
    for c in DISPATCHED:
        if (cost := results.pop((c, "marginal_cost_piecewise"), None)) is not None:
            output = results[c, "p_dispatch" if c == "StorageUnit" else "p"][cost.columns]
            results[c, "marginal_cost_piecewise_opt"] = (cost / output[output != 0]).fillna(0.0)
    if ("StorageUnit", "p_store") in results:
        results["StorageUnit", "p"] = (
            results["StorageUnit", "p_dispatch"] - results["StorageUnit", "p_store"]
        )
    if len(loads := static(n, "Load").index):
        results["Load", "p"] = pd.DataFrame(
            tables.get("Load", "p_set", loads), tables.snapshots, loads
        )
    injections = [
        (results[c, "p"] * static(n, c)["sign"]).rename(columns=static(n, c)["bus"])
        for c in ("Generator", "Load", "StorageUnit", "Store")
        if (c, "p") in results
    ]
    if len(names := static(n, "Transformer").index):
        shift = pd.DataFrame(
            tables.get("Transformer", "phase_shift", names), tables.snapshots, names
        )
        shift.update(results.pop(("Transformer", "phase_shift"), pd.DataFrame()))
        results["Transformer", "phase_shift_opt"] = shift
    for c in ("Line", "Transformer"):
        if (flow := results.pop((c, "s"), None)) is not None:
            results[c, "p0"], results[c, "p1"] = flow, -flow
    for c in CONVERTERS:
        for port, factor in ports(tables, c).items() if (c, "p") in results else ():
            results[c, f"p{port}"] = taken = 0.0 - results[c, "p"] * factor
            injections.append(-taken.rename(columns=static(n, c)[f"bus{port}"]))
    by_bus = pd.concat(injections, axis=1).T.groupby(level=0).sum().T
    results["Bus", "p"] = by_bus.reindex(columns=n.buses.index, fill_value=0.0)
