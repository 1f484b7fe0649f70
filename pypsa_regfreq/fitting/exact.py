"""The rows that follow from the swing equation without any fitting."""

import numpy as np

from pypsa_regfreq.coefficients import Row
from pypsa_regfreq.fitting.domain import Domain, steepest_allowed


def _blank(domain: Domain) -> np.ndarray:
    return np.r_[np.zeros(len(domain.low) - 1), -1.0, 0.0]


def rocof_at_the_loss(domain: Domain) -> list[Row]:
    """PL ≤ 2·H·rocof_max / f0, with H the inertia that is left in the region of the loss."""
    if (steepest := steepest_allowed(domain.spec)) is None:
        return []
    vector = _blank(domain)
    vector[domain.event.region] = 2 * steepest / domain.spec.frequency
    if domain.spec.rocof_max is None:
        return [Row.from_vector("range", vector, domain.regions, exact=True)]
    return [Row.from_vector("rocof", vector, domain.regions, exact=True)]


def quasi_steady_state(domain: Domain) -> list[Row]:
    """PL ≤ ΣR + ΣD·qss_max over the island. A link within the island leaves no deficit."""
    if domain.spec.qss_max is None or domain.event.source is not None:
        return []
    vector = _blank(domain)
    vector[domain.response] = np.tile(domain.island, len(domain.spec.services))
    vector[domain.damping] = domain.island * domain.spec.qss_max
    return [Row.from_vector("qss", vector, domain.regions, exact=True)]
