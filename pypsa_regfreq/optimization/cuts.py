"""Constraints that exclude a state which simulation found insecure."""

import numpy as np

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.spec.limits import ROCOF, Limit, enforced
from pypsa_regfreq.system import Event, System
from pypsa_regfreq.verification import judgement

ROUNDS = 15
"""How often to cut and solve again before giving up."""

_ROOM = 2e-3  # share of the limit that a cut keeps clear, so that cuts end
_STEP = 0.03  # wide enough to see past the ripple that the swings put on the nadir


def cuts_for(
    system: System, after: tuple[States, ...], cases: np.ndarray | None = None
) -> list[Cut]:
    """Return a cut for each limit that is broken, given the states after each event by case."""
    cuts = []
    cases = np.arange(len(after[0])) if cases is None else cases
    for e, (event, states) in enumerate(zip(system.events, after, strict=True)):
        for limit, margin in judgement.margins_after(system.spec, event, states[cases]).items():
            for case in cases[~(margin >= -judgement.ROUNDING).all(1)]:
                cuts.append(Cut(e, int(case), _cut(system.spec, event, states[[case]], limit)))
    return cuts


def _cut(spec: SecuritySpec, event: Event, state: States, limit: Limit) -> Array:
    """Return an exact constraint that excludes the state if there is one, or else a tangent."""
    layout, allowed = event.swing.layout, enforced(spec)
    if limit.exact_in == "island":
        return layout.vector(loss=-1 - _ROOM, **limit.exact(allowed[limit], spec, event))
    if state.loss_without_inertia.any():  # an unbounded fall has no tangent
        return layout.vector(loss=-1, **ROCOF.exact(allowed.get(ROCOF, 1.0), spec, event))
    return _tangent(event, state, limit, allowed[limit])


def _tangent(event: Event, state: States, limit: Limit, allowed: float) -> Array:
    """Linearise the worst region's value around the state, and bound it by what is `allowed`."""
    at, x = event.swing.layout, state.vectors[0]
    inertia, damping = (_STEP * part.sum() / at.regions for part in (state.inertia, state.damping))
    power = _STEP * x[at.loss]
    step = at.vector(inertia=inertia, response=power, damping=damping + 1e-3, loss=power)
    trials = at.states(x + np.vstack([0 * step, np.diag(step)[at.variables]]), event.shares)
    worst = limit.measure(event.swing, trials).max(1)
    slope = (worst[1:] - worst[0]) / step[at.variables]
    # Where more seems to hurt, asking for less would only move the trouble.
    slope[at.amounts] = slope[at.amounts].clip(max=0)
    constant = allowed * (1 - _ROOM) - worst[0] + slope @ x[at.variables]
    vector = at.vector(variables=-slope, constant=constant)
    if event.unit is not None:
        # Without a constant, the cut asks for nothing once the unit is off.
        vector[[at.loss, at.constant]] = vector[at.loss] + constant / x[at.loss], 0
    return vector / slope[at.loss]
