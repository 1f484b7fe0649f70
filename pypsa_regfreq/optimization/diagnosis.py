"""Says why a model with frequency security is infeasible."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import SecurityError, SolveError, some
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.optimization import solving
from pypsa_regfreq.optimization.search import Search
from pypsa_regfreq.system import System
from pypsa_regfreq.system.checks import obstacles
from pypsa_regfreq.system.checks.obstacles import Cause
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.tables import snapshot_name
from pypsa_regfreq.system.units import RAMP_LIMITS
from pypsa_regfreq.verification import Verification, verify_tables
from pypsa_regfreq.verification.credit import all_offered

_ENOUGH = 1e-3  # MW or MWs


def energy_infeasible() -> SolveError:
    """Return the error for a network that has no schedule, secure or not."""
    return SolveError(
        "The problem is infeasible even without frequency security. Check that supply can meet "
        "demand within the units' minimum output, ramp limits, start-up, up and down times and "
        "your own constraints, or add load shedding and a surplus sink."
    )


def secure_states(
    frame: Frame, formulation: Formulation, states: Sequence[Expression], options: dict[str, Any]
) -> Array:
    """Return the states of some secure schedule, or raise an error that says what is missing.

    `frame` holds an elastic model, in which inertia and response may come from nowhere. It is cut
    and solved for the least of those, and that schedule is simulated without them.
    """
    n, system = frame.n, formulation.system
    # A MWs is worth the MW of loss that it contains at 1 Hz/s.
    worth = {"inertia": 2 / system.spec.frequency} | {s.name: 1.0 for s in system.spec.services}
    n.model.objective = sum(
        price * n.model[f"regfreq-missing-{name}"].sum() for name, price in worth.items()
    )
    search = Search(frame, formulation, states, options, logging.DEBUG)
    try:
        search.write(search.run())
    except solving.Infeasible:
        raise energy_infeasible() from None
    solving.assign(n)
    verification = verify_tables(system, frame.tables)
    if verification.secure and formulation.repaired:
        return verification.operation.vectors(system)
    raise _cannot_secure(frame, verification, list(worth))


def why_infeasible(
    frame: Frame, formulation: Formulation, states: Sequence[Expression], options: dict[str, Any]
) -> SolveError:
    """Return the error for a model that has no schedule, given its elastic twin."""
    try:
        secure_states(frame, formulation, states, options)
    except SolveError as error:
        return error
    return only_just()


def only_just() -> SolveError:
    """Return the error for a model that is infeasible though it lacks nothing measurable."""
    return SolveError(
        "The solver found the problem infeasible, by less than its tolerance. Add a little inertia "
        "or response."
    )


def _cannot_secure(frame: Frame, verification: Verification, products: list[str]) -> SolveError:
    """Return an error that says what a solved elastic model lacks, where and when."""
    system, tables = verification.system, frame.tables

    def by_case(prefix: str) -> Array:
        parts = [frame.model[f"{prefix}{name}"].solution.to_numpy() for name in products]
        return np.stack([part.reshape(len(tables), -1) for part in parts], axis=1)

    amounts = by_case("regfreq-missing-")
    if not verification.secure:  # elsewhere, only a cut's room is missing
        amounts[~tables.index.isin(verification.insecure_snapshots)] = 0
    if not len(short := np.argwhere(amounts > _ENOUGH)):
        return only_just()
    case = int(short[0, 0])
    lacks = short[short[:, 0] == case, 1:]
    needed, when = by_case("regfreq-")[case], f"At {tables.name(case)}"
    simulated = verification.explain(1).replace(when, "As it stands")
    said = [simulated] if simulated else []
    for region in np.unique(lacks[:, 1]):
        said.append(_fleet_against_need(frame, system, case, region, needed, amounts[case]))
        for fleet in obstacles.nearby(system, region):
            said += obstacles.sentences(fleet, _causes(frame, system, fleet, case, region, lacks))
        said += obstacles.likely_slips(system, frame.tables, region)
    # Scenarios, and the scheduler's branches, share their snapshots.
    failing = tables.snapshots[np.unique(short[:, 0] % len(tables.snapshots))]
    if len(failing) > 1:
        said.append(f"No snapshot lacks more than {_listed(system, products, amounts.max(0))}.")
    return SecurityError(
        f"The schedule cannot be secured in {len(failing)} of {len(tables.snapshots)} snapshots "
        f"({some(map(snapshot_name, failing))}). {when} the constraints lack "
        f"{_listed(system, products, amounts[case])}. {' '.join(dict.fromkeys(said))} Add "
        "providers, or make room for those there are: lower minimum output, a surplus sink, load "
        "shedding, or units online before."
    )


def _listed(system: System, products: list[str], amounts: Array) -> str:
    """Name amounts that are (product, region), rounded up so that they are enough."""
    return " and ".join(
        f"{np.ceil(amounts[k, region] - _ENOUGH):,.0f} {'MW' if k else 'MWs'} of {products[k]} in "
        f"region '{system.regions.names[region]}'"
        for k, region in np.argwhere(amounts > _ENOUGH)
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
    built = fleet.installed(tables)[case]
    size = np.where(np.isinf(fleet.size), built, fleet.size)
    share = np.where(fleet.committable, get("status") * size / built.clip(min=_ENOUGH), 1)
    online = share * built * efficiency
    headroom = get("p_max_pu") * online - output
    offer = all_offered(fleet, tables)[case].sum(0) * share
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
