"""Steps of several snapshots: one window commits units for all, and each is dispatched in turn.

A step starts from the initial conditions and the pool alone. So a run can be taken up again, or
handed to another worker, wherever a step begins.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import SecurityError
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.pool import Pool
from pypsa_regfreq.stochastic.stepping import Outcome, Stepper
from pypsa_regfreq.stochastic.window.decisions import Reach
from pypsa_regfreq.system.columns import shedders
from pypsa_regfreq.system.tables import static

_NO_SHEDDING = 1e-4  # MW


def make_stepper(job: Job) -> Stepper:
    """Return what schedules the snapshots of a job."""
    return Stepper(job) if job.horizon.step == 1 else Planner(job)


class Planner(Stepper):
    """Schedules steps of several snapshots. Its `pool` changes only as a step ends."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        generators, options = static(job.n, "Generator"), job.options
        sheds = generators.index.isin(shedders(generators).index)
        self._shedding = generators["sign"].to_numpy(float) * sheds
        # A stated forecast never counts as certain: to see that it is, one must know the future.
        faultless = options.forecast is None and not options.forecast_error.step
        self._certain = faultless or job.forecast.names.empty

    def run(self, hours: range, initial: InitialConditions) -> Iterator[Array]:
        """Yield the record of each snapshot in turn."""
        job, hour, pool = self.job, hours.start, self.pool
        plan: Outcome | None = None
        while hour < hours.stop:
            began, step = time.perf_counter(), job.horizon.step_of(hour)
            with self.naming(hour):
                outcome = self._next(hour, initial, pool, plan)
            records, pool = self._completed(outcome, hour, began), outcome.pool or pool
            initial = job.conditions_after(initial, hour, records)
            for record in records[: hours.stop - hour]:
                if (hour := hour + 1) == step.stop:
                    self.pool = pool
                yield record
            left = outcome.commitment[len(records) :]
            plan = replace(outcome, commitment=left) if len(left) else None

    def _next(
        self, hour: int, initial: InitialConditions, pool: Pool, plan: Outcome | None
    ) -> Outcome:
        """Dispatch a snapshot with the commitment of `plan`, or else commit anew from there on."""
        held = None
        if plan is not None:
            with suppress(SecurityError):
                held = self.solve(hour, initial, pool, plan=plan)
        if held is None:
            # Without one commitment for all branches, the root can still be decided by itself.
            return self._commit(hour, initial, pool) or self.solve_root(hour, initial, pool)
        if (shed := self._shed(held)) <= _NO_SHEDDING:
            return held
        anew = self._commit(hour, initial, pool)
        return anew if anew is not None and self._shed(anew) < shed - _NO_SHEDDING else held

    def _commit(self, hour: int, initial: InitialConditions, pool: Pool) -> Outcome | None:
        """Solve the window that commits units for the rest of the step, if it has a schedule."""
        horizon, kept = self.job.horizon, 1
        committed = horizon.step_of(hour).stop - hour
        if self._certain:
            # A kept snapshot orders starts, so the window must see where they generate.
            sees_all = hour + horizon.look_ahead >= horizon.end(hour)
            kept = committed if sees_all else horizon.look_ahead - self.job.longest_start
        with suppress(SecurityError):
            return self.solve(hour, initial, pool, Reach(committed, min(kept, committed)))
        return None

    def _shed(self, outcome: Outcome) -> float:
        """Return the MW of load that the root sheds."""
        return float(self.job.ledger.read(outcome.records[0], "Generator", "p") @ self._shedding)

    def _completed(self, outcome: Outcome, hour: int, began: float) -> Array:
        """Return the records with their `seconds`, and with `recommitted` after the prices."""
        records = np.insert(outcome.records, self.job.ledger.prices.stop, 0.0, axis=1)
        late = not outcome.held and hour > self.job.horizon.step_of(hour).start
        records[0, self.job.ledger.prices.stop] = late
        records[:, -1] = (time.perf_counter() - began) / len(records)
        return records
