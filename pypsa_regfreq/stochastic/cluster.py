"""Spreads runs, and the chunks of each, over a dask.distributed cluster."""

import logging
import signal
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import cloudpickle
import numpy as np

from pypsa_regfreq.errors import InputError, SolveError
from pypsa_regfreq.stochastic import chunks
from pypsa_regfreq.stochastic.booking import Booking, Progress
from pypsa_regfreq.stochastic.chunks import Chunk

_CONNECT_SECONDS = 10
# Dask's watchers and its eager release of memory would take a fifth of each step's time.
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "2s",
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


def require_valid(workers: int | None, client: Any) -> None:
    """Refuse a request for a cluster that cannot be met."""
    if workers is not None and (not isinstance(workers, int | np.integer) or workers < 1):
        raise InputError(f"workers is {workers!r}. Give a whole number of 1 or more.")
    if workers is not None and client is not None:
        raise InputError("Both workers and a cluster of your own were given. Choose one.")


@contextmanager
def connect(workers: int | None, client: Any) -> Iterator[Any]:
    """Yield the user's client, one for their scheduler's address, or one on a new local cluster."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "Several workers need dask.distributed. Install pypsa-regfreq with its extra 'dask', "
            "or run `pip install distributed`."
        ) from error
    if isinstance(client, distributed.Client):
        yield client
    elif client is not None:
        try:
            own = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {client!r}. Check the address, and that it runs."
            ) from error
        with own:
            yield own
    else:
        with (
            _local_cluster(workers) as local,
            distributed.Client(local, set_as_default=False) as own,
        ):
            own.run(_leave_interrupts_to_the_client)
            yield own


@contextmanager
def _local_cluster(workers: int | None) -> Iterator[Any]:
    import dask
    import distributed

    # PyPSA sets the root logger to INFO, at which Dask reports every connection.
    log = logging.getLogger("distributed")
    with ExitStack() as stack:
        stack.callback(log.setLevel, log.level)
        log.setLevel(max(log.level, logging.WARNING))
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # any free port: the scheduler serves HTTP regardless
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
        )
        yield stack.enter_context(cluster)


def _leave_interrupts_to_the_client() -> None:
    """Ctrl-C reaches the whole process group, and each worker would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def spread(client: Any, bookings: Sequence[Booking]) -> Progress:
    """Yield the chunks of each run in order, as the cluster finishes them."""
    import distributed

    threads = max(sum(client.nthreads().values()), 1)
    share = threads / len(bookings)
    queues = [(booking, _submit(client, booking, share)) for booking in bookings]
    futures = [future for _, queue in queues for future in queue]
    try:
        for _ in distributed.as_completed(futures, loop=client.loop):
            for booking, queue in queues:
                while queue and queue[0].done():
                    chunk = queue.pop(0).result()
                    if chunk.error is not None:
                        client.cancel(queue)
                        queue.clear()
                    yield booking, chunk.rows, chunk.error
    except distributed.KilledWorker as error:
        raise SolveError(
            "Workers died again and again on the same chunk. Give them more memory, or use fewer."
        ) from error
    finally:
        client.cancel(futures)


def _submit(client: Any, booking: Booking, workers: float) -> list[Any]:
    """Submit a run's chunks. Each follows on from the one before; guesses let them run ahead."""
    token = uuid.uuid4().hex
    # As a task, unlike scattered data, the job can be had again after a worker is lost.
    job = client.submit(bytes, cloudpickle.dumps(booking.job), key=f"job-{token}")
    before: Any = Chunk(np.empty((0, 0)), booking.state)
    futures: list[Any] = []
    for k, hours in enumerate(chunks.split(booking.remaining, max(workers, 0.5))):
        guessed = None
        if k and workers > 1:
            key = f"guess-{token}-{k}"
            guessed = client.submit(chunks.guess, token, job, hours, key=key, priority=-k)
        task = (chunks.follow, token, job, hours, before, guessed)
        before = client.submit(*task, key=f"follow-{token}-{k}", priority=1)
        futures.append(before)
    return futures
