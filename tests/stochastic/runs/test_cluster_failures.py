"""Whatever happens to the cluster, a run is whole, or raises and keeps its finished hours."""

import threading
from contextlib import suppress

import numpy as np
import pytest
import small

import pypsa_regfreq as rf
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.runs.booking import Booking
from pypsa_regfreq.stochastic.runs.chunks import Chunk, follow
from pypsa_regfreq.stochastic.stepping import Stepper

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

HOURS = 8


def network():
    n = small.empty(HOURS)
    small.add_island(n, "a", load=100, wind=0)
    small.add_gas(n, "a", p_nom=100, p_nom_mod=0)
    return n


def close_workers(cluster, chosen):
    for worker in list(cluster.workers.values()):
        if chosen(worker):
            cluster.sync(worker.close)


def lose_the_last_chunk(cluster, client):
    tasks = cluster.scheduler.tasks
    key = max(key for key in list(tasks) if key.startswith("follow"))
    distributed.Future(key, client).result(timeout=60)
    close_workers(cluster, lambda worker: key in worker.data)


def cancel(cluster, client):
    client.cancel([distributed.Future(key, client) for key in list(client.futures)])


FAILURES = {
    "one worker": (lose_the_last_chunk, None),
    "all workers": (lambda cluster, _: close_workers(cluster, bool), "no running worker"),
    "cancelled": (cancel, "cancelled"),
    "scheduler": (lambda cluster, _: cluster.sync(cluster.scheduler.close), "Dask cluster"),
    "client": (lambda _, client: client.close(), "Dask cluster"),
}


@pytest.mark.slow
@pytest.mark.parametrize("failure", FAILURES)
def test_a_failure_after_the_first_chunk(failure, monkeypatch, tmp_path):
    fail, message = FAILURES[failure]
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, **options
    )
    client = distributed.Client(cluster, set_as_default=False, timeout=5)
    add, failed = Booking.add, threading.Event()

    def add_and_fail(self, rows):
        add(self, rows)
        if len(rows) and not failed.is_set():
            failed.set()
            fail(cluster, client)

    monkeypatch.setattr(Booking, "add", add_and_fail)
    n, settings = network(), {"look_ahead": 2, "out": tmp_path, "progress": False}
    try:
        with dask.config.set({"distributed.scheduler.no-workers-timeout": "1s"}):
            if message is None:
                rf.rolling_horizon(n, client=client, **settings)
            else:
                with pytest.raises(rf.SolveError, match=f"{message}.* 4 finished snapshots"):
                    rf.rolling_horizon(n, client=client, **settings)
    finally:
        for part in (client, cluster):
            with suppress(Exception):
                part.close()
    assert failed.is_set()
    if message is not None:
        assert n.generators_t.p["a gas"].tolist() == pytest.approx([100] * 4 + [0] * 4)
        assert not (tmp_path / "schedule.nc").exists()
        rf.rolling_horizon(n, resume=True, **settings)
    assert n.generators_t.p["a gas"].tolist() == pytest.approx([100] * HOURS)


def test_a_run_with_hours_missing_cannot_be_finished(tmp_path):
    n = network()
    job = read_job(n, None, None, Options(look_ahead=2))
    booking = Booking(n, job)
    booking.keep_in(tmp_path, resume=False, overwrite=False)
    booking.add(np.array(list(Stepper(job).run(range(3), job.start))))
    with pytest.raises(rf.SolveError, match="after 3 of its 8 snapshots.*3 finished"):
        booking.finish()
    booking.close()
    assert not (tmp_path / "schedule.nc").exists()
    assert len(rf.read_network(tmp_path / "partial.nc").snapshots) == 3

    # A chunk that was solved from another state than the booked one must not be joined to it.
    ended = Chunk(np.empty((0, 0)), job.start, (job.pool,), rf.SolveError())
    chunk = follow("token", b"", range(3, 8), ended, None)
    assert chunk.follows(job.start) and not chunk.follows(booking.initial)
