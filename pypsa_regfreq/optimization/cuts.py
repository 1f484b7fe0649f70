"""Rows that exclude a state which simulation found insecure."""

from dataclasses import replace

import numpy as np

from pypsa_regfreq.coefficients import features
from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.hook.security import Cut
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
        excursion = system.swing.excursion(states[cases])
        for limit, margin in judgement.margins(system, excursion).items():
            for case in cases[~(margin >= -judgement.ROUNDING).all(1)]:
                cuts.append(Cut(e, int(case), _cut(system, event, states[[case]], limit)))
    return cuts


def _cut(system: System, event: Event, state: States, limit: str) -> Array:
    """Linearise the worst region's fall around the state, and bound it by the limit."""
    x, size = features(state)[0], system.size
    allowed = system.spec.limit(limit) or 0.0
    vector = np.zeros_like(x)
    if limit == "qss":
        island = np.isin(range(size), next(i for i in system.swing.islands if event.region in i))
        vector[size:-2] = np.r_[np.tile(island, len(system.spec.services)), allowed * island]
        vector[-2] = -1 - _ROOM
        return vector
    if np.isinf(system.swing.rocof(state)).any():
        vector[[event.region, -2]] = 2 * (system.spec.rocof_max or 1.0) / system.spec.frequency, -1
        return vector

    step = np.zeros(len(x) - 1)
    step[:size], step[size:] = _STEP * x[:size].sum() / size, _STEP * x[-2]
    step[-1 - size : -1] = _STEP * state.damping.sum() / size + 1e-3
    trials = x[:-1] + np.vstack([0 * step, np.diag(step)])
    shifted = replace(
        state,
        inertia=trials[:, :size],
        response=trials[:, size : -1 - size].reshape(len(trials), -1, size),
        damping=trials[:, -1 - size : -1],
        loss=trials[:, -1:] * event.shares(size),
    )
    fall = getattr(system.swing, limit)(shifted).max(1)
    slope = (fall[1:] - fall[0]) / step
    # Where more seems to hurt, asking for less would only move the trouble.
    slope[:-1] = slope[:-1].clip(max=0)
    vector = np.r_[-slope, allowed * (1 - _ROOM) - fall[0] + slope @ x[:-1]]
    if event.unit is not None:
        # Without a constant, the cut asks for nothing once the unit is off.
        vector[-2:] = vector[-2] + vector[-1] / x[-2], 0
    return vector / slope[-1]
