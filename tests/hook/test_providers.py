"""Each kind of provider, on an island of its own that must secure 60 MW: 1,500 MWs and 60 MW."""

import numpy as np
import pypsa
import pytest
import small
from pytest import approx
from small import GAS, add_condenser, add_gas, add_island, add_reserve, units

import pypsa_regfreq as rf

strict = small.strict


def plants():
    n = small.empty(hours=2)
    add_island(n, "single")
    for k in range(4):
        add_gas(n, "single", f"unit {k}", p_nom=100, p_nom_mod=0, marginal_cost=13 - k)
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", p_nom_extendable=True, marginal_cost=5)
    n.add("Store", "tank", bus="fuel", e_nom=1, e_cyclic=True, marginal_cost_storage=1)
    plant = {key: value for key, value in GAS.items() if key != "bus"}
    plant |= {"p_nom": 800, "p_nom_mod": 200, "efficiency": 0.5, "marginal_cost": 0}
    n.add("Link", "turbine", bus0="fuel", bus1=add_island(n, "link"), **plant)
    n.add("Bus", "heat", carrier="heat")
    n.add("Generator", "vent", bus="heat", p_nom=1000, p_min_pu=-1, p_max_pu=0)
    plant |= {"efficiency": 0.3, "efficiency2": 0.5}
    n.add("Link", "chp", bus0="fuel", bus1="heat", bus2=add_island(n, "chp"), **plant)
    loose = {"committable": False, "p_nom_mod": 0, "pfr_max": 200.0}
    add_gas(n, add_island(n, "continuous"), p_min_pu=0, min_stable_pu=0.5, **loose)
    add_gas(n, add_island(n, "must"), p_min_pu=0.25, **loose)
    add_gas(n, add_island(n, "condenser"))
    add_condenser(n, "condenser", p_nom=200)
    add_gas(n, add_island(n, "derated"), p_max_pu=small.series(n, [1, 0.6]))
    add_gas(n, add_island(n, "slope"), pfr_slope=0.3)
    add_gas(n, add_island(n, "outage"), p_max_pu=small.series(n, [0, 1]), marginal_cost=1)
    add_gas(n, "outage", "outage spare")
    add_gas(n, add_island(n, "priced"), inertia_cost=1.0, marginal_cost=1)
    add_gas(n, "priced", "priced spare")
    return n


def test_plants(strict):
    n = plants()
    losses = small.losses_everywhere(n, continuous=50, derated=35)
    verification = rf.optimize(n, small.hook(n, contingencies=losses), mip_rel_gap=0)
    inertia, power = verification.inertia.iloc[0], n.generators_t.p.iloc[0]

    assert [units(n, f"unit {k}")[0] for k in range(4)] == [0, 1, 1, 1]
    for link in ("turbine", "chp"):
        assert n.links_t.status[link].tolist() == approx([3, 3])
        assert (n.links_t.p0[link].iloc[0], n.links_t.pfr[link].iloc[0]) == approx((300, 60))
    assert (inertia["link"], inertia["chp"]) == (1500, 1500)
    assert (inertia["continuous"], power["continuous gas"]) == approx((1250, 125))
    assert (inertia["must"], power["must gas"]) == approx((2000, 100))
    assert (inertia["condenser"], units(n, "condenser gas")) == (2000, [2, 2])
    assert units(n, "derated gas") == [2, 4], "at 60% each unit has only 10 MW of headroom"
    assert units(n, "slope gas") == [4, 4], "each unit gives 0.3 of 50 MW"
    assert units(n, "outage spare") == [3, 0]
    assert (units(n, "priced gas"), units(n, "priced spare")) == ([0, 0], [3, 3])


def batteries():
    n = small.empty()

    def island(name, condenser=True):
        add_reserve(n, add_island(n, name))
        if condenser:
            add_condenser(n, name)
        return name

    def unit(name, **columns):
        columns = {"p_nom": 20, "max_hours": 10, "pfr_max": 100.0} | columns
        n.add("StorageUnit", name, bus=name, **columns)

    def store(name, energy, charger=0):
        cells = f"{name} cells"
        n.add("Bus", cells, carrier="battery")
        n.add("Store", name, bus=cells, e_nom=200, e_initial=energy)
        n.add("Link", name, bus0=cells, bus1=name, p_nom=25, efficiency=0.8, pfr_max=100.0)
        if charger:
            n.add("Link", f"{name} charger", bus0=name, bus1=cells, p_nom=charger)
        return cells

    unit(island("full"), state_of_charge_initial=200)
    unit(island("charging"), state_of_charge_initial=100)
    unit(island("low"), state_of_charge_initial=5, efficiency_dispatch=0.8, p_min_pu=0)
    unit(island("rated"), state_of_charge_initial=100, pfr_max=15.0)
    store(island("store"), 100, charger=10)
    store(island("low store"), 5)
    n.add("Generator", "solar", bus=store(island("hybrid"), 5), p_nom=100, p_max_pu=0)
    forming = {"p_nom": 100, "inertia_constant": 20.0, "grid_forming": True}
    unit(island("forming", condenser=False), state_of_charge_initial=1000, **forming)
    spinning = {"p_nom": 400, "inertia_constant": 5.0, "min_stable_pu": 0.5, "pfr_max": 0.0}
    unit(island("pumped", condenser=False), cyclic_state_of_charge=True, **spinning)
    add_gas(n, "pumped", pfr_max=0.0)
    n.optimize.add_load_shedding()  # on the batteries' own buses too
    return n


def test_storage(strict):
    n = batteries()
    hook = small.hook(n, contingencies=small.losses_everywhere(n))
    verification = rf.optimize(n, hook, mip_rel_gap=0)
    given = n.storage_units_t.pfr.iloc[0].to_dict() | n.links_t.pfr.iloc[0].to_dict()
    expected = {
        "full": 20,
        "charging": 20 + 20,
        "low": 5 * 0.8 / 0.5,
        "rated": 15,
        "store": 25 * 0.8 + 10,
        "low store": 5 * 0.8 / 0.5,
        "hybrid": 5 * 0.8 / 0.5,
        "forming": 100 - 2 * 1500 / 50,
    }
    assert {name: given[name] for name in expected} == approx(expected, abs=1e-4)
    assert verification.inertia["forming"].item() == approx(1500)
    assert units(n, "pumped gas") == [1], "pumping into its own turbines spins only 267 of 400 MW"

    # Wishful tables: more response than there is power or energy for, and none from the reserve.
    n.storage_units_t.pfr.loc[:] = n.links_t.pfr.loc[:] = 100.0
    n.generators_t.pfr.loc[:] = 0.0
    counted = rf.verify(n, hook.spec).response["pfr"].iloc[0]
    assert counted[list(expected)].to_dict() == approx(expected, abs=1e-4)


def test_services_share_one_headroom():
    n = small.empty()
    both = {"committable": False, "p_nom_mod": 0, "p_min_pu": 0.9, "pfr_cost": 0.5}
    add_gas(n, add_island(n, "a", load=360), ffr_max=10.0, ffr_cost=0.1, ffr_slope=0.5, **both)
    add_reserve(n, "a")
    services = [rf.Service(name="pfr"), rf.Service(name="ffr", delivery=1)]
    hook = small.hook(n, services=services)
    rf.optimize(n, hook)
    # Of 40 MW of headroom, a MW saves 1.5 as pfr and 0.95 as ffr.
    assert [n.generators_t[s]["a gas"].item() for s in ("pfr", "ffr")] == approx([40, 0])
    n.generators_t.ffr["a gas"] = 10.0
    claimed = rf.verify(n, hook.spec).response.iloc[0]
    assert claimed["pfr", "a"] - 20 + claimed["ffr", "a"] / 0.5 == approx(40)


@pytest.mark.slow
def test_fast_response_replaces_more_than_its_own_size():
    """Without damping, R that ramps over T holds the nadir at f0·PL²·T / (4·H·R)."""
    n = small.empty(hours=2)
    add_condenser(n, add_island(n, "a"))
    add_reserve(n, "a", pfr_max=400.0)
    fast = {"p_nom": 100, "p_max_pu": small.series(n, [0, 1]), "marginal_cost": 100}
    n.add("Generator", "fast", bus="a", ffr_max=100.0, ffr_cost=3.0, **fast)
    services = [rf.Service(name="pfr"), rf.Service(name="ffr", delay=0.2, delivery=1)]
    verification = rf.optimize(n, small.hook(n, nadir_max=0.8, services=services))
    slow, mixed = (verification.response.xs("a", axis=1, level=1).iloc[t] for t in (0, 1))
    needed = 50 * 60**2 * 10 / (4 * 2000 * 0.8)
    assert needed <= slow["pfr"] <= 1.1 * needed and slow["ffr"] == 0
    assert verification.table["nadir"].iloc[0] == approx(0.8 * needed / slow["pfr"], abs=1e-4)
    assert mixed["ffr"] > 30 and mixed.sum() < 0.4 * needed


@pytest.mark.slow
def test_planning_builds_what_security_needs(strict):
    n = small.empty(hours=2)
    n.snapshot_weightings = n.snapshot_weightings.mul([2.0, 3.0], axis=0)
    build = {"p_nom_extendable": True, "p_nom": 0}
    add_reserve(n, add_island(n, "a"))
    add_condenser(n, "a", p_nom_max=1000, capital_cost=7, **build)
    add_gas(n, add_island(n, "b"), p_nom_max=600, capital_cost=1, **build)
    add_condenser(n, add_island(n, "c"))
    add_reserve(n, "c")
    battery = {"max_hours": 0.25, "cyclic_state_of_charge": True, "p_min_pu": 0, "pfr_max": 1e3}
    n.add("StorageUnit", "cells", bus="c", p_nom_max=100, capital_cost=4, **battery | build)
    verification = rf.optimize(n, small.hook(n, contingencies=small.losses_everywhere(n)))
    assert n.generators.p_nom_opt[["a condenser", "b gas"]].tolist() == approx([300, 300])
    # A MW of response needs 2 MW of this battery, at 8; the reserve asks 10 for five hours.
    assert n.storage_units.p_nom_opt.item() == approx(100)
    expected = (300 * 7 + 5 * 120) + (300 + 5 * 1620) + (100 * 4 + 5 * 10 * 2)
    assert n.objective == approx(expected, abs=0.01)
    np.testing.assert_allclose(verification.inertia, [[1500, 1500, 2000]] * 2)


@pytest.mark.slow
def test_scenarios_and_periods_with_every_kind_of_provider_and_a_unit_loss(strict, tmp_path):
    n = small.empty()
    add_gas(n, add_island(n, "a", load=300, wind=0), "big", p_nom=60, p_nom_mod=0, p_min_pu=1)
    n.generators.loc["big", ["marginal_cost", "pfr_max"]] = 0.0
    add_reserve(n, "a")
    add_condenser(n, "a", p_nom_extendable=True, p_nom_max=500, capital_cost=1)
    n.add("Bus", "cells", carrier="battery")
    n.add("Store", "cells", bus="cells", e_nom=5, e_cyclic=True, e_cyclic_per_period=True)
    n.add("Link", "inverter", bus0="cells", bus1="a", p_nom=50, pfr_max=50.0)
    battery = {"p_nom": 20, "p_min_pu": 0, "cyclic_state_of_charge": True, "pfr_max": 20.0}
    n.add("StorageUnit", "later", bus="a", build_year=2040, lifetime=20, **battery)
    n.set_investment_periods([2030, 2040])
    n.set_scenarios({"windy": 0.25, "calm": 0.75})
    n.generators_t.p_max_pu["windy", "a wind"] = 1.0
    n.generators.loc[(slice(None), "a wind"), "marginal_cost"] = -1.0
    hook = small.hook(n, contingencies=[rf.Contingency(generator="big")])
    verification = rf.optimize(n, hook, multi_investment_periods=True)
    loss = verification.table["loss"].groupby("scenario").max()
    assert loss.to_dict() == approx({"calm": 60, "windy": 0})
    assert n.generators.p_nom_opt["calm", "a condenser"] == approx(300)
    assert n.generators_t.pfr["calm", "a reserve"].tolist() == approx([60 - 10, 60 - 10 - 20])
    n.export_to_netcdf(tmp_path / "n.nc")
    again = rf.verify(pypsa.Network(tmp_path / "n.nc"), hook.spec).table
    again = again.loc[verification.table.index]  # netCDF sorts the scenarios
    np.testing.assert_allclose(again.to_numpy(float), verification.table.to_numpy(float))

    prices = rf.prices(n, hook, multi_investment_periods=True)["pfr", "a"]
    assert prices["calm"].tolist() == approx([2, 2])
