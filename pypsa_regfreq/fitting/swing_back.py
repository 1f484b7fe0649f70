"""A RoCoF constraint for the region of a loss, where fast response brings a steeper second fall.

The response throws the region's frequency up, and the corridors then pull it back down.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.fitting.domain import Domain
from pypsa_regfreq.spec.limits import ROCOF

_FIRST_LOOK, _SAMPLES = 2000, 20_000
_GUARD = 0.02  # for the peaks between the samples


def rocof_after_fast_response(domain: Domain) -> list[Constraint]:
    """a·PL + Σ b·R ≤ 2·H·rocof_max / f0, for a fixed loss whose region can swing back."""
    spec, event, at, limit = domain.spec, domain.event, domain.layout, domain.allowed.get(ROCOF)
    if limit is None or event.unit is not None or domain.event.island.sum() == 1:
        return []
    if spec.rocof_window:  # the planes then cover every region
        return []
    rng = np.random.default_rng(0)
    excess = _felt_loss(domain, _states(domain, rng, _FIRST_LOOK, 1.0)).max() / event.most
    if excess < 1 + 1e-6:
        return []
    states = _states(domain, rng, _SAMPLES, 1.25 * excess)
    felt = _felt_loss(domain, states)
    beyond = felt > event.most * (1 + 1e-6)
    terms = np.c_[states.response.reshape(len(states), -1), states.loss[:, event.region]][beyond]
    if not len(terms):
        return []
    weights = linprog(terms.mean(0), A_ub=-terms, b_ub=-felt[beyond] * (1 + _GUARD)).x
    response = -weights[:-1].reshape(at.services, at.regions)
    vector = at.vector(response=response, loss=-weights[-1], **ROCOF.exact(limit, spec, event))
    return [domain.constraint(ROCOF, vector.round(7) + 0.0)]


def _states(domain: Domain, rng: np.random.Generator, count: int, room: float) -> States:
    """Draw states, many on the range's faces, with up to `room` times the least inertia here."""
    here = domain.event.region
    states = domain.states(rng.uniform(-0.2, 1.2, (count, len(domain.low))).clip(0, 1))
    inertia = states.inertia.copy()
    low, high = (bound[domain.layout.inertia][here] for bound in (domain.low, domain.high))
    inertia[:, here] = (low * rng.uniform(1, room, count)).clip(max=high)
    return replace(states, inertia=inertia)


def _felt_loss(domain: Domain, states: States) -> Array:
    """Return the loss (MW) whose first fall would be as steep as the region's steepest."""
    here = domain.event.region
    rocof = ROCOF.measure(domain.event.swing, states)[:, here]
    return rocof * 2 * states.inertia[:, here] / domain.spec.frequency
