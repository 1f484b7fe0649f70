"""Rises of frequency, and the downward response that contains them."""

import numpy as np
import pandas as pd
import pytest
import small

import pypsa_regfreq as rf

SERVICES = ["pfr", rf.Service("high", direction="down")]
SURPLUS = rf.Contingency(region="a", surplus=60)


def rising(contingency=SURPLUS, **changes):
    return small.spec(contingencies=[contingency], **{"services": SERVICES} | changes)


def test_a_rise_has_the_closed_form_of_a_fall_and_only_downward_response_acts():
    spec, response = rising(zenith_max=0.25), {"high": {"a": 400}, "pfr": {"a": 900}}
    result = rf.simulate(small.base(), spec, SURPLUS, {"a": 5000}, response)
    assert result.zenith["a"] == pytest.approx(50 * 60**2 * 10 / (4 * 5000 * 400))
    assert (result.rocof["a"], result.nadir["a"]) == pytest.approx((0.3, 0))
    assert result.secure
    assert result.trace()["a"].max() == pytest.approx(50.225, abs=1e-5)
    assert not rf.simulate(
        small.base(), rising(zenith_max=0.2), SURPLUS, {"a": 5000}, response
    ).secure
    assert not rf.simulate(small.base(), spec, SURPLUS, {"a": 5000}, {"pfr": {"a": 900}}).secure


def test_downward_response_does_nothing_against_a_fall():
    spec = rising(loss := rf.Contingency("a", 60))
    assert not rf.simulate(small.base(), spec, loss, {"a": 5000}, {"high": {"a": 900}}).secure


def test_units_run_above_their_least_output_to_be_able_to_turn_down(tmp_path):
    # RoCoF needs 3 units, whose least output is 150 MW. The surplus needs 60 MW above that.
    n, spec = small.base(load=300, hours=2, high_max=50.0, high_cost=1.0), rising()
    verification = rf.optimize(n, spec)
    assert n.generators_t.p["gas"].tolist() == pytest.approx([210, 210])
    assert n.generators_t["high"]["gas"].tolist() == pytest.approx([60, 60])
    assert verification.table["loss"].tolist() == [-60, -60]
    assert rf.prices(n, spec)["high", "a"].tolist() == pytest.approx([11, 11])
    assert "zenith (Hz)" in str(rf.report.summarise(verification))

    n.generators_t.p[["gas", "wind"]] += [-20, 20]
    n.meta = {}
    short = rf.verify(n, spec)
    assert short.response["high", "a"].tolist() == pytest.approx([40, 40])
    assert "settled rise" in short.explain()
    assert "20 MW of high" in short.explain()


def test_the_scheduler_secures_a_rise():
    n = small.base(load=300, hours=3, high_max=50.0, high_cost=1.0)
    rf.rolling_horizon(n, spec := rising(zenith_max=3), uncertain=[], look_ahead=2)
    held = n.generators_t["high"]["gas"]
    inertia = 500 * n.generators_t.status["gas"]
    assert (50 * 60**2 * 10 / (4 * inertia * held) <= 3 + 1e-6).all()
    assert (held <= n.generators_t.p["gas"] - inertia / 10 + 1e-6).all()
    assert rf.verify(n, spec).secure


def with_battery(kind, level):
    n = small.base(load=300, high_max=0.0)
    offers = {"high_max": 100.0, "high_cost": 1.0}
    if kind == "unit":
        stored = {"state_of_charge_initial": level, "state_of_charge_set": level}
        n.add("StorageUnit", "cells", bus="a", p_nom=100, max_hours=1, **stored, **offers)
        return n
    n.add("Bus", "dc", carrier="battery")
    n.add("Store", "cells", bus="dc", e_nom=100, e_initial=level, e_set=level)
    n.add("Link", "out", bus0="dc", bus1="a", p_nom=100, p_min_pu=-(kind == "reversing"), **offers)
    if kind == "pair":
        n.add("Link", "in", bus0="a", bus1="dc", p_nom=100)
    return n


@pytest.mark.parametrize("kind", ["unit", "pair", "reversing"])
@pytest.mark.slow
def test_storage_answers_a_surplus_by_charging_while_it_has_space(kind):
    # Holding 60 MW for half an hour takes 30 MWh.
    n = with_battery(kind, level=70.0)
    assert rf.optimize(n, rising()).response["high", "a"].tolist() == pytest.approx([60])
    n.meta = {}
    if kind == "unit":
        n.storage_units["max_hours"] = 0.9
    else:
        n.stores["e_max_pu"] = 0.9
    assert rf.verify(n, rising()).response["high", "a"].tolist() == pytest.approx([40])
    if kind != "reversing":
        with pytest.raises(rf.SecurityError, match="20 MW of high"):
            rf.optimize(n, rising())


def test_grid_forming_inertia_must_be_able_to_take_power_in():
    n = small.base(load=300, hours=2)
    n.generators.loc["wind", ["inertia_constant", "grid_forming"]] = 5.0, True
    n.generators_t.p = pd.DataFrame({"gas": [0.0, 280], "wind": [300.0, 20]}, n.snapshots)
    n.generators_t.status = pd.DataFrame({"gas": [0.0, 3]}, n.snapshots)
    n.generators_t["online"] = pd.DataFrame({"wind": 400.0}, n.snapshots)
    # At 1 Hz/s each MWs takes 0.04 MW, so 20 MW of output can back 500 MWs.
    assert rf.verify(n, rising()).inertia["a"].tolist() == pytest.approx([2000, 2000])
    assert rf.verify(n, small.spec()).inertia["a"].tolist() == pytest.approx([2000, 3500])


def two_islands():
    n = small.base(load=200, wind=400, high_max=10.0, p_min_pu=1.0e-3, marginal_cost=1)
    small.add_island(n, "b", wind=0)
    n.add("Generator", "b gas", **small.GAS | {"bus": "b", "p_min_pu": 0.1, "marginal_cost": 90})
    n.add("Link", "hvdc", bus0="a", bus1="b", p_nom=100, efficiency=0.9)
    return n


def test_a_lost_link_is_a_fall_in_one_island_and_a_rise_in_the_other():
    n, link = two_islands(), rf.Contingency(link="hvdc")
    table = rf.optimize(n, rising(link, zenith_max=9)).table.droplevel("snapshot")
    # Four units in a can turn down by 40 MW in all.
    assert table["loss"].to_dict() == pytest.approx({("hvdc", "a"): -40, ("hvdc", "b"): 36})
    a, b = table.loc["hvdc", "a"], table.loc["hvdc", "b"]
    assert a["zenith"] == pytest.approx(50 * 40**2 * 10 / (4 * 2000 * 40))
    assert (a["nadir"], b["zenith"]) == (0, 0)
    assert b["nadir"] == pytest.approx(50 * 36**2 * 10 / (4 * b["inertia"] * b["response"]))

    released = rf.verify(n, small.spec(contingencies=[link])).table
    assert "zenith" not in released
    assert released["loss"].tolist() == pytest.approx([0, 36])


@pytest.mark.parametrize("asset", [{"link": "export"}, {"generator": "export"}])
def test_the_loss_of_an_export_is_a_surplus(asset):
    n = small.base()
    n.generators_t.p = pd.DataFrame({"gas": [250.0]}, n.snapshots)
    n.generators_t.status = pd.DataFrame({"gas": [3.0]}, n.snapshots)
    if "link" in asset:
        n.add("Bus", "abroad", carrier="H2")
        n.add("Link", "export", bus0="a", bus1="abroad", p_nom=100)
        n.links_t.p0["export"] = 50.0
    else:
        n.add("Generator", "export", bus="a", p_nom=100, p_min_pu=-1)
        n.generators_t.p["export"] = -50.0
    found = rf.verify(n, small.spec(contingencies=[rf.Contingency(**asset)], zenith_max=0.5))
    assert found.table[["loss", "rocof"]].to_numpy()[0] == pytest.approx([-50, 50 * 50 / 3000])
    assert "no service with direction='down'" in found.explain()


def test_a_preset_gains_downward_response_where_frequency_can_rise():
    assert len(rf.SecuritySpec.preset("continental", ("a", 60)).services) == 1
    spec = rf.SecuritySpec.preset("ireland", SURPLUS)
    assert (spec.zenith_max, spec.services[1].direction) == (1.0, "down")
    n = small.base()
    n.generators_t.p = pd.DataFrame({"gas": [200.0]}, n.snapshots)
    n.generators_t.status = pd.DataFrame({"gas": [3.0]}, n.snapshots)
    assert rf.verify(n, spec, count_headroom=True).response["pfr_down", "a"].tolist() == [50]
    n.generators["pfr_down_max"] = [10.0, np.nan]
    assert rf.verify(n, spec, count_headroom=True).response["pfr_down", "a"].tolist() == [30]
