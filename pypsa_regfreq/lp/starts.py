"""Chooses between a warm and a cold start by counting iterations, so that a run repeats."""

from typing import Any

_LARGE = 40_000  # rows, from which the interior point method is the quicker from cold
_LEAST_ITERATIONS = 1000  # a cold start takes about as long just to set up
_LONGEST_WAIT = 16  # programs
_MOST_ENTRIES = 2e7  # of the basis's inverse, all of which steepest edge reads after any new row


class Starts:
    """A warm start may take about as long as the last cold one did, and is then given up.

    Each time that happens in a row, twice as many of the following programs start cold.
    """

    def __init__(self) -> None:
        self._wait = self._next_wait = 0

    def try_warm(self) -> bool:
        """Say whether the next program is to start warm."""
        self._wait = max(self._wait - 1, -1)
        return self._wait < 0

    def note_warm(self, finished: bool) -> None:
        """Note whether a program's first LP was finished within its iterations."""
        self._wait = 0 if finished else self._next_wait
        self._next_wait = 0 if finished else min(2 * self._wait or 1, _LONGEST_WAIT)


def cold_options(rows: int) -> dict[str, Any]:
    """Return HiGHS's options for a cold start."""
    return {"solver": "ipm"} if rows >= _LARGE else {}


def warm_options(rows: int, cold_iterations: int, inverse_entries: float) -> dict[str, Any]:
    """Return HiGHS's options for the warm starts that follow a cold one."""
    large = rows >= _LARGE
    # The iterations of the interior point method say nothing of those of the simplex method.
    limit = rows // 6 if large else cold_iterations
    return {
        "simplex_iteration_limit": max(limit, _LEAST_ITERATIONS),
        # Steepest edge takes fewer iterations, but on a meshed grid far too long to set up.
        "simplex_dual_edge_weight_strategy": 1 if inverse_entries > _MOST_ENTRIES else -1,
    }
