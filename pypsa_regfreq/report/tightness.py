"""How close each loss comes to each limit, on a scale that lets limits be compared."""

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.spec.limits import LIMITS, NADIR, Limit, enforced
from pypsa_regfreq.verification import Verification
from pypsa_regfreq.verification.judgement import ROUNDING


def by_event(verification: Verification, column: str) -> Array:
    """Return a column of the verification's table as (case, event, region)."""
    system = verification.system
    return verification.table[column].to_numpy(float).reshape(-1, len(system.events), system.size)


def margin(verification: Verification, limit: Limit) -> Array:
    """Return a margin as (case, event, region): negative exactly where the limit is broken."""
    values = by_event(verification, f"{limit.name}_margin")
    values = np.where(np.isnan(values), -np.inf, values)
    return np.where(values >= -ROUNDING, values.clip(min=0), values)


def spare_share(verification: Verification) -> Array:
    """Return each margin as a share of its limit, as (case, event, limit, region).

    It is infinite for a limit that is not set. A limit of zero is measured against 1 Hz.
    """
    allowed = enforced(verification.system.spec)
    return np.stack([margin(verification, x) / (allowed.get(x) or 1) for x in LIMITS], 2)


def worst_events(verification: Verification, most: int) -> list[tuple[int, int]]:
    """Return (case, event) for the worst case of each loss, the worst `most` first.

    The worst has the least spare share. Of those at a limit, it is the one that falls deepest.
    """
    spare = spare_share(verification).min((2, 3))
    # Many cases sit on the same limit, and differ there only by the solver's rounding.
    spare = np.where(spare < 0, spare, spare.round(4))
    depth = by_event(verification, NADIR.name).max(2)
    cases = np.lexsort((-depth, spare), axis=0)[0]
    events = np.arange(len(cases))
    ranking = np.lexsort((-depth[cases, events], spare[cases, events]))
    return [(int(cases[event]), int(event)) for event in ranking[:most]]
