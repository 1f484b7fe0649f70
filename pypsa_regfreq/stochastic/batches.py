"""Several windows solved in turn, and their roots simulated at once.

To simulate many states takes little longer than one, and a fit seldom leaves a root insecure. From
the first window that needs anything more, the rest of a batch is discarded. So a batch grows only
while no window has needed it, and no record leaves here before it has passed its simulation.
"""

import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import RegfreqError
from pypsa_regfreq.optimization.cuts import cuts_for
from pypsa_regfreq.stochastic.cutting import WindowCuts
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.window.inputs import RootTables
from pypsa_regfreq.stochastic.window.solving import WindowSolver
from pypsa_regfreq.stochastic.window.windows import Windows
from pypsa_regfreq.system import System
from pypsa_regfreq.verification.operation import read_operation

_STEPS_FOR_EACH = 4  # steps in a row that needed no repair, for each window of a batch
_MOST_COLUMNS = 100_000  # in all its windows, so that a batch takes about a second at most


class Batches:
    """The batches of a job, from the `windows` and the `solver` that its single steps use too."""

    def __init__(self, job: Job, windows: Windows, solver: WindowSolver) -> None:
        self._job, self._windows, self._solver = job, windows, solver
        self._roots = RootTables(job.n, job.ledger)
        fit = job.formulation
        # Without a fit, each window needs the cuts that simulation taught the one before.
        self._system = fit.system if fit and fit.coefficients and fit.repaired else None
        self._unrepaired = 0

    def note_step(self, repaired: bool) -> None:
        """Note whether a single step needed more than its first solution."""
        self._unrepaired = 0 if repaired else self._unrepaired + 1

    def next(self, hours: range, initial: InitialConditions) -> Array:
        """Return secure records for the first few of `hours`; none if a single step is due."""
        size = min(self._unrepaired // _STEPS_FOR_EACH, len(hours))
        if size < 2 or self._system is None or self._windows.causes or self._job.options.exact:
            return np.empty(0)
        hours = hours[: min(size, _MOST_COLUMNS // self._solver.columns)]
        records, began, secure = np.array(list(self._solve(hours, initial))), time.perf_counter(), 0
        if len(records):
            with suppress(RegfreqError):  # the single step will raise it
                secure = self._count_secure(self._system, hours[0], records)
            records[:, -1] += (time.perf_counter() - began) / len(records)
        self._unrepaired = self._unrepaired + secure if secure == len(hours) else 0
        return records[:secure]

    def _solve(self, hours: range, initial: InitialConditions) -> Iterator[Array]:
        """Yield records, with no cuts and with their seconds, until a window has no schedule."""
        job, solver = self._job, self._solver
        with suppress(RegfreqError):
            for hour in hours:
                began, template = time.perf_counter(), self._windows.at(hour, initial)
                solver.load(template, template.built, len(job.horizon.window(hour)))
                if (figures := solver.solve(WindowCuts(None))) is None:
                    return
                yield (record := np.append(figures, [0, time.perf_counter() - began]))
                initial = job.conditions_after(initial, hour, record[None])

    def _count_secure(self, system: System, hour: int, records: Array) -> int:
        """Return how many records come before the first that a single step would cut."""
        roots = self._roots.move_to(hour, records)
        after, grids = read_operation(system, roots).after, system.grids(roots)
        cases = [cut.case for built, own in grids for cut in cuts_for(built, after, own)]
        return min(cases, default=len(records))
