"""Regional inertia, response and demand, as variables open to the user's own constraints.

They are variables, not sums, because linopy drops a constraint without terms: a limit on the
inertia of a region without providers would vanish, and the model would pass as secure.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.coefficients import Coefficients
from pypsa_regfreq.hook.checks import holds_in_range_only
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.hook.providers import Offer
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.system import System

# The edge of the range must not bind where the must-run plant or an exact constraint already does,
# or it would take their share of the price.
_ROOM = 1e-3


@dataclass(frozen=True)
class Regional:
    """Inertia (MWs), each service's response (MW) and connected demand (MW), by region."""

    inertia: Expression
    response: list[Expression]
    demand: Expression


def define_regional_totals(
    frame: Frame,
    system: System,
    coefficients: Coefficients | None,
    offers: list[Offer],
    elastic: bool,
) -> Regional:
    """H_i = Σ inertia, R_is = Σ response and demand_i = load − shedding, over region i.

    `elastic` adds a slack variable to inertia and response, to measure how much is missing.
    """
    regions = system.regions.names
    everywhere = frame.array(True, region=regions)
    floors = np.full((2, len(regions)), -np.inf)
    if coefficients is not None and not elastic and holds_in_range_only(coefficients):
        floors = np.array([coefficients.range.inertia, coefficients.range.demand])[..., 0] - _ROOM

    def total(name: str, parts: list[Expression], floor: np.ndarray) -> Expression:
        variable = frame.new(f"regfreq-{name}", everywhere, frame.array(floor, region=regions))
        balance = variable
        for offer, part in zip(offers, parts, strict=True):
            balance = balance - frame.by_region(part, offer.fleet.region, regions)
        if elastic:
            balance = balance - frame.new(f"regfreq-missing-{name}", everywhere)
        frame.require(name, balance, "=")
        return variable

    return Regional(
        inertia=total("inertia", [offer.inertia for offer in offers], floors[0]),
        response=[
            total(service.name, [offer.response[s] for offer in offers], np.array(-np.inf))
            for s, service in enumerate(system.spec.services)
        ],
        demand=_define_demand(frame, system, floors[1] if system.spec.damping else -np.inf),
    )


def _define_demand(frame: Frame, system: System, floor: np.ndarray | float) -> Expression:
    regions, demand = system.regions.names, system.demand
    everywhere = frame.array(True, region=regions)
    connected = frame.new("regfreq-demand", everywhere, frame.array(floor, region=regions))
    balance = connected
    if len(demand.shedders):
        scale = frame.array(demand.shedder_shares.sum(1), name=demand.shedders)
        shed = frame.of("Generator-p", demand.shedders) * scale
        balance = balance + frame.by_region(shed, demand.shedder_shares.argmax(1), regions)
    frame.require("demand", balance, "=", frame.array(demand.load(frame.tables), region=regions))
    return connected
