"""Runs on a real local Dask cluster."""

import os
import signal
import threading
import time

import numpy as np
import pytest
from long_run import MIN_OFF, MIN_UP, OPTIONS, case, schedule
from rules import broken_times

import pypsa_regfreq as rf
from pypsa_regfreq.stochastic.runs import chunks

distributed = pytest.importorskip("distributed")

HOURS = 600


@pytest.fixture(scope="module")
def alone():
    return rf.rolling_horizon(*case(HOURS), **OPTIONS).network


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize(("hours", "workers"), [(1, 2), (5, 8), (168, 2), (8760, 2), (8760, 0.5)])
def test_chunks_cover_the_hours_once(hours, workers):
    parts = chunks.split(range(7, 7 + hours), workers)
    assert [hour for part in parts for hour in part] == list(range(7, 7 + hours))


@pytest.mark.slow
def test_a_run_in_chunks_is_the_plain_run_even_if_a_worker_is_killed(client, alone, tmp_path):
    before = client.run(os.getpid)

    def kill_one_in_mid_run():
        while not any(tmp_path.glob("checkpoint/hours-*.npz")):
            time.sleep(0.01)
        busy = max(before, key=lambda worker: len(client.processing()[worker]))
        os.kill(before[busy], getattr(signal, "SIGKILL", signal.SIGTERM))
        killed_early.append(not (tmp_path / "schedule.nc").exists())

    killed_early = []
    threading.Thread(target=kill_one_in_mid_run, daemon=True).start()
    run = rf.rolling_horizon(*case(HOURS), client=client, out=tmp_path, **OPTIONS)
    assert killed_early == [True]
    assert run.secure
    assert schedule(run.network) == pytest.approx(schedule(alone), abs=1e-6)
    status = run.network.generators_t.status["gas"].to_numpy()
    assert np.ptp(status) == 2 and broken_times(status, 4, MIN_UP, MIN_OFF) is None
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != set(before.values())


@pytest.mark.slow
def test_independent_runs_by_address_and_one_that_fails(client, alone):
    options = {name: value for name, value in OPTIONS.items() if name != "progress"}
    runs = {}
    for name in ("same", "other seed", "fails"):
        n, hook = case(HOURS)
        runs[name] = {"n": n, "hook": hook, "snapshots": n.snapshots[:150], **options}
    runs["other seed"]["seed"] = 1
    runs["fails"]["n"].loads_t.p_set.iloc[105] = 10.0
    with pytest.raises(rf.SecurityError, match="Run 'fails'.*The 100 finished snapshots"):
        rf.rolling_horizons(runs, client=client.scheduler.address, progress=False)
    same, other, failed = (schedule(run["n"]) for run in runs.values())
    assert same[:150] == pytest.approx(schedule(alone)[:150], abs=1e-6)
    assert not np.allclose(same, other)
    assert failed[:100] == pytest.approx(same[:100], abs=1e-6) and not failed[100:].any()


@pytest.mark.slow
def test_workers_start_a_cluster_and_carry_the_users_rows_and_storage():
    def capped(window, snapshots):
        window.model.add_constraints(window.model["StorageUnit-p_dispatch"] <= 7)

    networks = []
    for workers in (None, 2):
        n, hook = case(60)
        n.add("StorageUnit", "battery", bus="a", p_nom=20, max_hours=2, efficiency_store=0.9)
        options = {"extra_functionality": capped, "extra_is_constant": True, **OPTIONS}
        rf.rolling_horizon(n, hook, n.snapshots[:50], workers=workers, **options)
        networks.append(n)
    levels = [n.storage_units_t.state_of_charge["battery"].tolist() for n in networks]
    assert levels[1] == pytest.approx(levels[0], abs=1e-5)
    assert networks[1].storage_units_t.p_dispatch["battery"].max() == pytest.approx(7)
