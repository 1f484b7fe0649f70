"""What cuts need to know of response that follows frequency."""

import numpy as np

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.dynamics.following import SteppedModel
from pypsa_regfreq.dynamics.shapes import Curve, Trigger
from pypsa_regfreq.spec import HORIZON
from pypsa_regfreq.spec.limits import QSS, SWING
from pypsa_regfreq.system import Event

_ROOM = 0.2  # share by which a cut asks for faster decay than the limit does
_SHARES = np.linspace(0, 1, 33)  # of the response with curves, among which the edge is sought
_RETREAT = 0.8  # share of it that is left, where small swings do not explain a lasting one
_STEP = 0.01


def with_curve(event: Event) -> np.ndarray:
    """Return whether each service has a curve."""
    if not isinstance(event.swing, SteppedModel):
        return np.zeros(event.swing.layout.services, bool)
    return np.array([isinstance(shape, Curve) for shape in event.swing.shapes])


def may_not_fire(event: Event, state: States) -> np.ndarray:
    """Return the triggers that one state cannot count on to settle, as (service, region).

    They lie beyond the limit on the settled fall, and did not fire on the way.
    """
    if not isinstance(swing := event.swing, SteppedModel):
        return np.zeros(state.response.shape[1:], bool)
    beyond = [isinstance(x, Trigger) and x.level > event.limits[QSS] for x in swing.shapes]
    return np.asarray(np.c_[beyond] & ~swing.fired(state)[0])


def swing_cut(event: Event, x: Array) -> Array:
    """Return Σ w·R ≤ a·H + c·D + k, which excludes a state whose swing lasts, in MW of response.

    A lasting swing keeps its size, and so has no useful slope. The rate at which a small one grows
    with each curve at its steepest has. The cut is its tangent where, with less of those services,
    the swing dies away. It always admits a state that holds none of them.
    """
    at = event.swing.layout
    curves = at.vector(response=np.outer(with_curve(event) & event.serving, event.island)) > 0
    rates = _growth(event, np.where(curves, _SHARES[:, None], 1) * x)
    wanted = max((1 + _ROOM) * np.log(event.limits[SWING]) / (HORIZON / 4), rates[0])
    if rates[-1] <= wanted:
        return at.vector(constant=_RETREAT * x[curves].sum()) - curves
    last = np.flatnonzero(rates <= wanted)[-1]
    edge = np.where(curves, np.interp(wanted, rates[last:][:2], _SHARES[last:][:2]), 1) * x

    steps = _STEP * (
        at.vector(inertia=x[at.inertia], damping=x[at.damping]) + curves * x[curves].sum()
    )
    moved = np.flatnonzero(steps)
    rates = _growth(event, np.vstack([edge, edge + np.diag(steps)[moved]]))
    slopes = np.zeros(at.size)
    slopes[moved] = (rates[0] - rates[1:]) / steps[moved]
    hurts, helps = slopes.clip(max=0) * curves, slopes.clip(min=0) * ~curves
    if not hurts @ (x - edge) < 0:
        return at.vector(constant=edge[curves].sum()) - curves
    room = -hurts @ edge
    helps *= min(1, room / max(helps @ edge, 1e-300))
    return np.asarray((hurts + helps + at.vector(constant=room - helps @ edge)) / -hurts.min())


def _growth(event: Event, vectors: Array) -> Array:
    assert isinstance(event.swing, SteppedModel)
    return event.swing.growth(event.states(vectors))
