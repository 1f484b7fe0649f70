"""What crosses the edge of a window: outages, ramps, periods, and capacity without a limit."""

import numpy as np
import pytest
import small
from islands import Islands, running_costs
from pytest import approx

import pypsa_regfreq as rf
from pypsa_regfreq.system.capacity import is_free

UNIT = {"bus": "a", "p_nom": 100, "marginal_cost": 10, "committable": True, "p_min_pu": 0.5}


def roll(n, snapshots=None, **options):
    return rf.rolling_horizon(n, None, snapshots, uncertain=[], progress=False, **options)


def add_island(islands, name, load=100, **unit):
    islands.add(name, "Bus", "a")
    islands.add(name, "Load", "town", bus="a", p_set=load)
    islands.add(name, "Generator", "oil", bus="a", p_nom=500, marginal_cost=100)
    islands.add(name, "Generator", "unit", **UNIT | unit)


@pytest.mark.slow
def test_an_outage_that_no_earlier_window_saw_stops_the_unit():
    islands, out = Islands(), {"p_max_pu": [1, 1, 0, 1]}
    cold = out | {"min_up_time": 4, "up_time_before": 0}
    add_island(islands, "up time", [100, 100, 100, 0], **cold)
    add_island(islands, "ordered", start_up_time=1, **cold)
    add_island(islands, "cluster", p_nom_mod=50, **cold)
    add_island(islands, "ramp", ramp_limit_down=0.1, ramp_limit_shut_down=0.5, p_init=100, **out)
    add_island(islands, "plant", committable=False, p_min_pu=0, ramp_limit_down=0.1, **out)
    n = islands.network(4)
    roll(n, slice(0, 3), look_ahead=2)
    roll(n, slice(3, 4), look_ahead=2)
    assert n.generators_t.p.filter(like="/unit").round(6).to_dict("list") == {
        "up time/unit": [100, 100, 0, 0],
        "ordered/unit": [0, 100, 0, 100],
        "cluster/unit": [100, 100, 0, 100],
        "ramp/unit": [100, 100, 0, 100],
        "plant/unit": [100, 100, 0, 100],
    }


def test_the_hook_ramps_random_single_units_as_pypsa_does():
    islands, rng = Islands(), np.random.default_rng(0)
    for k in range(24):
        limits = np.where(rng.random(4) < 0.3, np.nan, rng.uniform(0.1, 1, 4))
        ways = ("up", "down", "start_up", "shut_down")
        unit = {f"ramp_limit_{way}": limit for way, limit in zip(ways, limits, strict=True)}
        unit |= {"p_min_pu": rng.uniform(0.1, 0.6, 5).tolist(), "up_time_before": k % 2}
        add_island(islands, str(k), rng.uniform(0, 120, 5).tolist(), **unit)
    plain, n = islands.network(5), islands.network(5)
    assert small.solve(plain, mip_rel_gap=0) == ("ok", "optimal")
    small.add_condenser(n, small.add_island(n, "a"))
    rf.optimize(n, small.hook(n, qss_max=None), mip_rel_gap=0)
    assert running_costs(n).drop("").to_dict() == approx(running_costs(plain).to_dict(), abs=0.01)


@pytest.mark.slow
def test_a_cluster_stops_from_a_lower_minimum_and_up_times_run_across_periods():
    islands = Islands()
    rising = {"p_nom_mod": 50, "p_min_pu": [0.2, 0.5, 0.5, 0.5], "ramp_limit_up": 1.0}
    add_island(islands, "cluster", [10, 5, 5, 5], **rising)
    dear = {"marginal_cost": [10, 10, 120, 120], "start_up_cost": 70}
    add_island(islands, "held", [0, 100, 100, 100], min_up_time=2, up_time_before=0, **dear)
    add_island(islands, "ramp", [100, 100, 50, 50], ramp_limit_down=0.1, start_up_cost=70)
    n = islands.network(2, [2030, 2040])
    roll(n, look_ahead=1)
    assert n.generators_t.p.filter(like="/unit").round(6).to_dict("list") == {
        "cluster/unit": [10, 0, 0, 0],
        "held/unit": [0, 100, 50, 0],
        "ramp/unit": [100, 100, 50, 50],
    }
    assert n.generators_t.start_up.sum().sum() == 1


def test_what_extends_for_nothing_stays_free_in_a_second_call_even_with_no_cost_at_all():
    n = small.empty(hours=2)
    n.add("Bus", ["a", "pipe"], carrier=["AC", "gas"])
    n.add("Load", "town", bus="a", p_set=[10, 30])
    n.add("Generator", "fuel", bus="pipe", p_nom_extendable=True, p_max_pu=0.5)
    n.add("Generator", "set", bus="a", p_nom_extendable=True, p_nom_set=4, p_min_pu=1)
    n.add("Link", "plant", bus0="pipe", bus1="a", p_nom_extendable=True, efficiency=0.5)
    for part in (slice(0, 1), slice(1, 2)):
        roll(n, part, look_ahead=1)
        assert is_free(n, "Link")["plant"] and is_free(n, "Generator").tolist() == [True, False]
    assert n.links.p_nom_opt["plant"] == approx(52)
    assert n.generators.p_nom_opt.tolist() == approx([104, 4])


def test_what_pypsa_cannot_build_is_refused_by_name():
    n = small.base(hours=2)
    n.add("Generator", "x", bus="a", p_nom=5, p_nom_set=5)
    with pytest.raises(rf.InputError, match="'x' has a p_nom_set but is not extendable"):
        roll(n)
    n.remove("Generator", "x")
    n.add("Bus", "alone")
    n.add("Load", "later", bus="alone", p_set=[0, 5])
    with pytest.raises(rf.InputError, match="Bus 'alone' has a load and nothing else"):
        roll(n, look_ahead=1)
