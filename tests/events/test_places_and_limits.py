"""Losses at a bus, limits for each contingency, and the files that hold them."""

import json
from pathlib import Path

import numpy as np
import pytest
import small
from swing import deviations

import pypsa_regfreq as rf
from pypsa_regfreq.optimization import schedule_file

DATA = Path(__file__).parents[1] / "data"


def chain(region_of_middle):
    """Machines at a and b, and between them a bus that is 20 ohms from a and 60 from b."""
    n = small.add_region(small.base(), "middle", x=20)
    n.add("Bus", "b", v_nom=400)
    n.add("Line", "middle-b", bus0="middle", bus1="b", x=60, s_nom=5000)
    n.add("Generator", "b gas", **small.GAS | {"bus": "b", "marginal_cost": 11})
    n.buses["region"] = ["a", region_of_middle, "b"]
    return n


@pytest.mark.parametrize("region", ["a", "b", "middle"])
def test_a_loss_at_a_bus_is_shared_by_reactance_whatever_its_region(region):
    spec = small.spec(contingencies=[loss := rf.Contingency(bus="middle", loss=80)])
    result = rf.simulate(chain(region), spec, loss, {"a": 4000, "b": 700}, {"pfr": {"a": 300}})
    frequency, slope = deviations({(0, 1): 80}, [4000, 700], np.array([60, 20]), [300, 0])
    assert result.nadir[["a", "b"]].tolist() == pytest.approx(-frequency.min(1), rel=1e-4)
    assert result.rocof[["a", "b"]].tolist() == pytest.approx(-slope.min(1), rel=1e-3)


@pytest.mark.slow
def test_each_region_holds_inertia_for_its_share_and_one_without_passes_it_on():
    n, spec = chain("a"), small.spec(contingencies=[rf.Contingency(bus="middle", loss=80)])
    n.loads["p_set"], n.loads_t.p_set["load"] = 300, 300.0
    table = rf.optimize(n, spec).table
    shares = [80, 0] if small.units(n, "b gas") == [0] else [60, 20]
    assert table["loss"].tolist() == pytest.approx(shares)
    online = small.units(n) + small.units(n, "b gas")
    assert (np.array(shares) <= 20 * np.array(online)).all()  # a unit meets 20 MW at 1 Hz/s
    n.meta, status = {}, n.generators_t.status
    status[["gas", "b gas"]], n.generators_t.p[["gas", "b gas", "wind"]] = [4, 0], [200, 0, 100]
    assert rf.verify(n, spec).table["loss"].tolist() == pytest.approx([80, 0])


def test_a_contingency_has_its_own_limits():
    rare = rf.Contingency("a", 120, limits={"rocof_max": 2, "qss_max": None})
    n, spec = small.base(), small.spec(contingencies=[rf.Contingency("a", 40), rare])
    table = rf.optimize(n, spec).table
    assert small.units(n) == [3]
    assert table["rocof_margin"].tolist() == pytest.approx([1 - 2 / 3, 0], abs=1e-6)
    assert table["qss_margin"].tolist() == [0.5, np.inf]
    assert n.meta["regfreq"]["version"] == 2
    assert schedule_file.recorded_spec(n) == spec


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"bus": "a"}, "give the loss at bus 'a'"),
        ({"bus": "a", "region": "a", "loss": 5}, "exactly one"),
        ({"region": "a", "loss": 5, "surplus": 5}, "as two contingencies"),
        ({"region": "a", "surplus": -5}, "above 0"),
        ({"split": []}, "at least 1"),
        ({"split": ["a"], "loss": 5}, "what flows over it"),
        ({"split": ["a"], "limits": {"rocof": 2}}, "Did you mean 'rocof_max'"),
        ({"split": ["a"], "limits": {"nadir_max": 0}}, "above 0, or None"),
        ({"split": ["a"], "limits": {"zenith_max": 50.5}}, "rise above 50 Hz"),
        ({"bus": "z", "loss": 5}, "bus 'z', which is not in the network"),
    ],
)
def test_impossible_contingencies_are_refused_with_their_fix(fields, message):
    with pytest.raises(rf.InputError, match=message):
        rf.optimize(small.base(), rf.SecuritySpec([fields]))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"bus": "a", "loss": 60}, "bus of"),
        ({"region": "a", "surplus": 60}, "surplus of"),
        ({"split": ["b"]}, "split of"),
        ({"region": "a", "loss": 60, "limits": {"rocof_max": 2}}, "limits of"),
    ],
)
def test_a_fit_refuses_what_it_cannot_cover_by_name(fields, message):
    with pytest.raises(rf.InputError, match=rf"{message} .* rf\.optimize"):
        rf.fit(small.add_region(small.base()), rf.SecuritySpec([fields]))


def test_a_spec_file_holds_every_kind_of_contingency():
    spec = rf.read_spec(DATA / "spec_v2_events.toml")
    assert [c.label for c in spec.contingencies] == ["a 60 MW", "b 20 MW surplus", "split of b"]
    assert spec.contingencies[2].limits == {"qss_max": None, "rocof_max": 2}
    assert rf.SecuritySpec(**json.loads(spec.model_dump_json())) == spec
    assert len({spec, spec}) == 1


def test_files_stay_at_version_1_unless_they_need_version_2(tmp_path):
    old = json.loads((DATA / "coefficients_v1.json").read_text())
    rf.Coefficients.load(DATA / "coefficients_v1.json").save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == old
    new = rf.Coefficients.load(DATA / "coefficients_v2.json")
    assert (new.version, new.spec) == (2, rf.read_spec(DATA / "spec_v2_events.toml"))
    assert len(new.losses[-1].rows[0].transit) == 2


def test_a_schedule_of_version_2_opens_and_is_still_secure():
    n = rf.read_network(DATA / "schedule_v2.nc")
    assert n.meta["regfreq"]["version"] == 2
    assert (spec := schedule_file.recorded_spec(n)) == rf.read_spec(DATA / "spec_v2_events.toml")
    assert rf.verify(n, spec).secure
