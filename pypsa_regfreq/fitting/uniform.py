"""The baseline: one frequency for the whole island. Its constraints do not secure regions.

With H, R and D summed over the island, the fall reaches nadir_max no sooner than the balance

    PL·t ≤ (2 H / f0)·nadir_max + Σ_s R_s·∫ramp_s + D·∫Δf

fails at some time t. For one service without delay, ∫Δf ≥ ⅔·nadir_max·t at the nadir, and the
tightest t gives H·R ≥ k* = f0·delivery·(PL − ⅔·D·nadir_max)² / (4·nadir_max).
"""

from itertools import pairwise

import numpy as np

from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.fitting.domain import Domain, Fit, steepest_allowed
from pypsa_regfreq.fitting.exact import exact_constraints
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.spec.limits import NADIR, QSS, ROCOF, Limit
from pypsa_regfreq.spec.ramps import ramp_energies, ramp_shares

_TIME_RATIO = 1.14  # from one nadir time to the next; a chord then gives away 0.4% of the limit


def fit_constraints(domain: Domain, rng: np.random.Generator) -> Fit:
    """Return the constraints for one loss. They are in closed form, so `rng` is not used."""
    if domain.event.source is not None:
        return [], []  # a link within the island leaves its one frequency unmoved
    return _rocof(domain) + exact_constraints(domain, QSS) + _nadir(domain), []


def _over_island(
    domain: Domain, limit: Limit, inertia: float, response: Array | float, damping: float
) -> Constraint:
    """PL ≤ inertia·ΣH + Σ_s response_s·ΣR_s + damping·ΣD, summed over the island."""
    vector = domain.over_island(inertia, response, damping, loss=-1)
    return domain.constraint(limit, vector, exact=limit is ROCOF)


def _rocof(domain: Domain) -> list[Constraint]:
    """PL ≤ 2·ΣH·rocof_max / f0."""
    if domain.spec.rocof_max is None:
        return []
    return [_over_island(domain, ROCOF, 2 * domain.spec.rocof_max / domain.spec.frequency, 0, 0)]


def _nadir(domain: Domain) -> list[Constraint]:
    """Bound H·R ≥ k* from inside, with one chord for each step of the nadir time."""
    spec = domain.spec
    if (nadir := spec.nadir_max) is None:
        return []

    def balance(time: float, energy: Array) -> Constraint:
        inertia = 2 * nadir / spec.frequency / time
        return _over_island(domain, NADIR, inertia, energy / time, _mean_fall(spec) * nadir)

    times = _nadir_times(domain, nadir)
    # ∫ramp is a parabola on each step, so it lies above its two end tangents, which meet halfway.
    constraints = [
        balance(
            (start + end) / 2,
            ramp_energies(spec, start) + ramp_shares(spec, start) * (end - start) / 2,
        )
        for start, end in pairwise(times)
    ]
    constraints.append(balance(times[-1], ramp_energies(spec, times[-1])))
    if spec.qss_max is None or spec.qss_max > nadir:
        # The fall must not pass the limit after the ramps have ended either.
        constraints.append(_over_island(domain, NADIR, 0, 1, nadir))
    return constraints


def _mean_fall(spec: SecuritySpec) -> float:
    """Return the least mean fall up to the nadir, as a share of the nadir.

    The fall lies above a parabola if all response starts at once, and above a line in any case.
    """
    return 1 / 2 if any(service.delay for service in spec.services) else 2 / 3


def _nadir_times(domain: Domain, nadir: float) -> Array:
    """Return times (s) from the earliest nadir in the range to the end of the last ramp."""
    spec = domain.spec
    corners = np.unique([0.0, *(t for s in spec.services for t in (s.delay, s.delivery))])
    at, island = domain.layout, domain.event.island
    most = at.by_service(domain.high) @ island
    deficit = domain.event.least - nadir * domain.high[at.damping] @ island
    delivered = np.array([most @ ramp_shares(spec, time) for time in corners])
    earliest = float(np.interp(deficit, delivered, corners)) if deficit > 0 else 0.0
    # A single step up to this time asks for no more inertia than the RoCoF limit does.
    first_step = 2 * nadir / (steepest_allowed(spec) or np.inf)

    times = [earliest]
    for corner in corners[corners > earliest]:
        start = min(max(times[-1], first_step), corner)
        steps = int(np.ceil(np.log(corner / start) / np.log(_TIME_RATIO)))
        times += [*np.geomspace(start, corner, steps + 1)[:-1], corner]
    return np.unique(times)
