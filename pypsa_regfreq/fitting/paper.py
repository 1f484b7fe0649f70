"""The method of Badesa, Teng and Strbac (2021), Part II, section II.

Conservative regressions give one RoCoF constraint for each region, and one nadir constraint for
each region and each interval of the nadir time. The nadir constraints are derived from Part II's
description of Part I.
"""

from dataclasses import replace

import numpy as np

from pypsa_regfreq.errors import InputError, SecurityError, some
from pypsa_regfreq.fitting import edge, hull
from pypsa_regfreq.fitting.domain import Domain, Fit
from pypsa_regfreq.fitting.exact import exact_constraints
from pypsa_regfreq.fitting.paper_nadir import fit_nadir
from pypsa_regfreq.fitting.paper_rocof import fit_rocof


def fit_constraints(domain: Domain, rng: np.random.Generator) -> Fit:
    """Return one loss's constraints that always hold, and the intervals of which one must."""
    _require_a_nadir_time(domain)
    # The intervals do not scale with the loss, so they are trained down to the very smallest.
    at, low = domain.layout, domain.low.copy()
    low[at.loss] = min(low[at.loss], domain.event.least)
    domain = replace(domain, low=low)
    constraints = exact_constraints(domain)
    constraints += fit_rocof(domain, constraints, rng)
    # No constraint counts inertia, response or damping against a state, so this is the best one.
    best = domain.states(at.vector(amounts=1)[None, at.variables])
    if not edge.admitted_by(constraints)(best).all():
        raise _admits_nothing(domain)
    if domain.spec.nadir_max is None or not (intervals := fit_nadir(domain, constraints, rng)):
        return constraints, []
    intervals = [i for i in intervals if not hull.is_empty(domain, i, constraints)]
    if not intervals:
        raise _admits_nothing(domain)
    return constraints + hull.supporting_planes(domain, intervals, constraints, rng), intervals


def _admits_nothing(domain: Domain) -> SecurityError:
    inertia = domain.high[domain.layout.inertia] @ domain.event.island
    response = (domain.layout.by_service(domain.high) @ domain.event.island).sum()
    return SecurityError(
        f"The constraints of the method 'paper' admit no state that the fleet can reach after "
        f"'{domain.event.name}': they need more than the {inertia:,.0f} MWs of inertia and "
        f"{response:,.0f} MW of response that its AC island then has. Add providers, or fit with "
        "method='planes', which is tighter."
    )


def _require_a_nadir_time(domain: Domain) -> None:
    """Refuse what the paper's nadir time, that of one ramp against a deficit, cannot express."""
    services = domain.spec.services
    if domain.spec.nadir_max is None:
        return
    if len(services) > 1:
        problem = f"takes one service, but the spec has {some(s.name for s in services)}"
    elif services[0].delay:
        problem = f"takes no delay, but service '{services[0].name}' has {services[0].delay:g} s"
    elif domain.event.source is not None:
        problem = f"needs a loss of infeed, but link '{domain.event.name}' lies within one island"
    else:
        return
    raise InputError(f"For the nadir, the method 'paper' {problem}. Fit with method='planes'.")
