"""One window as a PyPSA model: a scenario for each branch, joined in what is decided now."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import LinearExpression, Variable

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.hook.commitment import define_commitment, relax_switches
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.stochastic.inputs import Series
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import State
from pypsa_regfreq.stochastic.storage import Storage, shortfall_price
from pypsa_regfreq.system import Tables


@dataclass(frozen=True)
class Window:
    """The model of the window at `hour`."""

    frame: Frame
    hour: int
    decided: np.ndarray  # labels of the variables that are decided now, as (variable, branch)


def build_window(
    job: Job, hour: int, state: State, cuts: Sequence[Cut] = (), elastic: bool = False
) -> Window:
    """Build the window whose root is `hour`, through PyPSA and the hook's own formulation."""
    rows = job.horizon.window(hour)
    median, branched = _networks(job, rows, state)
    try:
        model = branched.optimize.create_model(
            multi_investment_periods=job.n.has_periods,
            include_objective_constant=False,
            consistency_check=False,
        )
    except ValueError as error:
        when = job.n.snapshots[hour]
        raise InputError(f"PyPSA cannot build the window at {when}: {error}") from error
    snapshots = model.parameters["snapshots"].to_index()
    frame = Frame(branched, snapshots)
    for units, history in zip(job.ledger.units, state.histories, strict=True):
        define_commitment(frame, units, history)
        relax_switches(frame, units)
    if job.formulation is not None:
        job.formulation.define(frame, cuts, elastic)
    for storage in job.ledger.storage:
        define_final_level(frame, job, storage, rows)
    frame.close()
    if (extra := job.options.extra_functionality) is not None:
        # The user's tables keep their plain index; only the model has a scenario dimension.
        median._model = model
        extra(median, snapshots)
        _require_linear(frame)
    return Window(frame, hour, define_common_decisions(frame, job))


def opening_levels(job: Job, loss: Series, hour: int, level: Array) -> Array:
    """Apply the standing loss, which PyPSA leaves out in a model's first snapshot."""
    if hour == 0 or job.horizon.starts_afresh(hour):
        return level
    hours = job.n.snapshot_weightings["stores"].iat[hour]
    return level * (1 - loss.at(np.array([hour]))[0]) ** hours


def _networks(job: Job, rows: np.ndarray, state: State) -> tuple[pypsa.Network, pypsa.Network]:
    """Return the window with the middle branch's forecast, and with a scenario for each branch."""
    names, branches = job.forecast.names, job.forecast.branches(rows)
    median = job.n.copy()
    median.set_snapshots(job.n.snapshots[rows])
    for storage, level in zip(job.ledger.storage, state.levels, strict=True):
        loss = Series(job.n, storage.component, "standing_loss", storage.names)
        storage.start_from(median, opening_levels(job, loss, rows[0], level))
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


def define_final_level(frame: Frame, job: Job, storage: Storage, rows: np.ndarray) -> None:
    """level + shortfall ≥ target at the window's end, so that storage is not simply emptied."""
    c, names = storage.component, storage.names
    exists = frame.array(frame.labels(f"{c}-{storage.level}", names) >= 0, name=names)
    shortfall = frame.new(f"regfreq-{c}-shortfall", exists).to_linexpr()
    target = storage.final_levels(len(rows), -1, job.horizon.starts_afresh(rows[-1] + 1))
    side = frame.array(np.tile(target, (len(job.probabilities), 1)), name=names)
    level = frame.of(f"{c}-{storage.level}", names)
    frame.require(f"{c}-final_level", level + shortfall, ">=", side, exists)
    first = job.horizon.hours.start
    price = shortfall_price(job.n, Tables(job.n, job.n.snapshots[first : first + 1]))
    hourly = frame.hourly_weight() / frame.tables.weight("stores").clip(min=1e-9)[:, None]
    frame.charge(shortfall, frame.array(price * hourly, name=names))


def define_common_decisions(frame: Frame, job: Job) -> np.ndarray:
    """Every branch has the same root, and the same starts within each unit's start-up time."""
    branches, length = len(job.probabilities), len(frame.tables.snapshots)
    parts = [_at_root(variable, branches) for variable in frame.model.variables.data.values()]
    for units in job.ledger.units:
        starts = frame.labels(f"{units.component}-start_up", units.names)
        ahead = np.arange(length)[:, None]
        ordered = (ahead > 0) & (ahead <= units.lead)
        parts.append(starts.reshape(branches, length, -1)[:, ordered].T)
    decided = np.vstack(parts)
    decided = decided[(decided >= 0).all(1)]
    if branches > 1:
        pairs = np.stack(np.broadcast_arrays(decided[:, :1], decided[:, 1:]), axis=-1)
        pairs = xr.DataArray(
            pairs.reshape(-1, 2), {"pair": range(pairs.size // 2)}, ("pair", "_term")
        )
        terms = xr.Dataset({"vars": pairs, "coeffs": xr.ones_like(pairs, float) * [1, -1]})
        frame.require("common", LinearExpression(terms, frame.model), "=")
    return decided


def intervals_ordered_for(frame: Frame, job: Job) -> np.ndarray:
    """Return the labels of the nadir intervals in the hours for which units are ordered now.

    Relaxed, they admit too few units, and only dear quick plant could mend that when the hour
    comes. All branches share the orders, so whole intervals in one of them are enough.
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
            "State it with linear rows and binaries, or use rf.optimize."
        )
