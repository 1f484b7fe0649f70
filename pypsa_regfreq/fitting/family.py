"""Samples of one limit's boundary, and the constraints that planes below them stand for.

For fixed inertia and damping, the fall is proportional to loss and response together. So one
simulation of any state gives a point exactly on the boundary: scale both until the limit is met.
"""

from dataclasses import replace

import numpy as np

from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.fitting import edge
from pypsa_regfreq.fitting.domain import Domain
from pypsa_regfreq.spec.limits import Limit

GUARD = 1e-3
"""The share of the loss that is kept for what the last search missed."""

CLEAN_SEARCHES = 2
"""How many searches in a row must find no counterexample."""

_TAIL = 30  # the most dangerous states, from which an exponential tail is extrapolated
_RISK = 1e-6  # share of states at the edge that this tail may leave insecure


class Family:
    """The planes for one limit, over the states that the `earlier` constraints admit.

    A sample is (H, R, D, 1) for each MW of loss. A plane admits it if their product is 1 or more.
    """

    def __init__(
        self, domain: Domain, limit: Limit, earlier: list[Constraint], rng: np.random.Generator
    ) -> None:
        self.domain, self.limit, self.earlier, self.rng = domain, limit, earlier, rng
        self.allowed = domain.allowed[limit]
        # A plane bounds the loss, so its vector has no entry for that.
        self.loss = domain.layout.loss
        # Other islands play no part. Without a corridor all scales together, and needs no constant.
        joined = domain.event.island.sum() > 1
        self.relevant = np.delete(domain.over_island(1, 1, 1, constant=joined), self.loss)
        # A unit that is offline loses nothing, and its constraints must then hold for any state.
        free = domain.layout.vector(constant=domain.event.unit is None)
        self.free = np.delete(free, self.loss) > 0

    def constraints(self, planes: Array) -> list[Constraint]:
        """Return the constraint of each plane."""
        vectors = np.insert(planes, self.loss, -1.0, axis=1)
        rounded = np.vectorize(lambda value: float(f"{value:.7g}"), otypes=[float])(vectors)
        return [self.domain.constraint(self.limit, vector) for vector in rounded]

    def none(self) -> Array:
        """Return no samples, or no planes."""
        return np.zeros((0, len(self.free)))

    def per_mw(self, states: States) -> Array:
        """Return states as samples."""
        x = states.vectors
        return np.delete(x, self.loss, axis=1) / x[:, [self.loss]] * self.relevant

    def on_boundary(self, states: States, worst: Array) -> Array:
        """Scale states, given the limit's `worst` value in each, to samples of the boundary."""
        usable = np.isfinite(worst) & (worst > 0)
        states, scale = states[usable], (self.allowed / worst[usable])[:, None]
        response, loss = states.response * scale[..., None], states.loss * scale
        return self.per_mw(replace(states, response=response, loss=loss))

    def first_samples(self, states: States, worst: Array) -> Array:
        """Return samples from those of a search's states that lie nearest to the boundary."""
        distance = np.abs(np.log(worst.clip(1e-9, 1e9) / self.allowed))
        nearest = np.argsort(distance)[: max(len(worst) // 5, (distance < 0.3).sum())]
        found = self.on_boundary(states[nearest], worst[nearest])
        # Also walk some states to the true edge, in case the range is far wider than the need.
        secure = edge.admitted_by(self.earlier)
        walked = edge.to_edge(
            self.domain,
            self.domain.draw(self.rng, 200),
            edge.levers(self.domain, self.limit, self.rng, 200),
            lambda s: secure(s) & (self.domain.worst(self.limit, s) <= self.allowed),
            steps=7,
        )
        near = self.domain.states(walked.inside)
        return np.vstack([found, self.on_boundary(near, self.domain.worst(self.limit, near))])

    def at_the_edge(self, planes: Array, count: int) -> States:
        """Draw up to `count` states at which the planes bind."""
        admits = edge.admitted_by(self.earlier + self.constraints(planes))
        others = edge.admitted_by(self.earlier)
        return edge.binding_states(self.domain, self.limit, admits, others, self.rng, count)

    def fresh(self, planes: Array, count: int) -> Array:
        """Return samples from up to `count` random states at which the planes bind."""
        states = self.at_the_edge(planes, count)
        return self.on_boundary(states, self.domain.worst(self.limit, states))


def tail(planes: Array, samples: Array) -> float:
    """Return the factor by which the tail of fresh samples suggests that the planes are too high.

    Among many regions the swings interfere, and a search cannot climb so rough a landscape.
    """
    if len(samples) < 10 * _TAIL:
        return 1.0
    top = np.sort((samples @ planes.T).min(1))[-_TAIL - 1 :]
    return max(top[0] + (top[1:] - top[0]).mean() * np.log(_TAIL / len(samples) / _RISK), 1.0)
