"""Ctrl-C, sent to real processes as a terminal sends it."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest
import small

from pypsa_regfreq import fitting
from pypsa_regfreq.spec.methods import METHODS

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

# A solve that never returns to Python: HiGHS on a market split problem, which would take years.
STUCK = """
import highspy, numpy as np
from pypsa_regfreq import files
from pypsa_regfreq.cli import main

def never_solved(window, snapshots):
    built.append(1)
    if len(built) < 3:
        return
    highs = highspy.Highs()
    highs.silent()
    x = highs.addBinaries(90)
    for weights in np.random.default_rng(0).integers(0, 100, (10, 90)):
        highs.addConstr((x * weights).sum() == int(weights.sum() // 2))
    with files.replacing("run/table.csv") as scratch:
        scratch.write_text("half")
        print("solving", flush=True)
        highs.run()

import functools, pypsa_regfreq as rf
built = []
rf.rolling_horizon = functools.partial(rf.rolling_horizon, extra_functionality=never_solved)
rf.optimize = functools.partial(rf.optimize, extra_functionality=never_solved)
main()
"""


SCHEDULE = "schedule grid.nc --spec spec.toml --no-security --look-ahead 2 --out run"


def start(folder, program, *options, command=SCHEDULE):
    small.base(hours=400).export_to_netcdf(folder / "grid.nc")
    (folder / "spec.toml").write_text('[[contingencies]]\nregion = "a"\nloss = 20\n')
    return subprocess.Popen(
        [sys.executable, *program, *command.split(), *options],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run in the background would hand down an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


RESUME = "Interrupted. To go on from the finished hours, run again with --resume."


def interrupt(process, folder, advice=RESUME):
    """Return the hours that are kept. The pipes close only once every worker has ended too."""
    os.killpg(process.pid, signal.SIGINT)
    try:
        said = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert process.returncode == 130, said
    assert [line for line in said.split("\n") if line and "built anew" not in line] == [advice]
    assert not list(folder.rglob(".*partial*")) and not (folder / "run/schedule.nc").exists()
    return sum(len(np.load(part)["rows"]) for part in folder.glob("run/checkpoint/hours-*.npz"))


@posix
@pytest.mark.slow
def test_within_a_solve_that_never_ends(tmp_path):
    process = start(tmp_path, ["-c", STUCK])
    assert process.stdout.readline() == "solving\n", process.stderr.read()
    time.sleep(0.3)
    assert interrupt(process, tmp_path) == 2


@posix
@pytest.mark.slow
def test_within_an_optimisation_that_never_ends(tmp_path):
    program = ["-c", STUCK.replace("built = []", "built = [1, 1]")]
    command = "optimize grid.nc --spec spec.toml --hours 2 --out run"
    process = start(tmp_path, program, command=command)
    assert process.stdout.readline() == "solving\n", process.stderr.read()
    time.sleep(0.3)
    assert interrupt(process, tmp_path, "Interrupted.") == 0


@posix
@pytest.mark.slow
def test_with_workers(tmp_path):
    pytest.importorskip("distributed")
    process = start(tmp_path, ["-m", "pypsa_regfreq.cli"], "--workers", "2")
    while process.poll() is None and not any(tmp_path.glob("run/checkpoint/hours-*.npz")):
        time.sleep(0.01)
    assert interrupt(process, tmp_path) > 0


def test_a_fit_in_another_thread_can_be_stopped():
    system, _, (domain,) = fitting.prepare(
        small.base(), small.spec(20, nadir_max=0.8), METHODS["planes"], None
    )
    stop = threading.Event()
    stop.set()
    with pytest.raises(CancelledError):
        fitting.fit_loss(
            replace(domain, stop=stop),
            METHODS["planes"],
            system.regions.names,
            np.random.default_rng(0),
        )
