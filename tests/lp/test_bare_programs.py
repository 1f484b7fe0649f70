"""The warm LP and its search on bare matrices, against SciPy and against enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pypsa_regfreq.errors import InputError, SolveError
from pypsa_regfreq.lp import search
from pypsa_regfreq.lp.program import Pattern, Program, Reduction, Rows
from pypsa_regfreq.lp.search import Search, relative_gap
from pypsa_regfreq.lp.solvers import make_solver
from pypsa_regfreq.lp.substitution import Substitution

NONE = np.empty(0, np.int32)
EQUALITIES = 4


def pattern_of(matrix):
    """Give each two rows, and each two columns, a family."""
    rows, columns = np.shape(matrix)
    return Pattern(sparse.csr_array(matrix), np.arange(rows) // 2, np.arange(columns) // 2)


def random_pattern(rng, rows=24, columns=16):
    """Each of the first rows has one of the last columns to itself, so it can be substituted."""
    matrix = rng.uniform(-1, 2, (rows, columns)) * (rng.random((rows, columns)) < 0.3)
    matrix[:EQUALITIES, -EQUALITIES:] = np.diag(rng.choice([-2.0, 0.5, 1.0], EQUALITIES))
    return pattern_of(matrix)


def random_program(rng, pattern, point=None):
    """Return numbers that an integer `point` satisfies, with the first rows as equalities."""
    rows, columns = pattern.matrix.shape
    point = rng.integers(0, 3, columns) if point is None else point
    activity = pattern.matrix @ point
    below, above = rng.choice([0.4, 1.7, 30, np.inf], (2, rows), p=[0.1, 0.1, 0.4, 0.4])
    below[:EQUALITIES] = above[:EQUALITIES] = 0
    lower = np.minimum(point, rng.choice([-1.0, 0, 0, 1], columns))
    upper = point + rng.choice([0.0, 1, 2.5], columns)
    cost = rng.uniform(-0.5, 2, columns)
    return Program(pattern, cost, lower, upper, activity - below, activity + above)


def optimum(program, integer=NONE):
    """SciPy's cold solve of the full program; None if it is infeasible."""
    return milp(
        program.cost,
        integrality=np.isin(range(len(program.cost)), integer),
        bounds=Bounds(program.lower, program.upper),
        constraints=LinearConstraint(program.pattern.matrix, program.row_lower, program.row_upper),
        options={"mip_rel_gap": 0},
    ).fun


def fixed_at(program, columns, values):
    program = program.copy()
    program.lower[columns] = program.upper[columns] = values
    return program


def assert_feasible(program, x):
    values = np.r_[x, program.pattern.matrix @ x]
    assert (values >= np.r_[program.lower, program.row_lower] - 1e-6).all()
    assert (values <= np.r_[program.upper, program.row_upper] + 1e-6).all()


def dual_bound(program, duals):
    """The Lagrangian bound. It reaches the optimum only if the duals are optimal."""
    weights = np.r_[duals, program.cost - duals @ program.pattern.matrix]
    lower, upper = np.r_[program.row_lower, program.lower], np.r_[program.row_upper, program.upper]
    used = np.abs(weights) > 1e-9
    return weights[used] @ np.where(weights > 0, lower, upper)[used]


def loaded(program, integer=NONE, name="highs"):
    solver, _ = make_solver({"solver_name": name}, 0)
    solver.load(program, integer)
    return solver


@pytest.mark.parametrize("seed", range(3))
def test_the_warm_lp_follows_changing_numbers_through_infeasible_ones(seed):
    rng, integer = np.random.default_rng(seed), np.arange(3, dtype=np.int32)
    pattern = random_pattern(rng, 60, 30)
    program = random_program(rng, pattern)
    solver, infeasible = loaded(program, integer), []
    for step in range(60):
        # Long stretches of small changes let rows be dropped; jumps bring them back.
        if step % 25 == 24:
            program = random_program(rng, pattern)
        changed = replace(program.copy(), cost=program.cost + rng.normal(0, 0.05, 30))
        if step % 7 == 6:
            changed.row_lower[1] = changed.row_upper[1] = program.row_upper[1] + rng.normal(0, 9)
        if step == 40:
            changed.row_upper[0] += 1  # no longer an equality
        solver.load(changed, integer)
        found = solver.relax(changed.lower[integer], changed.upper[integer])
        expected = optimum(changed)
        infeasible.append(expected is None)
        if expected is None:
            assert found is None
        else:
            assert found.cost == approx(expected, abs=1e-6)
            assert_feasible(changed, found.x)
        if step == 20:
            assert len(solver._kept[1].rows) < 60
    assert any(infeasible) and not all(infeasible)


@pytest.mark.parametrize("seed", range(3))
def test_duals_at_another_cost_prove_the_optimum_with_the_integers_fixed(seed):
    rng, integer = np.random.default_rng(seed), np.arange(3, dtype=np.int32)
    pattern, point = random_pattern(rng), rng.integers(0, 3, 16)
    solver = loaded(random_program(rng, pattern), integer)
    for _ in range(20):
        program, cost = random_program(rng, pattern, point), rng.uniform(-1, 2, 16)
        solver.load(program, integer)
        duals = solver.duals(cost, 1.0 * point[integer])
        priced = replace(fixed_at(program, integer, point[integer]), cost=cost)
        assert dual_bound(priced, duals) == approx(optimum(priced), abs=1e-6)
        found = solver.relax(program.lower[integer], program.upper[integer])
        assert found.cost == approx(optimum(program), abs=1e-6), "the program's own cost is back"


@pytest.mark.parametrize("seed", range(5))
def test_substitution_keeps_the_optimum_and_leaves_no_equality(seed):
    rng = np.random.default_rng(seed)
    program = random_program(rng, random_pattern(rng))
    program.upper[-EQUALITIES:] += 1
    substitute = Substitution(program, protected=np.arange(3))
    smaller = substitute(program)
    assert len(smaller.cost) == 16 - EQUALITIES and {0, 1, 2} <= set(substitute.kept)
    assert (smaller.row_lower < smaller.row_upper).all()
    x = substitute.expand(loaded(smaller).relax(NONE, NONE).x)
    assert_feasible(program, x)
    assert program.cost @ x == approx(optimum(program), abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_one_reduction_serves_changing_numbers(seed):
    rng, equal = np.random.default_rng(seed), np.array([[0, 1], [1, 2], [5, 6]])
    ties = np.eye(16)[equal[:, 0]] - np.eye(16)[equal[:, 1]]
    base = random_pattern(rng).matrix.toarray()
    single = np.eye(16)[[3, 4, 7]] * [[2], [-3], [1]]
    pattern = pattern_of(np.vstack([base, base[6:12], single, 2 * ties[:1], ties]))
    reduction = Reduction(pattern, equal, priced=np.array([32, 33]))
    assert reduction.pattern.matrix.shape[1] == 13 and reduction.pattern.matrix.shape[0] <= 25
    assert reduction.priced[0] >= 0 and reduction.priced[1] == -1
    for _ in range(8):
        point = rng.integers(0, 3, 16)[[0, 0, 0, 3, 4, 5, 5, *range(7, 16)]]
        program = random_program(rng, pattern, point)
        program.row_lower[-3:] = program.row_upper[-3:] = 0
        x = loaded(reduction(program)).relax(NONE, NONE).x[reduction.column]
        assert_feasible(program, x)
        assert program.cost @ x == approx(optimum(program), abs=1e-6)
    for row, sides in ((30, (100, 101)), (31, (100, 101)), (33, (1, 1))):
        broken = program.copy()
        broken.row_lower[row], broken.row_upper[row] = sides
        assert reduction(broken) is None and optimum(broken) is None


@pytest.mark.parametrize("gap", [0, 0.05])
def test_the_search_ends_within_its_gap_of_the_optimum(gap):
    rng, integer = np.random.default_rng(0), np.arange(9, dtype=np.int32)
    pattern = random_pattern(rng)
    solver, branched = loaded(random_program(rng, pattern), integer), []
    for _ in range(25):
        solver.load(program := random_program(rng, pattern), integer)
        running = Search(solver, np.zeros(9, bool), gap)
        found, best = running.run(), optimum(program, integer)
        assert_feasible(program, found.x)
        assert found.x[integer] == approx(found.x[integer].round(), abs=1e-6)
        assert found.bound - 1e-5 <= best <= found.cost + 1e-5
        assert relative_gap(found) <= gap
        branched.append(running.branched)
    assert any(branched) and not all(branched)


@pytest.mark.parametrize("branchings", [200, 0], ids=["own search", "the solver takes over"])
def test_knapsacks_match_enumeration(branchings, monkeypatch):
    monkeypatch.setattr(search, "_MOST_BRANCHINGS", branchings)
    rng, integer = np.random.default_rng(1), np.arange(5, dtype=np.int32)
    points, infeasible = np.array([*product(range(3), repeat=5)]), []
    for _ in range(20):
        weights, need, cost = (
            rng.uniform(1, 9, (2, 5)),
            rng.uniform(10, 30, 2),
            rng.uniform(1, 9, 5),
        )
        ends = np.zeros(5), np.full(5, 2.4), need, need + 4
        solver = loaded(Program(pattern_of(weights), cost, *ends), integer)
        found = Search(solver, np.zeros(5, bool), 0).run()
        fits = (np.abs(points @ weights.T - need - 2) <= 2).all(1)
        infeasible.append(not fits.any())
        assert (found and found.cost) == (approx(min(points[fits] @ cost)) if fits.any() else None)
    assert any(infeasible) and not all(infeasible)


def two_columns(name="highs"):
    """Minimise x + 1.1·y, with x + y ≥ 2.5 and 2·x ≤ 3."""
    both = np.arange(2, dtype=np.int32)
    pattern = Pattern(sparse.csr_array([[1.0, 1.0], [2.0, 0.0]]), both, both)
    numbers = np.array([[1, 1.1], [0, 0], [9, 9], [2.5, 0], [np.inf, 3]])
    return loaded(Program(pattern, *numbers), both, name)


@pytest.mark.parametrize(("branchings", "expected"), [(200, [1, 2]), (0, [1, 1.5])])
def test_optional_columns_are_integer_unless_the_tree_grows_too_large(
    branchings, expected, monkeypatch
):
    monkeypatch.setattr(search, "_MOST_BRANCHINGS", branchings)
    assert Search(two_columns(), np.array([False, True]), 0).run().x == approx(expected)


def test_a_bound_that_the_solver_oversteps_by_a_hair_ends_the_dive():
    solver = two_columns()
    relax, calls = solver.relax, iter(range(100))

    def sloppy(lower, upper):
        next(calls)
        found = relax(lower, upper)
        return found and replace(found, x=found.x + 2e-6 * (found.x >= upper))

    solver.relax = sloppy
    assert Search(solver, np.zeros(2, bool), 0).run().x == approx([1, 2], abs=1e-5)


@pytest.mark.parametrize("name", ["highs", "scip"])
def test_each_solver_relaxes_branches_and_gives_duals(name):
    solver = two_columns(name)
    assert solver.relax(np.zeros(2), np.full(2, 9.0)).x == approx([1.5, 1])
    assert solver.relax(np.zeros(2), np.array([9, 0.5])) is None
    assert solver.branch(solver.integer, None).x == approx([1, 2])
    solver.load(solver.program, solver.integer[:1])
    assert solver.duals(np.array([1.0, 7.0]), np.ones(1)) == approx([7, 0])
    assert solver.duals(np.ones(2), np.full(1, 2.0)) is None


def test_an_unbounded_program_and_an_unknown_option_are_errors():
    ends = np.zeros(2), np.full(2, np.inf), np.zeros(1), np.ones(1)
    with pytest.raises(SolveError, match="unbounded"):
        loaded(Program(pattern_of([[1.0, -1.0]]), -np.ones(2), *ends)).relax(NONE, NONE)
    with pytest.raises(InputError, match="does not take the option speed"):
        make_solver({"solver_name": "highs", "speed": 1}, 0)


def test_rows_join_and_leave_the_kept_lp():
    rng = np.random.default_rng(5)
    pattern, (solver, _) = random_pattern(rng), make_solver({"solver_name": "highs"}, 0)
    blocks = [Rows(sparse.csr_array(rng.normal(size=(k, 16))), np.arange(k) // 2) for k in range(6)]
    kept, raised = set(), 0
    for _ in range(40):
        point = rng.integers(0, 3, 16)
        plain = random_program(rng, pattern, point)
        larger = pattern.with_rows([blocks[k] for k in rng.permutation(6)[: rng.integers(5)]])
        program = plain.extended(larger, (larger.matrix @ point)[24:] - 0.1)
        solver.load(program, NONE)
        solution = solver.relax(NONE, NONE)
        assert_feasible(program, solution.x)
        assert solution.cost == approx(optimum(program), abs=1e-6)
        kept.add(solver._kept[1])
        raised += solution.cost > optimum(plain) + 1e-6
    assert len(kept) == 1 and raised > 10


def test_an_elastic_program_misses_its_cheapest_rows_by_the_least():
    bounds = np.zeros(2), np.full(2, 3.0)
    sides = np.array([2.0, 2.5, -np.inf]), np.array([np.inf, np.inf, 4.0])
    program = Program(pattern_of([[1.0, 0], [0, 1], [1, 1]]), np.full(2, 99.0), *bounds, *sides)
    solver, _ = make_solver({"solver_name": "highs"}, 0)
    solver.load(program.elastic(np.arange(2), np.array([5.0, 1.0])), NONE)
    assert solver.relax(NONE, NONE).x == approx([2, 2, 0, 0.5])
