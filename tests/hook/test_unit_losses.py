"""Losses whose size the optimiser decides: one unit of a generator, or a link."""

import pytest
import small
from pytest import approx
from small import add_condenser, add_gas, add_island, add_reserve, units

import pypsa_regfreq as rf

strict = small.strict

BIG = {"p_nom": 200, "p_nom_mod": 0, "p_min_pu": 0.25, "marginal_cost": 1}


def test_each_kind_of_unit_is_part_loaded_to_what_the_others_contain(strict):
    """Four gas units hold 2,000 MWs, which contains 80 MW at 1 Hz/s."""
    n = small.empty()
    for name in ("single", "import", "reverse"):
        add_gas(n, add_island(n, name, load=400, wind=0))
    add_gas(n, "single", "big", **BIG)
    add_gas(n, add_island(n, "offline"), "idle", **BIG)
    add_gas(n, add_island(n, "cluster", load=240, wind=0))
    nuclear = {"committable": False, "p_nom": 120, "p_nom_mod": 40, "p_min_pu": 1, "pfr_max": 0.0}
    add_gas(n, add_island(n, "nuclear", load=400), "reactors", **nuclear)
    add_gas(n, "nuclear")
    add_island(n, "abroad", load=0)
    n.add("Link", "cable", bus0="abroad", bus1="import", p_nom=200, efficiency=0.8)
    n.add("Link", "two-way", bus0="reverse", bus1="abroad", p_nom=200, p_min_pu=-1)
    losses = [rf.Contingency(generator=g) for g in ("big", "idle", "cluster gas", "reactors")]
    losses += [rf.Contingency(link=link) for link in ("cable", "two-way")]
    verification = rf.optimize(n, small.hook(n, contingencies=losses), mip_rel_gap=0)
    after = verification.table.droplevel("snapshot")[["loss", "inertia", "response"]]

    assert after.loc["big", "single"].tolist() == approx([80, 2000, 80])
    assert (units(n, "idle"), after.loc[("idle", "offline"), "loss"]) == ([0], 0)
    assert after.loc["cluster gas", "cluster"].tolist() == approx([60, 1500, 60])
    assert n.generators_t.pfr["cluster gas"].item() == approx(80), "a quarter goes with the unit"
    assert after.loc["reactors", "nuclear"].tolist() == approx([40, 400 + 1000, 40])
    assert after.loc["cable", "import"].tolist() == approx([80, 2000, 80])
    assert n.links_t.p0.iloc[0].tolist() == approx([100, -80])
    assert after.loc["two-way (reverse)", "reverse"].tolist() == approx([80, 2000, 80])


def test_the_nadir_limits_a_unit_and_an_offline_one_needs_nothing():
    n = small.empty(hours=2)
    add_condenser(n, add_island(n, "a", load=300, wind=[0, 400]), committable=True, p_nom=800)
    n.generators.loc["a condenser", "stand_by_cost"] = 1.0
    add_reserve(n, "a", pfr_max=200.0, pfr_cost=0.1)
    add_gas(n, "a", "big", **BIG | {"pfr_max": 0.0})
    hook = small.hook(n, contingencies=[rf.Contingency(generator="big")], nadir_max=0.8)
    verification = rf.optimize(n, hook)
    largest = (4 * 4000 * 200 * 0.8 / (50 * 10)) ** 0.5  # from nadir = f0·PL²·T / (4·H·R)
    calm, windy = n.generators_t.p["big"]
    assert 0.95 * largest <= calm <= largest
    assert (windy, verification.inertia["a"].iloc[1]) == (0, 0)
    assert verification.response.iloc[1].item() == approx(0)


def test_a_link_within_an_island_swings_its_regions_and_needs_no_response():
    n = small.empty()
    add_condenser(n, add_island(n, "a", load=0))
    add_condenser(n, add_island(n, "b", load=300, wind=0))
    n.add("Generator", "dear", bus="b", p_nom=300, marginal_cost=50)
    n.add("Line", "ac", bus0="a", bus1="b", x=50, s_nom=10)
    n.add("Link", "dc", bus0="a", bus1="b", p_nom=200)
    verification = rf.optimize(n, small.hook(n, contingencies=[rf.Contingency(link="dc")]))
    flow = n.links_t.p0["dc"].item()
    assert 72 <= flow <= 80 + 1e-6
    assert verification.table["loss"].tolist() == approx([-flow, flow])
    # Two equal masses swing against each other for ever, so both see the same steepest fall.
    assert verification.table["rocof"].tolist() == approx([flow / 80] * 2, abs=1e-3)


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        ({"generator": "gaz"}, "Generator 'gaz'.*Did you mean 'gas'"),
        ({"generator": "off"}, "'off', which is not in the network or is inactive"),
        ({"generator": "loose"}, "'loose' has several units but no commitment"),
        ({"generator": "nothing"}, "'nothing' has no capacity to lose"),
        ({"link": "inner"}, "'inner' has both ends in one region"),
    ],
)
def test_a_loss_that_cannot_be_modelled_is_refused_by_name(loss, message):
    n = small.add_region(small.base())
    n.buses["region"] = "a"
    add_gas(n, "a", "off", active=False)
    add_gas(n, "a", "loose", committable=False, p_min_pu=0, min_stable_pu=0.5)
    n.add("Generator", "nothing", bus="a")
    n.add("Link", "inner", bus0="a", bus1="b", p_nom=100)
    with pytest.raises(rf.InputError, match=message):
        small.hook(n, contingencies=[rf.Contingency(**loss)])
