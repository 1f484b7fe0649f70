"""The case studies, on a few synthetic hours."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pypsa
import pytest
from matplotlib.image import imread

import pypsa_regfreq as rf
from pypsa_regfreq.cases.gb import gb_spec
from pypsa_regfreq.studies import NAMES, figures, margins, run_studies, timing
from pypsa_regfreq.studies.cases import COMPARED, TIMED
from pypsa_regfreq.studies.comparisons import REPORTS
from pypsa_regfreq.studies.setting import Setting

SERIES = pd.DataFrame(
    {
        "demand_mw": [40_000, 38_000, 36_000, 35_000, 36_000, 39_000, 42_000],
        "wind_cf_england": 0.45,
        "wind_cf_scotland": 0.6,
    },
    pd.date_range("2030-01-01", periods=7, freq="h", name="timestamp"),
)
HOURS = {"series": SERIES, "start": "2030-01-01T01:00", "hours": 3}


def setting(out):
    return Setting(out, SERIES, {}, None, 3, HOURS["start"], 0)


def schedule(out, name):
    return pypsa.Network(out / "runs" / name / "schedule.nc")


def checkpoints(out):
    return {path: path.stat().st_mtime_ns for path in out.rglob("hours-*.npz")}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    out = tmp_path_factory.mktemp("studies")
    return out, run_studies(["both-losses", "english-loss"], out, **HOURS)


def test_the_names_load_without_pypsa():
    code = "import sys, pypsa_regfreq.studies as s; sys.exit('pypsa' in sys.modules or not s.NAMES)"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert {*COMPARED, "conservativeness", "computing-time"} == set(NAMES)


@pytest.mark.slow
def test_each_study_writes_its_table_and_plots(done):
    out, tables = done
    assert list(tables) == ["both-losses", "english-loss"]
    for name, table in tables.items():
        written = pd.read_csv(out / f"{name}.csv", index_col=0)
        pd.testing.assert_frame_equal(written, table, check_names=False, atol=1e-6)
    pictures = sorted(out.glob("*.png"))
    assert len(pictures) == 7
    assert all(imread(path).std() > 0.05 for path in pictures)


@pytest.mark.slow
def test_insecure_hours_are_counted_by_simulation(done):
    table = done[1]["english-loss"]
    assert table.loc["PFR (MW), total", "no security"] == 0
    nadir = table.loc["nadir, worst hour (Hz)"]
    assert nadir["no security"] > 5
    assert 0.7 < nadir["regional"] <= 0.8
    # Whether one frequency is enough hangs on where ties put the plants.
    assert 0.78 < nadir["uniform"] < 0.9
    proof = rf.verify(schedule(done[0], "england-uniform"), gb_spec("england"))
    broken = (proof.table["nadir"].groupby(level=0).max() > 0.8).sum()
    assert table.loc["insecure hours"].tolist() == [3, broken, 0]
    assert table.loc["nadir, hours beyond the limit"].tolist() == [3, broken, 0]


@pytest.mark.slow
def test_the_figures_are_those_of_the_saved_schedule(done):
    out, tables = done
    n, table = schedule(out, "both-planes-penalised"), tables["both-losses"]["both losses"]
    assert list(n.snapshots) == list(SERIES.index[1:4])
    status, power, pfr = n.generators_t.status, n.generators_t.p, n.generators_t.pfr
    inertia = 2500 * status.filter(like="CCGT").sum(axis=1) + 4 * 9000
    inertia += 500 * status.filter(like="OCGT").sum(axis=1)
    assert table["inertia (GWs), total"] == pytest.approx(inertia.mean() / 1e3)
    assert table["PFR (MW), Scotland"] == pytest.approx(pfr.filter(like="Scot").sum().sum() / 3)
    paid = 5 * inertia.sum() + 250 * pfr.sum().sum()
    assert table["penalties (million GBP)"] == pytest.approx(paid / 1e6)
    unused = 3 * 0.6 * 30_000 - power["Scotland wind"].sum()
    assert table["curtailed (TWh), Scotland"] == pytest.approx(unused / 1e6)
    grams = 368 * power.filter(like="CCGT").sum().sum()
    grams += 833 * power.filter(like="OCGT").sum().sum()
    assert table[figures.CARBON] == pytest.approx(grams / 109_000)
    # 800 MW at 1 Hz/s and 50 Hz.
    assert table["inertia (GWs), Scotland"] >= 20


@pytest.mark.slow
def test_stretches_add_up_to_the_whole(done):
    n, case = schedule(done[0], "both-planes-penalised"), COMPARED["both-losses"]["both losses"]
    parts = [rf.verify(n, gb_spec(), hours) for hours in (n.snapshots[:1], n.snapshots[1:])]
    whole = done[1]["both-losses"]["both losses"]
    pd.testing.assert_series_equal(
        figures.figures_of(case, parts), whole.rename_axis(None), check_names=False
    )


@pytest.mark.slow
def test_the_published_states_are_simulated(done):
    events = pd.read_csv(done[0] / "both-losses-validation.csv", index_col=[0, 1])
    assert events.loc["England", "RoCoF (Hz/s), England"].tolist() == [50 * 1800 / 288_000] * 4
    assert events.loc["Scotland", "RoCoF (Hz/s), Scotland"].to_numpy() == pytest.approx(
        50 * 800 / 41_800
    )
    assert events.loc["England", "nadir (Hz), Scotland"].is_monotonic_decreasing


@pytest.mark.slow
def test_a_repeated_study_solves_nothing_and_other_inputs_are_refused(done):
    out, tables = done
    before = checkpoints(out)
    (out / "both-losses.png").unlink()
    again = run_studies("both-losses", out, **HOURS)
    pd.testing.assert_frame_equal(again["both-losses"], tables["both-losses"])
    assert (out / "both-losses.png").exists()
    with pytest.raises(rf.InputError, match="other inputs.*seed"):
        run_studies("both-losses", out, **HOURS, seed=1)
    assert checkpoints(out) == before != {}


def test_cases_differ_only_as_their_labels_say(tmp_path):
    shared = setting(tmp_path)

    def prices(label):
        plants = shared.network(COMPARED["procurement"][label]).generators
        return plants.loc[["England CCGT", "Scotland OCGT"], ["inertia_cost", "pfr_cost"]]

    assert prices("base").to_numpy().tolist() == [[5, 250], [5, 250]]
    assert prices("inertia x2 in England").to_numpy().tolist() == [[10, 250], [5, 250]]
    assert prices("inertia x2 in Scotland").to_numpy().tolist() == [[5, 250], [10, 250]]
    assert prices("PFR x2 in England").to_numpy().tolist() == [[5, 500], [5, 250]]
    assert prices("PFR x2 in Scotland").to_numpy().tolist() == [[5, 250], [5, 500]]
    limits = [shared.network(c).lines["s_nom"].item() for c in COMPARED["scottish-loss"].values()]
    assert limits[:2] == [7500, 7500] and limits[2] > 60_000
    ring = COMPARED["four-regions"]["four regions"]
    assert list(shared.network(ring).buses.index) == list(shared.coefficients(ring).regions)
    cases = [case for study in COMPARED.values() for case in study.values()]
    assert len({case.name for case in cases}) == len(cases)


@pytest.mark.parametrize("name", ["procurement", "scottish-loss", "four-regions"])
@pytest.mark.slow
def test_bars_show_the_table(done, name):
    table = done[1]["english-loss"]
    proof = rf.verify(schedule(done[0], "england-planes"), gb_spec("england"))
    inertia = REPORTS[name](table, {"regional": proof}).plot.axes[0]
    expected = table.loc[["inertia (GWs), England", "inertia (GWs), Scotland"]]
    assert [bar.get_width() for bar in inertia.patches] == list(expected.to_numpy().ravel())
    assert [label.get_text() for label in inertia.get_yticklabels()] == list(table.columns)


def test_margins_count_insecure_states_and_mark_those_outside_the_range():
    states = pd.DataFrame(
        [
            (method, limit, "region 1", margin, limit == "nadir")
            for method in ("paper", "planes")
            for limit in ("rocof", "nadir")
            for margin in (-0.01 if method == "paper" else 0.02, 0.02, 0.05)
        ],
        columns=["method", "limit", "region", "margin", "published_range"],
    )
    table = margins.report(states).table
    assert table["insecure"].tolist() == [1, 0, 1, 0]
    assert table.loc["nadir margin (Hz)", "region 1"]["mean"].tolist() == pytest.approx(
        [0.02, 0.03]
    )
    assert ("RoCoF margin (Hz/s)", "region 1, half the inertia", "paper") in table.index


def test_a_year_is_timed_on_days_from_every_season():
    year = pd.date_range("2030-01-01", periods=8760, freq="h")
    days = timing.stretches(year)
    assert [(hours[0].month, hours[0].hour) for hours in days] == [(2, 0), (5, 0), (8, 0), (11, 0)]
    for count in range(1, 400):
        chosen = np.concatenate(timing.stretches(year[:count]))
        assert len(set(chosen)) == len(chosen) == min(count, sum(map(len, days)))


@pytest.mark.slow
def test_a_run_is_timed_once(tmp_path, monkeypatch):
    monkeypatch.setattr(timing, "_METHODS", ("planes",))  # "paper" takes long to fit
    monkeypatch.setattr(timing, "TIMED", {"Scottish loss": TIMED["Scottish loss"]})
    table = run_studies("computing-time", tmp_path, **HOURS)["computing-time"]["Scottish loss"]
    assert list(table.columns) == ["planes"]
    assert (table.loc["hours"] == 3).all() and (table.loc["insecure hours"] == 0).all()
    step, whole = table.loc["CPU time for each step (s)"], table.loc["CPU time in all (s)"]
    assert ((step > 0) & (2 * step < whole)).all()
    again = timing.computing_time(setting(tmp_path)).table["Scottish loss"]
    pd.testing.assert_frame_equal(again, table)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"names": ["english"]}, "Did you mean 'english-loss'"),
        ({"hours": 7}, "from 1 to 6"),
        ({"hours": 0}, "from 1 to 6"),
        ({"start": "01/02/2030"}, "not a time"),
        ({"start": "2031-01-01"}, "no snapshot"),
        ({"workers": 0}, "workers is 0"),
        ({"out": __file__}, "is a file"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, wrong, message):
    with pytest.raises(rf.InputError, match=message):
        run_studies(**{"names": NAMES, "out": tmp_path, **HOURS, **wrong})
    assert not list(tmp_path.iterdir())
