"""The scheduler on GB 2030, where the kept solver has something to do."""

import numpy as np
import pytest
from rules import broken_times
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pypsa_regfreq as rf
from pypsa_regfreq.cases.gb import shipped
from pypsa_regfreq.lp.program import Rows
from pypsa_regfreq.lp.search import Search
from pypsa_regfreq.lp.solvers import make_solver
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.stepping import Stepper
from pypsa_regfreq.stochastic.window.matrices import read_matrices
from pypsa_regfreq.stochastic.window.model import build_window
from pypsa_regfreq.stochastic.window.template import Template

HOURS = 96


@pytest.fixture(scope="module")
def hook():
    return rf.FrequencySecurity(shipped("gb2030_both.json"))


def gb():
    n = rf.gb2030()
    n.set_snapshots(n.snapshots[:HOURS])
    return n


@pytest.fixture(scope="module")
def run(hook):
    return rf.rolling_horizon(gb(), hook, progress=False)


def test_every_hour_is_secure_and_keeps_the_units_times(run, hook):
    n = run.network
    assert rf.verify(n, hook.spec).secure
    assert run.steps["gap"].max() <= 0.005
    assert n.generators_t.p.sum(axis=1).to_numpy() == pytest.approx(n.loads_t.p_set.sum(axis=1))
    for name, units in (("England CCGT", 80), ("Scotland CCGT", 20)):
        status = n.generators_t.status[name].to_numpy()
        assert np.ptp(status) > 0 and (status % 1 == 0).all()
        assert broken_times(status, units, min_up=4, min_off=1 + 4) is None
    assert rf.report.summarise(run.verification).cost == pytest.approx(n.objective)


def test_the_same_hours_without_the_hook_are_insecure(run, hook):
    plain = rf.rolling_horizon(gb(), progress=False)
    assert plain.verification is None and not plain.secure
    assert not rf.verify(plain.network, hook.spec).secure
    assert plain.network.objective < run.network.objective


def test_decisions_do_not_change_with_data_beyond_the_look_ahead(run, hook):
    n, changed_from = gb(), 50
    n.loads_t.p_set.iloc[changed_from:] = 0.9 * n.loads_t.p_set.iloc[changed_from:].to_numpy()
    n.generators_t.p_max_pu.iloc[changed_from:] = 0.0
    rf.rolling_horizon(n, hook, n.snapshots[:60], progress=False)
    blind = changed_from - 23
    for result in ("p", "status", "pfr"):
        ours, theirs = n.generators_t[result], run.network.generators_t[result]
        assert ours.iloc[:blind].equals(theirs.iloc[:blind])
    assert not n.generators_t.p.iloc[blind:60].equals(run.network.generators_t.p.iloc[blind:60])


@pytest.fixture(scope="module")
def walk(hook):
    """Step through a network in which bounds, costs and the matrix vary, keeping each window."""
    n, rng = gb(), np.random.default_rng(0)
    n.set_snapshots(n.snapshots[:40])
    n.generators_t.marginal_cost["England CCGT"] = rng.uniform(40, 50, 40)
    n.generators_t.p_min_pu["England surplus"] = rng.uniform(-1, -0.5, 40)
    n.lines_t.s_max_pu["England-Scotland"] = rng.uniform(0.5, 1, 40)
    n.generators_t.p_max_pu["England CCGT"] = rng.uniform(0.9, 1, 40)
    n.generators.loc["England CCGT", ["ramp_limit_up", "ramp_limit_down"]] = 0.4
    battery = {"p_nom": 900, "max_hours": 2, "standing_loss": 0.01, "efficiency_store": 0.9}
    n.add("StorageUnit", "battery", bus="England", **battery)
    job = read_job(n, hook, None, Options(look_ahead=12))
    stepper, state, windows = Stepper(job), job.start, []
    for hour in job.horizon.hours:
        windows.append((*stepper.window(hour, state), state))
        state = job.conditions_after(state, hour, stepper.step(hour, state)[None])
    return job, windows


def optimum(program, integer=()):
    rows = LinearConstraint(program.pattern.matrix, program.row_lower, program.row_upper)
    return milp(
        program.cost,
        integrality=np.isin(range(len(program.cost)), integer),
        bounds=Bounds(program.lower, program.upper),
        constraints=rows,
        options={"mip_rel_gap": 0},
    ).fun


def joined(template, program):
    """Return the full program, with constraints in place of the columns that are merged."""
    column = template._reduction.column
    same = sparse.eye_array(len(column), format="csr")
    same = same - same[np.unique(column, return_index=True)[1][column]]
    rows = Rows(sparse.vstack([same, -same], format="csr"), np.zeros(2 * len(column), int))
    return program.extended(program.pattern.with_rows([rows]), np.zeros(2 * len(column)))


def test_a_window_cut_short_by_the_data_has_the_optimum_of_a_shorter_one(walk):
    job, windows = walk
    kept, padded, state = windows[37]
    fresh = Template(read_matrices(build_window(job, 37, state)))
    assert (kept.length, fresh.length) == (12, 3)
    assert optimum(kept.reduce(padded)) == pytest.approx(
        optimum(fresh.reduce(fresh.built)), rel=1e-9
    )


def test_the_kept_solver_and_its_search_agree_with_cold_solves_of_the_full_problem(walk):
    solver, _ = make_solver({"solver_name": "highs"}, 0)
    branched = []
    for hour, (template, program, _) in enumerate(walk[1]):
        reduced, integer = template.reduce(program), template.integer
        solver.load(reduced, integer)
        relaxed = solver.relax(reduced.lower[integer], reduced.upper[integer])
        assert relaxed.cost == pytest.approx(optimum(reduced), rel=1e-9)
        assert program.cost @ relaxed.x[template._reduction.column] == pytest.approx(
            optimum(joined(template, program))
        )
        if hour % 8 == 1:
            search = Search(solver, template.optional, 0)
            assert search.run().cost == pytest.approx(optimum(reduced, integer), rel=1e-9)
            branched.append(search.branched)
    assert any(branched)
