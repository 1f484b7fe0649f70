"""Security by cuts alone, against closed forms and enumeration."""

import logging

import numpy as np
import pytest
import small
from pytest import approx
from small import add_condenser, add_gas, add_island, add_reserve

import pypsa_regfreq as rf
from pypsa_regfreq.dynamics import States
from pypsa_regfreq.hook.necessary import necessary_constraints
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.optimization import Problem, cuts, live
from pypsa_regfreq.optimization.search import Search
from pypsa_regfreq.system import read_system
from pypsa_regfreq.verification import judgement

strict = small.strict

# Without damping, the nadir of one region holds where H·R ≥ f0·delivery·PL² / (4·nadir_max).
NADIR = small.spec(60, nadir_max=0.8, rocof_max=None)
PRODUCT = 50 * 10 * 60**2 / (4 * 0.8)


def one_region(inertia_cost=0.04, most=np.inf, hours=1):
    """Inertia from a condenser that extends, and response at 2 for each MW."""
    n = small.empty(hours)
    sizing = {"p_nom_extendable": True, "p_nom_max": most / 5, "capital_cost": 5 * inertia_cost}
    add_condenser(n, add_island(n, "a"), p_nom=0, **sizing)
    add_reserve(n, "a")
    return n


def ring(regions=4, hours=2):
    """Light regions in a ring, as an LP in which the nadir binds. The numbers are made up."""
    n, rng = small.empty(hours), np.random.default_rng(0)
    for i in range(regions):
        add_island(n, f"r{i}", load=rng.uniform(250, 400, hours))
        tied = {"committable": False, "p_nom_mod": 0, "p_min_pu": 0, "min_stable_pu": 0.3}
        add_gas(n, f"r{i}", p_nom=900, pfr_max=150.0, marginal_cost=rng.uniform(10, 30), **tied)
    for i in range(regions):
        ends = {"bus0": f"r{i}", "bus1": f"r{(i + 1) % regions}"}
        n.add("Line", f"l{i}", x=rng.uniform(600, 1500), s_nom=500, **ends)
    losses = [rf.Contingency("r0", 70), rf.Contingency("r2", 50)]
    return n, rf.SecuritySpec(losses, rocof_max=2.0)


def test_one_region_costs_what_the_closed_form_gives_and_has_its_prices(strict, caplog):
    n = one_region()
    with caplog.at_level(logging.INFO, "pypsa_regfreq"):
        assert rf.optimize(n, NADIR).secure
    least = 2 * np.sqrt(PRODUCT * 0.04 * 2)
    assert least <= n.objective <= least * 1.002
    assert "Round 1: INSECURE in 1 of 1 snapshots (nadir in 'a')" in caplog.text
    bound = int(caplog.text.split("costs less than ")[1].split(".")[0])
    assert 0.98 * least <= bound <= least + 0.5
    prices = rf.prices(one_region(), spec=NADIR)
    assert prices.iloc[0].tolist() == approx([0.04, 2])


@pytest.mark.parametrize("solver_name", ["highs", "scip"])
def test_commitment_in_two_regions_costs_what_enumeration_finds(solver_name):
    n = small.add_region(small.base(load=700, p_nom=1200, p_min_pu=0.3, wind=400), x=900)
    n.generators.loc["wind", "p_nom"] = 700
    add_gas(n, "b", p_nom=600, p_min_pu=0.3, marginal_cost=2, pfr_cost=1.0)
    spec = small.spec(nadir_max=0.8, rocof_max=0.6)
    a, b, share = (x.ravel() for x in np.mgrid[1:13, 0:7, 0:1:41j])
    swing = read_system(n, spec).swing
    # All of the cheaper response first, in steps of 15 MW or less; or only a part of it.
    response = np.r_[np.c_[50 * a * share, 50 * b], np.c_[0 * a, 50 * b * share]]
    units = np.tile(np.c_[a, b], (2, 1)) * 1.0
    states = States(500 * units, response[:, None], 0 * units, 0 * units + [60, 0])
    secure = (swing.nadir(states).max(1) <= 0.8) & (swing.rocof(states).max(1) <= 0.6)
    least = (units @ [300, 60] + response @ [2, 1])[secure].min()

    assert rf.optimize(n, spec, solver_name=solver_name).secure
    assert least - 30 <= n.objective <= least * 1.003
    assert rf.verify(n, spec).secure and n.buses_t.marginal_price.notna().all().all()


def test_no_secure_state_breaks_a_necessary_constraint():
    rng = np.random.default_rng(1)
    services = [rf.Service(name="pfr"), rf.Service(name="fast", delay=0.3, delivery=1.5)]
    for changes in ({}, {"rocof_max": None, "qss_max": None}, {"damping": 0.05}):
        n, spec = ring(3)
        n.generators["fast_max"] = n.generators["pfr_max"]
        spec = rf.SecuritySpec(**spec.model_dump() | {"services": services} | changes)
        system = read_system(n, spec)
        event, size = system.events[0], (3000, 3)
        response = rng.uniform(0, 1, (3000, 2, 3)) * [[60], [20]] * rng.uniform(0, 1, (3000, 1, 1))
        damping, loss = (
            spec.damping * rng.uniform(0, 400, size),
            np.tile(70 * event.shares, (3000, 1)),
        )
        states = States(rng.uniform(300, 3000, size), response, damping, loss)
        secure = judgement.within_limits(judgement.margins_after(event, states)).all(1)
        vectors = np.array([c.vector for c in necessary_constraints(spec, event)])
        kept = (states.vectors @ vectors.T >= 0).all(1)
        assert secure.sum() > 100 and kept[secure].all()
        assert kept[~secure].mean() < 0.3, "and they exclude most insecure states"


@pytest.mark.slow
@pytest.mark.parametrize("sense", ["min", "max"])
def test_quadratic_costs_and_a_maximised_objective_give_pypsas_result(sense):
    def turn(n, snapshots):
        if sense == "max":
            n.model.add_objective(-n.model.objective.expression, overwrite=True, sense="max")

    def network():
        n = one_region(inertia_cost=1e-3)
        n.generators.loc["a wind", "marginal_cost"] = 3.0
        n.add("Generator", "curved", bus="a", p_nom=20, marginal_cost_quadratic=0.05)
        return n

    def both(n, snapshots):
        small.hook(bounded)(n, snapshots)
        turn(n, snapshots)

    n, bounded = network(), network()
    bounded.generators.loc["a condenser", "p_nom_max"] = 1000.0
    rf.optimize(n, small.spec(), extra_functionality=turn, assign_all_duals=True)
    small.solve(bounded, both, assign_all_duals=True)
    assert n.objective == approx(bounded.objective)
    assert n.buses_t.marginal_price.abs().to_numpy() == approx(3, rel=1e-4)
    theirs = bounded.generators_t.mu_upper["curved"].item()
    assert abs(theirs) == approx(1, rel=1e-3)
    assert n.generators_t.mu_upper["curved"].item() == approx(theirs, rel=1e-3)


def test_the_live_lp_agrees_with_cold_solves_and_keeps_its_basis():
    n, spec = ring()
    problem = Problem(n, spec, None, None, {})
    search = Search(*problem.build(), problem.solver_options)
    learnt, model = search.run().solved.cuts, n.model
    assert len(learnt) > 4
    lp = live.LiveLp(model, search.states, {})
    iterations = []
    for held in (learnt[:-1], learnt, learnt[::2], ()):
        warm = lp.solve(held)
        iterations.append(lp.highs.getInfo().simplex_iteration_count)
        live.write_cuts(model, search.states, held)
        assert warm.objective == approx(
            live.solve_cold(model, held, {"solver_name": "highs"}).objective
        )
    assert iterations[1] < iterations[0] / 3


def test_an_lp_has_the_solution_and_duals_of_its_model_with_the_cuts(capfd):
    n, spec = ring()
    rf.optimize(n, spec)
    assert not capfd.readouterr().out
    model, m = n.model, n.model.matrices
    assert live.CUTS in model.constraints
    assert m.c @ m.sol == approx(n.objective)
    at_bounds = m.c - m.A.T @ m.dual
    assert m.b @ m.dual + at_bounds @ m.sol == approx(n.objective), "strong duality"
    assert np.abs(at_bounds[(m.sol > m.lb + 1e-6) & (m.sol < m.ub - 1e-6)]).max() < 1e-6


@pytest.mark.slow
def test_an_lp_is_secured_alike_by_another_solver_and_when_it_is_large(monkeypatch):
    costs = []
    for large, options in ((live.LARGE, {}), (0, {}), (0, {"solver_name": "scip"})):
        monkeypatch.setattr(live, "LARGE", large)
        n, spec = ring()
        assert rf.optimize(n, spec, **options).secure
        costs.append(n.objective)
    assert costs == approx([costs[0]] * 3, rel=0.02)


@pytest.mark.slow
def test_periods_scenarios_islands_expansion_and_a_loss_that_is_a_decision():
    n = one_region(hours=2)
    add_gas(n, add_island(n, "b", wind=0), p_nom=1200, p_min_pu=0.1, marginal_cost=30)
    n.add("Generator", "big", bus="b", p_nom=150, marginal_cost=1)
    n.set_investment_periods([2030, 2040])
    n.set_scenarios({"low": 0.5, "high": 0.5})
    losses = [rf.Contingency("a", 60), rf.Contingency(generator="big")]
    spec = small.spec(contingencies=losses, nadir_max=0.8, rocof_max=None)
    table = rf.optimize(n, spec, multi_investment_periods=True).table
    assert rf.verify(n, spec).secure
    struck = table[table["loss"] > 0]
    assert len(struck) == 2 * 4 * 2 and struck["loss"].max() < 150
    assert struck["nadir"].between(0.795, 0.8).all()


@pytest.mark.slow
def test_each_entry_point_takes_a_spec_coefficients_a_hook_or_a_path(tmp_path):
    spec, n = small.spec(), small.base()
    fitted = rf.fit(n, spec)
    fitted.save(tmp_path / "fitted")
    text = 'damping = 0\nnadir_max = false\ncontingencies = [{region = "a", loss = 60}]'
    (tmp_path / "spec").write_text(text)
    for given in (
        spec,
        fitted,
        rf.FrequencySecurity(fitted),
        tmp_path / "fitted",
        str(tmp_path / "spec"),
    ):
        n = small.base()
        rf.optimize(n, given)
        assert n.objective == approx(1620)
        assert rf.verify(n, given).margins["rocof_margin"].item() == approx(0)
    assert rf.prices(n, tmp_path / "spec").equals(rf.prices(n, fitted))
    with pytest.raises(rf.InputError, match="two names for one argument"):
        rf.optimize(n, fitted, spec=spec)
    with pytest.raises(rf.InputError, match="Cannot read the spec or coefficient file"):
        rf.verify(n, tmp_path / "absent")


@pytest.mark.parametrize("factor", [1.3, 5], ids=["infeasible", "beyond the whole fleet"])
def test_coefficients_that_leave_no_schedule_are_dropped(factor, caplog):
    n = small.base(load=180)
    content = rf.fit(n, small.spec()).model_dump()
    for constraint in content["losses"][0]["rows"]:
        constraint["loss"] *= factor
    assert rf.optimize(n, rf.Coefficients(**content)).secure
    assert small.units(n) == [3] and "Going on without them" in caplog.text


def test_a_network_that_is_only_just_securable_is_secured():
    """Cuts keep some room, so they leave no schedule here. One is found without them."""
    n = one_region(most=PRODUCT / 75 * 1.0002)
    n.generators.loc["a reserve", "pfr_max"] = 75.0
    assert rf.optimize(n, NADIR).margins["nadir_margin"].item() == approx(0, abs=2e-4)


def test_a_refusal_names_the_snapshots_and_the_least_that_would_do():
    def short(more=0.0):
        n = one_region(most=PRODUCT / 75 * 0.99 + more, hours=3)
        n.generators.loc["a reserve", ["pfr_max", "p_nom"]] = 100.0
        n.loads_t.p_set["a load"] = [200, 425, 425]  # which leaves 75 MW of headroom
        return n

    before = small.contents(n := short())
    message = r"2 of 3 snapshots \(.*01:00:00.*02:00:00.*lack 1 MW of pfr in region 'a'"
    with pytest.raises(rf.SecurityError, match=message) as error:
        rf.optimize(n, NADIR)
    assert small.contents(n) == before
    assert "for want of 75 MWs of inertia or 1 MW of pfr" in str(error.value).replace("76", "75")
    assert rf.optimize(short(more=77), NADIR).secure


def test_a_tilted_cut_admits_the_secure_state_and_still_excludes_its_origin():
    system = read_system(one_region(), NADIR)
    at = system.swing.layout
    origin = at.vector(inertia=5000, response=70, loss=60, constant=1)
    secure = at.vector(inertia=4000, response=200, loss=60, constant=1)
    cut = Cut(0, 0, at.vector(inertia=0.01, loss=-1), "nadir", origin)
    tilted = cuts.sparing(system, cut, secure).vector
    assert tilted @ secure == approx(0, abs=1e-5) and tilted @ origin == approx(-10)


@pytest.mark.slow
def test_saved_cuts_secure_a_plain_solve_and_start_a_later_run(tmp_path, caplog):
    n, spec = ring()
    with pytest.raises(rf.InputError, match="save_cuts names the folder"):
        rf.optimize(n, spec, save_cuts=tmp_path)
    rf.optimize(n, spec, save_cuts=tmp_path / "cuts.json")
    assert rf.verify(n, spec).secure
    plain, _ = ring()
    small.solve(plain, rf.FrequencySecurity(tmp_path / "cuts.json"))
    assert "learnt on one run" in caplog.text
    assert rf.verify(plain, spec).secure and plain.objective == approx(n.objective, rel=0.02)
    other, _ = ring(hours=2)
    other.loads_t.p_set *= 0.9
    assert rf.optimize(other, tmp_path / "cuts.json").secure


def test_an_interrupt_between_rounds_leaves_the_network_as_it_was(caplog):
    def interrupt(record):
        raise KeyboardInterrupt

    n, loop = one_region(), logging.getLogger("pypsa_regfreq.optimization.loop")
    before = small.contents(n)
    loop.addFilter(interrupt)
    try:
        with caplog.at_level(logging.INFO, "pypsa_regfreq"), pytest.raises(KeyboardInterrupt):
            rf.optimize(n, NADIR)
    finally:
        loop.removeFilter(interrupt)
    assert small.contents(n) == before
