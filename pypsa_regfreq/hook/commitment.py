"""Commitment and ramp constraints that are right for clusters of units, in place of PyPSA's.

PyPSA's minimum down time caps a cluster at one unit, its ramp limits scale with the whole cluster,
and it has no start-up time. The constraints here count units: u online, v starting and w stopping,
out of N. For a single unit they equal PyPSA's.
"""

import numpy as np
import pandas as pd

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.frame import TIE_BREAK, Frame
from pypsa_regfreq.lp.expression import Expression, Values
from pypsa_regfreq.system.tables import Tables, static
from pypsa_regfreq.system.units import RAMP_LIMITS, History, Units, read_history, read_units

_ENDS = {"lower": ">=", "upper": "<="}

Sides = dict[str, Array]
"""Right-hand sides by constraint, as (scenario, snapshot, asset)."""


def define_stated_commitment(frame: Frame) -> None:
    """Define the commitment of every component, with the past that the network itself states."""
    for units in read_units(frame.n):
        define_commitment(frame, units, read_history(units, frame.tables))
        # The stops that follow an unknown past would be arbitrary if they were free.
        _charge_if_free(frame, units, "shut_down", _position(frame) == 0)


def define_commitment(frame: Frame, units: Units, history: History, trips: bool = False) -> None:
    """Replace PyPSA's constraints that link one snapshot to the next.

    With `trips`, an outage stops an asset whatever its ramp limit, and whenever it last started.
    """
    for name in _replaced(frame, units):
        replaced = compat.constraint(frame.model, f"{units.component}-{name}")
        frame.model.remove_constraints(replaced.name)
    sides = history_sides(units, history, len(frame.tables.snapshots))
    if len(units.names):
        define_transitions(frame, units, sides)
        define_up_and_down_times(frame, units, sides, trips)
        define_starts_under_way(frame, units, sides)
        _relax_switches(frame, units)
    if len(units.ramping):
        define_ramp_limits(frame, units, sides, trips)


def _replaced(frame: Frame, units: Units) -> list[str]:
    """Name the constraints between snapshots that PyPSA builds, given the component's data."""
    c, get = units.component, frame.tables.get
    names = ["com-transition-start-up", "com-transition-shut-down"] if len(units.names) else []
    for way in ("up", "down"):
        names += [f"com-{way}-time"] if (get(c, f"min_{way}_time", units.names) > 0).any() else []
    if not np.isnan([get(c, limit, static(frame.n, c).index) for limit in RAMP_LIMITS]).all():
        names += ["p-ramp_limit_up", "p-ramp_limit_down"]
    return names


def outages(tables: Tables, component: str, names: pd.Index) -> np.ndarray:
    """Return where an asset cannot generate, as (case, asset)."""
    lowest, highest = (tables.get(component, f"p_{end}_pu", names) for end in ("min", "max"))
    return (highest < lowest) | (highest == 0) & (lowest == 0)


def _relax_switches(frame: Frame, units: Units) -> None:
    """Make starts and stops continuous: integer statuses keep them integer, with less branching.

    Not so where a cluster has ramp limits, which swapping a fraction of a unit would loosen.
    """
    if not units.names[units.cluster].isin(units.ramping).any():
        for switch in ("start_up", "shut_down"):
            frame.model.variables[f"{units.component}-{switch}"].relax()


def history_sides(units: Units, history: History, length: int) -> Sides:
    """Return the right-hand sides that carry the past.

    These are all that the past touches, so a kept solver moves on by changing them alone.
    """

    def still_binding(events: Array, duration: Array) -> Array:
        age = np.arange(1, units.memory + 1)[:, None] + np.arange(length)
        return np.einsum("sla,lta->sta", events, age[..., None] < duration)

    def pinned(name: str, values: Array) -> Sides:
        filled = np.full((len(values), length, values.shape[-1]), np.nan)
        filled[:, : values.shape[1]] = values[:, :length]
        return {
            f"{name}-lower": np.where(np.isnan(filled), -np.inf, filled),
            f"{name}-upper": np.where(np.isnan(filled), np.inf, filled),
        }

    due = np.arange(history.ordered.shape[1])[:, None] < units.lead
    sides = {
        "up_time": -still_binding(history.starts, units.min_up),
        "down_time": units.count - still_binding(history.stops, units.min_off),
        **pinned("status_before", history.status[:, None]),
        **pinned("ordered", np.where(due, history.ordered, np.nan)),
        **pinned("p_before", history.power[:, None]),
    }
    return {f"{units.component}-{name}": side for name, side in sides.items()}


def define_transitions(frame: Frame, units: Units, sides: Sides) -> None:
    """u(t) − u(t−1) = v(t) − w(t), from the units that were online before the window."""
    c, names = units.component, units.names
    status, start, stop = _decisions(frame, c, names)
    before = _previous(frame, f"{c}-status", names, sides, [*_ENDS])
    frame.require(f"{c}-transition", status - before - start + stop, "=", 0, _exists(frame, units))
    _charge_if_free(frame, units, "start_up", np.True_)  # or they would be arbitrary


def _charge_if_free(frame: Frame, units: Units, switch: str, where: np.ndarray | np.bool_) -> None:
    c, names = units.component, units.names
    free = where & (frame.tables.get(c, f"{switch}_cost", names) == 0)
    price = TIE_BREAK * frame.tables.probability()[:, None] * free
    frame.charge(frame.of(f"{c}-{switch}", names), frame.array(price, name=names))


def define_up_and_down_times(frame: Frame, units: Units, sides: Sides, trips: bool) -> None:
    """Σ recent v ≤ u(t), and u(t) + Σ recent w ≤ N.

    A unit that stops serves its down time, and then its start-up time, before it generates again.
    """
    c, names = units.component, units.names
    status, built = frame.of(f"{c}-status", names), frame.of(f"{c}-n_mod", names)
    starts, stops = (
        _recent(frame, f"{c}-start_up", names, units.min_up),
        _recent(frame, f"{c}-shut_down", names, units.min_off),
    )
    up, down = (_by_case(frame, sides[f"{c}-{way}_time"]) for way in ("up", "down"))
    if trips:
        # An outage ends the up time of the starts that were made or ordered before the window.
        out = outages(frame.tables, c, names).reshape(-1, len(frame.tables.snapshots), len(names))
        so_far = out.cumsum(1).reshape(up.shape)
        up = up * (so_far == 0)
        for lag in range(starts.shape[-1]):
            ordered = _position(frame) - lag < units.lead
            starts[ordered & (so_far > np.roll(so_far, lag, axis=0)), lag] = -1
    for name, lhs, side in (
        ("up_time", frame.expression(starts, 1.0, name=names) - status, up),
        ("down_time", frame.expression(stops, 1.0, name=names) + status - built, down),
    ):
        frame.require(
            f"{c}-{name}", lhs, "<=", frame.array(side, name=names), _exists(frame, units)
        )


def define_starts_under_way(frame: Frame, units: Units, sides: Sides) -> None:
    """Within its start-up time, an asset starts just the units that were ordered before."""
    starts = frame.of(f"{units.component}-start_up", units.names)
    _pin(frame, f"{units.component}-ordered", starts, sides, _waiting(frame, units), [*_ENDS])


def define_ramp_limits(frame: Frame, units: Units, sides: Sides, trips: bool) -> None:
    """p(t) − p(t−1) ≤ size·(up·(u − v) + start·v − p_min·w), and likewise downward.

    Without commitment, the whole capacity ramps. For a single unit of fixed size, PyPSA has
    start − up in place of p_min, and so have we.
    """
    c, names, tables = units.component, units.ramping, frame.tables

    def get(attribute: str) -> Array:
        return tables.get(c, attribute, names)

    def label(values: Array) -> Values:
        return frame.array(values, name=names)

    committed, fixed = names.isin(units.names), get("p_nom_extendable") == 0
    rating = np.where(np.isinf(get("p_nom")), 0, get("p_nom"))
    size = committed * np.where(get("p_nom_mod") > 0, get("p_nom_mod"), rating)
    status, start, stop = _decisions(frame, c, names)
    running = (status - start) * label(size) + frame.of(f"{c}-p_nom", names) * label(~committed)
    running = running + label(~committed * fixed * rating)
    # Each limit has its own copy of the output before the window, so that neither binds where that
    # is unknown.
    rise, fall = (
        (frame.of(f"{c}-p", names) - _previous(frame, f"{c}-p", names, sides, [end])) * sign
        for end, sign in (("upper", 1.0), ("lower", -1.0))
    )
    lowest = get("p_min_pu")
    before = np.where(_position(frame) == 0, units.lowest, np.roll(lowest, 1, axis=0))
    up, down, starting, stopping = map(get, RAMP_LIMITS)
    for name, change, steady, switch, joining, leaving, least in (
        ("ramp_up", rise, up, starting, start, stop, before),
        ("ramp_down", fall, down, stopping, stop, start, lowest),
    ):
        limited = (np.isfinite(steady) | np.isfinite(switch)) & _continues(frame)
        steady, switch = np.nan_to_num(steady, nan=1), np.nan_to_num(switch, nan=1)
        allowed = (
            running * label(steady)
            + joining * label(size * switch)
            - leaving * label(size * np.where(units.plain, switch - steady, least))
        )
        if trips:
            limited &= ~outages(tables, c, names)
        limited &= (frame.labels(f"{c}-p", names) >= 0) & ~(fixed & np.isinf(get("p_nom")))
        frame.require(f"{c}-{name}", change - allowed, "<=", 0, label(limited))


def _decisions(frame: Frame, component: str, names: pd.Index) -> list[Expression]:
    return [frame.of(f"{component}-{v}", names) for v in ("status", "start_up", "shut_down")]


def _exists(frame: Frame, units: Units) -> Values:
    status = frame.labels(f"{units.component}-status", units.names)
    return frame.array(status >= 0, name=units.names)


def _waiting(frame: Frame, units: Units) -> np.ndarray:
    """Return where an asset is within its start-up time of the first snapshot, as (case, asset)."""
    return (_position(frame) < units.lead) & _exists(frame, units).data


def _position(frame: Frame) -> np.ndarray:
    return (np.arange(len(frame.tables)) % len(frame.tables.snapshots))[:, None]


def _continues(frame: Frame) -> np.ndarray:
    """Return False where a new investment period begins: nothing ramps across the years."""
    if not frame.n.has_periods:
        return np.ones((len(frame.tables), 1), bool)
    period = frame.tables.snapshots.get_level_values(0).to_numpy()
    return np.tile(np.r_[True, period[1:] == period[:-1]], len(frame.tables.scenarios))[:, None]


def _by_case(frame: Frame, side: Array) -> Array:
    shape = (len(frame.tables.scenarios), *side.shape[1:])
    return np.broadcast_to(side, shape).reshape(len(frame.tables), -1)


def _lagged(frame: Frame, labels: np.ndarray, lag: int) -> np.ndarray:
    return np.where(_position(frame) >= lag, np.roll(labels, lag, axis=0), -1)


def _recent(frame: Frame, variable: str, names: pd.Index, duration: Array) -> np.ndarray:
    """Return a variable's labels in the last `duration` snapshots, as (case, asset, lag)."""
    labels = frame.labels(variable, names)
    lags = range(min(int(duration.max()), len(frame.tables.snapshots)))
    recent = [np.where(lag < duration, _lagged(frame, labels, lag), -1) for lag in lags]
    return np.stack(recent, axis=-1)


def _previous(
    frame: Frame, variable: str, names: pd.Index, sides: Sides, ends: list[str]
) -> Expression:
    """Return a variable one snapshot earlier. Before the window its `ends` are pinned, if known."""
    pin, first = f"{variable}_before", _position(frame) == 0
    lower = 0.0 if variable.endswith("-status") else -np.inf
    before = frame.new("-".join(["regfreq", pin, *ends]), frame.array(first, name=names), lower)
    _pin(frame, pin, before, sides, first, ends)
    earlier = _lagged(frame, frame.labels(variable, names), 1)
    return frame.expression(
        np.where(first[..., None], before.labels, earlier[..., None]), 1.0, name=names
    )


def _pin(
    frame: Frame, name: str, x: Expression, sides: Sides, where: np.ndarray, ends: list[str]
) -> None:
    """Bound `x` at each of its `ends` by what the past says, where that is known."""
    for end in ends:
        side = frame.array(_by_case(frame, sides[f"{name}-{end}"]), name=x.axis)
        frame.require(f"{name}-{end}", x, _ENDS[end], side, frame.array(where, name=x.axis))
