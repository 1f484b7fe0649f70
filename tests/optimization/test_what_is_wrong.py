"""What `optimize` and `prices` say when they cannot go on."""

import logging

import pytest
import small

import pypsa_regfreq as rf


def test_a_fleet_that_is_too_small_is_told_what_all_losses_and_snapshots_lack():
    """At 1 Hz/s a loss of 60 MW needs 1,500 MWs. The first that fails is not the worst."""
    n = small.empty(2)
    for name, rating in (("a", 280), ("b", 200)):
        small.add_condenser(n, small.add_island(n, name), p_nom=rating)
        small.add_reserve(n, name)
    n.generators_t.p_max_pu["b reserve"] = [1.0, 0.0]
    before = small.contents(n)
    with pytest.raises(rf.SecurityError, match="region 'a'.*for want of 100 MWs") as error:
        rf.optimize(n, small.spec(contingencies=small.losses_everywhere(n)))
    assert str(error.value).endswith(
        "2 of 2 snapshots, and none lacks more than 100 MWs of inertia in region 'a' and 500 MWs "
        "of inertia in region 'b' and 60 MW of pfr in region 'b'."
    )
    assert small.contents(n) == before


def test_a_network_without_data_is_pointed_to_typical_data_and_left_as_it_was(caplog):
    n = small.add_region(small.base())
    n.generators = n.generators.drop(columns=["inertia_constant", "pfr_max"])
    n.generators["marginal_cost"] = 1.0
    columns = [list(c.static) for c in n.components.values()]
    with caplog.at_level(logging.WARNING), pytest.raises(rf.SecurityError):
        rf.optimize(n, small.spec(), extra_functionality=lambda *_: pytest.fail("model built"))
    assert "rf.add_typical_data(n)" in caplog.text
    assert [list(c.static) for c in n.components.values()] == columns


@pytest.mark.parametrize(
    ("call", "keywords", "message"),
    [
        (rf.optimize, {"snapshot": [0]}, "Did you mean 'snapshots'"),
        (rf.optimize, {"savecuts": "cuts.json"}, "Did you mean 'save_cuts'"),
        (rf.optimize, {"multi_investment_period": True}, "mean 'multi_investment_periods'"),
        (rf.optimize, {"multi_investment_periods": True}, "has no investment periods"),
        (rf.optimize, {"extra_functionality": [print]}, "is a list. Give a function"),
        (rf.optimize, {"solver_options": "threads=1"}, "Give a dict"),
        (rf.optimize, {"spec": None, "extra_functionality": print}, "as the second argument"),
        (rf.prices, {"save_cuts": "cuts.json"}, "Give save_cuts to rf.optimize"),
    ],
)
def test_a_wrong_keyword_is_refused(call, keywords, message):
    with pytest.raises(rf.InputError, match=message):
        call(small.empty(1), **{"spec": small.spec()} | keywords)


def test_the_hook_tells_a_spec_file_from_a_damaged_coefficient_file(tmp_path):
    (path := tmp_path / "file").write_text('contingencies = [{region = "a", loss = 60}]')
    with pytest.raises(rf.InputError, match="is a spec, and the hook needs coefficients"):
        rf.FrequencySecurity(path)
    path.write_text('{"format": ')
    with pytest.raises(rf.InputError, match="damaged"):
        rf.FrequencySecurity(path)


@pytest.mark.slow
def test_a_commitment_that_the_first_cuts_exclude_is_still_found():
    """A made-up low demand leaves room for 23 units, and few ways to spread them are secure."""
    n = small.empty(1)
    n.add("Bus", buses := ["hub", "cape", "vale"], v_nom=275)
    n.add("Line", buses[1:], bus0="hub", bus1=buses[1:], x=[70, 25], s_nom=2500)
    n.add("Load", buses, bus=buses, p_set=[1359, 288, 806])
    n.add("Generator", "wind", bus="hub", p_nom=1000)
    units = {"committable": True, "p_nom_mod": 300, "p_min_pu": 0.35, "pfr_max": 30.0}
    fleet = {"p_nom": [8700, 2400, 4800], "marginal_cost": [41, 77, 58], "inertia_constant": 4.2}
    n.add("Generator", buses, bus=buses, **units, **fleet)
    small.add_condenser(n, "cape", p_nom=554 / 5)
    for bus, mw in (("cape", 53.0), ("vale", 207.0)):
        n.add("Generator", f"{bus} reserve", bus=bus, p_nom=mw, pfr_max=mw, marginal_cost=1e4)
    losses = [rf.Contingency("cape", 260), rf.Contingency("hub", 420)]
    assert rf.optimize(n, rf.SecuritySpec(losses, rocof_max=1.5)).secure
