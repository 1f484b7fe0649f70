"""Nothing is lost: a run goes on after a kill, Ctrl-C or a full disk, and only as the same run."""

import json
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import long_run
import numpy as np
import pytest
from filelock import FileLock
from hypothesis import given, settings
from hypothesis import strategies as st
from long_run import OPTIONS, SAMPLE, case, schedule

import pypsa_regfreq as rf
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.runs.checkpoint import Checkpoint
from pypsa_regfreq.stochastic.runs.fingerprint import fingerprint

LONG, SHORT = 900, 12
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def saved(folder):
    parts = sorted(folder.glob("checkpoint/hours-*.npz"))
    return np.vstack([np.load(part)["rows"] for part in parts]) if parts else np.empty((0, 0))


def start(folder, *more):
    command = [sys.executable, long_run.__file__, folder, str(LONG), *more]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def interrupt(folder, how):
    before, process = len(saved(folder)), start(folder)
    while len(saved(folder)) == before and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(how)
    process.communicate()
    assert process.returncode == -how
    assert before < len(saved(folder)) < LONG
    return len(saved(folder))


@pytest.mark.slow
@posix
def test_a_run_survives_a_kill_ctrl_c_and_a_full_disk(tmp_path):
    interrupt(tmp_path, signal.SIGKILL)
    done = interrupt(tmp_path, signal.SIGINT)
    assert len(rf.read_network(tmp_path / "partial.nc").snapshots) == done
    assert "File too large" in start(tmp_path, "2000").communicate()[1]
    assert len(saved(tmp_path)) >= done
    kept = saved(tmp_path)

    resumed = rf.rolling_horizon(*case(LONG), out=tmp_path, resume=True, **OPTIONS)
    assert resumed.steps["seconds"].iloc[: len(kept)].tolist() == kept[:, -1].tolist()
    whole = rf.rolling_horizon(*case(LONG), **OPTIONS)
    assert schedule(resumed.network) == pytest.approx(schedule(whole.network), abs=1e-6)
    stored = rf.read_network(tmp_path / "schedule.nc")
    assert stored.generators_t.p["gas"].tolist() == resumed.network.generators_t.p["gas"].tolist()
    assert not (tmp_path / "partial.nc").exists()


@pytest.fixture
def folder(tmp_path):
    """The first 8 of 12 hours, as format version 1 stored them."""
    return Path(shutil.copytree(SAMPLE, tmp_path / "run"))


def test_a_version_1_checkpoint_resumes_and_is_never_replaced_unasked(folder):
    n, hook = case(SHORT)
    with pytest.raises(rf.InputError, match="already holds a run.*--resume.*--overwrite"):
        rf.rolling_horizon(n, hook, out=folder, **OPTIONS)
    resumed = rf.rolling_horizon(n, hook, out=folder, resume=True, **OPTIONS)
    assert resumed.secure and (saved(folder)[:8] == saved(SAMPLE)).all()
    assert n.generators_t.p["gas"].iloc[:8].tolist() == saved(SAMPLE)[:, 0].tolist()

    shutil.rmtree(folder / "checkpoint")
    finished = (folder / "schedule.nc").read_bytes()
    for again in ({}, {"resume": True}):
        with pytest.raises(rf.InputError, match="already holds a run"):
            rf.rolling_horizon(n, hook, out=folder, **again, **OPTIONS)
    assert (folder / "schedule.nc").read_bytes() == finished
    rf.rolling_horizon(n, hook, n.snapshots[:3], out=folder, overwrite=True, **OPTIONS)
    assert len(saved(folder)) == len(rf.read_network(folder / "schedule.nc").snapshots) == 3


def test_a_version_1_checkpoint_resumes_without_its_fit_if_its_hours_are_secure(folder, caplog):
    n, hook = case(SHORT)
    options, before = OPTIONS | {"out": folder, "resume": True}, long_run.small.contents(n)
    stored = {path: path.read_bytes() for path in folder.glob("checkpoint/*")}
    with pytest.raises(rf.InputError, match="finished snapshots are insecure under this spec"):
        rf.rolling_horizon(n, long_run.small.spec(70), **options)
    with pytest.raises(rf.InputError, match="what differs: .*coefficients"):
        rf.rolling_horizon(n, None, **options)
    assert stored == {path: path.read_bytes() for path in folder.glob("checkpoint/*")}
    assert not list(folder.glob("*.nc")) and long_run.small.contents(n) == before

    assert rf.rolling_horizon(n, hook.spec, **options).secure
    assert caplog.text.count("Its finished snapshots are secure") == 1
    assert (saved(folder)[:8] == saved(SAMPLE)).all() and len(saved(folder)) == SHORT
    # The folder is now of the present version, whose digests must all match.
    with pytest.raises(rf.InputError, match=r"what differs: coefficients\. Resume"):
        rf.rolling_horizon(*case(SHORT), **options)


def test_other_inputs_are_refused_by_name(folder):
    n, hook = case(SHORT)
    dearer, windier = n.copy(), n.copy()
    dearer.generators.loc["gas", "marginal_cost"] += 1
    windier.generators_t.p_max_pu.iloc[-1] = 1.0
    for what, change in (
        ("network", {"n": dearer}),
        ("network, forecast", {"n": windier}),
        ("coefficients", {"hook": long_run.small.hook(n, loss=70)}),
        ("seed", {"seed": 1}),
        ("snapshots", {"snapshots": n.snapshots[:-1]}),
        ("look-ahead", {"look_ahead": 5}),
        ("mip_gap and exact", {"exact": True}),
        ("extra_functionality", {"extra_functionality": lambda n, snapshots: None}),
    ):
        with pytest.raises(rf.InputError, match=f"what differs: {what}\\."):
            rf.rolling_horizon(**{"n": n, "hook": hook} | OPTIONS | change, out=folder, resume=True)
    assert (saved(folder) == saved(SAMPLE)).all()


def test_the_users_own_files_in_the_folder_are_kept(tmp_path):
    n, hook = case(SHORT)
    (tmp_path / "checkpoint").mkdir()
    for name in ("checkpoint/model.pt", "checkpoint/run.json", "partial.nc"):
        (tmp_path / name).write_text("{}")
    for name, message in (
        ("checkpoint/run.json", "not a checkpoint"),
        ("partial.nc", "holds a run"),
    ):
        with pytest.raises(rf.InputError, match=message):
            rf.rolling_horizon(n, hook, out=tmp_path, **OPTIONS)
        (tmp_path / name).unlink()
    job = read_job(n, hook, None, Options())
    with closing(Checkpoint(tmp_path, job)) as checkpoint:
        checkpoint.save(np.zeros((1, job.ledger.width)), job.pool, now=True)
    assert (tmp_path / "checkpoint/model.pt").exists() and len(saved(tmp_path)) == 1


def test_the_values_that_the_users_rows_capture_count_as_inputs():
    n, hook = case(SHORT)
    limits = {"gas": [300]}

    def digest():
        options = Options(extra_functionality=lambda window, snapshots: limits)
        return fingerprint(read_job(n, hook, None, options))

    before = digest()
    assert digest() == before
    limits["gas"][0] = np.int64(100)
    assert digest() != before


def test_two_runs_cannot_share_a_folder(folder):
    with FileLock(folder / ".lock"), pytest.raises(rf.InputError, match="Another run"):
        rf.rolling_horizon(*case(SHORT), out=folder, resume=True, **OPTIONS)


def test_an_insecure_hour_in_a_checkpoint_fails_the_final_proof(folder):
    part = next(folder.glob("checkpoint/hours-00000000.npz"))
    columns = json.loads((folder / "checkpoint/run.json").read_text())["columns"]
    rows = np.load(part)["rows"]
    rows[0, columns.index("Generator-pfr: gas")] = 0
    np.savez(part, rows=rows)
    with pytest.raises(rf.SecurityError, match="final proof.*2030-01-01 00:00"):
        rf.rolling_horizon(*case(SHORT), out=folder, resume=True, **OPTIONS)
    assert not (folder / "schedule.nc").exists()


@pytest.fixture(scope="module")
def reopen(tmp_path_factory):
    """Return a function that reads the sample, with one of its files replaced."""
    job = read_job(*case(SHORT), None, Options(look_ahead=6, quantiles=OPTIONS["quantiles"]))
    checkpoint = Checkpoint(tmp_path_factory.mktemp("damaged"), job)

    def read(name, change):
        shutil.copytree(SAMPLE, checkpoint.folder, dirs_exist_ok=True)
        change(checkpoint.folder / "checkpoint" / name)
        return checkpoint.finished_records(resume=True, overwrite=False)[0]

    yield read
    checkpoint.close()


@pytest.mark.slow
@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    name=st.sampled_from(sorted(path.name for path in SAMPLE.glob("checkpoint/*"))),
    where=st.floats(0, 1),
    patch=st.binary(max_size=4),
    cut=st.booleans(),
)
def test_a_damaged_checkpoint_is_refused_or_unchanged(reopen, name, where, patch, cut):
    def damage(path):
        data = path.read_bytes()
        at = int(where * len(data))
        path.write_bytes(data[:at] + patch + (b"" if cut else data[at + len(patch) :]))

    try:
        rows = reopen(name, damage)
    except rf.InputError:
        return
    assert np.array_equal(np.delete(rows, -6, axis=1), saved(SAMPLE))  # all but the bus's price


def test_a_checkpoint_never_runs_code_and_a_later_version_is_refused(reopen, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    with pytest.raises(rf.InputError, match="damaged"):
        reopen("hours-00000000.npz", lambda path: np.savez(path, rows=np.array([Trap()])))
    assert not (tmp_path / "ran").exists()
    with pytest.raises(rf.InputError, match="does not follow on"):
        reopen("hours-00000000.npz", Path.unlink)
    with pytest.raises(rf.InputError, match="version 3.*Upgrade"):
        reopen("run.json", lambda p: p.write_text(p.read_text().replace('n": 1', 'n": 3')))
