"""Rounding in batches on bare matrices, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from test_bare_programs import (
    assert_feasible,
    loaded,
    pattern_of,
    random_pattern,
    random_program,
)

from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.lp.rounding import Rounding
from pypsa_regfreq.lp.search import Search


def counting(solver, reduced_costs=True):
    """Return the list that gains an entry for each of the solver's LPs."""
    relax, calls = solver.relax, []

    def counted(lower, upper):
        calls.append(found := relax(lower, upper))
        return found if reduced_costs or found is None else replace(found, reduced_costs=None)

    solver.relax = counted
    return calls


def rounded(solver, slight=1e-6):
    lower, upper = (end[solver.integer] for end in (solver.program.lower, solver.program.upper))
    lower, upper = np.ceil(lower), np.floor(upper)
    everything = np.ones(len(lower), bool)
    return Rounding(solver, everything, slight)(solver.relax(lower, upper), lower, upper)


def regions(need, dear):
    """Each region meets its `need` with units that cost 1, or with any amount that is `dear`."""
    count, eye = len(need), sparse.eye_array(len(need))
    bounds = np.zeros(2 * count), np.full(2 * count, 99.0), need, np.full(count, np.inf)
    pattern = pattern_of(sparse.hstack([eye, eye]))
    program = Program(pattern, np.r_[np.ones(count), np.full(count, dear)], *bounds)
    return loaded(program, np.arange(count, dtype=np.int32))


@pytest.mark.parametrize("dear", [1.5, 4.0, 50.0])
def test_each_region_is_rounded_the_cheaper_way(dear):
    need = np.random.default_rng(0).uniform(1, 9, 40)
    best = np.minimum(np.ceil(need), np.floor(need) + dear * (need % 1))
    assert rounded(regions(need, dear)).cost == approx(best.sum())


def test_a_large_fleet_is_searched_in_two_lps():
    need = np.random.default_rng(0).uniform(0.2, 0.9, 2000) + 80
    calls = counting(solver := regions(need, 50.0))
    found = Search(solver, np.zeros(2000, bool), 0.01).run()
    assert (found.cost, found.bound) == approx((81 * 2000, need.sum()))
    assert len(calls) == 2


def test_stops_follow_their_statuses_in_one_lp():
    # status ≥ 2.5, and status + stop = 4, in three regions that are alike.
    pattern = pattern_of(np.kron([[1, 0], [1, 1.0]], np.eye(3)))
    numbers = np.array([[1.0, 0], [0, 0], [9, 9], [2.5, 4], [np.inf, 4]]).repeat(3, axis=1)
    calls = counting(solver := loaded(Program(pattern, *numbers), np.arange(6, dtype=np.int32)))
    assert rounded(solver, slight=2).x == approx([3, 3, 3, 1, 1, 1])
    assert len(calls) == 2


def test_a_batch_that_is_infeasible_is_made_up_for_by_other_columns():
    # 2·x + y = 3 has no solution with the y = 0 of its LP, and x cannot go up.
    numbers = np.array([[1.0, 5], [0, 0], [9, 9]])
    program = Program(pattern_of([[2.0, 1]]), *numbers, np.array([3.0]), np.array([3.0]))
    assert rounded(loaded(program, np.arange(2, dtype=np.int32))).x == approx([1, 1])


def test_reduced_costs_save_lps_and_change_no_result():
    rng, integer = np.random.default_rng(2), np.arange(9, dtype=np.int32)
    pattern, counts, solved = random_pattern(rng), np.zeros(2), 0
    for _ in range(30):
        program, results = random_program(rng, pattern), []
        for k in range(2):
            calls = counting(solver := loaded(program, integer), reduced_costs=bool(k))
            results.append(rounded(solver, slight=0.05))
            counts[k] += len(calls)
        if (found := results[1]) is not None:
            assert found.x == approx(results[0].x, abs=1e-6)
            assert found.x[integer] == approx(found.x[integer].round(), abs=1e-6)
            assert_feasible(program, found.x)
            solved += 1
    assert counts[1] < counts[0] and solved >= 15


def test_the_gap_is_closed_by_branching_on_the_large_unit_first():
    # Of twenty small units that are alike 9.5 are needed, and 2.5 of a cluster of large ones.
    sizes = np.r_[np.ones(20), 100]
    pattern = pattern_of(np.array([sizes == 1, sizes > 1]) * sizes)
    bounds = np.zeros(21), np.r_[np.ones(20), 9], np.array([9.5, 250]), np.full(2, np.inf)
    calls = counting(solver := loaded(Program(pattern, sizes, *bounds), np.arange(21, dtype="i")))
    found = Search(solver, np.zeros(21, bool), 0.02).run()
    assert (found.cost, found.bound) == approx((310, 309.5))
    assert len(calls) < 10
