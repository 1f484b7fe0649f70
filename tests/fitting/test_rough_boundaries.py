"""Fits among three light regions, where the swings interfere. The networks are synthetic."""

import logging

import numpy as np
import pytest
import small
from fresh import at_the_edge, keeps

import pypsa_regfreq as rf
from pypsa_regfreq.fitting import prepare
from pypsa_regfreq.fitting.cover import Cover, level
from pypsa_regfreq.fitting.headroom import response_needs_inertia, within_headroom
from pypsa_regfreq.fitting.visits import with_visits
from pypsa_regfreq.spec.methods import METHODS
from pypsa_regfreq.system import Tables

SPEC = rf.SecuritySpec(contingencies=[rf.Contingency(region="a", loss=700)], rocof_max=2.0)


def triangle(hours=3, **gas):
    n = small.empty(hours)
    n.add("Bus", list("abc"), v_nom=400)
    n.add(
        "Line", ["ab", "bc", "ca"], bus0=list("abc"), bus1=list("bca"), x=[60, 90, 120], s_nom=9e3
    )
    plant = {"p_nom": 7000, "min_stable_pu": 0.4, "pfr_max": 900.0, "inertia_constant": 5.0} | gas
    for bus, cost in zip("abc", (50, 40, 60), strict=True):
        n.add("Load", bus, bus=bus, p_set=small.series(n, [4000, 5000, 4500]))
        n.add("Generator", f"{bus} wind", bus=bus, p_nom=6000)
        n.add("Generator", f"{bus} gas", bus=bus, marginal_cost=cost, pfr_cost=2.0, **plant)
    return n


def domains(n):
    system, _, found = prepare(n, SPEC, METHODS["planes"], None)
    return [within_headroom(domain, system, Tables(n)) for domain in found]


@pytest.mark.slow
def test_the_plain_hook_is_secure_and_nearly_as_cheap_as_cuts():
    n, cut = triangle(), triangle()
    fitted = rf.fit(n, SPEC)
    assert n.equals(cut)
    assert all(margin.insecure == 0 for margin in fitted.losses[0].margins.values())
    states = at_the_edge(n, fitted, count=6000, smallest=35)
    assert len(states) > 1000 and states.secure.all()
    rf.optimize(cut, SPEC)
    small.solve(n, rf.FrequencySecurity(fitted))
    assert rf.verify(n, SPEC).secure
    assert n.objective < 1.025 * cut.objective


@pytest.mark.slow
def test_a_sample_of_snapshots_is_solved_quietly_and_the_seed_repeats_it(caplog, capfd):
    n = triangle(hours=100)
    found = domains(n)
    caplog.clear()
    with caplog.at_level(logging.INFO):
        first, again = (with_visits(found, n, seed=3)[0].visited for _ in range(2))
    assert not caplog.records and capfd.readouterr() == ("", "")
    assert len(first) == 24 and np.array_equal(first.vectors, again.vectors)
    assert found[0].event.swing.nadir(first).max() == pytest.approx(0.8, abs=0.01)
    assert n.equals(triangle(hours=100))


@pytest.mark.slow
def test_a_network_without_a_schedule_is_fitted_all_the_same():
    n = triangle()
    n.loads_t.p_set.iloc[0] = 20_000.0
    fitted = rf.fit(n, SPEC.model_copy(update={"rocof_max": None}))
    states = at_the_edge(n, fitted, smallest=35)
    assert states.nadir_binds.sum() > 500 and states.secure.all()


def test_response_without_inertia_is_left_out_only_where_it_matters():
    assert domains(triangle())[0].headroom is None
    n = triangle(p_nom_extendable=True, p_nom_max=40_000, pfr_max=8000.0)
    n.add("StorageUnit", "battery", bus="b", p_nom=100, pfr_max=100.0)
    (domain,) = domains(n)
    rows = response_needs_inertia(domain)
    # In b, the battery alone; 1,000 MW of idle gas beside it; and response from nowhere.
    inertia = np.array([[5e4, 0, 0], [5e4, 5000, 0], [5e4, 200, 0]])
    response = np.array([[[0, 100, 0]], [[0, 1100, 0]], [[0, 8000, 0]]])
    assert keeps(rows, inertia, response, 0 * inertia, np.full(3, 700)).tolist() == [1, 1, 0]
    drawn = domain.states(domain.draw(np.random.default_rng(0), 2000))
    assert keeps(rows, drawn.inertia, drawn.response, drawn.damping, drawn.loss.max(1)).all()


def test_planes_clear_a_hyperbola_and_touch_it_where_wanted():
    x = np.geomspace(0.2, 5, 400)
    boundary, wanted = np.c_[x, 1 / x], np.array([[3.0, 1 / 3]])
    cover = Cover(boundary, wanted, np.full(2, np.inf))
    planes = cover.exclude(cover.fit(boundary[:0], boundary[:0], 3), boundary, boundary, 8)
    assert level(boundary, planes).max() <= 1 + 1e-9
    assert level(wanted, planes) > 0.995 > level(boundary, planes).mean()
    hole = np.array([[0.5, 2.6]])
    lower = cover.exclude(planes, hole, hole, 9)
    assert level(hole, lower) <= 1 + 1e-9 and level(wanted, lower) > 0.995
    assert (level(boundary, lower) <= level(boundary, planes) + 1e-9).all()
