"""The search for many single units, against HiGHS's own on fleets that it can solve exactly."""

import logging
import time
from dataclasses import replace

import numpy as np
import pytest
import small
from pytest import approx
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.optimize import milp as scipy_milp

import pypsa_regfreq as rf
from pypsa_regfreq.optimization import Problem, branching, live
from pypsa_regfreq.optimization.branching.milp import Milp
from pypsa_regfreq.optimization.branching.relaxation import Relaxation
from pypsa_regfreq.optimization.branching.schedules import schedules_near
from pypsa_regfreq.optimization.branching.search import Branching
from pypsa_regfreq.optimization.branching.tree import Tree, distance
from pypsa_regfreq.optimization.search import Search

SIZES = [240, 190, 180, 100, 100, 100, 100, 40, 40, 40]


def fleet(sizes=SIZES, hours=3):
    """Single units, of which the largest are the cheapest and may be lost. The data are made up."""
    n, rng = small.empty(hours), np.random.default_rng(3)
    small.add_island(n, "a", load=rng.uniform(500, 750, hours), wind=rng.uniform(50, 300, hours))
    size, names = np.array(sizes, float), [f"unit {i}" for i in range(len(sizes))]
    columns = {"p_min_pu": np.where(size > 200, 0.98, 0.3), "pfr_max": 0.4 * size}
    costs = {"marginal_cost": 62 - size / 4 + rng.uniform(0, 3, len(size)), "start_up_cost": size}
    same = {"bus": "a", "committable": True, "inertia_constant": 5.0, "min_up_time": 2}
    n.add(
        "Generator",
        names,
        p_nom=size,
        stand_by_cost=100,
        up_time_before=2,
        **columns,
        **costs,
        **same,
    )
    losses = [rf.Contingency(generator=name) for name in names[:3]]
    return n, rf.SecuritySpec(losses, rocof_max=1.4, nadir_max=None)


@pytest.fixture(scope="module")
def milp():
    frame, formulation, _ = Problem(*fleet(), None, None, {}).build()
    return branching.read(frame, formulation.system)


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(branching, "UNITS", 0)
    monkeypatch.setattr(branching, "STATUSES", 0)


def exactly(milp):
    rows = LinearConstraint(milp.matrix, milp.row_lower, milp.row_upper)
    integer = np.isin(np.arange(len(milp.cost)), milp.integer)
    ends, options = Bounds(milp.lower, milp.upper), {"mip_rel_gap": 0}
    return scipy_milp(
        milp.cost, constraints=rows, integrality=integer, bounds=ends, options=options
    )


def highs(**options):
    return lambda: live.new_highs(options)


def root_of(milp):
    lp = Relaxation(milp, highs(), np.inf)
    return lp, lp.solve(milp.lower[milp.integer], milp.upper[milp.integer])


def test_loss_cuts_raise_the_bound_and_exclude_no_schedule(milp):
    lp, root = root_of(milp)
    assert root.cost == approx(exactly(replace(milp, integer=[])).fun)
    assert root.cost * 1.01 < lp.tightened(root, 8).cost < exactly(milp).fun
    cuts = range(len(milp.row_lower), len(lp.milp.row_lower))
    assert len(cuts) >= 4
    for row in cuts[:: len(cuts) // 4]:
        least = exactly(replace(milp, cost=lp.milp.matrix[[row]].toarray()[0])).fun
        assert least >= lp.milp.row_lower[row] - 1e-4


def test_the_tree_alone_ends_at_the_optimum_and_its_bound_never_passes_it(milp):
    lp, root = root_of(milp.with_counts())
    lp.drop_slack_rows()
    tree, optimum = Tree(lp, root), exactly(milp).fun
    tree.cutoff = 2 * optimum
    while distance(lp, tree.cheapest).any():
        tree.branch()
        assert tree.bound <= optimum * (1 + 1e-9)
    assert tree.bound == approx(optimum)


@pytest.mark.parametrize("gap", [0, 0.03])
def test_the_schedule_and_the_bound_hold_the_optimum_between_them_within_the_gap(milp, gap):
    search, optimum = Branching(milp, highs(mip_rel_gap=gap), np.inf), exactly(milp).fun
    assert search.run().name == "kOptimal"
    x, cost = search.best.x[: len(milp.cost)], search.best.cost
    assert (1 - gap) * cost - 1e-4 <= search.bound <= optimum + 1e-4 <= cost + 2e-4
    assert x[milp.integer] == approx(x[milp.integer].round(), abs=1e-6)
    activity = milp.matrix @ x
    assert (activity >= milp.row_lower - 1e-5).all() and (activity <= milp.row_upper + 1e-5).all()


def test_a_unit_that_is_cheap_only_in_halves_is_left_off():
    # Two twins, dear power from elsewhere, and the response that more than half a twin needs.
    rows = np.array([[1.0, 1, 1, 0], [-1, 0, 0, 1], [0, -1, 0, 1]])
    twins = Milp(
        matrix=sparse.csr_array(rows),
        row_lower=np.array([0.6, -0.5, -0.5]),
        row_upper=np.full(3, np.inf),
        cost=np.array([1.0, 1, 2, 100]),
        lower=np.zeros(4),
        upper=np.ones(4),
        integer=np.arange(2),
        status=np.array([[0, 1]]),
        size=np.full(2, 100.0),
        totals=np.zeros((0, 2), int),
        losses=np.zeros((0, 2), int),
    )
    costs = [found.cost for found in schedules_near(*root_of(twins.with_counts()), np.inf, 0.01)]
    assert costs == approx([1 + 0.5 * 100, 0.6 * 2])


def test_a_fraction_of_a_unit_is_no_schedule_and_no_time_gives_none(milp):
    late = Branching(milp, highs(), time.monotonic())
    assert (late.run().name, late.best) == ("kTimeLimit", None)
    twice = 2 * np.eye(len(milp.cost))[[milp.status[-1, -1]]]
    half = milp.with_rows(np.r_[twice, -twice], np.array([1, -1]))
    assert root_of(half)[1] is not None
    none = Branching(half, highs(), np.inf)
    assert (none.run().name, none.best) == ("kInfeasible", None)


@pytest.mark.slow
def test_optimize_gives_what_highs_alone_gives(any_size, caplog):
    (ours, spec), (alone, _) = fleet(hours=2), fleet(hours=2)
    spec = rf.SecuritySpec(**spec.model_dump() | {"nadir_max": 4.0})
    with caplog.at_level(logging.INFO, "pypsa_regfreq"):
        assert rf.optimize(ours, spec, mip_rel_gap=0).secure
    gap = float(caplog.text.split("The MILP's gap is ")[1].split("%")[0]) / 100
    rf.optimize(alone, spec, mip_rel_gap=0, presolve="on")
    assert ours.model.solver_model.getInfo().mip_node_count < 0
    assert alone.model.solver_model.getInfo().mip_node_count >= 0
    assert ours.objective == approx(alone.objective, rel=1e-3)
    assert 0 <= gap <= 0.001  # by which a repair may exceed its MILP
    # Response is free, and still no more of it is held than the limits need.
    held = [n.generators_t.pfr.sum(axis=1).tolist() for n in (ours, alone)]
    assert held[0] == approx(held[1], rel=0.01)
    assert ours.buses_t.marginal_price.notna().all().all()


@pytest.mark.slow
def test_a_time_limit_without_a_schedule_leaves_the_network_as_it_was(any_size):
    n, spec = fleet()
    before, fitted = small.contents(n), rf.fit(n, spec)
    with pytest.raises(rf.SolveError, match="time_limit"):
        rf.optimize(n, fitted, time_limit=1e-9)
    assert small.contents(n) == before


@pytest.mark.slow
def test_it_takes_many_single_units_unless_the_user_steers_the_solver():
    problem = Problem(*fleet(SIZES * 3, hours=20), None, None, {})
    frame, formulation, states = problem.build()
    for options, own in [
        ({"solver_name": "highs", "mip_rel_gap": 0.01, "time_limit": 60}, True),
        ({"solver_name": "highs", "mip_max_nodes": 5}, False),
        ({"solver_name": "scip"}, False),
    ]:
        assert Search(frame, formulation, states, options).own_search == own
    few = Problem(*fleet(), None, None, {})
    assert not Search(*few.build(), few.solver_options).own_search
