"""Solve, simulate and cut: the loop that `optimize` and each step of the scheduler share."""

import logging
from collections.abc import Callable, Sequence
from typing import TypeVar

from pypsa_regfreq.errors import SecurityError
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.optimization import cuts
from pypsa_regfreq.system import Tables
from pypsa_regfreq.verification import judgement
from pypsa_regfreq.verification.operation import read_operation

logger = logging.getLogger(__name__)

Schedule = TypeVar("Schedule", bound=Tables)


def solve_until_secure(
    formulation: Formulation | None, solve: Callable[[Sequence[Cut]], Schedule], log_level: int
) -> Schedule:
    """Return the first schedule in which every contingency is simulated within the limits.

    `solve` takes all cuts so far, and returns the cases to simulate, or raises if there is no
    schedule. Without a formulation, or with one that is never repaired, its first answer stands.
    """
    if formulation is None or not formulation.repaired:
        return solve([])
    added: list[Cut] = []
    for _ in range(cuts.ROUNDS):
        schedule = solve(added)
        after = read_operation(formulation.system, schedule).after
        needed = [
            (cut, built)
            for built, cases in formulation.system.grids(schedule)
            if not judgement.is_secure(built, after).all()  # a quick test that most steps pass
            for cut in cuts.cuts_for(built, after, cases)
        ]
        if not needed:
            return schedule
        counts = len({cut.case for cut, _ in needed}), len(schedule)
        logger.log(
            log_level, "INSECURE in %d of %d snapshots: cutting, and solving again.", *counts
        )
        added = added + [cut for cut, _ in needed]
    cut, built = min(needed, key=lambda pair: pair[0].case)
    why = judgement.shortfall(built, built.events[cut.event], after[cut.event][[cut.case]])
    raise SecurityError(
        f"The schedule is still insecure after {cuts.ROUNDS} rounds of cuts. At "
        f"{schedule.name(cut.case)}, {why}. Fit again for this network."
    )
