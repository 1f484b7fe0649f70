"""The paper's RoCoF constraint, equation (2), for each region away from the loss.

    f0·PL / (2 ΣH) + A_i·ω_i ≤ rocof_max,    with (2 ΣH / f0)·A_i·ω_i ≤ m·(H, R, D, PL, 1)

The first term is the RoCoF of the centre of inertia. A_i (Hz) and ω_i (rad/s) are the amplitude
and frequency of the region's oscillation about it.
"""

import numpy as np

from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.fitting.domain import Domain, Fit
from pypsa_regfreq.fitting.training import Samples, Training, island_mass, regressed_vector
from pypsa_regfreq.spec.limits import ROCOF


def fit_rocof(
    domain: Domain, earlier: list[Constraint], rng: np.random.Generator
) -> list[Constraint]:
    """Return a constraint, in MW, for each region away from the loss that can reach the limit."""
    regions = [int(i) for i in np.flatnonzero(domain.event.island) if i != domain.event.region]
    if ROCOF not in domain.allowed or not regions:
        return []

    def regress(samples: dict[int, Samples]) -> Fit:
        return [_constraint(domain, own) for own in samples.values()], []

    return Training(domain, ROCOF, regions, earlier, rng).run(regress)[0]


def oscillation(domain: Domain, states: States, rocof: Array) -> Array:
    """Return A·ω (Hz/s): what the oscillation adds to the centre of inertia's first RoCoF.

    It is read at the region's steepest fall, `rocof`. So it holds for any number of modes, and
    counts what damping and response have taken off the first swing.
    """
    return rocof - states.loss.sum(1) / island_mass(domain, states)


def _constraint(domain: Domain, samples: Samples) -> Constraint:
    """PL + m·(H, R, D, PL, 1) ≤ (2 ΣH / f0)·rocof_max."""
    states, inertia = samples.states, 2 * domain.allowed[ROCOF] / domain.spec.frequency
    known = domain.over_island(inertia, 0, 0, loss=-domain.event.shares.sum())
    labels = island_mass(domain, states) * oscillation(domain, states, samples.value)
    # A·ω falls as all inertia grows together, so the labels do not rise with it. Left free, a fit
    # to the rough boundary of several modes goes flat, and admits nothing.
    level = domain.layout.vector(inertia=states.inertia[samples.typical].mean(0))
    return domain.constraint(ROCOF, regressed_vector(domain, known, samples, labels, level))
