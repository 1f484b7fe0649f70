"""Response as a share of the capacity online, and capacity that extends without limit."""

import numpy as np
import pytest
import small
from pytest import approx
from small import add_condenser, add_gas, add_island, add_reserve

import pypsa_regfreq as rf

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BUILD = {"p_nom": 0, "p_nom_extendable": True, "capital_cost": 1}


def shares(hours=1):
    """Islands that each need 60 MW. One provider responds for free, as far as it may."""
    n, expected = small.empty(hours), {}

    def island(name, response):
        add_reserve(n, add_island(n, name), pfr_cost=1e4, marginal_cost=1e4)
        add_condenser(n, name)
        expected[name] = response
        return name

    def generator(name, response, **columns):
        n.add("Generator", name, bus=island(name, response), marginal_cost=1, **columns)

    tied = {"inertia_constant": 4.0, "min_stable_pu": 0.5}
    generator("inverter", 30, p_nom=300, pfr_max_pu=0.1)
    generator("share binds", 30, p_nom=300, pfr_max_pu=0.1, pfr_max=50.0)
    generator("MW bind", 20, p_nom=300, pfr_max_pu=0.1, pfr_max=20.0)
    generator("none", 0, p_nom=300, pfr_max_pu=0.1, pfr_max=0.0)
    generator("must-run", 25, p_nom=250, p_min_pu=0.2, inertia_constant=4.0, pfr_max_pu=0.1)
    generator("tied", 0.1 * 200 / 0.5, p_nom=1000, pfr_max_pu=0.1, **tied)
    add_gas(n, island("units", 4 * 8), "units", pfr_max=np.nan, pfr_max_pu=0.08)
    cells = {"p_nom": 100, "max_hours": 9, "state_of_charge_initial": 900, "marginal_cost": 1}
    n.add("StorageUnit", "cells", bus=island("cells", 35), pfr_max_pu=0.35, **cells)
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", p_nom=1e4, marginal_cost=1)
    turbine = {"p_nom": 400, "efficiency": small.series(n, [0.5, 0.4]), "pfr_max_pu": 0.2}
    n.add("Link", "turbine", bus0="fuel", bus1=island("turbine", 40), **turbine)
    return n, small.spec(contingencies=small.losses_everywhere(n)), expected


def first(n, expected):
    held = {k: v for t in (n.generators_t, n.links_t, n.storage_units_t) for k, v in t.pfr.items()}
    return {name: held[name].iloc[0] if name in held else 0 for name in expected}


@pytest.mark.slow
def test_a_share_bounds_every_kind_of_provider_in_the_model_and_in_verification():
    n, spec, expected = shares()
    assert not rf.optimize(n, spec, mip_rel_gap=0).caveats
    assert first(n, expected) == approx(expected, abs=1e-4)
    for table in (n.generators_t, n.links_t, n.storage_units_t):
        table.pfr.loc[:] = 1e3
    n.generators["pfr_max"] = n.generators.pfr_max.mask(n.generators.pfr_cost == 1e4)
    for count_headroom in (False, True):
        counted = rf.verify(n, spec, count_headroom=count_headroom).response["pfr"]
        assert counted.iloc[0].to_dict() == approx(expected, abs=1e-4)


@pytest.mark.slow
def test_the_scheduler_keeps_to_the_shares():
    n, spec, expected = shares(hours=2)
    run = rf.rolling_horizon(n, spec, look_ahead=1, uncertain=[], mip_gap=0, progress=False)
    assert run.secure and not run.verification.caveats
    assert first(n, expected) == approx(expected, abs=1e-3)
    assert n.links_t.pfr["turbine"].tolist() == approx([40, 32])


def unlimited():
    """60 MW at 1 Hz/s take 1,500 MWs, and 60 MW of response."""
    n = small.empty(2)
    add_condenser(n, add_island(n, "a"), **BUILD)
    add_reserve(n, "a", pfr_max=np.nan, pfr_max_pu=0.25, **BUILD)
    add_gas(n, add_island(n, "b"), pfr_max=np.nan, pfr_max_pu=0.15, **BUILD)
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", p_nom_extendable=True, marginal_cost=1)
    plant = {"efficiency": 0.5, "inertia_constant": 5.0, "min_stable_pu": 0.2, "pfr_max_pu": 0.1}
    out = {"p_max_pu": small.series(n, [1, 0]), "inertia_constant": 1.0}
    n.add("Link", "turbine", bus0="fuel", bus1=add_island(n, "c"), **plant | BUILD)
    n.add("Generator", "out", bus="c", marginal_cost=1e3, **out | BUILD)
    return n, small.spec(contingencies=small.losses_everywhere(n))


@pytest.mark.slow
def test_capacity_without_limit_is_built_as_far_as_security_needs(caplog):
    n, spec = unlimited()
    assert rf.prices(n, spec)["inertia", "a"].sum() == approx(1 / 5, abs=1e-3)
    assert not rf.optimize(n, spec, mip_rel_gap=0).caveats
    built = n.generators.p_nom_opt[["a condenser", "a reserve", "b gas", "out"]]
    assert built.tolist() == approx([1500 / 5, 60 / 0.25, 60 / 0.15, 0])
    assert n.links.p_nom_opt["turbine"] == approx(60 / 0.1 / 0.5)
    assert not [record for record in caplog.records if record.name.startswith("pypsa_regfreq")]
    assert rf.verify(n, spec, count_headroom=True)
    n.generators.loc["a reserve", "p_nom_opt"] = 200
    assert rf.verify(n, spec).response["pfr", "a"].tolist() == approx([50, 50])


def test_a_fit_needs_a_limit_and_points_to_the_way_without_one():
    n, spec = unlimited()
    with pytest.raises(rf.InputError, match=r"'a condenser'.* p_nom_max.* rf.optimize\(n, spec\)"):
        rf.fit(n, spec)


def test_what_has_no_limit_does_not_hide_what_is_lacking():
    n = small.base(active=False)
    add_condenser(n, "a", **BUILD)
    add_reserve(n, "a", pfr_max=40.0)
    with pytest.raises(rf.SecurityError, match="the inertia it builds and 40 MW of pfr.* 60 MW"):
        rf.optimize(n, small.spec())


def test_a_lost_asset_may_extend_without_limit_unless_it_has_units():
    n = small.base(wind=0, active=False)
    add_condenser(n, "a")
    add_reserve(n, "a")
    n.add("Generator", "new", bus="a", inertia_constant=3.0, **BUILD)
    spec = small.spec(contingencies=[rf.Contingency(generator="new")])
    with pytest.raises(rf.InputError, match="'new' is extendable without limit"):
        rf.fit(n, spec)
    assert rf.optimize(n, spec).table["loss"].item() == approx(2 * 2000 / 50)
    n.generators.loc["new", ["p_nom_mod", "committable"]] = 50, True
    with pytest.raises(rf.InputError, match="'new' can have any number of units.* p_nom_max"):
        rf.optimize(n, spec)


def test_the_scheduler_needs_a_plan_for_a_provider_that_is_free_and_unlimited():
    n = small.base()
    add_condenser(n, "a", p_nom=0, p_nom_extendable=True)
    with pytest.raises(rf.InputError, match="'a condenser' is extendable.* Solve the plan first"):
        rf.rolling_horizon(n, small.spec(), look_ahead=1, uncertain=[], progress=False)


def test_a_share_in_per_cent_is_refused():
    with pytest.raises(rf.InputError, match="'gas' has a pfr_max_pu above 2 .* such as 0.1"):
        rf.optimize(small.base(pfr_max_pu=10.0), small.spec())
