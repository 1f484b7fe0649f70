"""Starts, up and down times and ramps, against PyPSA's rows for single units and by hand."""

import numpy as np
import pytest
import small
from pytest import approx
from small import add_condenser, add_gas, add_island, add_reserve, units

import pypsa_regfreq as rf

strict = small.strict


def secured_elsewhere(n):
    """Return a hook whose loss is on an island of its own, and costs nothing to secure."""
    add_condenser(n, add_island(n, "a"))
    add_reserve(n, "a", pfr_cost=0.0)
    return small.hook(n)


def test_the_rows_cost_what_pypsas_own_do_for_the_same_units_one_by_one(strict):
    def network(clustered):
        n, rng = small.empty(hours=10), np.random.default_rng(3)
        times = {"min_up_time": 3, "min_down_time": 2, "start_up_cost": 400, "stand_by_cost": 90}
        for bus in ("times", "ramps"):
            add_island(n, bus, load=rng.uniform(0, 390, 10).round(), wind=0)
            sink = {"p_nom": 800, "p_min_pu": -1, "p_max_pu": 0, "marginal_cost": -15}
            n.add("Generator", f"{bus} surplus", bus=bus, **sink)
            n.add("Generator", f"{bus} dear", bus=bus, p_nom=400, marginal_cost=40)
        if clustered:
            add_gas(n, "times", **times)
        for k in range(0 if clustered else 4):
            add_gas(n, "times", f"unit {k}", p_nom=100, p_nom_mod=0, **times)
        ramps = {"ramp_limit_up": 0.2, "ramp_limit_down": 0.3}
        switches = {"ramp_limit_start_up": 0.6, "ramp_limit_shut_down": 0.7}
        add_gas(n, "ramps", p_nom=200, p_nom_mod=0, min_up_time=4, up_time_before=1, **ramps)
        add_gas(n, "ramps", "second", p_nom=100, p_nom_mod=0, **ramps | switches)
        n.add("Generator", "slow", bus="ramps", p_nom=100, marginal_cost=20, **ramps)
        return n, secured_elsewhere(n)

    reference, _ = network(clustered=False)
    assert small.solve(reference, mip_rel_gap=0) == ("ok", "optimal")
    n, hook = network(clustered=True)
    rf.optimize(n, hook, mip_rel_gap=0)
    assert n.objective == approx(reference.objective, abs=0.05)
    assert len(set(units(n, "times gas"))) > 2
    starts = np.diff(units(n, "times gas"), prepend=0).clip(min=0)
    assert n.generators_t.start_up["times gas"].tolist() == approx(starts)


@pytest.fixture(scope="module")
def clusters():
    """Clusters that are cheaper than the plant beside them, solved in two windows."""
    n = small.empty(hours=6)

    def island(name, load, **columns):
        add_gas(n, add_island(n, name, load=load, wind=0), stand_by_cost=1, **columns)
        n.add("Generator", f"{name} dear", bus=name, p_nom=400, marginal_cost=50)

    island("late", 300, start_up_time=2, units_before=1, up_time_before=1)
    island("rested", [400, 0, 400, 400, 400, 400], unit_min_down_time=3, units_before=4)
    island(
        "ramp",
        [100, 200, 200, 200, 200, 200],
        p_nom=200,
        ramp_limit_up=0.1,
        ramp_limit_start_up=0.5,
    )
    island("steady", 250, p_min_pu=0.2, ramp_limit_up=0.1, units_before=4, p_init=250)
    island("held", 100, p_nom=100, p_nom_mod=0, min_up_time=5, up_time_before=1, marginal_cost=99)
    hook = secured_elsewhere(n)
    rf.optimize(n, hook, n.snapshots[:3], mip_rel_gap=0)
    small.solve(n, hook, snapshots=n.snapshots[3:], mip_rel_gap=0)
    return n


def test_units_generate_only_after_their_start_up_time(clusters):
    assert units(clusters, "late gas") == [1, 1, 3, 3, 3, 3]


def test_down_and_up_times_carry_into_the_next_window(clusters):
    assert units(clusters, "rested gas") == [4, 0, 0, 0, 4, 4]
    assert units(clusters, "held gas") == [1, 1, 1, 1, 0, 0]


def test_each_unit_of_a_cluster_ramps_by_its_own_size(clusters):
    assert clusters.generators_t.p["ramp gas"].tolist() == approx([100, 120, 140, 160, 180, 200])


def test_a_ramp_limit_lets_a_unit_stop_at_steady_output(clusters):
    assert units(clusters, "steady gas")[-1] == 3
    assert clusters.generators_t.p["steady gas"].tolist() == approx([250] * 6)
