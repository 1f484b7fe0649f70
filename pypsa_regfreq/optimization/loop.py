"""Solve, simulate and cut: the loop that `optimize` and each step of the scheduler share."""

import logging
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import TypeVar

import numpy as np

from pypsa_regfreq.dynamics import States
from pypsa_regfreq.errors import SecurityError, some
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.optimization import cuts
from pypsa_regfreq.spec.limits import BY_NAME
from pypsa_regfreq.system import System, Tables
from pypsa_regfreq.verification import judgement
from pypsa_regfreq.verification.operation import read_operation

logger = logging.getLogger(__name__)

Schedule = TypeVar("Schedule", bound=Tables)


def solve_until_secure(
    formulation: Formulation | None,
    solve: Callable[[Sequence[Cut]], Schedule],
    log_level: int,
    states: Callable[[Schedule], tuple[States, ...]] | None = None,
    rounds: Iterator[int] | None = None,
) -> Schedule:
    """Return the first schedule in which every contingency is simulated within the limits.

    `solve` takes all cuts so far, and returns the cases to simulate, or raises if there is no
    schedule. Without a formulation, or with one that is never repaired, its first answer stands.
    `states` gives a schedule's states after each event; by default verification reads them.
    `rounds` numbers the rounds in the log.
    """
    if formulation is None or not formulation.repaired:
        return solve([])
    system, rounds = formulation.system, rounds or count(1)
    added: list[Cut] = []
    new: list[Cut] = []
    for tried in count(1):
        schedule = solve(added)
        after = states(schedule) if states else read_operation(system, schedule).after
        grids, last, room = system.grids(schedule), new, cuts.room_in(tried)
        new = [cut for built, cases in grids for cut in cuts.cuts_for(built, after, cases, room)]
        if not new:
            return schedule
        if tried == cuts.ROUNDS or _same_states(new, last):
            break
        logger.log(log_level, "Round %d: %s", next(rounds), _progress(system, schedule, new))
        added = added + new
    cut = min(new, key=lambda cut: cut.case)
    built = next(built for built, cases in grids if cut.case in cases)
    why = judgement.shortfall(built, built.events[cut.event], after[cut.event][[cut.case]])
    raise SecurityError(
        f"The schedule is still insecure after {tried} rounds of cuts. At "
        f"{schedule.name(cut.case)}, {why}. Add inertia or response there, or merge regions that "
        "swing fast against each other."
    )


def _same_states(cuts: Sequence[Cut], before: Sequence[Cut]) -> bool:
    """Whether a round moved none of the insecure states, so that no further round will."""
    return len(cuts) == len(before) and all(
        (a.event, a.case) == (b.event, b.case) and np.array_equal(a.origin, b.origin)
        for a, b in zip(cuts, before, strict=True)
    )


def _progress(system: System, schedule: Tables, new: Sequence[Cut]) -> str:
    regions: dict[str, set[str]] = {}
    for cut in new:
        region = system.events[cut.event].region if cut.region is None else cut.region
        regions.setdefault(BY_NAME[cut.limit].word, set()).add(system.regions.names[region])
    where = "; ".join(f"{word} in {some(sorted(names))}" for word, names in regions.items())
    cases = len({cut.case for cut in new})
    return f"INSECURE in {cases} of {len(schedule)} snapshots ({where}). Cutting."
