"""One run as the user's process sees it: its records, its folder and its network."""

import logging
import threading
from collections.abc import Generator
from contextlib import suppress
from weakref import WeakSet

import numpy as np
import pypsa

from pypsa_regfreq import files
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError, RegfreqError, SecurityError, SolveError
from pypsa_regfreq.optimization import schedule_file
from pypsa_regfreq.optimization.learnt import as_coefficients
from pypsa_regfreq.optimization.solving import detached_copy
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.pool import Pool
from pypsa_regfreq.stochastic.runs.checkpoint import Checkpoint
from pypsa_regfreq.stochastic.runs.results import Run, write_results
from pypsa_regfreq.system import System, Tables
from pypsa_regfreq.verification import Verification, verify_tables, warn_of_caveats

logger = logging.getLogger(__name__)

_open: "WeakSet[Booking]" = WeakSet()
_saving = threading.RLock()


def save_open_runs() -> None:
    """Checkpoint every run's finished hours. Any thread may call it, also during a solve."""
    for booking in list(_open):
        with suppress(OSError):
            booking.save(now=True)


class Booking:
    """Collects a job's records in order, wherever they were solved."""

    def __init__(self, n: pypsa.Network, job: Job) -> None:
        self.n, self.job = n, job
        self.checkpoint: Checkpoint | None = None
        self._records = np.empty((len(job.horizon.hours), job.ledger.width))
        self._cuts_file: files.PathLike | None = None
        self.done, self.pool = 0, job.pool
        self.next_pool = job.pool  # what the records that are added next will leave

    def keep_in(self, folder: files.PathLike, resume: bool, overwrite: bool) -> None:
        """Checkpoint into `folder`, and take up the hours that it holds if asked to resume."""
        self.checkpoint = Checkpoint(folder, self.job)
        records, self.next_pool = self.checkpoint.finished_records(resume, overwrite)
        if self.checkpoint.refitted and (system := self.job.system) is not None:
            self._require_secure(system, records, folder)
        self.add(records)
        _open.add(self)

    def _require_secure(self, system: System, records: Array, folder: files.PathLike) -> None:
        """Simulate hours that were scheduled with other coefficients, before going on from them."""
        steps = write_results(n := detached_copy(self.n), self.job, records)
        verification = verify_tables(system, Tables(n, steps.index))
        if not verification.table["secure"].all():
            raise InputError(
                f"The run in '{folder}' was made with other inputs; what differs: coefficients. "
                f"Its finished snapshots are insecure under this spec. {verification.explain(1)} "
                "Resume with the same inputs, or choose another folder."
            )
        logger.warning(
            "The run in '%s' was begun by an earlier release, with other coefficients. Its "
            "finished snapshots are secure under this spec, so it goes on from them.",
            folder,
        )

    def save_cuts_in(self, path: files.PathLike) -> None:
        """Have the finished run write its pool as a coefficient file."""
        if (formulation := self.job.formulation) is None or formulation.coefficients is not None:
            raise InputError(
                "save_cuts keeps the cuts that a run learns without a fit. Give a spec, or a file "
                "of saved cuts, as the second argument."
            )
        files.require_writable(path, "save_cuts")
        self._cuts_file = path

    @property
    def remaining(self) -> range:
        """The hours that are still to be scheduled."""
        return self.job.horizon.hours[self.done :]

    @property
    def _resumable(self) -> int:
        """The finished hours of whole steps: a record does not hold its step's commitment."""
        horizon = self.job.horizon
        return len(horizon.in_whole_steps(horizon.hours[: self.done]))

    @property
    def initial(self) -> InitialConditions:
        """The initial conditions of the remaining snapshots."""
        job = self.job
        return job.conditions_after(job.start, job.horizon.hours.start, self._records[: self.done])

    def add(self, records: Array) -> None:
        """Take the records of the next snapshots, and with them `next_pool`."""
        self._records[self.done : self.done + len(records)] = records
        with _saving:
            self.done, self.pool = self.done + len(records), self.next_pool
        self.save()

    def save(self, now: bool = False) -> None:
        """Checkpoint the finished hours; unless `now`, only if the last time is a while ago."""
        if self.checkpoint is not None:
            with _saving:
                self.checkpoint.save(self._records[: self._resumable], self.pool, now)

    def finish(self) -> Run:
        """Write the schedule into the network, and prove it once more from there."""
        if len(self.remaining):
            raise SolveError(
                f"The run ended after {self.done:,} of its {len(self._records):,} snapshots. Run "
                f"it again.{self.abandon()}"
            )
        self.save(now=True)
        steps = write_results(self.n, self.job, self._records)
        for storage in self.job.ledger.storage:
            storage.warn_of_open_cycles(self.n, self.job.horizon.hours.stop)
        verification = self._verify(Tables(self.n, steps.index))
        if self.checkpoint is not None:
            schedule_file.save_schedule(self.n, steps.index, self.checkpoint.schedule)
            self.checkpoint.partial.unlink(missing_ok=True)
        if self._cuts_file is not None and (system := self.job.system) is not None:
            tables = Tables(self.job.n, steps.index)
            as_coefficients(system, tables, self.pool.cuts).save(self._cuts_file)
        return Run(self.n, verification, steps)

    def _verify(self, tables: Tables) -> Verification | None:
        if (formulation := self.job.formulation) is None:
            return None
        verification = verify_tables(formulation.system, tables)
        warn_of_caveats(verification)
        if verification.secure:
            return verification
        if formulation.repaired:
            raise SecurityError(
                f"The schedule fails its final proof. {verification.explain(1)} Do not use it. If "
                "it was resumed, start again without the checkpoint."
            )
        logger.warning(
            "The single-frequency schedule%s breaks a regional limit in %d of %d snapshots.",
            "" if self.checkpoint is None else f" in '{self.checkpoint.folder}'",
            *(len(verification.insecure_snapshots), len(tables)),
        )
        return verification

    def abandon(self) -> str:
        """Keep the hours that were finished before a failure, and return a sentence on where."""
        if not self.done:
            return ""
        records, place = self._records[: self.done], "the network"
        with suppress(OSError):  # on a full disk, what was saved before still stands
            self.save(now=True)
        steps = write_results(self.n, self.job, records)
        if self.checkpoint is not None and self._resumable:
            with suppress(OSError):
                schedule_file.save_schedule(self.n, steps.index, self.checkpoint.partial)
                place = f"'{self.checkpoint.partial}'; resume=True (--resume) goes on from there"
        return f" The {self.done:,} finished snapshots are kept in {place}."

    def close(self) -> None:
        """Release the folder."""
        _open.discard(self)
        if self.checkpoint is not None:
            with suppress(OSError):  # an interrupt may have come before `finish` or `abandon`
                self.save(now=True)
            self.checkpoint.close()


Progress = Generator[tuple[Booking, Array, Pool, RegfreqError | None], None, None]
"""Yields a run, its next records, the pool that they leave, and the error that ends it, if any."""
