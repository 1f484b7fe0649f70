"""Storage in the rolling scheduler."""

import numpy as np
import pytest
import small

import pypsa_regfreq as rf

PRICES = [10, 10, 50, 50] * 3
BATTERY = {"pfr_max": 40.0, "pfr_cost": 0.0}


def priced():
    n = small.base(load=300, wind=0, hours=len(PRICES))
    n.generators_t.marginal_cost["gas"] = np.array(PRICES, float)
    return n


def with_storage_unit(n):
    n.add(
        "StorageUnit",
        "battery",
        bus="a",
        p_nom=40,
        max_hours=4,
        efficiency_store=0.9,
        standing_loss=0.01,
        state_of_charge_initial=80,
        **BATTERY,
    )
    return lambda: (
        n.storage_units_t.state_of_charge["battery"],
        0.9 * n.storage_units_t.p_store["battery"] - n.storage_units_t.p_dispatch["battery"],
    )


def with_store(n):
    n.add("Bus", "cells", carrier="battery")
    n.add("Store", "battery", bus="cells", e_nom=160, e_cyclic=True, standing_loss=0.01)
    n.add("Link", "charge", bus0="a", bus1="cells", p_nom=40, efficiency=0.9)
    n.add("Link", "discharge", bus0="cells", bus1="a", p_nom=40, **BATTERY)
    return lambda: (
        n.stores_t.e["battery"],
        0.9 * n.links_t.p0["charge"] - n.links_t.p0["discharge"],
    )


@pytest.mark.slow
@pytest.mark.parametrize("add", [with_storage_unit, with_store])
def test_the_level_carries_over_and_is_not_run_down(add, caplog):
    n = priced()
    read = add(n)
    run = rf.rolling_horizon(n, small.hook(n), look_ahead=4, quantiles=(0.1, 0.9), progress=False)
    level, gained = (series.to_numpy() for series in read())
    opening = 0.99 * 80 if add is with_store else 80  # as in PyPSA, a cycle has its loss here too
    assert level == pytest.approx(np.r_[opening, 0.99 * level[:-1]] + gained)
    assert (gained[np.array(PRICES) == 50] < 0).any() and gained[0] > 0
    # Where the snapshots end, only cyclic storage has to be back where it began.
    assert level[-1] == pytest.approx(80 if add is with_store else 0) and level[:8].min() > 20
    assert run.secure and "slower" not in caplog.text
    response = n.storage_units_t if add is with_storage_unit else n.links_t
    held = response.pfr.sum(axis=1).to_numpy()
    assert held.max() == pytest.approx(40) and (held <= 40 + gained.clip(max=0) + 1e-6).all()


def test_a_stock_of_fuel_is_used_freely():
    n = small.base(load=100, wind=0, hours=4)
    n.add("Bus", "heap", carrier="coal")
    n.add("Store", "heap", bus="heap", e_nom=1000, e_initial=500)
    n.add("Link", "boiler", bus0="heap", bus1="a", p_nom=200, efficiency=0.5)
    rf.rolling_horizon(n, look_ahead=2, uncertain=[], progress=False)
    assert n.stores_t.e["heap"].iloc[-1] == pytest.approx(0, abs=1e-6)
    assert n.generators_t.p["gas"].sum() == pytest.approx(400 - 250)


def test_storage_is_kept_where_the_costs_sit_on_links_and_fuel_extends_freely():
    n = small.base(load=200, wind=0, hours=6, active=False)
    n.add("Bus", ["pipe", "lake"], carrier=["gas", "water"])
    n.add("Generator", "fuel", bus="pipe", p_nom_extendable=True)
    n.add("Link", "CCGT", bus0="pipe", bus1="a", efficiency=0.5, p_nom=900, marginal_cost=20)
    n.add("StorageUnit", "battery", bus="a", p_nom=100, max_hours=4, state_of_charge_initial=200)
    n.storage_units["efficiency_store"] = 0.9
    n.add("Store", "lake", bus="lake", e_nom=800, e_cyclic=True)
    n.add("Generator", "river", bus="lake", p_nom=20)
    n.add("Link", "turbine", bus0="lake", bus1="a", p_nom=200)
    rf.rolling_horizon(n, look_ahead=2, uncertain=[], progress=False)
    assert n.storage_units_t.state_of_charge["battery"].tolist() == pytest.approx(
        [200] * 4 + [100, 0]
    )
    assert n.stores_t.e["lake"].min() >= 380 and n.stores_t.e["lake"].iloc[-1] == pytest.approx(400)
    assert n.generators.p_nom_opt["fuel"] == n.generators_t.p["fuel"].max() >= 360


@pytest.mark.slow
def test_a_grid_forming_battery_helps_against_the_loss_of_a_unit():
    n = small.base(load=[300, 330, 330], wind=0, p_min_pu=0.1)
    n.add("Generator", "atom", bus="a", p_nom=120, marginal_cost=1)
    battery = {"inertia_constant": 10.0, "grid_forming": True, "state_of_charge_initial": 100}
    n.add("StorageUnit", "battery", bus="a", p_nom=50, max_hours=4, efficiency_store=0.9, **battery)
    hook = small.hook(n, contingencies=[rf.Contingency(generator="atom")])
    run = rf.rolling_horizon(n, hook, n.snapshots[:2], look_ahead=1, uncertain=[], progress=False)
    # Four units and the battery hold 2,500 MWs, which contain 100 MW at 1 Hz/s.
    assert run.verification.inertia["a"].tolist() == pytest.approx([2500] * 2)
    assert n.generators_t.p["atom"].tolist()[:2] == pytest.approx([100] * 2)
    assert run.secure
