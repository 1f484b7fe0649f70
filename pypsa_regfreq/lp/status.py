"""How a solve can end, and whether the solver may log."""

import logging

from pypsa_regfreq.errors import SolveError

INFEASIBLE = ("infeasible", "infeasible_or_unbounded")


def solver_log_wanted() -> bool:
    """Whether the solver may write to the console: only when the package logs at DEBUG."""
    return logging.getLogger("pypsa_regfreq").isEnabledFor(logging.DEBUG)


def no_solution(condition: object) -> SolveError:
    """Return the error for a solver that stopped empty-handed."""
    return SolveError(
        f"No solution was found: the solver stopped with '{condition}'. Allow it more time, or "
        "check the solver options."
    )
