"""The swing model against reference cases, closed forms and an ODE solver."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pypsa_regfreq.dynamics import States, SwingModel, laplacian
from pypsa_regfreq.spec.limits import LIMITS

CASES = json.loads((Path(__file__).parents[1] / "data" / "responses.json").read_text())
TIE = 2 * np.pi * 400**2 / 50


def one(inertia, response, damping, loss):
    parts = (inertia, np.atleast_2d(response), damping, loss)
    return States(*(np.array([part], dtype=float) for part in parts))


def measured(model, states):
    return SimpleNamespace(**{limit.name: limit.measure(model, states) for limit in LIMITS})


def pair(tie=TIE):
    return SwingModel(laplacian(2, [(0, 1, tie)]), 50, [(0, 10)])


def integrate(stiffness, ramps, state):
    """Nadir, RoCoF and the trace of one state by a Runge-Kutta method."""
    size = len(stiffness)
    mass = 2 * state.inertia[0] / 50

    def slope(t, y):
        delivered = np.array([np.interp(t, ramp, (0, 1)) for ramp in ramps])
        deficit = state.loss[0] - delivered.T @ state.response[0]
        return (deficit - state.damping[0] * y.T[..., :size] - y.T[..., size:] @ stiffness) / mass

    times = np.linspace(0, 60, 120_001)
    y = solve_ivp(
        lambda t, y: np.r_[slope(t, y), y[:size]],
        (0, 60),
        np.zeros(2 * size),
        method="DOP853",
        t_eval=times,
        rtol=1e-10,
        atol=1e-10,
    ).y
    return y[:size].max(1), slope(times, y).max(0), y[:size, ::2000]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_case(case):
    ties = [(i, j, 2 * np.pi * kv**2 / x) for i, j, x, kv in case["corridors_from_to_ohm_kv"]]
    ramps, response = [(0, 10)], [case["pfr_mw"]]
    if fast := case.get("fast"):
        ramps.append((fast["delay"], fast["delivery"]))
        response.append(fast["mw"])
    model = SwingModel(laplacian(len(case["loss_mw"]), ties), case["frequency_hz"], ramps)
    result = measured(
        model, one(case["inertia_mws"], response, case["damping_mw_per_hz"], case["loss_mw"])
    )
    assert result.nadir[0] == pytest.approx(case["nadir_hz"], abs=1e-4)
    assert result.rocof[0] == pytest.approx(case["rocof_hz_per_s"], abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_random_systems_agree_with_an_ode_solver(seed):
    rng = np.random.default_rng(seed)
    size = 2 + seed % 4
    ties = [(i, rng.integers(i), rng.uniform(500, 20_000)) for i in range(1, size)]
    stiffness, ramps = laplacian(size, ties), [(0.5, 10), (0.2, 1.5)]
    state = one(
        rng.uniform(4_000, 90_000, size),
        rng.uniform(0, 1, (2, size)) * [[2500 / size], [400 / size]],
        rng.uniform(0, 200, size) * (seed > 0),
        np.eye(size)[0] * 1200,
    )
    model = SwingModel(stiffness, 50, ramps)
    nadir, rocof, trace = integrate(stiffness, ramps, state)
    assert model.nadir(state)[0] == pytest.approx(nadir, abs=1e-5)
    assert model.rocof(state)[0] == pytest.approx(rocof, abs=1e-5)
    assert model.trace(state, np.arange(61.0))[0] == pytest.approx(trace, abs=1e-5)


def test_critical_damping_gives_numbers():
    mass = 2 * 5000 / 50
    damping = np.sqrt(8 * 100 * mass)
    state = one([5000, 5000], [100, 100], [damping, damping], [300, 0])
    nadir, rocof, _ = integrate(laplacian(2, [(0, 1, 100)]), [(0, 10)], state)
    assert pair(100).nadir(state)[0] == pytest.approx(nadir, abs=1e-5)
    assert pair(100).rocof(state)[0] == pytest.approx(rocof, abs=1e-5)


def test_thousands_of_states_match_the_closed_form_of_one_region():
    rng = np.random.default_rng(0)
    inertia, response = rng.uniform(5e4, 3e5, (5000, 1)), rng.uniform(1800, 6000, (5000, 1))
    states = States(inertia, response[:, None], 0 * inertia, 0 * inertia + 1800)
    result = measured(SwingModel(np.zeros((1, 1)), 50, [(0, 10)]), states)
    assert result.nadir == pytest.approx(50 * 1800**2 * 10 / (4 * inertia * response), abs=1e-6)
    assert result.rocof == pytest.approx(50 * 1800 / (2 * inertia), abs=1e-7)


def test_a_region_without_inertia_follows_its_neighbour():
    result = measured(pair(), one([150_000, 0], [3000, 600], [0, 0], [1800, 0]))
    assert result.nadir[0] == pytest.approx([0.75, 0.75])
    assert result.rocof[0] == pytest.approx([0.3, 0.3])


def test_a_loss_without_inertia_has_an_infinite_rocof():
    result = measured(pair(), one([150_000, 0], [3600, 0], [135, 15], [0, 800]))
    assert result.rocof[0, 1] == np.inf
    assert np.isfinite(result.nadir).all()
    assert np.isinf(pair().nadir(one([0, 0], [3600, 0], [135, 15], [0, 800]))).all()


def test_islands_are_separate_systems():
    model = SwingModel(np.zeros((2, 2)), 50, [(0, 10)])
    result = measured(model, one([150_000, 9e6], [3600, 9000], [0, 50], [1800, 0]))
    assert result.nadir[0] == pytest.approx([0.75, 0])
    assert model.qss(one([1e5, 1e5], [1700, 9000], [200, 50], [1800, 0]))[0].tolist() == [0.5, 0]
    assert model.qss(one([1e5, 1e5], [1700, 9000], [0, 50], [1800, 0]))[0, 0] == np.inf


def test_a_light_region_swings_fast_and_its_swing_dies_early():
    stiffness, ramps = laplacian(3, [(0, 1, 9000), (1, 2, 14_000)]), [(0, 10)]
    state = one([9000, 150, 20_000], [500, 0, 900], [20, 30, 20], [600, 0, 0])
    nadir, rocof, _ = integrate(stiffness, ramps, state)
    assert SwingModel(stiffness, 50, ramps).nadir(state)[0] == pytest.approx(nadir, abs=1e-5)
    assert SwingModel(stiffness, 50, ramps).rocof(state)[0] == pytest.approx(rocof, abs=1e-4)


def test_watched_regions_show_the_worst_of_their_island():
    rng = np.random.default_rng(0)
    model = SwingModel(laplacian(5, [(0, 1, 9000), (1, 2, 5000), (2, 3, 7000)]), 50, [(0, 10)])
    inertia, response = rng.uniform(1e3, 4e4, (300, 5)), rng.uniform(0, 500, (300, 1, 5))
    states = States(inertia, response, 0 * inertia + 20, 0 * inertia + [700, 0, 0, 0, 0])
    quick = model.watching(np.array([False, True, True, True, True]))
    for name in ("nadir", "rocof"):
        worst = getattr(model, name)(states)[:, 1:4].max(1)
        assert getattr(quick, name)(states)[:, 1:] == pytest.approx(np.outer(worst, [1, 1, 1, 0]))


def test_swing_damping_gives_the_swing_its_ratio_and_leaves_the_common_fall():
    mass, times = np.array([2400.0, 600]), np.linspace(0, 8, 81)
    model = SwingModel(laplacian(2, [(0, 1, TIE)]), 50, [(0, 10)], swing_damping=0.05)
    fall = model.trace(one(25 * mass, [0, 0], [0, 0], [0, 900]), times)[0]
    natural = np.sqrt(TIE * (1 / mass).sum())
    damped = natural * np.sqrt(1 - 0.05**2)
    swing = 900 / 600 / damped * np.exp(-0.05 * natural * times) * np.sin(damped * times)
    assert fall[1] - fall[0] == pytest.approx(swing, abs=1e-6)
    assert mass @ fall == pytest.approx(900 * times, rel=1e-6)


@pytest.mark.parametrize("window", [0.1, 0.5, 1.3])
@pytest.mark.parametrize("damping", [0, 40])
def test_rocof_over_a_window_is_the_steepest_chord_of_the_trace(window, damping):
    stiffness, ramps = laplacian(3, [(0, 1, 9000), (1, 2, 14_000)]), [(0.5, 10), (0.2, 1.5)]
    model = SwingModel(stiffness, 50, ramps, window=window, swing_damping=damping / 400)
    state = one([3000, 0, 40_000], [[100, 0, 900], [200, 50, 0]], [damping] * 3, [600, 0, 0])
    apart = round(window / 0.001)
    fall = np.pad(model.trace(state, np.linspace(0, 60, 60_001))[0], [(0, 0), (apart, 0)])
    chords = (fall[:, apart:] - fall[:, :-apart]) / window
    assert model.rocof(state)[0] == pytest.approx(chords.max(1), abs=1e-4)
