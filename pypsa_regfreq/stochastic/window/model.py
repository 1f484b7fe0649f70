"""One window as a PyPSA model: a scenario for each branch, joined in what is decided now."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from linopy import Model, Variable

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.hook.commitment import define_commitment
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.storage import LIMITS, Storage
from pypsa_regfreq.stochastic.storage.opening import define_start
from pypsa_regfreq.system.tables import snapshot_name


@dataclass(frozen=True)
class Window:
    """The model of a job's window, whose root is the snapshot at position `hour`."""

    job: Job
    hour: int
    initial: InitialConditions
    frame: Frame
    decided: np.ndarray  # labels of the variables that are decided now, as (variable, branch)
    states: list[Expression]  # after each loss


def build_window(
    job: Job,
    hour: int,
    initial: InitialConditions,
    cuts: Sequence[Cut] = (),
    elastic: bool = False,
    trips: bool = False,
) -> Window:
    """Build the window whose root is `hour`, through PyPSA and the hook's own formulation.

    `elastic` lets inertia and response come from nowhere, to measure what is missing. With
    `trips`, an outage overrides ramp limits, and the up time of an earlier start.
    """
    positions = job.horizon.window(hour)
    median, branched = _networks(job, positions, initial)
    model = _create_model(branched)
    snapshots = compat.snapshots_of(model)
    frame = Frame(branched, snapshots)
    for units, history in zip(job.ledger.units, initial.histories, strict=True):
        define_commitment(frame, units, history, trips)
    states = [] if job.formulation is None else job.formulation.define(frame, cuts, elastic)
    for storage, chosen in zip(job.ledger.storage, initial.chosen, strict=True):
        define_start(frame, storage, positions, energy_weight(frame))
        define_final_level(frame, storage, positions, chosen)
    if (extra := job.options.extra_functionality) is not None:
        # The user's tables keep their plain index; only the model has a scenario dimension.
        compat.attach_model(median, model)
        extra(median, snapshots)
        _require_linear(frame)
    return Window(job, hour, initial, frame, define_common_decisions(frame, job), states)


def _create_model(window: pypsa.Network) -> Model:
    try:
        return window.optimize.create_model(
            multi_investment_periods=window.has_periods,
            include_objective_constant=False,
            consistency_check=False,
        )
    except ValueError as error:
        if "Objective function could not be created" not in str(error):
            when = snapshot_name(window.snapshots[0])
            raise InputError(f"PyPSA cannot build the window at {when}: {error}") from error
    # The objective is PyPSA's last step. A plan may have had capital costs alone.
    model = window.model
    model.objective = 0 * model[next(iter(model.variables))].sum()
    return model


def _networks(
    job: Job, positions: np.ndarray, initial: InitialConditions
) -> tuple[pypsa.Network, pypsa.Network]:
    """Return the window with the middle branch's forecast, and with a scenario for each branch."""
    names, branches = job.forecast.names, job.forecast.branches(positions)
    median = job.n.copy()
    median.set_snapshots(job.n.snapshots[positions])
    for storage, level in zip(job.ledger.storage, initial.levels, strict=True):
        storage.start_from(median, positions[0], level)
    for name, availability in zip(names, branches[len(branches) // 2].T, strict=True):
        median.generators_t.p_max_pu[name] = availability
    if len(branches) == 1:
        return median, median
    branched = median.copy() if job.options.extra_functionality else median
    scenarios = [f"q{quantile:g}" for quantile in job.options.quantiles]
    branched.set_scenarios(dict(zip(scenarios, job.probabilities, strict=True)))
    columns = pd.MultiIndex.from_product([scenarios, names])
    branched.generators_t.p_max_pu[columns] = np.hstack(list(branches))
    return median, branched


def define_final_level(
    frame: Frame, storage: Storage, positions: np.ndarray, chosen: Array
) -> None:
    """level + miss ≥ a lower limit at the window's end, and level − miss ≤ an upper one.

    Every snapshot has the constraints, so that a kept window can be cut short.
    """
    c, names = storage.component, storage.names
    last = (np.arange(len(frame.tables)) % len(positions) == len(positions) - 1)[:, None]
    parts = (
        limited_cases(frame, storage),
        storage.final_limits(positions, chosen),
        storage.final_prices(positions),
    )
    for (name, sign), limited, limit, price in zip(LIMITS.items(), *parts, strict=True):
        if limited.any():
            where = frame.array(limited, name=names)
            miss = frame.new(f"regfreq-{c}-miss_{name}", where)
            level = frame.of(f"{c}-{storage.level}", names) * frame.array(float(sign), name=names)
            side = frame.array(np.where(last, sign * limit, -np.inf), name=names)
            frame.require(f"{c}-final_{name}", level + miss, ">=", side, where)
            frame.charge(miss, frame.array(price * energy_weight(frame), name=names))


def limited_cases(frame: Frame, storage: Storage) -> np.ndarray:
    """Return where a level can have each of its final limits, as (limit, case, asset)."""
    exists = frame.labels(f"{storage.component}-{storage.level}", storage.names) >= 0
    return exists & storage.limited()[:, None]


def energy_weight(frame: Frame) -> Array:
    """Return the weight in the objective of a cost for each MWh stored, as (case, 1)."""
    hours = frame.tables.weight("stores")[:, None]
    return frame.hourly_weight() / np.where(hours > 0, hours, 1)


def define_common_decisions(frame: Frame, job: Job) -> np.ndarray:
    """Every branch has the same root, and the same starts within each unit's start-up time."""
    branches, length = len(job.probabilities), len(frame.tables.snapshots)
    parts = [_at_root(variable, branches) for _, variable in frame.model.variables.items()]
    for units in job.ledger.units:
        starts = frame.labels(f"{units.component}-start_up", units.names)
        ahead = np.arange(length)[:, None]
        ordered = (ahead > 0) & (ahead <= units.lead)
        parts.append(starts.reshape(branches, length, -1)[:, ordered].T)
    decided = np.vstack(parts)
    decided = decided[(decided >= 0).all(1)]
    if branches > 1:
        differences = compat.expression(frame.model, equal_pairs(decided), [1, -1], "pair")
        frame.model.add_constraints(differences, "=", 0.0, name="regfreq-common")
    return decided


def equal_pairs(decided: np.ndarray) -> np.ndarray:
    """Pair each decision in the first branch with the same decision in every other branch."""
    return np.stack(np.broadcast_arrays(decided[:, :1], decided[:, 1:]), axis=-1).reshape(-1, 2)


def intervals_ordered_for(frame: Frame, job: Job) -> np.ndarray:
    """Return the labels of the nadir intervals in the hours for which units are ordered now.

    Relaxed, they admit too few units, and only costly fast plant could make up for that when the
    hour comes. All branches share the orders, so it is enough to keep the binaries of one branch.
    """
    lead = max((int(units.lead.max(initial=0)) for units in job.ledger.units), default=0)
    hours = {"snapshot": slice(1, lead + 1), "scenario": len(job.probabilities) // 2}
    labels = [
        variable.labels.isel(hours, missing_dims="ignore").to_numpy().ravel()
        for name, variable in frame.model.variables.items()
        if name.startswith("regfreq-interval-")
    ]
    return np.concatenate([*labels, np.empty(0, int)])


def _at_root(variable: Variable, branches: int) -> np.ndarray:
    labels = variable.labels.isel(snapshot=0, missing_dims="ignore")
    if "scenario" not in labels.dims:
        return labels.to_numpy().reshape(-1, 1).repeat(branches, axis=1)
    return labels.transpose(..., "scenario").to_numpy().reshape(-1, branches)


def _require_linear(frame: Frame) -> None:
    model = frame.model
    special = model.variables.sos, model.variables.semi_continuous, model.indicator_constraints
    if any(map(len, special)) or model.is_quadratic or model.sense != "min":
        raise InputError(
            "extra_functionality made the window other than a linear minimisation with integers. "
            "State it with linear constraints and binaries, or use rf.optimize."
        )
