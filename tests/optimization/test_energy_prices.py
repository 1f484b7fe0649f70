"""`rf.optimize` writes the duals of the LP with commitment fixed, and leaves no others."""

import numpy as np
import pandas as pd
import pytest
import small
from linopy import available_solvers
from pytest import approx
from small import add_condenser, add_gas, add_island

import pypsa_regfreq as rf

STALE = 777.0
SCIP = pytest.param(
    "scip", marks=pytest.mark.skipif("scip" not in available_solvers, reason="needs SCIP")
)


def islands():
    """Three units must run on each island. Wind sets the price, then gas, then the peaker."""
    n = small.empty(3)
    n.snapshot_weightings = pd.DataFrame(
        dict.fromkeys(n.snapshot_weightings, [2.0, 0.5, 3.0]), n.snapshots
    )
    for name, changes in {
        "a": {},
        "b": {"marginal_cost": 20, "start_up_cost": 500, "stand_by_cost": 5},
    }.items():
        add_island(n, name, load=[200, 220, 450], wind=[400, 0, 0])
        add_gas(n, name, **changes)
        n.add("Generator", f"{name} peaker", bus=name, p_nom=500, marginal_cost=90)
    return n


PRICES = np.array([[0, 0], [10, 20], [90, 90]])


def hook_for(n):
    return small.hook(n, contingencies=small.losses_everywhere(n))


def make_stale(n):
    n.buses_t["marginal_price"] = pd.DataFrame(STALE, n.snapshots, n.buses.index)
    for table in ("mu_upper", "mu_ramp_limit_up"):
        n.generators_t[table] = pd.DataFrame(STALE, n.snapshots, n.generators.index)


@pytest.mark.parametrize("solver", ["highs", SCIP])
def test_prices_are_the_cost_of_the_marginal_unit(solver):
    n = islands()
    make_stale(n)
    assert rf.optimize(n, hook_for(n), solver_name=solver, assign_all_duals=True).secure
    assert n.buses_t.marginal_price.to_numpy() == approx(PRICES, abs=1e-4)
    # Wind saves the price for each MW more, times the weighting, as PyPSA has it.
    assert n.generators_t.mu_upper["a wind"].tolist() == approx([0, -5, -270], abs=1e-4)
    assert n.generators_t.mu_lower["a gas"].iloc[0] == approx(20, abs=1e-4)
    assert n.generators_t.mu_ramp_limit_up.empty
    assert small.units(n, "b gas") == [3, 3, 4]
    assert n.model.type == "MILP" and n.model.objective.value == n.objective
    assert (n.model.variables["Generator-status"].lower <= 0).all()


def test_other_snapshots_keep_what_they_had():
    n = islands()
    make_stale(n)
    n.buses_t.marginal_price.pop("b")
    n.add("GlobalConstraint", "unused", type="other", mu=STALE)
    rf.optimize(n, hook_for(n), n.snapshots[1:])
    expected = np.array([[STALE, np.nan], *PRICES[1:]])
    assert n.buses_t.marginal_price.to_numpy() == approx(expected, abs=1e-4, nan_ok=True)
    assert n.generators_t.mu_upper["a gas"].tolist() == approx([STALE, np.nan, np.nan], nan_ok=True)
    assert n.global_constraints.mu.isna().all()


@pytest.mark.slow
def test_periods_and_scenarios_are_weighted_as_pypsa_weights_an_lp():
    def network(committable):
        n = small.empty(2)
        n.set_investment_periods([2030, 2040])
        n.investment_period_weightings["objective"] = [10.0, 4.0]
        n.snapshot_weightings["objective"] = [2.0, 3.0, 2.0, 3.0]
        add_island(n, "a", load=[150, 500], wind=0)
        add_condenser(n, "a")
        add_gas(n, "a", committable=committable, p_min_pu=0, p_nom_mod=0)
        n.add("Generator", "peaker", bus="a", p_nom=500, marginal_cost=90)
        n.set_scenarios({"calm": 0.25, "mild": 0.75})
        return n

    n, plain = network(True), network(False)
    rf.optimize(n, small.hook(n, qss_max=None), multi_investment_periods=True)
    small.solve(plain, multi_investment_periods=True)
    assert plain.buses_t.marginal_price.to_numpy().all()
    pd.testing.assert_frame_equal(n.buses_t.marginal_price, plain.buses_t.marginal_price)


def test_without_an_lp_prices_are_nan(caplog):
    def semi_continuous(n, snapshots):
        extra = n.model.add_variables(1, 2, name="extra", semi_continuous=True)
        n.model.add_constraints(extra <= 2, name="extra")

    n = small.base()
    make_stale(n)
    assert rf.optimize(
        n, small.hook(n), extra_functionality=semi_continuous, io_api="direct"
    ).secure
    assert n.buses_t.marginal_price["a"].isna().all() and n.generators_t.mu_upper.empty
    assert "energy prices are NaN" in caplog.text
    assert n.objective == approx(1620)


def test_an_lp_that_stops_early_gives_nan(caplog):
    n = small.base(load=[220, 230], wind=0)
    # HiGHS applies this limit to an LP, but not within a MILP.
    assert rf.optimize(n, small.hook(n), presolve="off", simplex_iteration_limit=0).secure
    assert n.buses_t.marginal_price["a"].isna().all()
    assert n.generators_t.p["gas"].tolist() == approx([220, 230])
    assert "stopped with 'iteration_limit'" in caplog.text


@pytest.mark.parametrize("solver", [SCIP])
def test_service_prices_do_not_depend_on_the_solver(solver):
    # 1,500 MWs take three units at 50 MW and 10 for each MWh: 1 for each MWs.
    n = small.base()
    prices = rf.prices(n, small.hook(n), solver_name=solver)
    assert prices.iloc[0].tolist() == approx([1, 2])


def test_a_start_falls_on_the_peak_of_the_need_and_is_refunded_in_its_dip():
    # Load damps the fall, so the response needed is 60 - 0.05 * load: 50, 45, 48, 50, 49 MW.
    n = small.base(load=[200, 300, 240, 200, 220], pfr_max=20.0, pfr_cost=0.0, start_up_cost=100)
    prices = rf.prices(n, small.hook(n, rocof_max=None, damping=0.1))["pfr", "a"]
    running, start = 50 * 10 / 20, 100 / 20
    assert prices.iloc[1:].tolist() == approx(
        [running - start, running, running + start, running], abs=1e-3
    )
