"""Proofs of infeasibility that are kept, against SciPy's cold solves."""

from dataclasses import replace

import numpy as np
from pytest import approx
from test_bare_programs import fixed_at, loaded, optimum, pattern_of, random_pattern, random_program

from pypsa_regfreq.lp.infeasibility import Proofs
from pypsa_regfreq.lp.program import Program


def test_kept_proofs_spare_solves_and_exclude_nothing_that_is_feasible(monkeypatch):
    spared, exclude = [], Proofs.exclude
    monkeypatch.setattr(Proofs, "exclude", lambda *a: spared.append(exclude(*a)) or spared[-1])
    rng, integer = np.random.default_rng(0), np.arange(3, dtype=np.int32)
    pattern, point = random_pattern(rng), rng.integers(0, 3, 16)
    solver, feasible = loaded(random_program(rng, pattern, point), integer), []
    for _ in range(25):
        solver.load(program := random_program(rng, pattern, point), integer)
        for move in (0, *rng.integers(-2, 3, (4, 3))):
            values = (point[integer] + move).astype(float)
            found, best = solver.relax(values, values), optimum(fixed_at(program, integer, values))
            assert found is None if best is None else found.cost == approx(best, abs=1e-6)
            feasible.append(best is not None)
    assert sum(spared) >= 10 and sum(feasible) > 25


def test_a_proof_does_not_outlast_its_matrix():
    # One unit and 0.5 of other plant do not meet a need of 2, until the unit gives twice as much.
    one, first = np.ones(1), replace(pattern_of([[1.0, 1]]), unsteady=np.ones(1, bool))
    program = Program(first, np.ones(2), np.zeros(2), np.array([9, 0.5]), 2 * one, np.inf * one)
    solver = loaded(program, np.zeros(1, np.int32))
    assert solver.relax(one, 9 * one).cost == approx(2) and solver.relax(one, one) is None
    solver.load(replace(program, pattern=first.with_entries(np.array([2.0, 1]))), solver.integer)
    assert solver.relax(one, one).cost == approx(1)
