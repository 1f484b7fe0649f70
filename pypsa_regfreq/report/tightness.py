"""How close each loss comes to each limit, on a scale that lets limits be compared."""

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.spec.limits import NADIR, ZENITH, Limit
from pypsa_regfreq.system import Event
from pypsa_regfreq.verification import Verification
from pypsa_regfreq.verification.judgement import ROUNDING, scale_of
from pypsa_regfreq.verification.table import leading


def by_event(verification: Verification, column: str) -> Array:
    """Return a column of the verification's table as (case, event, region)."""
    system = verification.system
    if f"relay_{column}" in verification.table:  # by machine, that is the one that is judged
        column = f"relay_{column}"
    values = verification.table[column].to_numpy(float).reshape(-1, len(system.labels), system.size)
    return values[:, system.label_of]


def margin(verification: Verification, limit: Limit) -> Array:
    """Return a margin as (case, event, region): negative exactly where the limit is broken."""
    values = by_event(verification, f"{limit.name}_margin")
    values = np.where(np.isnan(values), -np.inf, values)
    values = np.where(_own(verification, limit), values, np.inf)
    return np.where(values >= -ROUNDING, values.clip(min=0), values)


def _own(verification: Verification, limit: Limit) -> np.ndarray:
    """Return where the table's value is an event's own, among those of its contingency."""
    system, after = verification.system, verification.operation.after
    own = np.zeros((len(verification.tables), len(system.events), system.size), bool)
    for label in range(len(system.labels)):
        ours = [
            e for e in np.flatnonzero(system.label_of == label) if limit in system.events[e].limits
        ]
        if ours:
            lead = leading([system.events[e] for e in ours], [after[e] for e in ours])
            own[:, ours] = lead[:, None] == np.arange(len(ours))[:, None]
    return own


def spare_share(verification: Verification) -> Array:
    """Return each margin as a share of its limit, as (case, event, limit, region).

    It is infinite for a limit that is not set. A limit of zero is measured against 1 Hz.
    """
    system = verification.system
    shares = [margin(verification, x) / scale_of(system, x)[:, 0] for x in system.limits]
    return np.stack(shares, 2)


def worst_events(verification: Verification, most: int) -> list[tuple[int, int]]:
    """Return (case, event) for the worst case of each loss, the worst `most` first.

    The worst has the least spare share. Of those at a limit, it is the one that falls deepest.
    """
    spare = spare_share(verification).min((2, 3))
    # Many cases sit on the same limit, and differ there only by the solver's rounding.
    spare = np.where(spare < 0, spare, spare.round(4))
    events = verification.system.events
    extremes = {x: by_event(verification, x.name).max(2) for x in {_extreme(e) for e in events}}
    depth = np.column_stack([extremes[_extreme(e)][:, k] for k, e in enumerate(events)])
    cases = np.lexsort((-depth, spare), axis=0)[0]
    each = np.arange(len(cases))
    ranking = np.lexsort((-depth[cases, each], spare[cases, each]))
    # A side of a split that only ever exports has no fall to show.
    after = verification.operation.after
    shown = [e for e in ranking if (after[e].loss[cases[e]] > 0).any()] or [*ranking]
    return [(int(cases[event]), int(event)) for event in shown[:most]]


def _extreme(event: Event) -> Limit:
    return ZENITH if event.rises else NADIR
