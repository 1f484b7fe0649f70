"""Planes for a rough boundary: tight where schedules go, and well clear of it elsewhere.

Where several swings interfere, the nadir and RoCoF rise and fall with small shifts of inertia.
Planes must clear every peak, so none are tight everywhere. But schedules visit few states.
"""

import numpy as np

from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.dynamics.state import BALANCED
from pypsa_regfreq.fitting import edge
from pypsa_regfreq.fitting.cover import Cover, level
from pypsa_regfreq.fitting.domain import Domain
from pypsa_regfreq.fitting.family import CLEAN_SEARCHES, GUARD, Family, tail
from pypsa_regfreq.spec.limits import Limit

_SAMPLES, _FRESH = 2000, 6000
_STARTS = 400  # of each search: in corners, and as many near the visited states
_ROUNDS = 3  # of fitting all planes anew
_MOST_PLANES = 64
_MOST_SEARCHES = 30
_CLOSE = 0.9  # share of the limit from which a state joins the samples
_AMPLIFIED = 2.0  # times the exact need; a fleet may not be able to hold more at the loss
_ROUGH = 0.03  # mean error of planes above which typical samples count for less
_FAR = 4.0  # the guard far from the visited states, in mean errors
_WIDEST = 0.25  # and at most, as a share of the loss
_NEAR = 0.015  # the guard at the visited states, as a share of the far one
_APART = 0.35  # share of a visited state's inertia and response that a far one holds elsewhere


class Tailored(Family):
    """Planes without a constant, which over a wide range would let them stray."""

    def __init__(
        self, domain: Domain, limit: Limit, earlier: list[Constraint], rng: np.random.Generator
    ) -> None:
        super().__init__(domain, limit, earlier, rng)
        self.wanted, self._visited = self.none(), np.zeros((0, len(domain.low)))
        if domain.visited is not None:
            struck = domain.visited[domain.visited.loss.max(1) > BALANCED]
            self.wanted, self._visited = self.per_mw(struck), domain.points(struck)
        self._suspects = self._visited[:0]
        self._ceiling, self._far, self._weight = self._greatest_coefficients(), 0.0, 1.0

    def fit(self) -> list[Constraint]:
        """Return the constraints; none if no state in the range comes close to the limit."""
        for _ in range(CLEAN_SEARCHES):
            states, worst = self._search(self.none())
            if (worst > 0.95 * self.allowed).any():
                break
        else:
            return []
        first, choices = self.first_samples(states, worst), []
        if self.limit.exact_in == "region" and len(self.wanted):
            plane = self._by_inertia_at_the_loss(first)
            if plane.max() * _AMPLIFIED > 2 * self.allowed / self.domain.spec.frequency:
                choices.append(plane)
        if not choices or self._lacking(choices[0]) > 0:
            choices.append(self._by_all_regions(first))
        return self.constraints(min(choices, key=self._lacking))

    def _by_inertia_at_the_loss(self, samples: Array) -> Array:
        """Return one plane: no region's RoCoF is more than some multiple of that at the loss."""
        here = np.zeros((1, len(self.free)))
        here[0, self.domain.layout.inertia] = self.domain.event.location
        plane, clean = here / (samples @ here[0]).max(), 0
        for _ in range(_MOST_SEARCHES):
            highest = level(self._dangerous(plane), plane).max(initial=0)
            plane, clean = plane / max(highest * (1 + _ROUGH), 1), (clean + 1) * (highest <= 1)
            if clean == CLEAN_SEARCHES:
                break
        return plane / self._excess(plane)[0]

    def _lacking(self, planes: Array) -> float:
        """Return the mean inertia (MWs per MW lost) that a visited state lacks, in one region."""
        inertia = self.domain.layout.inertia
        short = (1 - self.wanted @ planes.T).clip(min=0)
        more = (short[..., None] / planes[:, inertia].clip(min=1e-12)).max(1)
        usable = self.wanted[:, inertia] > 0
        return float(np.where(usable, more, np.inf).min(1).sum() / max(len(more), 1))

    def _by_all_regions(self, first: Array) -> Array:
        planes, typical = self._rough_planes(first)
        error = max(1 - level(typical, planes).mean(), GUARD)
        self._far, self._weight = min(_FAR * error, _WIDEST), min((_ROUGH / error) ** 2, 1)
        guarded = self.none()
        for done in range(_ROUNDS):
            guarded = np.vstack([guarded, self._dangerous(planes if done else 1.1 * planes)])
            if done == 1:
                typical = np.vstack([typical[::2], self.fresh(planes, _SAMPLES // 2)])
            cover = Cover(self._guard(typical, planes), self.wanted, self._ceiling, self._weight)
            count = 2 * self.limit.planes * (done + 2) // (_ROUNDS + 1)
            planes = cover.fit(planes if done else self.none(), self._guard(guarded, planes), count)
        planes = self._exclude(cover, planes, np.vstack([typical, guarded]))
        return self._beyond_the_tail(cover, self._make_safe(cover, planes))

    def _greatest_coefficients(self) -> Array:
        """Bound the planes, which would otherwise lean on what helps only in a few samples."""
        at, domain = self.domain.layout, self.domain
        ceiling = at.vector(inertia=np.inf)
        if "response" in self.limit.mended_by:
            ceiling[at.response] = np.inf
        ceiling[at.damping] = 0.5 * domain.event.most / domain.high[at.damping].clip(min=1e-9)
        return np.delete(ceiling, self.loss)

    def _rough_planes(self, first: Array) -> tuple[Array, Array]:
        """Return a few planes, and samples at their edge."""
        planes = Cover(first, self.wanted, self._ceiling).fit(self.none(), self.none(), 4)
        if len(typical := self.fresh(planes, _SAMPLES)) < _SAMPLES // 4:
            # The limit binds only in a corner, which random states hardly reach.
            typical = np.vstack([typical, first])
        return Cover(typical, self.wanted, self._ceiling).fit(self.none(), self.none(), 6), typical

    def _make_safe(self, cover: Cover, planes: Array) -> Array:
        """Exclude what searches find, ever more widely, until they find nothing."""
        clean = 0
        for attempt in range(_MOST_SEARCHES):
            found = self._dangerous(planes)
            clean = 0 if (level(found, planes) > 1).any() else clean + 1
            if clean == CLEAN_SEARCHES:
                break
            planes = self._exclude(cover, planes, found, 1 + attempt / 8)
        return planes

    def _exclude(self, cover: Cover, planes: Array, samples: Array, depth: float = 1.0) -> Array:
        barely, widely = (self._guard(samples, planes, share) for share in (0.2, depth))
        return cover.exclude(planes, barely, widely, _MOST_PLANES)

    def _beyond_the_tail(self, cover: Cover, planes: Array) -> Array:
        """Lower the planes as fresh states suggest: twice sparing the visited ones, then evenly."""
        for tries_left in (2, 1, 0):
            excess, samples = self._excess(planes)
            if not tries_left or excess < 1 + 2 * GUARD:
                break
            inside = samples * (2 * excess - 0.98)  # with room, as the next samples will differ
            planes = cover.exclude(planes, inside, inside, len(planes))
        return planes / excess

    def _excess(self, planes: Array) -> tuple[float, Array]:
        """Return the factor by which fresh samples say that the planes are too high, and those."""
        samples = self.fresh(planes, _FRESH) / (1 - GUARD)
        return max(tail(planes, samples), level(samples, planes).max(initial=1)), samples

    def _guard(self, samples: Array, planes: Array, depth: float = 1.0) -> Array:
        """Move samples into the secure set; further, the less they share with a visited state."""
        worth, shared = planes.mean(0) + 1e-12, np.zeros(len(samples))
        for state in self.wanted:
            shared = np.maximum(shared, np.minimum(samples, state) @ worth / (state @ worth))
        apart = ((1 - shared) / _APART).clip(0, 1) ** 2 if len(self.wanted) else shared + 0.2
        return samples * (1 + GUARD + depth * self._far * (_NEAR + apart))[:, None]

    def _dangerous(self, planes: Array) -> Array:
        states, worst = self._search(planes)
        close = worst > _CLOSE * self.allowed
        return self.on_boundary(states[close], worst[close])

    def _search(self, planes: Array) -> tuple[States, Array]:
        """Search also from the worst states so far, since a resonance outlasts a small change."""
        domain, rng = self.domain, self.rng
        admits = edge.admitted_by(self.earlier + self.constraints(planes))
        starts = np.vstack([self._near_visits(), rng.permutation(self._suspects)[: _STARTS // 2]])
        states, worst = edge.most_dangerous(domain, self.limit, admits, rng, _STARTS, starts)
        top = domain.points(states[np.argsort(-worst)[:_STARTS:4]])
        self._suspects = np.vstack([self._suspects, top])
        return states, worst

    def _near_visits(self) -> Array:
        """Draw points between visited states, and shift, add to or empty some of their regions."""
        rng, shape = self.rng, (_STARTS, len(self.domain.low))
        known = self._visited if len(self._visited) else self.domain.draw(rng, _STARTS)
        one, other = known[rng.integers(len(known), size=(2, _STARTS))]
        points = one + (other - one) * rng.uniform(-0.5, 1.5, (_STARTS, 1)).clip(0, 1)
        reach = rng.random((_STARTS, 1))
        points *= np.exp(rng.normal(0, 0.4, shape) * reach)
        points += (rng.random(shape) < 0.4 * reach) * 10 ** rng.uniform(-3, 0, shape)
        points *= rng.random(shape) > 0.15 * reach
        points[:, self.domain.layout.damping] *= rng.random((_STARTS, 1)) < 0.5
        return points.clip(0, 0.999)  # on the upper face they could not slide
