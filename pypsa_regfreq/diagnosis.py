"""Says why a model with frequency security is infeasible."""

from typing import Any

import numpy as np
from linopy import Variable

from pypsa_regfreq import solving
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import SecurityError, SolveError
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.system import System
from pypsa_regfreq.verification import verify_tables

_ENOUGH = 1e-3  # MW or MWs
_DEAR = 100.0  # so that demand leaves the fitted range only where it must


def energy_infeasible() -> SolveError:
    """Return the error for a network that has no schedule, secure or not."""
    return SolveError(
        "The problem is infeasible even without frequency security. Check that supply can meet "
        "demand within the units' start-up, up and down times and your own rows, or add load "
        "shedding and a surplus sink."
    )


def why_infeasible(frame: Frame, system: System, options: dict[str, Any]) -> SolveError:
    """Solve an elastic model for the least that is missing, and simulate that schedule."""
    n, services = frame.n, [service.name for service in system.spec.services]
    missing = {name: n.model[f"regfreq-missing-{name}"] for name in ("inertia", *services)}
    # A MWs is worth the MW of loss that it contains at 1 Hz/s.
    worth = dict.fromkeys(services, 1.0) | {"inertia": 2 / system.spec.frequency}
    shed_too_far = n.model["regfreq-missing-demand"]
    n.model.objective = _DEAR * shed_too_far.sum() + sum(
        worth[name] * variable.sum() for name, variable in missing.items()
    )
    try:
        solving.solve(n, options)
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
    lacking = [
        f"{amounts[case, k, region]:,.0f} {'MW' if k else 'MWs'} of {list(missing)[k]} in region "
        f"'{system.regions.names[region]}'"
        for case, k, region in short[short[:, 0] == short[0, 0]]
    ]
    when = f"At {frame.tables.name(short[0, 0])}"
    simulated = verify_tables(system, frame.tables).explain(1).replace(when, "As it stands")
    return SecurityError(
        f"The schedule cannot be secured in {len(set(short[:, 0]))} of {len(frame.tables)} "
        f"snapshots. {when} the rows lack {' and '.join(lacking)}. {simulated} Add providers, or "
        "make room for those there are: lower minimum output, a surplus sink, load shedding, or "
        "units online before."
    )
