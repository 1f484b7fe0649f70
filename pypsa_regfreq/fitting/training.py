"""Algorithm 1 for either limit: samples on each region's boundary, and the regression on them.

A regression is conservative only on its samples. So the constraints are searched for insecure
states, which join the samples, until none is found.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pypsa_regfreq.coefficients import Constraint, Interval
from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.errors import SecurityError
from pypsa_regfreq.fitting import edge
from pypsa_regfreq.fitting.domain import Domain, Fit
from pypsa_regfreq.fitting.regression import least_squares_above
from pypsa_regfreq.spec.limits import Limit

_SAMPLES = 1500  # for each region
_BATCHES = 5  # of that many paths, of which only some cross a region's boundary
_BAND = 0.1  # inertia and response vary by this share; narrower, the fit would go flat
_EFFORT = 2400  # states with which each search for counterexamples starts
_GUARD = 1.5e-3  # share of the limit, for what the searches miss
_FAR = 1.5  # a sample further beyond the limit need only be cut off, and counts as this far
_CLEAN_SEARCHES = 3
_MOST_SEARCHES = 60


@dataclass(frozen=True)
class Samples:
    """States, and one region's simulated nadir (Hz) or RoCoF (Hz/s) in each.

    A constraint is fitted to the `typical` ones. The others, counterexamples, only bound it.
    """

    states: States
    value: Array
    typical: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "Samples":
        return Samples(self.states[index], self.value[index], self.typical[index])

    def __add__(self, more: "Samples") -> "Samples":
        return Samples(
            States.join([self.states, more.states]),
            np.r_[self.value, more.value],
            np.r_[self.typical, more.typical],
        )


def enough_samples(domain: Domain) -> int:
    """Return the number of typical samples that determines a constraint well."""
    return 10 * len(domain.low)


def island_mass(domain: Domain, states: States) -> Array:
    """Return 2·ΣH / f0 over the island, in MWs per Hz."""
    return 2 * states.inertia @ domain.event.island / domain.spec.frequency


def regressed_vector(
    domain: Domain, known: Array, samples: Samples, labels: Array, level: Array | None = None
) -> Array:
    """Return the vector of  m·(H, R, D, PL, 1) ≤ known·(H, R, D, PL, 1),  m·x ≥ labels.

    No constraint counts inertia, response or damping against a state. The constraints for a unit
    have no constant either, so they admit every state when it is offline and PL is 0. Along the
    direction `level`, m·x may not rise.
    """
    # A fixed loss is a constant already.
    constant = domain.event.unit is None and domain.loss_varies
    used = domain.over_island(1, 1, 1, loss=1, constant=constant) > 0
    ceiling = known + domain.layout.vector(loss=np.inf, constant=np.inf)
    mass = island_mass(domain, samples.states)  # dividing by it weighs errors in Hz or Hz/s
    x = samples.states.vectors[:, used] / mass[:, None]
    y, typical = labels / mass, samples.typical
    if level is not None:
        x = np.vstack([x, -level[used] / mass.mean()])
        y, typical = np.r_[y, 0], np.r_[typical, False]
    vector = known.copy()
    vector[used] -= least_squares_above(x, y, typical, ceiling[used])
    return vector


class Training:
    """Trains the constraints for one limit in `regions`, on states that `earlier` ones admit."""

    def __init__(
        self,
        domain: Domain,
        limit: Limit,
        regions: list[int],
        earlier: list[Constraint],
        rng: np.random.Generator,
    ) -> None:
        self.domain, self.limit, self.earlier, self.rng = domain, limit, earlier, rng
        self.allowed = domain.allowed[limit]
        self._paths: list[tuple[Array, Array, Array]] = []
        self.samples = {region: self._on_boundary(region) for region in regions}

    def run(
        self,
        regress: Callable[[dict[int, Samples]], Fit],
        suspects: Callable[[list[Interval], edge.Admits], list[States]] = lambda *_: [],
    ) -> Fit:
        """Regress until searches, and the method's own `suspects`, show no insecure state.

        A region that no state in the range brings to the limit has no samples, and gets no
        constraint.
        """
        clean = 0
        for search in range(_MOST_SEARCHES):
            if not clean:
                guard = _GUARD * self.allowed * 2 ** (search / 8)
                constraints, intervals = regress(self._guarded(guard))
            admits = edge.admitted_by(self.earlier + constraints, intervals)
            tried, worst = edge.most_dangerous(self.domain, self.limit, admits, self.rng, _EFFORT)
            near = tried[worst > self.allowed - guard]
            states = States.join([near, *suspects(intervals, admits)])
            values = self._simulate(states)
            if (values[:, list(self.samples)] > self.allowed - guard / 3).any():
                clean = 0
                for region in self.samples:
                    self._learn(region, states, values[:, region], self.allowed - guard)
            elif (clean := clean + 1) == _CLEAN_SEARCHES:
                return constraints, intervals
        raise SecurityError(
            f"The method 'paper' found no safe {self.limit.name} constraints for "
            f"'{self.domain.event.name}'. Fit with method='planes'."
        )

    def _guarded(self, guard: float) -> dict[int, Samples]:
        return {
            region: replace(samples, value=samples.value.clip(max=_FAR * self.allowed) + guard)
            for region, samples in self.samples.items()
            if samples.typical.any()
        }

    def _simulate(self, states: States) -> Array:
        return self.limit.measure(self.domain.event.swing, states)

    def _on_boundary(self, region: int) -> Samples:
        """Draw splits of the system, and raise inertia or response until the region is secure."""
        domain, earlier = self.domain, edge.admitted_by(self.earlier)

        def secure(states: States) -> np.ndarray:
            kept = earlier(states)
            kept[kept] = self._simulate(states[kept])[:, region] <= self.allowed
            return kept

        found: list[States] = []
        for number in range(_BATCHES):
            points, levers, lowest = self._batch_of_paths(number)
            wanted = _SAMPLES - sum(map(len, found))
            crossing = np.flatnonzero(lowest[:, region] > self.allowed)[:wanted]
            ends = edge.to_edge(domain, points[crossing], levers[crossing], secure, steps=9)
            outside = domain.states(ends.outside)
            found.append(domain.states(ends.inside[earlier(outside) & ~secure(outside)]))
            if wanted == len(crossing):
                break
        return self._in_band(region, States.join(found))

    def _batch_of_paths(self, number: int) -> tuple[Array, Array, Array]:
        """Return points, their levers, and each region's value at the earlier constraints' edge.

        Only a path that is insecure there needs a search. All regions share these simulations.
        """
        if number == len(self._paths):
            domain = self.domain
            points = domain.draw(self.rng, _SAMPLES)
            levers = edge.levers(domain, self.limit, self.rng, _SAMPLES)
            ends = edge.to_edge(domain, points, levers, edge.admitted_by(self.earlier))
            lowest = self._simulate(domain.states(ends.inside))
            self._paths.append((points[ends.reachable], levers[ends.reachable], lowest))
        return self._paths[number]

    def _in_band(self, region: int, states: States) -> Samples:
        """Scatter states to both sides of the boundary.

        On the boundary itself every constraint is 0 = 0, whichever way it faces.
        """
        inertia, response = self.rng.uniform(1 - _BAND, 1 + _BAND, (2, len(states), 1))
        states = replace(
            states, inertia=states.inertia * inertia, response=states.response * response[..., None]
        )
        return Samples(states, self._simulate(states)[:, region], np.ones(len(states), bool))

    def _learn(self, region: int, states: States, value: Array, above: float) -> None:
        """Add the states in which the region's `value` is `above` what should be admitted."""
        found = Samples(states, value, np.zeros(len(states), bool))[value > above]
        enough = enough_samples(self.domain)
        if len(found.value) and self.samples[region].typical.sum() < enough:
            # The limit binds only in a corner, which random splits hardly reach.
            nearest = np.resize(np.argsort(found.value)[:enough], enough)
            found += self._in_band(region, found.states[nearest])
        self.samples[region] += found
