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


@pytest.mark.parametrize("add", [with_storage_unit, with_store])
def test_the_level_carries_over_and_is_not_run_down(add, caplog):
    n = priced()
    read = add(n)
    run = rf.rolling_horizon(n, small.hook(n), look_ahead=4, quantiles=(0.1, 0.9), progress=False)
    level, gained = (series.to_numpy() for series in read())
    assert level == pytest.approx(np.r_[80, 0.99 * level[:-1]] + gained)
    assert (gained[np.array(PRICES) == 50] < 0).any() and gained[0] > 0
    assert level[-1] == pytest.approx(80) and level.min() > 20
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
