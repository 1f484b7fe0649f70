"""The constraints that follow from the swing equation without any fitting."""

from pypsa_regfreq.coefficients import RANGE, Constraint
from pypsa_regfreq.fitting.domain import Domain, steepest_allowed
from pypsa_regfreq.spec.limits import ROCOF, Limit, first_slope


def exact_constraints(domain: Domain, *only: Limit) -> list[Constraint]:
    """Return the exact constraint of each limit that has one, or `only` of some limits.

    Where the spec does not limit the first slope, a loose bound keeps inertia within the range.
    """
    spec, event, allowed = domain.spec, domain.event, domain.allowed
    found = [(x, x.name, x.exact(value, spec, event)) for x, value in allowed.items()]
    if (steepest := steepest_allowed(spec)) and steepest != allowed.get(ROCOF):
        found.insert(0, (ROCOF, RANGE, first_slope(steepest, spec, event)))
    at = domain.layout
    return [
        Constraint.from_vector(name, at.vector(loss=-1, **parts), at, exact=True)
        for limit, name, parts in found
        if parts and (not only or limit in only)
    ]
