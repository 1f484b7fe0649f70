"""The constraints that follow from the swing equation without any fitting."""

from pypsa_regfreq.coefficients import RANGE, Constraint
from pypsa_regfreq.fitting.domain import Domain, steepest_allowed
from pypsa_regfreq.spec.limits import ROCOF, Limit


def exact_constraints(domain: Domain, *only: Limit) -> list[Constraint]:
    """Return the exact constraint of each limit that has one, or `only` of some limits.

    Where the spec sets no RoCoF limit, a loose one keeps inertia within the fitted range.
    """
    steepest, constraints = steepest_allowed(domain.spec), []
    for limit, allowed in (({ROCOF: steepest} if steepest else {}) | domain.allowed).items():
        parts = limit.exact(allowed, domain.spec, domain.event)
        if parts and (not only or limit in only):
            name = limit.name if limit in domain.allowed else RANGE
            vector = domain.layout.vector(loss=-1, **parts)
            constraints.append(Constraint.from_vector(name, vector, domain.layout, exact=True))
    return constraints
