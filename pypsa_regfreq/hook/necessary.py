"""Constraints that every secure state keeps, and that need no fit.

They are where security by cuts starts. Since they exclude no secure schedule, a model with these
alone gives a lower bound on the cost, and if it has no schedule then no secure one exists.
"""

import numpy as np

from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.spec import HORIZON, SecuritySpec
from pypsa_regfreq.spec.limits import NADIR, ROCOF, ZENITH, allowed_fall, energy_balance
from pypsa_regfreq.system import Event

_TIME_RATIO = 1.3  # from one time at which the nadir is bounded to the next


def necessary_constraints(spec: SecuritySpec, event: Event) -> list[Constraint]:
    """Return each limit's exact constraint, and the nadir of the island's mean frequency."""
    layout, allowed = event.swing.layout, event.limits
    parts = [(limit, limit.exact(value, spec, event)) for limit, value in allowed.items()]
    # A link within the island leaves its mean frequency unmoved.
    if (extreme := ZENITH if event.rises else NADIR) in allowed and event.source is None:
        times = _times(spec, allowed[extreme], allowed.get(ROCOF))
        fall = allowed_fall(spec, event)
        parts += [(extreme, energy_balance(spec, event, fall, fall.nadir, t)) for t in times]
    return [
        Constraint.from_vector(
            limit.name, layout.vector(loss=-1, **part), layout, bool(limit.exact_in)
        )
        for limit, part in parts
        if part
    ]


def _times(spec: SecuritySpec, nadir: float, rocof: float | None) -> np.ndarray:
    """Return times (s) at which the nadir may come: within the ramps, or at the very end."""
    last = min(max(max(s.delivery, s.delay + 3 * s.lag) for s in spec.services), HORIZON)
    # Before this, the RoCoF limit asks for more.
    first = 2 * nadir / rocof if rocof else last / 10
    first = min(first, last)
    steps = int(np.ceil(np.log(last / first) / np.log(_TIME_RATIO)))
    return np.unique([*np.geomspace(first, last, steps + 1), HORIZON])
