"""Warm, moved and cold starts all end at the optimum of SciPy's cold solve."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from test_bare_programs import (
    NONE,
    assert_feasible,
    dual_bound,
    loaded,
    optimum,
    pattern_of,
    random_pattern,
    random_program,
)

from pypsa_regfreq.lp import starts
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.lp.solvers import make_solver

LENGTH, PLANTS = 30, 6


def test_a_basis_that_moves_on_with_the_window_saves_most_iterations():
    rng, eye = np.random.default_rng(0), sparse.eye_array(LENGTH)
    # In each snapshot the plants meet a load, and two weighted sums of them are limited.
    pattern = pattern_of(sparse.kron(np.r_[np.ones((1, PLANTS)), rng.random((2, PLANTS))], eye))
    load, prices = rng.uniform(2, 9, 2 * LENGTH), rng.uniform(1, 9, (PLANTS, 2 * LENGTH))
    slot, ahead = np.divmod(np.arange((PLANTS + 3) * LENGTH), LENGTH)
    iterations = []
    for later in (None, slot * LENGTH + (ahead + 1).clip(max=LENGTH - 1)):
        (solver, _), count = make_solver({"solver_name": "highs"}, 0), 0
        for hour in range(10):
            need, cost = load[hour:][:LENGTH], prices[:, hour:][:, :LENGTH].ravel()
            sides = np.r_[need, np.full(2 * LENGTH, -np.inf)], np.r_[need, 0.6 * need, 0.6 * need]
            program = Program(pattern, cost, 0 * cost, 0 * cost + 4, *sides)
            solver.load(program, NONE, later)
            assert solver.relax(NONE, NONE).cost == approx(optimum(program))
            count += solver._highs.getInfo().simplex_iteration_count
        iterations.append(count)
    assert iterations[1] < iterations[0] / 5


@pytest.mark.parametrize("large", [False, True], ids=["simplex", "interior point"])
def test_any_map_of_the_basis_ends_at_the_optimum(large, monkeypatch):
    monkeypatch.setattr(starts, "_LARGE", 0 if large else 10**9)
    rng = np.random.default_rng(1)
    pattern = random_pattern(rng)
    solver = loaded(random_program(rng, pattern))
    for _ in range(20):
        solver.load(program := random_program(rng, pattern), NONE, rng.integers(0, 40, 40))
        found = solver.relax(NONE, NONE)
        assert_feasible(program, found.x)
        assert found.cost == approx(optimum(program), abs=1e-6)
        duals = solver.duals(program.cost, NONE)
        assert dual_bound(program, duals) == approx(found.cost, abs=1e-6)


def test_warm_starts_that_take_too_long_are_given_up_and_tried_ever_less_often(monkeypatch):
    monkeypatch.setattr(starts, "_LARGE", 0)
    monkeypatch.setattr(starts, "_LEAST_ITERATIONS", 0)
    rng = np.random.default_rng(2)
    pattern = pattern_of(rng.uniform(0.1, 1, (5, 40)))  # so that no iteration is allowed
    (solver, _), tried = make_solver({"solver_name": "highs"}, 0), []
    for step in range(12):
        before, need = solver._kept, rng.uniform(3, 4, 5)
        cost = rng.uniform(1, 9, 40)
        program = Program(pattern, cost, 0 * cost, 0 * cost + 1, need, need + 1)
        solver.load(program, NONE)
        assert solver.relax(NONE, NONE).cost == approx(optimum(program))
        assert solver._kept is not before
        if before is not None and before[1].program.cost == approx(cost):
            tried.append(step)
    assert tried == [1, 2, 4, 7]


def test_a_snapshot_that_is_switched_off_leaves_the_moved_basis_optimal():
    rng, eye = np.random.default_rng(0), sparse.eye_array(LENGTH)
    pattern = pattern_of(sparse.kron(rng.uniform(0.2, 1, (3, PLANTS)), eye))
    prices, need = rng.uniform(1, 9, (PLANTS, LENGTH)), rng.uniform(2, 3, (3, LENGTH))
    ends = np.zeros(prices.size), np.full(prices.size, 2.0), need.ravel(), need.ravel() + 9
    solver = loaded(Program(pattern, prices.ravel(), *ends))
    solver.relax(NONE, NONE)
    later = np.arange(1, LENGTH + 1).clip(max=LENGTH - 1)
    on, slots = np.arange(LENGTH) < LENGTH - 1, np.arange(PLANTS + 3)[:, None]
    sides = np.where(on, need[:, later], -np.inf), np.where(on, need[:, later] + 9, np.inf)
    numbers = prices[:, later] * on, 0 * prices, 0 * prices + 2 * on, *sides
    program = Program(pattern, *(part.ravel() for part in numbers))
    solver.load(program, NONE, (slots * LENGTH + later).ravel())
    assert solver.relax(NONE, NONE).cost == approx(optimum(program))
    assert solver._highs.getInfo().simplex_iteration_count == 0
