"""The default method: a few planes that bound, from inside, the largest loss a state contains."""

from dataclasses import replace

import numpy as np

from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.fitting import edge
from pypsa_regfreq.fitting.domain import Domain, Fit
from pypsa_regfreq.fitting.envelope import Envelope, lowered
from pypsa_regfreq.fitting.exact import exact_constraints
from pypsa_regfreq.fitting.family import CLEAN_SEARCHES, GUARD, Family, tail
from pypsa_regfreq.fitting.headroom import response_needs_inertia
from pypsa_regfreq.fitting.swing_back import rocof_after_fast_response
from pypsa_regfreq.fitting.tailored import Tailored

_SAMPLES = 3000
_EFFORT = 1500  # states with which each search for counterexamples starts
_BAND = 0.06  # the loss varies by this share, to show the planes which side is secure
_CLOSE = 0.95  # share of the limit


def fit_constraints(domain: Domain, rng: np.random.Generator) -> Fit:
    """Return the constraints for one loss. This method needs no intervals."""
    constraints = exact_constraints(domain) + response_needs_inertia(domain)
    constraints += rocof_after_fast_response(domain)
    family = Tailored if domain.rough else _Even
    for limit in domain.allowed:
        if limit.needs_fit(domain.event.island.sum() > 1) or limit.is_averaged(domain.spec):
            constraints += family(domain, limit, constraints, rng).fit()
    return constraints, []


class _Even(Family):
    """Planes that are evenly tight over the whole range, as they can be on a smooth boundary."""

    def fit(self) -> list[Constraint]:
        """Return the constraints; none if no state in the range reaches the limit."""
        states, worst = self._search_without_planes()
        if not (worst > self.allowed * (1 - 5 * GUARD)).any():
            return []
        planes = Envelope(self.first_samples(states, worst), self.none(), self.free).grow(2)
        guarded = previous = self.none()
        for attempt in range(4):
            typical = self._samples_near(planes)
            if attempt:
                guarded = np.vstack([guarded, self._counterexamples(planes, near=0.99)])
            if len(typical) < 20 * len(self.free):
                # The limit binds only in a corner, which random states hardly reach.
                typical = np.vstack([typical, self.first_samples(states, worst)])
            if attempt > 1:
                typical = np.vstack([typical, previous])
            previous = typical
            envelope = Envelope(typical, guarded, self.free)
            planes = envelope.grow(self.limit.planes, start=planes if attempt > 2 else None)
        return self.constraints(self._make_safe(planes, envelope.samples))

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
            if clean == CLEAN_SEARCHES:
                break
            if len(found):
                guard = GUARD * (1 + attempt // 3)
                tighter = lowered(planes, found / (1 - guard))
                planes = tighter if (tighter != planes).any() else planes * (1 - 5 * guard)
        planes = planes * (1 - GUARD)
        samples = self.fresh(planes, 2 * _SAMPLES)
        planes = lowered(planes, samples / (1 - GUARD))
        return planes / tail(planes, samples)

    def _samples_near(self, planes: Array) -> Array:
        states = self.at_the_edge(planes, _SAMPLES)
        band = self.rng.uniform(1 - _BAND, 1 + _BAND, (len(states), 1))
        states = replace(states, loss=states.loss * band)
        return self.on_boundary(states, self.domain.worst(self.limit, states))

    def _search(self, constraints: list[Constraint]) -> tuple[States, Array]:
        admits = edge.admitted_by(self.earlier + constraints)
        return edge.most_dangerous(self.domain, self.limit, admits, self.rng, _EFFORT)

    def _counterexamples(self, planes: Array, near: float) -> Array:
        states, worst = self._search(self.constraints(planes))
        chosen = worst > near * self.allowed
        return self.on_boundary(states[chosen], worst[chosen])
