"""Constraints that exclude a state which simulation found insecure."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.dynamics.following import SteppedModel
from pypsa_regfreq.dynamics.state import NO_INERTIA
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.optimization.feedback import may_not_fire, swing_cut, with_curve
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.spec.limits import BY_NAME, ROCOF, SWING, Limit
from pypsa_regfreq.system import Event, System, Tables
from pypsa_regfreq.verification import judgement

ROUNDS = 200
"""How often to cut and solve again before giving up."""

ROOM = 1e-3
"""The share of a limit that a cut keeps clear, so that the rounds end."""

_WIDE_STEP = 0.03  # in inertia: enough to see past the ripple that the swings put on the nadir
_WIDEST_STEP = 0.15  # of a light region's own inertia
_FINE_STEP = 1e-4  # in response and loss, in which the fall is convex
_COARSE_STEP = 1e-2  # in the same, where time stepping would blur a fine one
_LEAST_POWER = 0.35  # of inertia, with which a swing is taken to shrink; on average it is 0.5
_LOSSES = 3  # in a case, only the worst are cut at once: the others often follow
_NEARLY = 0.02  # share of a limit within which a cut counts as binding


def cuts_for(
    system: System, after: tuple[States, ...], cases: np.ndarray | None = None, room: float = ROOM
) -> list[Cut]:
    """Return cuts for the limits that are broken, given the states after each event by case."""
    cases = np.arange(len(after[0])) if cases is None else cases
    after = tuple(states[cases] for states in after)
    margins = judgement.enforced_margins(system, after)
    cuts = list[Cut]()
    if judgement.within_limits(margins).all():
        return cuts
    excess = -np.min([m / judgement.scale_of(system, x) for x, m in margins.items()], axis=(0, -1))
    excess = np.where(np.isnan(excess), np.inf, excess)
    among_worst = (-excess).argsort(0, kind="stable").argsort(0) < _LOSSES
    fails = {x: among_worst & ~(m >= -judgement.ROUNDING).all(-1) for x, m in margins.items()}
    for limit, margin in margins.items():
        # The slopes of a swing that lasts say little about the states in which it dies away.
        broken = (
            fails[limit] & ~fails[SWING] if SWING in fails and limit is not SWING else fails[limit]
        )
        for e in np.flatnonzero(broken.any(1)):
            at = np.flatnonzero(broken[e])
            cuts += _cuts(
                system, int(e), cases[at], after[e][at], limit, margin[e, at].argmin(1), room
            )
    return cuts


def room_in(tried: int) -> float:
    """Return the room for a round's cuts. Where the rounds drag on, it grows until they end."""
    return ROOM * 2 ** max(tried / 20 - 2, 0)


def sparing(system: System, cut: Cut, secure: Array) -> Cut:
    """Return the cut, tilted about its origin if need be, so that it admits a secure state."""
    if (short := -cut.vector @ secure) <= 0:
        return cut
    at = system.swing.layout
    # In a fall of 1 Hz over 5 s, these are the MW that a unit of each part is worth.
    worth = at.vector(inertia=0.4 / system.spec.frequency, response=0.5, damping=0.5, loss=1)
    worth[at.transit] = 1
    away = worth**2 * (secure - cut.origin)
    if not (reach := away @ (secure - cut.origin)) > 0:
        return cut
    tilt = (away - at.vector(constant=away @ cut.origin)) / reach
    return replace(cut, vector=cut.vector + (short + 1e-6) * tilt)


def too_strict(
    system: System, schedule: Tables, after: tuple[States, ...], cuts: Sequence[Cut]
) -> dict[Cut, float]:
    """Return the tangents that nearly bind where simulation finds more room, and the MW more."""
    found, vectors = {}, list(map(Event.vectors, system.events, after))
    for built, cases in system.grids(schedule) if cuts else ():
        margins = judgement.enforced_margins(built, [states[cases] for states in after])
        position = {case: at for at, case in enumerate(cases)}
        for cut in cuts:
            if cut.region is not None and cut.case in position:
                limit = BY_NAME[cut.limit]
                simulated = margins[limit][cut.event, position[cut.case], cut.region]
                linear = cut.scale * cut.vector @ vectors[cut.event][cut.case]
                allowed = system.events[cut.event].limits[limit]
                if linear < min(_NEARLY * allowed, simulated - 2 * ROOM * allowed):
                    found[cut] = (simulated - linear) / cut.scale
    return found


def _cuts(
    system: System,
    e: int,
    cases: np.ndarray,
    states: States,
    limit: Limit,
    worst: np.ndarray,
    room: float,
) -> list[Cut]:
    """Return an exact constraint for each state if there is one, or else a tangent.

    That is for the `worst` region alone. More would end the rounds sooner, at a dearer schedule.
    """
    event, cuts = system.events[e], []
    x = event.vectors(states)
    exact = states.loss_without_inertia.any(1) | (limit.exact_in == "island")
    for s in np.flatnonzero(exact).tolist():
        vector = _exact(system.spec, event, limit, states[[s]])
        if limit.exact_in == "island":
            event.swing.layout.by_service(vector)[may_not_fire(event, states[[s]])] = 0
        cuts.append(Cut(e, int(cases[s]), vector, limit.name, x[s]))
    if limit is SWING:
        for s in np.flatnonzero(~exact).tolist():
            cuts.append(Cut(e, int(cases[s]), swing_cut(event, x[s]), limit.name, x[s]))
    elif not exact.all():
        cases, x = cases[~exact], x[~exact]
        margins = _tangents(event, x, limit, event.limits[limit] * (1 - room))
        for s, region in enumerate(worst[~exact]):
            # In MW of loss, so that the solver's tolerance means the same for every cut.
            at, margin = event.swing.layout, margins[s, region]
            scale = max(-margin[at.loss], *np.abs(margin[at.transit]), 1e-9)
            vector = margins[s, region] / scale
            cuts.append(Cut(e, int(cases[s]), vector, limit.name, x[s], int(region), scale))
    return cuts


def _exact(spec: SecuritySpec, event: Event, limit: Limit, state: States) -> Array:
    layout, allowed = event.swing.layout, event.limits
    if limit.exact_in == "island":
        return layout.vector(loss=-1 - ROOM, **limit.exact(allowed[limit], spec, event))
    # An unbounded fall has no tangent, so ask for some inertia first.
    unmet, steepest = int(state.loss_without_inertia.argmax()), allowed.get(ROCOF, spec.frequency)
    if ROCOF in allowed and spec.rocof_window:
        # Half of what holds the first crest, PL / √(T·2H/f0), to the fall that a window allows.
        tie, fall = event.swing.stiffness[unmet, unmet], steepest * spec.rocof_window
        steepest = min(max(2 * tie * fall**2 / state.loss[0, unmet], 4 * steepest), spec.frequency)
    per_mws = 2 * steepest / spec.frequency
    transit = {"transit": -np.eye(layout.regions)[unmet]} if event.has_transit else {}
    inertia = per_mws * event.inertia_meeting(unmet)
    return layout.vector(loss=-event.shares[unmet], inertia=inertia, **transit)


def _tangents(event: Event, x: Array, limit: Limit, allowed: float) -> Array:
    """Return each region's margin below `allowed`, linearised at x: (state, region, entry)."""
    at, steps = event.swing.layout, _steps(event, x)
    moved = np.flatnonzero(steps.any(0))
    shifts = np.eye(at.size)[moved] * steps[:, None]
    trials = x[:, None] + np.concatenate([0 * x[:, None], shifts], axis=1)
    values = limit.measure(event.swing, event.states(trials.reshape(-1, at.size)))
    values = values.reshape(len(x), -1, at.regions).swapaxes(1, 2)
    tangents = np.zeros((len(x), at.regions, at.size))
    tangents[..., moved] = (values[..., :1] - values[..., 1:]) / steps[:, None, moved]
    # Where more seems to hurt, asking for less would only move the trouble.
    # But more of a late curve does hurt.
    least = at.vector(response=np.where(with_curve(event), -np.inf, 0)[:, None])[at.amounts]
    tangents[..., at.amounts] = tangents[..., at.amounts].clip(min=least)
    if limit is ROCOF and event.swing.window:
        floor = _past_the_ripple(event, event.states(x), values[..., 0])
        tangents[..., at.inertia] = np.maximum(tangents[..., at.inertia], floor)
    constant = allowed - values[..., 0] - np.vecdot(tangents, x[:, None])
    if event.fixed or event.has_transit:
        tangents[..., at.constant] = constant
    else:
        # Without a constant, the cut asks for nothing once the unit is off, or nothing flows.
        tangents[..., at.loss] += constant / x[:, [at.loss]]
    return tangents


def _past_the_ripple(event: Event, states: States, rocof: Array) -> Array:
    """Return the least that a MWs where the loss is counts for, as (state, region, its region).

    A window meets a swing now at its crest and now not, so nearby, more inertia may seem of no use.
    But what RoCoF has beyond the island's mean falls with about the root of that inertia.
    """
    struck = states.loss.clip(min=0) * (states.inertia > NO_INERTIA)
    mean = event.swing.frequency / 2 * states.loss.sum(1) / (states.inertia @ event.island)
    swing = (rocof - mean.clip(min=0)[:, None]).clip(min=0)
    per_mws = (
        struck / struck.sum(1, keepdims=True).clip(min=1e-9) / states.inertia.clip(min=NO_INERTIA)
    )
    return np.asarray(_LEAST_POWER * swing[..., None] * per_mws[:, None])


def _steps(event: Event, x: Array) -> Array:
    """Return the step in each entry of each state. Other islands play no part, and get none."""
    at, island = event.swing.layout, event.island
    step = _COARSE_STEP if isinstance(event.swing, SteppedModel) else _FINE_STEP

    def mean(part: slice) -> Array:
        return x[:, part] @ island / island.sum()

    size = np.abs(x[:, at.loss]) + np.abs(x[:, at.transit]).sum(1)
    transit = {"transit": island} if event.has_transit else {}
    serving = np.outer(event.serving, island)
    steps = np.outer(step * size, at.vector(response=serving, loss=1, **transit))
    steps += np.outer(step * mean(at.damping) + 1e-3, at.vector(damping=island))
    own = x[:, at.inertia]
    widest = np.where(own > NO_INERTIA, _WIDEST_STEP * own, np.inf)
    steps[:, at.inertia] = np.minimum(_WIDE_STEP * mean(at.inertia)[:, None], widest) * island
    return steps
