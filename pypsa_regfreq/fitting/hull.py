"""Linear programmes on the intervals' polyhedra: which are empty, and planes around their union.

Where the binaries are relaxed, big-M constraints admit almost anything. Supporting planes of the
union's convex hull cut off no state that an interval admits, and keep the relaxation close to it.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pypsa_regfreq.coefficients import Constraint, Interval
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.fitting import edge
from pypsa_regfreq.fitting.domain import Domain
from pypsa_regfreq.spec.limits import NADIR

_PLANES = 12
_CANDIDATES = 100
_SAMPLES = 2000
_ROUNDING = 1e-3  # MW, well above the solver's tolerance


def _box(domain: Domain) -> tuple[Array, Array]:
    """Return the bounds of (H, R, D, PL, 1). A unit may be offline, and then loses nothing."""
    low, high = (domain.layout.vector(variables=x, constant=1) for x in (domain.low, domain.high))
    low[domain.layout.loss] *= domain.event.unit is None
    return low, high


def _vectors(constraints: Sequence[Constraint], domain: Domain) -> Array:
    return np.reshape([c.vector for c in constraints], (len(constraints), domain.layout.size))


def is_empty(domain: Domain, interval: Interval, always: Sequence[Constraint]) -> bool:
    """Whether the interval has no state in the range that keeps the constraints in `always`."""
    # Maximise the least slack of the interval's constraints.
    own = np.r_[np.ones(len(interval.rows)), np.zeros(len(always))]
    sides = np.c_[-_vectors([*interval.rows, *always], domain), own]
    cost = np.r_[np.zeros(domain.layout.size), -1]
    bounds = [*zip(*_box(domain), strict=True), (_ROUNDING, 1)]
    return linprog(cost, sides, np.zeros(len(own)), bounds=bounds).status == 2


def supporting_planes(
    domain: Domain,
    intervals: Sequence[Interval],
    always: Sequence[Constraint],
    rng: np.random.Generator,
) -> list[Constraint]:
    """Return up to twelve constraints, in MW, that hold in the range for every interval."""
    hull = _Hull(domain, intervals)
    admits, others = edge.admitted_by(always, intervals), edge.admitted_by(always)
    x = edge.binding_states(domain, NADIR, admits, others, rng, _SAMPLES).vectors
    # From each state on the edge, a ray leads out of the hull, to the least inertia and response.
    rays = np.where(domain.layout.vector(inertia=1, response=1), x - hull.low, 0)
    facets = [hull.facet(*ray) for ray in zip(x[:_CANDIDATES], rays, strict=False)]
    planes = np.reshape([plane for plane in facets if plane is not None], (-1, x.shape[1]))
    chosen = planes[_tightest(planes, x, rays)]
    return [domain.constraint(NADIR, hull.supporting(plane)) for plane in chosen]


def _tightest(planes: Array, x: Array, rays: Array) -> list[int]:
    """Choose, one by one, the planes that most shorten the rays."""
    reach = (planes @ x.T).clip(min=0) / (planes @ rays.T).clip(min=1e-9)
    shortest = np.ones(len(x))
    chosen: list[int] = []
    while len(chosen) < min(_PLANES, len(planes)):
        gain = (shortest - reach).clip(min=0).mean(1)
        if gain.max() < 1e-6:
            break
        chosen.append(int(gain.argmax()))
        shortest = np.minimum(shortest, reach[chosen[-1]])
    return chosen


class _Hull:
    """The convex hull, as sums of one part for each interval (Balas's disjunctive programme).

    A part is a state of its interval times a weight, which stands in the place of the feature 1.
    """

    def __init__(self, domain: Domain, intervals: Sequence[Interval]) -> None:
        self.layout = domain.layout
        self.low, self.high = _box(domain)
        identity = np.eye(len(self.low))
        weight = identity[self.layout.constant]
        box = [identity - np.outer(self.low, weight), np.outer(self.high, weight) - identity]
        self.polyhedra = [_vectors(interval.rows, domain) for interval in intervals]
        parts = sparse.block_diag([np.vstack([own, *box]) for own in self.polyhedra])
        self._sides = sparse.hstack([-parts, np.zeros((parts.shape[0], 1))])
        self._sum = np.tile(identity, len(intervals))

    def facet(self, x: Array, ray: Array) -> Array | None:
        """Return the plane through which x − s·ray leaves the hull, scaled to about MW."""
        cost = np.r_[np.zeros(self._sum.shape[1]), -1]
        zeros = np.zeros(self._sides.shape[0])
        found = linprog(cost, self._sides, zeros, np.c_[self._sum, ray], x)
        if not found.success or found.x[-1] > 1 - 1e-6:
            return None  # the ray ends in a corner of the range
        at, plane = self.layout, -found.eqlin.marginals
        # What the range fixes belongs to the constant.
        fixed = np.flatnonzero((self.low == self.high)[at.variables])
        plane[at.constant] += plane[fixed] @ self.low[fixed]
        plane[fixed] = 0
        plane *= x[at.loss] / (np.abs(plane[at.amounts]) @ x[at.amounts])
        if self.low[at.loss] == self.high[at.loss]:
            plane[[at.loss, at.constant]] += -1, x[at.loss]
        return plane

    def supporting(self, plane: Array) -> Array:
        """Move a plane so that it just clears every interval's polyhedron."""
        bounds = np.c_[self.low, self.high]
        least = [linprog(plane, -p, np.zeros(len(p)), bounds=bounds) for p in self.polyhedra]
        constant = plane[self.layout.constant] - min(found.fun for found in least) + _ROUNDING
        return self.layout.vector(variables=plane[self.layout.variables], constant=constant)
