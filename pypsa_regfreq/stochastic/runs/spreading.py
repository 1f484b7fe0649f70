"""Spreads runs, and the chunks of each, over a cluster that may fail at any moment."""

import logging
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import numpy as np

from pypsa_regfreq.errors import SolveError
from pypsa_regfreq.stochastic.runs import chunks
from pypsa_regfreq.stochastic.runs.booking import Booking, Progress
from pypsa_regfreq.stochastic.runs.chunks import Chunk

logger = logging.getLogger(__name__)

_POLL, _HEAD_COUNT = 0.02, 0.5  # seconds between looks at the futures, and at the workers
_PATIENCE = 30.0  # seconds for an answer, or for a lost worker to be replaced
_FIRST_WORKER = 600.0  # seconds; a batch system may keep the workers in its queue
_SETTING = "distributed.scheduler.no-workers-timeout"


def spread(client: Any, bookings: Sequence[Booking]) -> Progress:
    """Yield the chunks of each run in order, until it is complete or has an error.

    The futures are polled. `as_completed` announces each only once, though its result can be lost
    again before it is fetched, and it waits for ever on a cluster without workers.
    """
    chains: list[_Chain] = []
    unfinished = list(bookings)
    try:
        workers = _Workers(client)
        share = max(workers.threads(), 1) / len(bookings)
        chains.extend(_Chain(client, booking, share) for booking in bookings)
        while unfinished:
            ready = [chain for chain in chains if chain.ready]
            for chain in ready:
                if (chunk := chain.take()) is not None:
                    yield chain.booking, chunk.records, chunk.pool, chunk.error
                if not chain.futures:
                    unfinished.remove(chain.booking)
            if not ready:
                workers.require_some()
                time.sleep(_POLL)
    except SolveError as error:
        for booking in unfinished:
            yield booking, np.empty((0, 0)), booking.pool, error
    finally:
        for chain in chains:
            chain.release()


@contextmanager
def _reaching_the_cluster() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a closed client and a broken connection raise many kinds
        raise SolveError(
            f"The Dask cluster no longer answers ({type(error).__name__}). Check that its "
            "scheduler runs, and that the client is open."
        ) from error


class _Workers:
    """Notices that a cluster has no worker left to do the work."""

    def __init__(self, client: Any) -> None:
        self._client, self._ever = client, False
        self._seen = self._counted = time.monotonic()

    def threads(self) -> int:
        """Count the threads of the workers that are neither paused nor closing."""
        with _reaching_the_cluster():
            client = self._client
            running = client.sync(client.scheduler.ncores_running, callback_timeout=_PATIENCE)
        self._counted = time.monotonic()
        if running:
            self._ever, self._seen = True, self._counted
        return sum(running.values())

    def require_some(self) -> None:
        """Raise if there has been no worker for too long."""
        import dask

        if time.monotonic() - self._counted < _HEAD_COUNT or self.threads():
            return
        stated = dask.utils.parse_timedelta(dask.config.get(_SETTING, None))
        patience = stated or (_PATIENCE if self._ever else _FIRST_WORKER)
        if self._counted - self._seen > patience:
            raise SolveError(
                f"The Dask cluster has had no running worker for {patience:g} s. Start workers or "
                f"give them more memory; to wait longer, set Dask's '{_SETTING}'."
            )
        logger.warning("The Dask cluster has no running worker. Waiting up to %g s.", patience)


class _Chain:
    """The chunks of one run that are still to be fetched. Each follows on from the one before."""

    def __init__(self, client: Any, booking: Booking, workers: float) -> None:
        self._client, self.booking, self._workers = client, booking, workers
        self._job = cloudpickle.dumps(booking.job)
        self._submit()

    def _submit(self) -> None:
        """Submit the hours that are not booked. Guesses let later chunks run ahead."""
        submit, token = self._client.submit, uuid.uuid4().hex
        self._initial, pool = self.booking.initial, self.booking.pool
        before: Any = Chunk(np.empty((0, 0)), self._initial, (pool,))
        self.futures: list[Any] = []
        self._fetched: list[Any] = []
        with _reaching_the_cluster():
            # As a task, unlike scattered data, the job can be had again after a worker is lost.
            job = submit(bytes, self._job, key=f"job-{token}")
            parts = chunks.split(self.booking.remaining, max(self._workers, 0.5))
            for k, hours in enumerate(chunks.at_steps(parts, self.booking.job.horizon)):
                guessed = None
                if k and self._workers > 1:
                    key = f"guess-{token}-{k}"
                    guessed = submit(chunks.guess, token, job, hours, pool, key=key, priority=-k)
                task = (chunks.follow, token, job, hours, before, guessed)
                before = submit(*task, key=f"follow-{token}-{k}", priority=1)
                self.futures.append(before)

    @property
    def ready(self) -> bool:
        """Whether the next chunk has a result, has failed or was cancelled."""
        return bool(self.futures) and self.futures[0].status in ("finished", "error", "cancelled")

    def take(self) -> Chunk | None:
        """Return the next chunk, or None if it has to be scheduled again."""
        if (chunk := self._fetch(self.futures[0])) is None:
            return None
        if not chunk.follows(self._initial):
            # A booked chunk was lost and solved again, and the solver chose another schedule.
            self.release()
            self._submit()
            return None
        self._initial = chunk.closing
        self._fetched.append(self.futures.pop(0))
        if chunk.error is not None:
            self.release()
        return chunk

    def _fetch(self, future: Any) -> Chunk | None:
        import distributed

        try:
            return future.result(timeout=_PATIENCE)
        except distributed.KilledWorker:
            cause = (
                "Workers died again and again on the same chunk. Give them more memory, or use "
                "fewer."
            )
        except distributed.scheduler.NoWorkerError:
            cause = "The Dask cluster has no running worker. Start workers, or give them memory."
        except CancelledError:
            cause = (
                "The Dask cluster cancelled the run's tasks, or its scheduler was lost. Check that "
                "it runs, and that nothing else restarts or closes it."
            )
        except Exception:
            if future.status == "error":
                raise  # the task's own, such as one from the user's extra_functionality
            if future.status in ("pending", "lost"):
                return None
            with _reaching_the_cluster():
                raise
        return Chunk(np.empty((0, 0)), self._initial, (self.booking.pool,), SolveError(cause))

    def release(self) -> None:
        """Let the cluster drop the chunks. Unlike cancelling, this waits for no answer."""
        for future in (*self.futures, *self._fetched):
            with suppress(Exception):
                future.release()
        self.futures, self._fetched = [], []
