"""Leaves out of the range the response that no machine could give, where it would spoil the fit.

A box of states holds regions with all of their response and next to no inertia. The ramp alone
swings such a region past the RoCoF limit, whatever is lost, and planes could rule that out only by
asking for inertia in every region. But a machine responds only while it spins.
"""

from dataclasses import replace

import numpy as np

from pypsa_regfreq.coefficients import RANGE, Constraint
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.fitting.domain import Domain, Headroom
from pypsa_regfreq.system import System, Tables

_MATTERS = 0.5  # share of the RoCoF limit
_ROOM = 0.05  # share of the loss, so that this fleet never meets the bound and prices it


def within_headroom(domain: Domain, system: System, tables: Tables) -> Domain:
    """Return the domain with response bounded by inertia, if that calms the ramps' own swing."""
    spec, event = domain.spec, domain.event
    if spec.rocof_max is None or event.island.sum() == 1:
        return domain
    fixed, per_inertia = np.zeros((2, system.size, len(spec.services)))
    for fleet in system.fleets:
        # What pumps or charges can respond by stopping.
        takes = (fleet.get(tables, "p_min_pu") < 0).any(0) | (fleet.charger != "")
        spins, most = fleet.synchronous & ~takes, fleet.most_response(tables).max(0)
        np.add.at(fixed, fleet.region[~spins], most[:, ~spins].T)
        headroom = (most > 0) * fleet.columns["{service}_slope"] * fleet.most_output(tables).max(0)
        ratio = headroom[:, spins] / fleet.inertia_constant[spins]
        np.maximum.at(per_inertia, fleet.region[spins], ratio.T)
    fixed = fixed.T + per_inertia.T * event.inertia * event.location + _ROOM * event.most
    fixed[:, event.island == 0] = np.inf
    bounded = replace(domain, headroom=Headroom(fixed, per_inertia.T))
    calmed = _swing_by_ramps(domain) - _swing_by_ramps(bounded)
    return bounded if calmed.max() > _MATTERS * spec.rocof_max else domain


def _swing_by_ramps(domain: Domain) -> Array:
    """Return the RoCoF (Hz/s) that each region's own response gives it at its lightest."""
    at, spec = domain.layout, domain.spec
    state = domain.states(at.vector(inertia=1e-12, response=1)[None, at.variables])
    lightest = state.inertia[0]
    impedance = np.sqrt(np.diag(domain.event.swing.stiffness) * 2 * lightest / spec.frequency)
    lengths = np.array([service.delivery - service.delay for service in spec.services])
    slope: Array = (1 / lengths) @ state.response[0]
    swings = (impedance > 0) & (domain.event.island > 0)
    return np.divide(slope, impedance, out=np.zeros_like(slope), where=swings)


def response_needs_inertia(domain: Domain) -> list[Constraint]:
    """R ≤ fixed + per_inertia·H, for each service and region in which the box goes beyond it."""
    if (headroom := domain.headroom) is None:
        return []
    at, constraints = domain.layout, []
    least = headroom.fixed + headroom.per_inertia * domain.low[at.inertia]
    for s, region in np.argwhere(least < at.by_service(domain.high)):
        here = np.arange(at.regions) == region
        vector = at.vector(
            inertia=headroom.per_inertia[s] * here,
            response=-1.0 * np.outer(np.arange(at.services) == s, here),
            constant=headroom.fixed[s, region],
        )
        constraints.append(Constraint.from_vector(RANGE, vector + 0.0, at, exact=True))
    return constraints
