"""Writes scheduled hours into the user's network, as a solve by PyPSA would."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_regfreq import schedules
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.stochastic.handover import orders_after
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import STEP
from pypsa_regfreq.stochastic.operable import is_free, is_result
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.tables import static
from pypsa_regfreq.verification import Verification

Results = dict[tuple[str, str], pd.DataFrame]


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """The outcome of `rolling_horizon`. The schedule itself is in `network`.

    `verification` is the proof by simulation, or None if no hook was given. `steps` has, for each
    snapshot, its realised `cost`, the window's `gap` to its bound, whether the search `branched`,
    the `cuts` that it took to be secure, and the `seconds` that the step took.
    """

    network: pypsa.Network
    verification: Verification | None
    steps: pd.DataFrame

    @property
    def secure(self) -> bool:
        """Whether every hour was simulated and found secure."""
        return self.verification is not None and self.verification.secure

    def __repr__(self) -> str:
        proof = "not verified" if self.verification is None else repr(self.verification)
        return f"Run({len(self.steps)} snapshots, cost {self.steps['cost'].sum():,.0f}, {proof})"


def write_results(n: pypsa.Network, job: Job, rows: Array) -> pd.DataFrame:
    """Write the first hours of a job into `n`, and return their `STEP` figures."""
    hours = slice(job.horizon.hours.start, job.horizon.hours.start + len(rows))
    snapshots = n.snapshots[hours]
    results = {
        (e.component, e.attribute): pd.DataFrame(rows[:, e.place], snapshots, e.names)
        for e in job.ledger.entries.values()
        if not e.ahead
    }
    _add_implied(results, Tables(n, snapshots))
    _clear_results(n, job)
    for (component, attribute), values in results.items():
        c = n.components[component]
        table = c.dynamic.get(attribute, pd.DataFrame()).reindex(n.snapshots, columns=c.names)
        whole = np.nan_to_num(table.to_numpy(float))
        whole[hours, c.names.get_indexer(values.columns)] = values.to_numpy()
        c.dynamic[attribute] = pd.DataFrame(whole, n.snapshots, c.names)
    _write_capacities(n, results)

    steps = pd.DataFrame(rows[:, -len(STEP) :], snapshots, STEP)
    n._objective, n._objective_constant, n._model = float(steps["cost"].sum()), 0.0, None
    _record(n, job, rows)
    return steps.astype({"branched": bool, "cuts": int})


def _record(n: pypsa.Network, job: Job, rows: Array) -> None:
    """Note the spec, and the starts under way, from which a later run goes on."""
    hours = job.horizon.hours
    state = job.ledger.advance(job.start, rows[-1])
    replaced = n.snapshots[hours.start : hours.stop]
    orders = orders_after(n, job.ledger.units, replaced, replaced[len(rows) - 1], state)
    if job.formulation is None:
        schedules.record(n, None, None)
    else:
        schedules.record(n, job.formulation.system.spec, job.formulation.coefficients.method)
    if orders:
        n.meta["regfreq"]["orders"] = orders


def _write_capacities(n: pypsa.Network, results: Results) -> None:
    """Keep a plan's capacities. What extends for free has its limit, or else what was used."""
    for component, capacity in nominal_attrs.items():
        table = n.components[component].static
        built = table[f"{capacity}_opt"].where(table[f"{capacity}_extendable"], table[capacity])
        flow = {"e_nom": "e", "p_nom": "p", "s_nom": "p0"}[capacity]
        if (used := results.get((component, flow))) is not None:
            most = table[f"{capacity}_max"]
            free = most.where(
                np.isfinite(most), np.fmax(built, used.abs().max().reindex(built.index))
            )
            built = built.mask(is_free(table, capacity), free)
        table[f"{capacity}_opt"] = built


def _clear_results(n: pypsa.Network, job: Job) -> None:
    """Zero what an earlier solve left in the job's hours, so that none of it passes as new."""
    hours = n.snapshots[job.horizon.hours.start : job.horizon.hours.stop]
    for c in n.components.values():
        for attribute, table in c.dynamic.items():
            if not table.empty and is_result(c, attribute):
                c.dynamic[attribute] = table.mask(table.index.to_series().isin(hours), 0.0, axis=0)


def _add_implied(results: Results, tables: Tables) -> None:
    """Add the results that follow from the variables: flows at each port, and injections."""
    n = tables.n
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
    for c in ("Link", "Process"):
        for port, taken in _ports(c, results.get((c, "p")), tables).items():
            results[c, f"p{port}"] = taken
            injections.append(-taken.rename(columns=static(n, c)[f"bus{port}"]))
    by_bus = pd.concat(injections, axis=1).T.groupby(level=0).sum().T
    results["Bus", "p"] = by_bus.reindex(columns=n.buses.index, fill_value=0.0)


def _ports(component: str, p: pd.DataFrame | None, tables: Tables) -> dict[str, pd.DataFrame]:
    """Return the power that links or processes take at each of their ports."""
    if p is None:
        return {}
    table, taken = static(tables.n, component), {}
    for port in (bus.removeprefix("bus") for bus in table.filter(regex=r"^bus\d+$")):
        column = (
            f"efficiency{'' if port == '1' else port}" if component == "Link" else f"rate{port}"
        )
        rate = -1.0 if column == "efficiency0" else tables.get(component, column, p.columns, 1.0)
        taken[port] = (-p * rate).mul(table[f"bus{port}"].fillna("") != "").fillna(0.0)
    return taken
