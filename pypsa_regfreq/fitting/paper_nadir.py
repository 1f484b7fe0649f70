"""The paper's nadir constraints: one for each region and each interval of the nadir time.

The swing equation of region i, integrated up to the nadir time t with falls positive, gives

    PL_i·t ≤ (2 H_i / f0)·nadir_max + R_i·∫ramp + D_i·∫Δf_i + Σ_j T_ij·∫∫(Δf_i − Δf_j)

The last two terms are regressed on the state, from below. The interval is the one that holds
(PL − ΣD·nadir_max)·delivery / ΣR, the time at which the island's fall stops at the limit.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from pypsa_regfreq.coefficients import Constraint, Interval
from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.fitting import edge
from pypsa_regfreq.fitting.domain import Domain, Fit
from pypsa_regfreq.fitting.training import (
    Samples,
    Training,
    enough_samples,
    island_mass,
    regressed_vector,
)
from pypsa_regfreq.spec import HORIZON
from pypsa_regfreq.spec.limits import NADIR

_TIME_RATIO = 1.25  # of an interval's end to its start; a constraint then gives away 1% at most
_NARROWEST = 0.05  # share of the delivery time; each interval costs a binary in every snapshot
_CORNERS = 600  # tried at each end of an interval


def fit_nadir(
    domain: Domain, earlier: list[Constraint], rng: np.random.Generator
) -> list[Interval]:
    """Return intervals that cover all nadir times, or none if no state reaches the limit."""
    regions = [int(i) for i in np.flatnonzero(domain.event.island)]
    training = Training(domain, NADIR, regions, earlier, rng)
    return training.run(partial(_regress, domain), partial(_corners, domain, rng))[1]


def nadir_time(domain: Domain, states: States) -> Array:
    """Return (PL − ΣD·nadir_max)·delivery / ΣR in s. Beyond `delivery`, the ramp ends first."""
    deficit = states.loss.sum(1) - states.damping @ domain.event.island * domain.allowed[NADIR]
    response = states.response[:, 0] @ domain.event.island
    return (deficit * _delivery(domain) / response.clip(min=1e-9)).clip(0, HORIZON)


def integrals(domain: Domain, states: States, region: int, time: float, fall: Array) -> Array:
    """Return D_i·∫Δf_i + Σ_j T_ij·∫∫(Δf_i − Δf_j) in MWs, if Δf_i is `fall` (Hz) at `time` (s).

    The integrated swing equation gives their sum without quadrature.
    """
    kinetic = 2 * states.inertia[:, region] / domain.spec.frequency * fall
    delivered = states.response[:, 0, region] * _ramp_energy(domain, time)
    return states.loss[:, region] * time - kinetic - delivered


def _delivery(domain: Domain) -> float:
    return domain.spec.services[0].delivery


def _ramp_energy(domain: Domain, time: float) -> float:
    """Return ∫ramp up to `time` (s), in MWs per MW."""
    ramping = min(time, _delivery(domain))
    return ramping**2 / (2 * _delivery(domain)) + time - ramping


def _regress(domain: Domain, samples: dict[int, Samples]) -> Fit:
    if not samples:
        return [], []
    times = {region: nadir_time(domain, own.states) for region, own in samples.items()}
    typical = np.concatenate([times[region][own.typical] for region, own in samples.items()])
    intervals = []
    for start, end in pairwise(_interval_ends(domain, typical)):
        constraints = [
            _balance(domain, region, end, _within(domain, own, times[region], start, end))
            for region, own in samples.items()
        ]
        placing = _placing(domain, start, end)
        intervals.append(Interval(start=start, end=end, rows=(*placing, *constraints)))
    return [], intervals


def _interval_ends(domain: Domain, times: Array) -> list[float]:
    """Divide the nadir `times` of the boundary, and stretch the outer intervals to cover all.

    A constraint errs with the ratio of its interval's ends, so later intervals are wider. In the
    last, the ramp ends first and frequency falls until the horizon.
    """
    delivery = _delivery(domain)
    first, last = np.quantile(times.clip(_NARROWEST * delivery, delivery), [0.01, 1])
    steps = max(round(np.log(last / first) / np.log(_TIME_RATIO)), 1)
    ends = [0.0]
    for time in np.geomspace(first, last, steps + 1)[1:-1]:
        if min(time - ends[-1], delivery - time) >= _NARROWEST * delivery:
            ends.append(float(f"{time:.3g}"))
    return sorted({*ends, delivery, HORIZON})


def _within(domain: Domain, samples: Samples, times: Array, start: float, end: float) -> Samples:
    """Return the samples of an interval, with the nearest typical ones if it has too few."""
    distance = np.maximum(start - times, times - end).clip(min=0)
    reach = np.sort(distance[samples.typical])[: enough_samples(domain)].max()
    return samples[distance <= np.where(samples.typical, reach, 1e-6)]


def _balance(domain: Domain, region: int, time: float, samples: Samples) -> Constraint:
    """Return the region's constraint at `time` (s), divided by it to be in MW."""
    states, nadir_max = samples.states, domain.allowed[NADIR]
    here = np.eye(domain.layout.regions)[region]
    known = domain.layout.vector(
        inertia=2 * nadir_max / domain.spec.frequency * here,
        response=_ramp_energy(domain, time) * here,
        loss=-time * domain.event.shares[region],
    )
    # With the nadir as the fall, the labels also carry the error of fixing the time.
    labels = integrals(domain, states, region, time, samples.value)
    # The slack would be (2 H_i / f0)·(nadir_max − nadir), which says nothing where H_i is 0.
    # This term puts the island's inertia in its place, and vanishes on the boundary.
    others = island_mass(domain, states) - 2 * states.inertia[:, region] / domain.spec.frequency
    labels += others * (nadir_max - samples.value)
    vector = regressed_vector(domain, known, samples, -labels)
    return domain.constraint(NADIR, vector / time)


def _no_later_than(domain: Domain, time: float) -> Array:
    """Return the vector of  PL ≤ ΣR·time / delivery + ΣD·nadir_max."""
    return domain.over_island(0, time / _delivery(domain), domain.allowed[NADIR], loss=-1)


def _placing(domain: Domain, start: float, end: float) -> list[Constraint]:
    """Bound the nadir time to an interval. The first and last intervals are open-ended."""
    vectors = [0 - _no_later_than(domain, start)] if start > 0 else []
    vectors += [_no_later_than(domain, end)] if end < HORIZON else []
    return [domain.constraint(NADIR, vector) for vector in vectors]


def _corners(
    domain: Domain, rng: np.random.Generator, intervals: list[Interval], admits: edge.Admits
) -> list[States]:
    """Return admitted states with the least inertia, on both sides of each interval's end.

    A constraint is a chord of the boundary, so there it comes closest to the limit.
    """

    def slid(points: Array, part: slice, test: edge.Admits) -> edge.Edge:
        moving = np.zeros_like(points)
        moving[:, part] = 1
        return edge.to_edge(domain, points, moving, test)

    found = []
    for interval in intervals[:-1]:
        points = domain.draw(rng, _CORNERS)
        faces = rng.choice([0.0, 1e-9, 1.0, 1.0], points.shape)
        points = np.where(rng.random(points.shape) < 0.6, faces, points)
        in_time = edge.admitted_by(_placing(domain, 0, interval.end))
        ends = slid(points, domain.layout.response, in_time)
        both_sides = np.vstack([ends.inside, ends.outside])
        found.append(domain.states(slid(both_sides, domain.layout.inertia, admits).inside))
    return found
