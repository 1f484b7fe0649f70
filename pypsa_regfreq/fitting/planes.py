"""The default method: a few planes that bound, from inside, the largest loss a state contains.

For fixed inertia and damping, the fall is proportional to loss and response together. So one
simulation of any state gives a point exactly on the boundary: scale both until the limit is met.
"""

from dataclasses import replace

import numpy as np

from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.fitting import edge
from pypsa_regfreq.fitting.domain import Domain, Fit
from pypsa_regfreq.fitting.envelope import Envelope, lowered
from pypsa_regfreq.fitting.exact import exact_constraints
from pypsa_regfreq.fitting.swing_back import rocof_after_fast_response
from pypsa_regfreq.spec.limits import Limit

_SAMPLES = 3000
_EFFORT = 1500  # states with which each search for counterexamples starts
_BAND = 0.06  # the loss varies by this share, to show the planes which side is secure
_GUARD = 1e-3  # share of the loss, for what the last search missed
_CLEAN_SEARCHES = 2
_CLOSE = 0.95  # share of the limit
_TAIL = 30  # the most dangerous states, from which an exponential tail is extrapolated
_RISK = 1e-6  # share of states at the edge that this tail may leave insecure


def fit_constraints(domain: Domain, rng: np.random.Generator) -> Fit:
    """Return the constraints for one loss. This method needs no intervals."""
    constraints = exact_constraints(domain) + rocof_after_fast_response(domain)
    for limit in domain.allowed:
        if limit.needs_fit(coupled=domain.event.island.sum() > 1):
            constraints += _Family(domain, limit, constraints, rng).fit()
    return constraints, []


class _Family:
    """Fits the planes for one limit, over the states that the `earlier` constraints admit."""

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

    def fit(self) -> list[Constraint]:
        states, worst = self._search_without_planes()
        if not (worst > self.allowed * (1 - 5 * _GUARD)).any():
            return []
        planes = Envelope(self._first_samples(states, worst), self._none(), self.free).grow(2)
        guarded = previous = self._none()
        for attempt in range(4):
            typical = self._samples_near(planes)
            if attempt:
                guarded = np.vstack([guarded, self._counterexamples(planes, near=0.99)])
            if len(typical) < 20 * len(self.free):
                # The limit binds only in a corner, which random states hardly reach.
                typical = np.vstack([typical, self._first_samples(states, worst)])
            if attempt > 1:
                typical = np.vstack([typical, previous])
            previous = typical
            envelope = Envelope(typical, guarded, self.free)
            planes = envelope.grow(self.limit.planes, start=planes if attempt > 2 else None)
        return self._constraints(self._make_safe(planes, envelope.samples))

    def _search_without_planes(self) -> tuple[States, Array]:
        """Look for states that need planes, and look again where one search only comes close."""
        states, worst = self._search([])
        for _ in range(4):
            if not _CLOSE * self.allowed < worst.max(initial=0) < self.allowed:
                break
            more, values = self._search([])
            states, worst = States.join([states, more]), np.r_[worst, values]
        return states, worst

    def _make_safe(self, planes: Array, samples: Array) -> Array:
        """Drop idle planes, then lower the rest until searches find no counterexample."""
        planes = planes[np.unique((samples @ planes.T).argmin(1))]
        clean = 0
        for attempt in range(30):
            found = self._counterexamples(planes, near=1.0)
            clean = 0 if len(found) else clean + 1
            if clean == _CLEAN_SEARCHES:
                break
            if len(found):
                guard = _GUARD * (1 + attempt // 3)
                tighter = lowered(planes, found / (1 - guard))
                planes = tighter if (tighter != planes).any() else planes * (1 - 5 * guard)
        return self._beyond_the_tail(planes * (1 - _GUARD))

    def _beyond_the_tail(self, planes: Array) -> Array:
        """Lower the planes by what the tail of random states at their edge still suggests.

        Among many regions the swings interfere, and a search cannot climb so rough a landscape.
        """
        states = self._at_the_edge(planes, 2 * _SAMPLES)
        samples = self._on_boundary(states, self.domain.worst(self.limit, states))
        planes = lowered(planes, samples / (1 - _GUARD))
        if len(samples) < 10 * _TAIL:
            return planes
        top = np.sort((samples @ planes.T).min(1))[-_TAIL - 1 :]
        reach = top[0] + (top[1:] - top[0]).mean() * np.log(_TAIL / len(samples) / _RISK)
        return planes / max(reach, 1)

    def _constraints(self, planes: Array) -> list[Constraint]:
        vectors = np.insert(planes, self.loss, -1.0, axis=1)
        rounded = np.vectorize(lambda value: float(f"{value:.7g}"))(vectors)
        return [self.domain.constraint(self.limit, vector) for vector in rounded]

    def _none(self) -> Array:
        return np.zeros((0, len(self.free)))

    def _on_boundary(self, states: States, worst: Array) -> Array:
        """Scale states onto the boundary, as (H, R, D, 1) for each MW of the loss contained."""
        usable = np.isfinite(worst) & (worst > 0)
        states, scale = states[usable], (self.allowed / worst[usable])[:, None]
        response, loss = states.response * scale[..., None], states.loss * scale
        x = replace(states, response=response, loss=loss).vectors
        return np.delete(x, self.loss, axis=1) / x[:, [self.loss]] * self.relevant

    def _first_samples(self, states: States, worst: Array) -> Array:
        distance = np.abs(np.log(worst.clip(1e-9, 1e9) / self.allowed))
        nearest = np.argsort(distance)[: max(len(worst) // 5, (distance < 0.3).sum())]
        found = self._on_boundary(states[nearest], worst[nearest])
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
        return np.vstack([found, self._on_boundary(near, self.domain.worst(self.limit, near))])

    def _at_the_edge(self, planes: Array, count: int) -> States:
        admits = edge.admitted_by(self.earlier + self._constraints(planes))
        others = edge.admitted_by(self.earlier)
        return edge.binding_states(self.domain, self.limit, admits, others, self.rng, count)

    def _samples_near(self, planes: Array) -> Array:
        states = self._at_the_edge(planes, _SAMPLES)
        band = self.rng.uniform(1 - _BAND, 1 + _BAND, (len(states), 1))
        states = replace(states, loss=states.loss * band)
        return self._on_boundary(states, self.domain.worst(self.limit, states))

    def _search(self, constraints: list[Constraint]) -> tuple[States, Array]:
        admits = edge.admitted_by(self.earlier + constraints)
        return edge.most_dangerous(self.domain, self.limit, admits, self.rng, _EFFORT)

    def _counterexamples(self, planes: Array, near: float) -> Array:
        states, worst = self._search(self._constraints(planes))
        chosen = worst > near * self.allowed
        return self._on_boundary(states[chosen], worst[chosen])
