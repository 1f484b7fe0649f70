"""The warm LP while the entries of its matrix change, against SciPy's cold solves."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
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

from pypsa_regfreq.lp.program import Program, Reduction


@pytest.mark.parametrize("seed", range(3))
def test_one_warm_lp_follows_entries_that_change_and_vanish(seed):
    rng = np.random.default_rng(seed)
    unsteady = np.arange(60) % 3 == 1  # one of the equalities is among them
    origin = replace(random_pattern(rng, 60, 30), unsteady=unsteady)
    changes, point = unsteady.repeat(np.diff(origin.matrix.indptr)), rng.integers(0, 3, 30)
    reduction, kept = Reduction(origin, np.empty((0, 2), int), NONE), set()
    solver = loaded(reduction(random_program(rng, origin, point)))
    for step in range(30):
        factors = np.where(changes, rng.choice([0, 0.5, 1, 1, -2], len(changes)), 1)
        program = random_program(rng, origin.with_entries(origin.matrix.data * factors), point)
        program.row_upper[1] += step % 2
        solver.load(reduced := reduction(program), NONE)
        found = solver.relax(np.empty(0), np.empty(0))
        assert found.cost == approx(optimum(program), abs=1e-6)
        assert_feasible(program, found.x)
        duals = solver.duals(reduced.cost, np.empty(0))
        assert dual_bound(reduced, duals) == approx(found.cost, abs=1e-6)
        kept.add(solver._kept)
    assert len(kept) == 1


@pytest.mark.parametrize(("used", "expected"), [(False, 2), (True, 5)])
def test_an_equality_is_switched_off_without_a_cold_start_unless_its_pivot_is_used(used, expected):
    # x + y = 4 and x + y − z ≤ 1, where y is the pivot. Then y is fixed at 0, and x at 2 or more.
    pattern = pattern_of([[1.0, 1, 0], [1, 1, -1], [1, 0, 1]])
    bounds = np.zeros(3), np.array([5.0, 9, 9])
    sides = np.array([4, -np.inf, 0]), np.array([4, 1, np.inf])
    solver = loaded(program := Program(pattern, np.array([1.0, 0, 3]), *bounds, *sides))
    assert solver.relax(np.empty(0), np.empty(0)).cost == approx(9)
    before, later = solver._kept, program.copy()
    later.lower[0], later.upper[1] = 2, 0
    later.row_lower[0], later.row_upper[: 2 - used] = -np.inf, np.inf
    solver.load(later, NONE)
    found = solver.relax(np.empty(0), np.empty(0))
    assert (found.cost, found.x[1]) == approx((expected, 0))
    assert (solver._kept is before) != used
