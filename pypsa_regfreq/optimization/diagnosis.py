"""Says why a model with frequency security is infeasible."""

from typing import Any

import numpy as np
from linopy import Variable

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import SecurityError, SolveError
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.optimization import solving
from pypsa_regfreq.system import System
from pypsa_regfreq.system.checks import obstacles
from pypsa_regfreq.system.checks.magnitudes import unit_sizes
from pypsa_regfreq.system.checks.obstacles import Cause
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.units import RAMP_LIMITS
from pypsa_regfreq.verification import verify_tables

_ENOUGH = 1e-3  # MW or MWs
_DEMAND_PENALTY = 100.0  # so that demand leaves the fitted range only where it must


def energy_infeasible() -> SolveError:
    """Return the error for a network that has no schedule, secure or not."""
    return SolveError(
        "The problem is infeasible even without frequency security. Check that supply can meet "
        "demand within the units' minimum output, ramp limits, start-up, up and down times and "
        "your own constraints, or add load shedding and a surplus sink."
    )


def why_infeasible(frame: Frame, system: System, options: dict[str, Any]) -> SolveError:
    """Return an error that says what is missing, where and when.

    `frame` holds an elastic model, in which inertia and response may come from nowhere. It is
    solved for the least of those, and that schedule is simulated.
    """
    n, services = frame.n, [service.name for service in system.spec.services]
    missing = {name: n.model[f"regfreq-missing-{name}"] for name in ("inertia", *services)}
    # A MWs is worth the MW of loss that it contains at 1 Hz/s.
    worth = dict.fromkeys(services, 1.0) | {"inertia": 2 / system.spec.frequency}
    shed_too_far = n.model["regfreq-missing-demand"]
    n.model.objective = _DEMAND_PENALTY * shed_too_far.sum() + sum(
        worth[name] * variable.sum() for name, variable in missing.items()
    )
    try:
        solving.solve(n.model, options)
    except solving.Infeasible:
        return energy_infeasible()
    solving.assign(n)

    def by_case(variable: Variable) -> Array:
        return variable.solution.to_numpy().reshape(len(frame.tables), -1)

    if len(outside := np.argwhere(by_case(shed_too_far) > _ENOUGH)):
        case, region = outside[0]
        return SecurityError(
            f"At {frame.tables.name(case)}, region '{system.regions.names[region]}' must shed so "
            "much load that its demand leaves the fitted range. Add supply, or fit again with a "
            "lower demand_range."
        )
    amounts = np.stack([by_case(variable) for variable in missing.values()], axis=1)
    short = np.argwhere(amounts > _ENOUGH)
    if not len(short):
        return SolveError("The solver found the problem infeasible, by less than its tolerance.")
    case = int(short[0, 0])
    lacks = short[short[:, 0] == case, 1:]
    lacking = [
        f"{amounts[case, k, region]:,.0f} {'MW' if k else 'MWs'} of {list(missing)[k]} in region "
        f"'{system.regions.names[region]}'"
        for k, region in lacks
    ]
    needed = np.stack([by_case(n.model[f"regfreq-{name}"])[case] for name in missing])
    when = f"At {frame.tables.name(case)}"
    simulated = verify_tables(system, frame.tables).explain(1).replace(when, "As it stands")
    said = [simulated] if simulated else []
    for region in np.unique(lacks[:, 1]):
        said.append(_fleet_against_need(frame, system, case, region, needed, amounts[case]))
        for fleet in obstacles.nearby(system, region):
            said += obstacles.sentences(fleet, _causes(frame, system, fleet, case, region, lacks))
        said += obstacles.likely_slips(system, frame.tables, region)
    # Scenarios, and the scheduler's branches, share their snapshots.
    snapshots = len(frame.tables.snapshots)
    return SecurityError(
        f"The schedule cannot be secured in {len(set(short[:, 0] % snapshots))} of {snapshots} "
        f"snapshots. {when} the constraints lack {' and '.join(lacking)}. "
        f"{' '.join(dict.fromkeys(said))} Add providers, or make room for those there are: lower "
        "minimum output, a surplus sink, load shedding, or units online before."
    )


def _fleet_against_need(
    frame: Frame, system: System, case: int, region: int, needed: Array, missing: Array
) -> str:
    """Say what a region has and needs. The arrays are (inertia and then each service, region)."""
    most = system.most_inertia(frame.tables)[case], system.most_response(frame.tables)[case]
    units = ["MWs of inertia", *(f"MW of {service.name}" for service in system.spec.services)]
    needs = ", and ".join(
        f"{need:,.0f} {unit}, of which it can give {max(need - lack, 0):,.0f}"
        for need, lack, unit in zip(needed[:, region], missing[:, region], units, strict=True)
        if lack > _ENOUGH
    )
    return f"{obstacles.fleet_has(system, region, *most)}; it needs {needs}."


def _causes(
    frame: Frame, system: System, fleet: Fleet, case: int, region: int, lacks: np.ndarray
) -> list[Cause]:
    """Return why providers do not give what a region `lacks`, given as pairs (product, region)."""
    products = lacks[lacks[:, 1] == region, 0]
    spins = (0 in products) & (fleet.inertia_constant > 0) & (fleet.region == region)
    responds = fleet.response_max[products[products > 0] - 1].any(0)
    causes = obstacles.unavailable(fleet, frame.tables, case)
    causes += _why_offline(frame, fleet, case)
    causes += _why_limited(frame, system, fleet, case, responds)
    return [(chosen & (spins | responds), reason) for chosen, reason in causes]


def _why_offline(frame: Frame, fleet: Fleet, case: int) -> list[Cause]:
    """Return why units are off in the elastic schedule, the surest causes first."""
    c = fleet.component

    def get(attribute: str) -> Array:
        return frame.tables.get(c, attribute, fleet.names)[case]

    count = np.where(np.isinf(fleet.size), 1, fleet.most_capacity / fleet.size).round()
    off = fleet.committable & (get("status") < count - _ENOUGH)
    lowest = get("p_min_pu")
    committed = frame.labels(f"{c}-status", fleet.names)[case] >= 0
    waiting = committed & (case % len(frame.tables.snapshots) < get("start_up_time"))
    may_run = _right_side(frame, fleet, "down_time", case) if committed.any() else np.nan
    ordered = _right_side(frame, fleet, "ordered-upper", case) if waiting.any() else np.nan
    ramped = np.isfinite([get(limit) for limit in RAMP_LIMITS]).any(0)
    timed = np.nanmax(
        [get("min_up_time"), get("min_down_time"), get("unit_min_down_time"), 0 * count], 0
    )
    causes = [
        (
            get("ramp_limit_start_up") < lowest,
            "can never start, as its start-up ramp (ramp_limit_start_up) is below its minimum "
            "output (p_min_pu)",
        ),
        (
            may_run < np.where(fleet.extendable, 0, count),
            "stopped earlier, and is still within its minimum down time or start-up time",
        ),
        (
            np.isfinite(ordered),
            "was not started early enough for its start-up time (start_up_time)",
        ),
        (get("p_set") < lowest * fleet.size.clip(max=1e9), "is held off by its p_set"),
        (
            (lowest > 0) & (ramped | (timed > 1)),
            "has units off for want of room for their minimum output (p_min_pu), then or for as "
            "long as their minimum up and down times and ramp limits bind",
        ),
        (
            lowest > 0,
            "has units off, as the demand, the grid or its fuel leaves no room for their minimum "
            "output (p_min_pu)",
        ),
        (timed > 1, "has units off within their minimum down time"),
    ]
    return [(chosen & off, reason) for chosen, reason in causes]


def _right_side(frame: Frame, fleet: Fleet, name: str, case: int) -> Array:
    """Return a commitment constraint's bound by provider; NaN where it has none.

    It carries the past of a window, which the scheduler's network does not state.
    """
    constraint = compat.constraint(frame.model, f"regfreq-{fleet.component}-{name}")
    side = constraint.rhs.where(constraint.labels >= 0).reindex(name=list(fleet.names))
    return side.transpose(..., "snapshot", "name").to_numpy().reshape(-1, len(fleet))[case]


def _why_limited(
    frame: Frame, system: System, fleet: Fleet, case: int, responds: np.ndarray
) -> list[Cause]:
    """Return why providers that are not switched off give less than their most."""
    c, tables = fleet.component, frame.tables

    def get(attribute: str) -> Array:
        return tables.get(c, attribute, fleet.names)[case]

    efficiency = fleet.efficiency(tables)[case]
    output = get("p0" if c == "Link" else "p") * efficiency
    size = unit_sizes(fleet, tables).clip(min=_ENOUGH)
    online = np.where(fleet.committable, get("status") * size, fleet.most_capacity * efficiency)
    headroom = get("p_max_pu") * online - output
    offer = fleet.response_max.sum(0) * online / size
    held = np.nansum([get(service.name) for service in system.spec.services], 0)
    return [
        (
            responds & (online > 0) & (headroom < offer - _ENOUGH) & (output > _ENOUGH),
            "has too little headroom, as its output is needed to meet demand",
        ),
        (
            fleet.uncommitted & (output < fleet.min_stable * online - _ENOUGH) & ~fleet.condenser,
            "spins only as far as it runs at its minimum output (min_stable_pu), and cannot run "
            "more",
        ),
        (
            (c != "Generator") & responds & (held < np.minimum(offer, headroom) - _ENOUGH),
            "has too little stored energy or fuel to hold its response for the service's duration",
        ),
    ]
