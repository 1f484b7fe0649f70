"""Says why providers give less than their most, in a schedule that lacks inertia or response."""

import numpy as np

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.system import System
from pypsa_regfreq.system.checks import obstacles
from pypsa_regfreq.system.checks.obstacles import Cause
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.units import RAMP_LIMITS
from pypsa_regfreq.verification.credit import all_offered

ENOUGH = 1e-3  # MW or MWs


def causes_of_lack(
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
    off = fleet.committable & (get("status") < count - ENOUGH)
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
    share = np.where(fleet.committable, get("status") * size / built.clip(min=ENOUGH), 1)
    online = share * built * efficiency
    headroom = get("p_max_pu") * online - output
    offer = all_offered(fleet, tables)[case].sum(0) * share
    held = np.nansum([get(service.name) for service in system.spec.services], 0)
    return [
        (
            responds & (online > 0) & (headroom < offer - ENOUGH) & (output > ENOUGH),
            "has too little headroom, as its output is needed to meet demand",
        ),
        (
            fleet.uncommitted & (output < fleet.min_stable * online - ENOUGH) & ~fleet.condenser,
            "spins only as far as it runs at its minimum output (min_stable_pu), and cannot run "
            "more",
        ),
        (
            (c != "Generator") & responds & (held < np.minimum(offer, headroom) - ENOUGH),
            "has too little stored energy or fuel to hold its response for the service's duration",
        ),
    ]
