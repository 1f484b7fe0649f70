"""The `regfreq` command, as a user runs it."""

import errno
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small
from command import REPORTS, SPEC, names, regfreq

import pypsa_regfreq as rf
from pypsa_regfreq.cli import runs
from pypsa_regfreq.optimization.schedule_file import recorded_spec

DATA = Path(__file__).parents[1] / "data"
REGFREQ = [sys.executable, "-m", "pypsa_regfreq.cli"]
STATE = (
    "--inertia England=144000 --inertia Scotland=11000 --response England=2900 "
    "--response pfr:Scotland=250 --demand England=27000 --demand Scotland=3000"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The base case, whose right result is 3 units and 1,620 in each of its 4 hours."""
    folder = tmp_path_factory.mktemp("cli")
    n = small.base(hours=4)
    n.export_to_netcdf(folder / "grid.nc")
    rf.fit(n, small.spec()).save(folder / "grid.json")
    (folder / "spec.toml").write_text(SPEC.format(60))
    (folder / "larger.toml").write_text(SPEC.format(70))
    (folder / "misspelt.toml").write_text("nadir_mx = 1\n" + SPEC.format(60))
    (folder / "elsewhere.toml").write_text(SPEC.format(60).replace('"a"', '"b"'))

    small.solve(n, rf.FrequencySecurity(folder / "grid.json"), snapshots=n.snapshots[1:3])
    n.export_to_netcdf(folder / "part.nc")
    for table in (n.generators_t.p, n.generators_t.status, n.generators_t.pfr, n.loads_t.p):
        table.iloc[:] = table.iloc[[1, 0, 2, 2]].to_numpy()
    n.export_to_netcdf(folder / "hole.nc")
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_schedule_cuts_prices_reports_and_is_never_overwritten_silently(capfd):
    command = "schedule grid.nc --start 2030-01-01T01:00 --hours 2 --look-ahead 2 --out run"
    options = "--solver-option time_limit=60 --solver-option presolve=off --mip-gap 0 --step 2"
    printed = regfreq(f"{command} {options} --spec spec.toml --prices").stdout
    assert "Model status" not in capfd.readouterr().out
    assert "\nSECURE" in printed
    assert re.search(r"Operating cost +3,240\n", printed)
    assert names("run") >= REPORTS | {"schedule.nc", "prices.csv", "fitted.json"}
    n = rf.read_network("run/schedule.nc")
    assert (n.snapshots.hour.tolist(), small.units(n)) == ([1, 2], [3, 3])
    assert pd.read_csv("run/verification.csv")["secure"].tolist() == [True, True]
    prices = pd.read_csv("run/prices.csv", header=[0, 1], index_col=0)
    assert prices["pfr", "a"].tolist() == pytest.approx([2, 2])
    assert rf.Coefficients.load("run/fitted.json").method == "cuts"
    again = regfreq(f"{command}2 --coefficients run/fitted.json").stdout
    assert re.search(r"Operating cost +3,240\n", again) and "fitted.json" not in names("run2")

    before = {path: path.read_bytes() for path in Path("run").iterdir() if path.is_file()}
    assert "--overwrite" in regfreq(f"{command} --spec larger.toml", code=1).stderr
    assert before == {path: path.read_bytes() for path in before}

    # Without security there is nothing to price, and the old verdict must not stay behind.
    printed = regfreq(f"{command} --spec spec.toml --no-security --overwrite -v", code=3).stdout
    assert "Model status" in capfd.readouterr().out  # the solver's log
    assert "INSECURE: a limit is broken in 2 of 2" in printed
    assert "for want of 1,500 MWs of inertia" in printed
    assert "prices.csv" not in names("run")
    assert "INSECURE" in Path("run/report.html").read_text()
    assert "does not record" in regfreq("verify run", code=1).stderr


@pytest.mark.slow
def test_each_series_is_a_run_of_its_own():
    times = pd.date_range("2030-02-01", periods=2, freq="h").strftime("%d/%m/%Y %H:%M")
    for name, demand in (("low", 30), ("high", 50)):
        rows = [f"{time};{demand};0,3;0,4" for time in times]
        header = "time;demand;wind_cf_england;wind_cf_scotland"
        Path(f"{name}.csv").write_text("\n".join([header, *rows]))
    series = "--series low.csv --series high.csv --date-order dmy --power-unit gw"
    printed = regfreq(f"schedule {series} --seed 3 --look-ahead 5 --out years").stdout
    assert re.findall(r"== (\w+) ==\n.*2030-02-01.*\n\nSECURE", printed) == ["low", "high"]
    for name, demand in (("low", 30_000), ("high", 50_000)):
        served = rf.read_network(f"years/{name}/schedule.nc").generators_t.p.sum(axis=1)
        assert served.tolist() == pytest.approx([demand] * 2)


def test_each_seed_has_a_network_and_a_folder_of_its_own():
    n = small.base()
    security = runs.Security(small.spec(), None)
    jobs = [
        job
        for name in ("", "windy")
        for job in runs.plan(n, n.snapshots, security, runs.named_seeds(name, (1, 2)), Path("out"))
    ]
    folders = ["seed-1", "seed-2", "windy-seed-1", "windy-seed-2"]
    assert [job.folder for job in jobs] == [Path("out", name) for name in folders]
    assert [job.seed for job in jobs] == [1, 2, 1, 2]
    assert len({id(job.n) for job in jobs}) == 4


@pytest.mark.slow
def test_ctrl_c_is_one_message_and_the_run_resumes():
    small.base(hours=400).export_to_netcdf("long.nc")
    command = "schedule long.nc --coefficients grid.json --look-ahead 2 --out long"
    with subprocess.Popen(
        [*REGFREQ, *command.split(), "--progress"],
        stderr=subprocess.PIPE,
        # A test run in the background would hand down an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        said = b""
        while not re.search(rb" [1-9]\d*/400", said) and (more := process.stderr.read1()):
            said += more
        process.send_signal(signal.SIGINT)
        said += process.communicate(timeout=60)[1]
    assert process.returncode == 130, said
    assert re.search(rb"\nInterrupted\..*--resume\.\n$", said)
    assert b"Traceback" not in said
    assert re.search(r"Operating cost +648,000\n", regfreq(f"{command} --resume").stdout)


def test_a_version_1_schedule_opens_whole_and_verifies_by_its_own_record():
    n = rf.read_network(DATA / "schedule_v1.nc")
    assert n.meta["regfreq"]["version"] == 1
    assert recorded_spec(n) == small.spec()
    assert small.units(n) == [3, 4, 3]
    assert n.generators_t.p["gas"].tolist() == pytest.approx([150, 300, 150])
    assert n.generators_t.pfr["gas"].tolist() == pytest.approx([60] * 3)
    printed = regfreq(["verify", str(DATA / "schedule_v1.nc"), "--out", "v1"]).stdout
    assert printed.startswith("SECURE")
    assert re.search(r"Operating cost +6,360\n", printed)


def test_verify_takes_part_of_a_network_and_says_so():
    printed = regfreq("verify part.nc --coefficients grid.json").stdout
    assert "only 2 of the network's 4 snapshots, from 2030-01-01 01:00:00" in printed
    assert names("part_verification") == REPORTS
    assert "only 2 of the network" in Path("part_verification/report.html").read_text()


def test_verify_has_a_code_of_its_own_for_an_insecure_schedule():
    command = ["verify", str(DATA / "schedule_v1.nc"), "--spec", "larger.toml", "--out", "larger"]
    assert regfreq(command, code=3).stdout.startswith("INSECURE")
    table = pd.read_csv("larger/verification.csv")
    assert table["rocof"].tolist() == pytest.approx(50 * 70 / (2 * np.array([1500, 2000, 1500])))


@pytest.mark.slow
def test_fit_saves_what_the_library_fits():
    Path("nadir.toml").write_text(SPEC.format(20).replace("false", "0.8"))
    printed = regfreq("fit grid.nc --spec nadir.toml --seed 4 --out fitted/nadir.json").stdout
    assert re.search(r"nadir: 0 insecure among [\d,]+ fresh states", printed)
    fitted = rf.fit(rf.read_network("grid.nc"), rf.read_spec("nadir.toml"), seed=4)
    assert rf.Coefficients.load("fitted/nadir.json") == fitted
    regfreq("fit grid.nc --spec nadir.toml --method uniform --out fitted/nadir.json --overwrite")
    assert json.loads(Path("fitted/nadir.json").read_text())["method"] == "uniform"


def test_simulate_gives_the_reference_event():
    printed = regfreq(f"simulate --contingency England {STATE} --out event").stdout
    assert printed.startswith("SECURE")
    rocof, nadir = map(float, re.findall(r"Scotland +(?:RoCoF|nadir) \S+ +(\S+)", printed))
    assert (rocof, nadir) == pytest.approx((0.553, 0.797), abs=1e-3)
    assert pd.read_csv("event/trace.csv")["Scotland"].min() == pytest.approx(49.203, abs=1e-3)
    assert "trace.png" in names("event")


def test_simulate_takes_shipped_files_by_name_and_can_fail():
    command = f"simulate gb2030.nc --coefficients gb2030_scotland.json {STATE}"
    printed = regfreq(command, code=3).stdout
    assert re.search(
        rf"Scotland +RoCoF \(Hz/s\) +{50 * 800 / (2 * 11_000):.4f} +1 +-0.8182", printed
    )


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("schedule grid.nc", 2, "--spec or --coefficients"),
        ("schedule grid.nc --spec spec.toml --series a.csv", 2, "build GB 2030"),
        ("schedule --spec spec.toml --coefficients grid.json", 2, "not both"),
        ("schedule --resume --overwrite", 2, "not both"),
        ("schedule --workers 2 --scheduler here", 2, "not both"),
        ("schedule --prices --no-security", 2, "not both"),
        ("schedule --seed 1 --seed 1", 2, "twice"),
        ("schedule --hours 0", 2, "--hours"),
        ("schedule --timezone UTC", 2, "Give --series too"),
        ("schedule --solver-option threads", 2, "KEY=VALUE"),
        ("schedule --series absent.csv", 1, "Cannot read the series 'absent.csv'"),
        ("schedule absent.nc --spec spec.toml", 1, "Cannot read the network 'absent.nc'"),
        ("schedule spec.toml --spec spec.toml", 1, "not a netCDF"),
        ("schedule grid.nc --spec misspelt.toml", 1, "Did you mean 'nadir_max'"),
        ("schedule grid.nc --spec elsewhere.toml --no-security", 1, "'b'"),
        ("schedule grid.nc --coefficients grid.json --solver-name hihgs", 1, "'highs'"),
        ("schedule grid.nc --spec spec.toml --start 01/02/2030", 1, "like 2030-07-01"),
        ("schedule grid.nc --spec spec.toml --start 2031-01-01", 1, "no snapshot.*2030-01-01"),
        (
            "schedule grid.nc --spec spec.toml --start 2030-01-01T03:00+01:00 --hours 3",
            1,
            "01 02:00:00 to 2030-01-01 04:00:00.*01 00:00:00 to 2030-01-01 03:00:00.*at most 2",
        ),
        ("schedule grid.nc --spec spec.toml --solver-option thread=1 --out a/b", 1, "thread"),
        ("optimize grid.nc", 2, "--spec or --coefficients, or --preset"),
        ("optimize grid.nc --spec spec.toml --preset gb --loss a=1", 2, "not both"),
        ("optimize grid.nc --preset gb", 2, "--loss REGION=MW"),
        ("optimize grid.nc --spec spec.toml --loss a=1", 2, "goes with --preset"),
        ("optimize grid.nc --preset gb --loss 60", 2, "REGION=MW"),
        ("optimize grid.nc --preset gb --loss a=nan", 1, "loss"),
        ("optimize grid.nc --preset nordik --loss a=60", 1, "Did you mean 'nordic'"),
        ("optimize grid.nc --preset gb --loss b=60 --out a/b", 1, "'b'"),
        ("optimize grid.nc --spec spec.toml --typical-table absent.csv", 1, "'absent.csv'"),
        ("optimize grid.nc --spec spec.toml --solver-name hihgs", 1, "'highs'"),
        ("optimize grid.nc --spec spec.toml --solver-option thread=1", 1, "thread"),
        ("optimize grid.nc --spec spec.toml --out grid.nc/run", 1, "Not a directory"),
        ("optimize grid.nc --spec spec.toml --save-cuts grid.json", 1, "--overwrite"),
        ("optimize grid.nc --spec spec.toml --save-cuts grid.nc --overwrite", 1, "already uses"),
        ("verify part.nc --preset gb --loss b=60", 1, "'b'"),
        ("fit grid.nc", 2, "--spec"),
        ("fit grid.nc --spec spec.toml --out grid.json", 1, "--overwrite"),
        ("fit grid.nc --spec spec.toml --out grid.nc/grid.json", 1, "grid.nc'. Check the path"),
        ("verify grid.nc --spec spec.toml", 1, "holds no schedule"),
        ("verify hole.nc --spec spec.toml", 1, "no schedule for 1 of the 4.*01:00"),
        ("verify part.nc", 1, "Give --spec"),
        (f"simulate {STATE}", 1, "Choose one --contingency: 'England 1800 MW'"),
        ("simulate grid.nc --spec spec.toml --inertia a=much", 2, "'much'"),
        ("simulate grid.nc --spec spec.toml --inertia a=nan", 1, "NaN"),
        ("simulate grid.nc --spec spec.toml --inertia a=1 --inertia a=2", 2, "twice"),
        ("study english", 2, "Did you mean 'english-loss'"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(arguments, code, message):
    before = names(".")
    result = regfreq(arguments, code)
    assert re.search(f"Error: .*{message}", result.stderr.splitlines()[-1])
    assert "Unexpected" not in result.stderr
    assert (result.stderr.count("Error"), result.stdout, names(".")) == (1, "", before)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), "Error: No space left on device."),
        (KeyError("unforeseen"), "Error: Unexpected failure (KeyError: 'unforeseen')."),
    ],
)
def test_any_failure_is_one_line_and_verbose_adds_the_traceback(monkeypatch, error, message):
    def fail(_):
        raise error

    monkeypatch.setattr(os, "fsync", fail)
    command = "fit grid.nc --spec spec.toml --out failed.json"
    [line] = regfreq(command, code=1).stderr.splitlines()
    assert line.startswith(message)
    for verbose in (f"--verbose {command}", f"{command} -v"):
        assert "Traceback" in regfreq(verbose, code=1).stderr
    assert not [name for name in names(".") if "failed" in name]


def test_help_imports_nothing_heavy():
    script = """
import sys
from pypsa_regfreq.cli import main
for command in ([], *([name] for name in main.commands)):
    main([*command, "--help"], standalone_mode=False)
assert not {"pypsa", "linopy", "pandas", "numpy", "matplotlib", "pydantic"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Usage:") == 7


def test_the_help_lists_every_study():
    from pypsa_regfreq.studies import NAMES

    listed = re.findall(r"^    ([a-z-]+)  ", regfreq("study --help").stdout, re.MULTILINE)
    assert listed == list(NAMES)
