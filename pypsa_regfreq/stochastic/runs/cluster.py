"""Connects to a dask.distributed cluster, or starts a local one."""

import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import numpy as np

from pypsa_regfreq.errors import InputError, SolveError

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
        raise InputError(f"workers is {workers!r}. Give an integer of 1 or more.")
    if workers is not None and client is not None:
        raise InputError("Both workers and a cluster of your own were given. Choose one.")


def _distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "Several workers need dask.distributed. Install pypsa-regfreq with its extra 'dask', "
            "or run `pip install distributed`."
        ) from error
    return distributed


@contextmanager
def connect(workers: int | None, client: Any) -> Iterator[Any]:
    """Yield the user's client, one for their scheduler's address, or one on a new local cluster."""
    distributed = _distributed()
    if isinstance(client, distributed.Client):
        yield client
    elif client is not None:
        try:
            own = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {client!r}. Check the address, and that it runs."
            ) from error
        with _closing(own):
            yield own
    else:
        with ExitStack() as stack:
            try:
                with _interrupts_blocked():
                    local = stack.enter_context(_local_cluster(workers))
                own = stack.enter_context(_closing(distributed.Client(local, set_as_default=False)))
                own.run(_leave_interrupts_to_the_client, on_error="ignore")
            except (OSError, RuntimeError) as error:
                raise SolveError(
                    f"The local Dask cluster did not start ({error}). Check the free memory, and "
                    "that a script makes its call under `if __name__ == '__main__':`."
                ) from error
            yield own


@contextmanager
def _closing(part: Any) -> Iterator[Any]:
    """Close a client or a cluster. One that broke must not cost the run its result."""
    try:
        yield part
    finally:
        with suppress(OSError, RuntimeError, AssertionError):
            part.close(timeout=_CONNECT_SECONDS)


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
        yield stack.enter_context(_closing(cluster))


def _leave_interrupts_to_the_client() -> None:
    """Ctrl-C reaches the whole process group, and each worker would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Keep Ctrl-C from workers that are still starting, or restart: they inherit the block."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # if it started later, it would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
