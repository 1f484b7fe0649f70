"""`regfreq optimize`, and the flags for typical data and presets."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
import small
from command import REPORTS, SPEC, contents, names, regfreq
from filelock import FileLock

import pypsa_regfreq as rf
from pypsa_regfreq.optimization.schedule_file import recorded_spec

CHECKPOINT = Path(__file__).parents[1] / "data" / "checkpoint_v1" / "checkpoint"


def as_it_comes():
    """Free wind, and a CCGT that is still to be built and has no machine data."""
    n = small.empty(2)
    n.add("Bus", "a", v_nom=400)
    n.add("Load", "load", bus="a", p_set=1000)
    n.add("Generator", "wind", bus="a", carrier="onwind", p_nom=2000)
    costs = {"capital_cost": 1, "marginal_cost": 10}
    n.add("Generator", "new", bus="a", carrier="CCGT", p_nom_extendable=True, **costs)
    return n


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spec.toml").write_text(SPEC.format(60))


@pytest.mark.slow
def test_a_network_as_it_comes_is_expanded_with_typical_data_and_a_preset():
    as_it_comes().export_to_netcdf("raw.nc")
    Path("own.csv").write_text("carrier;inertia_constant;pfr_max_pu\nccgt;2,5;0,5\n")
    flags = "raw.nc --typical-table own.csv --preset gb --loss a=60"
    assert "regfreq optimize" in regfreq(f"schedule {flags}", code=1).stderr
    result = regfreq(f"optimize {flags} --progress")
    assert "SECURE in all 2 snapshots after" in result.stderr
    assert "Typical data were assumed for 1 plant: results/assumed.csv" in result.stdout
    assumed = pd.read_csv("results/assumed.csv", index_col="name")
    assert assumed.loc["new", ["inertia_constant", "min_stable_pu"]].tolist() == [2.5, 0.45]
    n = rf.read_network("results/schedule.nc")
    assert recorded_spec(n) == rf.SecuritySpec.preset("gb", [rf.Contingency("a", 60)])
    built = n.generators.at["new", "p_nom_opt"]
    assert 2.5 * built >= 50 * 60 / 2 - 1e-3  # the limit on RoCoF
    objective = re.search(r"Objective, with capital cost: (\S+)", result.stdout)[1]
    cost = built + 10 * n.generators_t.p["new"].sum()
    assert float(objective.replace(",", "")) == pytest.approx(cost, abs=1)

    verified = regfreq("verify results --typical-data --out again")
    assert verified.stdout.split("\nReport")[0] in result.stdout
    assert "No typical data were assumed" in verified.stderr and names("again") == REPORTS


@pytest.mark.slow
def test_a_run_is_replaced_only_when_asked_and_then_wholly():
    small.base(hours=4).export_to_netcdf("grid.nc")
    shutil.copytree(CHECKPOINT, "run/checkpoint")
    for name in ("partial.nc", "assumed.csv", "report.html", "notes.txt"):
        Path("run", name).write_text("earlier")
    Path("huge.toml").write_text(SPEC.format(600))
    before = contents("run")
    command = "optimize grid.nc --start 2030-01-01T01:00 --hours 2 --out run"
    assert "--overwrite" in regfreq(f"{command} --spec spec.toml", code=1).stderr
    assert "inertia" in regfreq(f"{command} --spec huge.toml --overwrite", code=1).stderr
    with FileLock("run/.lock"):
        assert "Another run" in regfreq(f"{command} --spec spec.toml --overwrite", code=1).stderr
    assert contents("run") == before

    more = "--overwrite --prices --save-cuts cuts.json --solver-option time_limit=60"
    more += " --cost-of-security"
    result = regfreq(f"{command} --coefficients spec.toml {more}")
    assert re.search(r"Operating cost +3,240\n", result.stdout) and not result.stderr
    assert names("run") - {".lock"} == REPORTS | {"schedule.nc", "prices.csv", "notes.txt"}
    assert "Security costs 3,240." in result.stdout
    assert "Security costs 3,240." in Path("run/report.html").read_text()
    n = rf.read_network("run/schedule.nc")
    assert (n.snapshots.hour.tolist(), small.units(n)) == ([1, 2], [3, 3])
    prices = pd.read_csv("run/prices.csv", header=[0, 1], index_col=0)
    assert prices["pfr", "a"].tolist() == pytest.approx([2, 2])
    assert rf.Coefficients.load("cuts.json").spec == small.spec()


@pytest.mark.slow
def test_each_investment_period_has_only_the_plant_that_is_built_by_then():
    n = small.base(hours=1)
    n.investment_periods = [2030, 2040]
    small.add_gas(n, "a", "later", build_year=2040, lifetime=30, marginal_cost=1)
    n.export_to_netcdf("periods.nc")
    printed = regfreq("optimize periods.nc --spec spec.toml").stdout
    output = rf.read_network("results/schedule.nc").generators_t.p
    assert output[["gas", "later"]].to_numpy().tolist() == [
        pytest.approx([150, 0]),
        pytest.approx([0, 150]),
    ]
    assert regfreq("verify results").stdout.split("\nReport")[0] in printed


@pytest.mark.slow
def test_fit_and_schedule_take_typical_data_too():
    n = as_it_comes()
    n.generators.loc["new", ["p_nom", "p_nom_extendable"]] = 2000, False
    n.export_to_netcdf("raw.nc")
    regfreq("fit raw.nc --spec spec.toml --typical-data --out raw.json")
    regfreq("schedule raw.nc --spec raw.json --typical-data --look-ahead 1")
    assert Path("raw_assumed.csv").read_text() == Path("results/assumed.csv").read_text()
    assert pd.read_csv("raw_assumed.csv")["inertia_constant"].tolist() == [4.2]
    # Of a coefficient file, --spec takes the spec alone.
    assert rf.read_network("results/schedule.nc").meta["regfreq"]["method"] == "cuts"
