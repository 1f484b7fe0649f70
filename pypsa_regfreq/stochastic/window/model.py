"""PyPSA models of a job: a block of many snapshots, or one window with its branches joined."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa
from linopy import Model

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.hook.commitment import define_commitment
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.lp.program import Program, read_program
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.storage import LIMITS, Storage
from pypsa_regfreq.stochastic.storage.opening import define_start
from pypsa_regfreq.stochastic.window.decisions import decided_now
from pypsa_regfreq.stochastic.window.positions import read_labels
from pypsa_regfreq.system.components import DISPATCHED, on_curve
from pypsa_regfreq.system.tables import Tables, snapshot_name, static
from pypsa_regfreq.system.units import Units

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Window:
    """The model of a job's snapshots from the position `hour` on."""

    job: Job
    hour: int
    frame: Frame
    states: list[Expression]  # after each loss
    plain: Program | None = None  # before the user's own constraints, if those are constant


def build_window(
    job: Job, hour: int, initial: InitialConditions, elastic: bool = False, trips: bool = False
) -> Window:
    """Build the window whose root is `hour`, through PyPSA and the hook's own formulation.

    `elastic` lets inertia and response come from nowhere, to measure what is missing. With
    `trips`, an outage overrides ramp limits, and the up time of an earlier start.
    """
    positions, options = job.horizon.window(hour), job.options
    logger.debug("Building the window at %s.", snapshot_name(job.n.snapshots[hour]))
    n, branches = _network(job, positions), job.forecast.branches(positions)
    for storage, level in zip(job.ledger.storage, initial.levels, strict=True):
        storage.start_from(n, hour, level)
    for name, median in zip(job.forecast.names, branches[len(branches) // 2].T, strict=True):
        n.generators_t.p_max_pu[name] = median
    scenarios = dict(zip((f"q{q:g}" for q in options.quantiles), job.probabilities, strict=False))
    frame = _frame(job, n, scenarios, branches)
    for units, history in zip(job.ledger.units, initial.histories, strict=True):
        define_commitment(frame, _following(job, units, hour), history, trips)
    states = [] if job.formulation is None else job.formulation.define(frame, elastic=elastic)
    for storage, chosen in zip(job.ledger.storage, initial.chosen, strict=True):
        define_start(frame, storage, positions, energy_weight(frame))
        limits = storage.final_limits(positions, chosen)
        define_final_level(frame, storage, limits, storage.final_prices(positions))
    plain = None
    if (extra := options.extra_functionality) is not None:
        if options.extra_is_constant:
            plain = read_program(frame.model, np.empty(0), np.empty(0))[0]
        # The user's tables keep their plain index; only the model has a scenario dimension.
        compat.attach_model(n, frame.model)
        extra(n, compat.snapshots_of(frame.model))
        _require_linear(frame)
    define_common_decisions(frame, job)
    return Window(job, hour, frame, states, plain)


def build_block(job: Job, positions: np.ndarray, probes: Array) -> Window:
    """Build many snapshots with no past, and with an equally likely scenario for each of `probes`.

    Those are availabilities, as (probe, snapshot, generator). A missed level costs 1 for each MWh.
    """
    logger.debug("Building a block of %d snapshots.", len(positions))
    n, first, look_ahead = _network(job, positions), int(positions[0]), job.horizon.look_ahead
    for storage in job.ledger.storage:
        storage.start_from(n, first, None)
    for units in job.ledger.units:  # or PyPSA would take long to build what is then replaced
        n.components[units.component].static[["min_up_time", "min_down_time"]] = 0
    frame = _frame(job, n, {f"probe {k}": 1 / len(probes) for k in range(len(probes))}, probes)
    for units, past in zip(job.ledger.units, job.start.unknown().histories, strict=True):
        up, off = units.min_up.clip(max=look_ahead), units.min_off.clip(max=look_ahead)
        seen = replace(_following(job, units, first), min_up=up, min_off=off)
        none = past.starts[:, : seen.memory]
        define_commitment(frame, seen, replace(past, starts=none, stops=none))
    states = [] if job.formulation is None else job.formulation.define(frame)
    for storage in job.ledger.storage:
        ones = np.ones((len(LIMITS), 1))
        define_final_level(frame, storage, 0 * ones, ones)
    return Window(job, first, frame, states)


def _network(job: Job, positions: np.ndarray) -> pypsa.Network:
    n = job.n.copy()
    n.set_snapshots(job.n.snapshots[positions])
    return n


def _following(job: Job, units: Units, hour: int) -> Units:
    """Return the units with the least output that they had in the snapshot before `hour`."""
    if hour == 0 or hour in job.horizon.ends:
        return units
    before = Tables(job.n, job.n.snapshots[[hour - 1]])
    return replace(
        units, lowest=np.nan_to_num(before.get(units.component, "p_min_pu", units.ramping))[0]
    )


def _frame(job: Job, n: pypsa.Network, scenarios: dict[str, float], branches: Array) -> Frame:
    """Let PyPSA build `n`, with `scenarios` if there are several `branches` of availability."""
    curved = [c for c in DISPATCHED if n.components[c].has_piecewise("marginal_cost")]
    plain = n
    if len(branches) > 1:
        n = n.copy() if job.options.extra_functionality or curved else n
        for component in curved:
            _clear_cost_curves(n, component)
        n.set_scenarios(scenarios)
        columns = pd.MultiIndex.from_product([list(scenarios), job.forecast.names])
        n.generators_t.p_max_pu[columns] = np.hstack(list(branches))
    frame = Frame(n, compat.snapshots_of(_create_model(n)))
    for component in curved if n is not plain else ():
        if (cost := compat.piecewise_cost(frame.model, plain.components[component])) is not None:
            names = cost.indexes["name"]
            frame.charge(frame.of(cost.name, names), frame.array(frame.hourly_weight(), name=names))
    if len(frame.model.variables.sos):
        raise InputError("A piecewise cost repeats an output. Give it outputs that rise.")
    return frame


def _clear_cost_curves(n: pypsa.Network, component: str) -> None:
    """Remove the curves, which PyPSA refuses with scenarios, and the costs that they override."""
    c = n.components[component]
    names = c.static.index[on_curve(n, component, c.static.index, "marginal_cost")]
    c.static.loc[names, "marginal_cost"] = 0.0
    c.dynamic["marginal_cost"] = c.dynamic["marginal_cost"].drop(columns=names, errors="ignore")
    c.piecewise["marginal_cost"] = c.piecewise["marginal_cost"].iloc[:0, :0]


def _create_model(window: pypsa.Network) -> Model:
    try:
        return window.optimize.create_model(
            multi_investment_periods=window.has_periods,
            include_objective_constant=False,
            consistency_check=False,
        )
    except ValueError as error:
        if "Objective function could not be created" not in str(error):
            _require_connected_loads(window)
            when = snapshot_name(window.snapshots[0])
            raise InputError(f"PyPSA cannot build the windows from {when}: {error}") from error
    # The objective is PyPSA's last step. A plan may have had capital costs alone.
    model = window.model
    model.objective = 0 * model[next(iter(model.variables))].sum()
    return model


def _require_connected_loads(n: pypsa.Network) -> None:
    tables, loads, served = Tables(n), static(n, "Load"), set()
    for component in compat.nominal_attrs:
        table = static(n, component)
        table = table[tables.built(component, table.index).any(0)]
        served |= set(table.filter(regex=r"^bus\d*$").to_numpy().ravel())
    used = tables.get("Load", "p_set", loads.index).any(0)
    for bus in loads["bus"][used & ~loads["bus"].isin(served)]:
        raise InputError(f"Bus '{bus}' has a load and nothing else. Connect it.")


def define_final_level(frame: Frame, storage: Storage, limits: Array, prices: Array) -> None:
    """level + miss ≥ a lower limit at the window's end, and level − miss ≤ an upper one.

    Every snapshot has the constraints, so that a slice can end anywhere.
    """
    c, names, length = storage.component, storage.names, len(frame.tables.snapshots)
    last = (np.arange(len(frame.tables)) % length == length - 1)[:, None]
    exists = frame.labels(f"{c}-{storage.level}", names) >= 0
    parts = exists & storage.limited()[:, None], limits, prices
    for (name, sign), limited, limit, price in zip(LIMITS.items(), *parts, strict=True):
        if limited.any():
            where = frame.array(limited, name=names)
            miss = frame.new(f"regfreq-{c}-miss_{name}", where)
            level = frame.of(f"{c}-{storage.level}", names) * frame.array(float(sign), name=names)
            side = frame.array(np.where(last, sign * limit, -np.inf), name=names)
            frame.require(f"{c}-final_{name}", level + miss, ">=", side, where)
            frame.charge(miss, frame.array(price * energy_weight(frame), name=names))


def energy_weight(frame: Frame) -> Array:
    """Return the weight in the objective of a cost for each MWh stored, as (case, 1)."""
    hours = frame.tables.weight("stores")[:, None]
    return frame.hourly_weight() / np.where(hours > 0, hours, 1)


def define_common_decisions(frame: Frame, job: Job) -> None:
    """What is decided now is the same in every branch."""
    if len(job.probabilities) > 1:
        pairs = equal_pairs(decided_now(read_labels(frame, frame.model.variables), job))
        differences = compat.expression(frame.model, pairs, [1, -1], "pair")
        frame.model.add_constraints(differences, "=", 0.0, name="regfreq-common")


def equal_pairs(decided: np.ndarray) -> np.ndarray:
    """Pair each decision in the first branch with the same decision in every other branch."""
    return np.stack(np.broadcast_arrays(decided[:, :1], decided[:, 1:]), axis=-1).reshape(-1, 2)


def _require_linear(frame: Frame) -> None:
    model = frame.model
    special = model.variables.sos, model.variables.semi_continuous, model.indicator_constraints
    if any(map(len, special)) or model.is_quadratic or model.sense != "min":
        raise InputError(
            "extra_functionality made the window other than a linear minimisation with integers. "
            "State it with linear constraints and binaries, or use rf.optimize."
        )
