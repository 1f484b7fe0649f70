"""Refuses, for a fit, a fleet or a loss that can be of any size."""

import numpy as np

from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.system.model import System
from pypsa_regfreq.system.tables import Tables


def require_bounded(system: System, tables: Tables) -> None:
    """Refuse assets whose inertia, response or loss has no limit."""
    endless = [
        (e.unit.component, [e.unit.name]) for e in system.events if e.unit and e.most == np.inf
    ]
    for fleet in system.fleets:
        most = fleet.most_inertia(tables) + fleet.most_response(tables).sum(1)
        endless.append((fleet.component, list(fleet.names[np.isinf(most).any(0)])))
    for component, names in endless:
        if names:
            raise InputError(
                f"{component} {some(names)} is extendable without limit, and a fit needs a bounded "
                "range. Set its p_nom_max, or do without a fit: rf.optimize(n, spec)."
            )
