"""The paper's RoCoF row, equation (2), for each region away from the loss.

    f0·PL / (2 ΣH) + A_i·ω_i ≤ rocof_max,    with (2 ΣH / f0)·A_i·ω_i ≤ m·(H, R, D, PL, 1)

The first term is the RoCoF of the centre of inertia. A_i (Hz) and ω_i (rad/s) are the amplitude
and frequency of the region's oscillation about it.
"""

import numpy as np

from pypsa_regfreq.coefficients import Row
from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.fitting.domain import Domain
from pypsa_regfreq.fitting.training import Rows, Samples, Training, island_mass, regressed_row


def fit_rocof(domain: Domain, earlier: list[Row], rng: np.random.Generator) -> list[Row]:
    """Return a row, in MW, for each region away from the loss that can reach the limit."""
    regions = [int(i) for i in np.flatnonzero(domain.island) if i != domain.event.region]
    if domain.spec.rocof_max is None or not regions:
        return []

    def regress(samples: dict[int, Samples]) -> Rows:
        return [_row(domain, own) for own in samples.values()], []

    return Training(domain, "rocof", regions, earlier, rng).run(regress)[0]


def oscillation(domain: Domain, states: States, rocof: Array) -> Array:
    """Return A·ω (Hz/s): what the oscillation adds to the centre of inertia's first RoCoF.

    It is read at the region's steepest fall, `rocof`. So it holds for any number of modes, and
    counts what damping and response have taken off the first swing.
    """
    return rocof - states.loss.sum(1) / island_mass(domain, states)


def _row(domain: Domain, samples: Samples) -> Row:
    """PL + m·(H, R, D, PL, 1) ≤ (2 ΣH / f0)·rocof_max."""
    known = np.zeros(len(domain.low) + 1)
    rocof_max = domain.spec.rocof_max or 0.0
    known[domain.inertia] = 2 * domain.island * rocof_max / domain.spec.frequency
    known[-2] = -domain.event.shares(domain.regions).sum()
    labels = island_mass(domain, samples.states) * oscillation(
        domain, samples.states, samples.value
    )
    # A·ω falls as all inertia grows together, so the labels do not rise with it. Left free, a fit
    # to the rough boundary of several modes goes flat, and admits nothing.
    level = np.zeros_like(known)
    level[domain.inertia] = samples.states.inertia[samples.typical].mean(0)
    vector = regressed_row(domain, known, samples, labels, level)
    return Row.from_vector("rocof", vector, domain.regions)
