"""The time-stepping simulator against the closed form, known answers and another integrator."""

import numpy as np
import pytest

from pypsa_regfreq.dynamics import States, SwingModel, laplacian
from pypsa_regfreq.dynamics.following import SteppedModel
from pypsa_regfreq.dynamics.shapes import Curve, Ramp, Trigger

TIE = 2 * np.pi * 400**2 / 70
PAIR, ALONE = laplacian(2, [(0, 1, TIE)]), np.zeros((1, 1))
DC = (0.015, 0.2, 0.5), (0, 0.05, 1)
PFR = Ramp(0, 10)


def one(inertia, response, damping, loss):
    return States(*(np.array([part], dtype=float) for part in (inertia, response, damping, loss)))


def random_pairs(count):
    rng = np.random.default_rng(1)
    return States(
        rng.uniform([5e4, 8e3], [2e5, 4e4], (count, 2)),
        rng.random((count, 3, 2)) * [[1200, 300], [1200, 200], [500, 200]],
        rng.random((count, 1)) * [200, 20],
        np.where(rng.random((count, 1)) < 0.5, [1800.0, 0], [0, 900.0]),
    )


def heun(states, curve, trigger, seconds, step=0.002):
    """Return the fall of two regions with 5% swing damping, as (time, state, region)."""
    mass, (pfr, dc, ffr) = states.inertia / 25, states.response.swapaxes(0, 1)
    friction = 0.1 * np.sqrt(TIE / (1 / mass).sum(1, keepdims=True))
    late, fired = round(curve.delay / step), np.full(mass.shape, np.inf)
    fall, x = np.zeros((late + round(seconds / step) + 1, *mass.shape)), np.zeros((3, *mass.shape))

    def slope(k, x):
        f, angle, lagged = x
        asked = np.interp(fall[k] if late else f, curve.falls, curve.shares)
        given = pfr * min(k * step / 10, 1) + dc * (lagged if curve.lag else asked)
        given += ffr * np.interp(k * step - fired, trigger.ramp, (0, 1))
        flow = TIE * (angle - angle[:, ::-1]) + friction * (f - f[:, ::-1])
        deficit = states.loss - given - states.damping * f - flow
        return np.array([deficit / mass, f, (asked - lagged) / (curve.lag or np.inf)])

    for k in range(round(seconds / step)):
        first = slope(k, x)
        x = x + step / 2 * (first + slope(k + 1, x + step * first))
        before, fall[late + k + 1] = fall[late + k], x[0]
        if (new := np.isinf(fired) & (x[0] > trigger.level)).any():
            fired[new] = step * (k + (trigger.level - before[new]) / (x[0] - before)[new])
    return fall[late:]


@pytest.mark.parametrize(
    ("curve", "trigger", "window"),
    [
        (Curve(*DC, 0.5, 0.15), Trigger(0.3, Ramp(0.2, 1)), 0.5),
        (Curve(*DC, 0.33, 0), Trigger(0.5, Ramp(0, 0.7)), 0.23),
        (Curve((0.01, 0.2), (0, 1), 0, 2), Trigger(0.1, Ramp(0, 0.1)), 0),
    ],
)
def test_random_states_agree_with_another_integrator(curve, trigger, window):
    states, model = (
        random_pairs(12),
        SteppedModel(PAIR, 50, [PFR, curve, trigger], 12, window, 0.05),
    )
    fall, apart = heun(states, curve, trigger, 12), round(window / 0.002) or 1
    padded = np.pad(fall, [(apart, 0), (0, 0), (0, 0)])
    assert model.nadir(states) == pytest.approx(fall.max(0), abs=5e-4)
    rocof = (padded[apart:] - padded[:-apart]).max(0) / apart / 0.002
    assert model.rocof(states) == pytest.approx(rocof, abs=0.002 if window else 0.01)
    trace = model.trace(states, 0.014 * np.arange(858))
    assert trace == pytest.approx(np.moveaxis(fall[::7], 0, -1), abs=0.002)


@pytest.mark.parametrize("window", [0, 0.5])
def test_stepping_agrees_with_the_closed_form(window):
    """A straight curve without delay is load damping, and a trigger beyond reach is nothing."""
    stiffness = laplacian(4, [(0, 1, 9000), (1, 2, 14_000), (2, 3, 5000)])
    line, never = Curve((-100, 100), (-100, 100)), Trigger(99, PFR)
    stepped = SteppedModel(stiffness, 50, [PFR, line, never], 60, window, 0.05)
    closed = SwingModel(stiffness, 50, [PFR], 60, window, 0.05)
    inertia, loss = [9000, 0, 40_000, 2000], [600, 0, 0, 0]
    pfr, gain = [100, 50, 300, 0], [80, 0, 200, 30]
    ours = one(inertia, [pfr, gain, [10] * 4], [0] * 4, loss)
    theirs, times = one(inertia, [pfr], gain, loss), np.linspace(0, 60, 777)
    for name in ("nadir", "rocof"):
        assert getattr(stepped, name)(ours) == pytest.approx(
            getattr(closed, name)(theirs), abs=2e-4
        )
    assert stepped.trace(ours, times) == pytest.approx(closed.trace(theirs, times), abs=2e-4)


def test_a_swing_too_fast_for_any_step_keeps_its_first_crest():
    state = one([1e5, 0.5], [[2000, 0], [1e-3, 0]], [0, 0], [0, 100])
    stepped = SteppedModel(PAIR, 50, [PFR, Curve(*DC, 0.5)], 2, 0, 0.05)
    closed = SwingModel(PAIR, 50, [PFR, PFR], 2, 0, 0.05)
    assert stepped.nadir(state)[0, 1] == pytest.approx(closed.nadir(state)[0, 1], rel=1e-3)


def test_a_state_gives_the_same_alone_as_among_others():
    states, shapes = random_pairs(20), [PFR, Curve(*DC, 0.1, 0.2), Trigger(0.3, Ramp(0, 1))]
    together, alone = (SteppedModel(PAIR, 50, shapes, 15, 0.5, 0.05) for _ in range(2))
    each = np.vstack([alone.nadir(states[[k]]) for k in range(0, 20, 4)])
    assert together.nadir(states)[::4] == pytest.approx(each, abs=1e-7)


def test_a_trigger_starts_its_ramp_when_the_fall_passes_it():
    """At 0.25 Hz/s it fires at 1.2 s. The fall goes on for 0.2 s, and then for half of 0.4 s."""
    model = SteppedModel(ALONE, 50, [Trigger(0.3, Ramp(0.2, 1))])
    state = one([100_000], [[2000]], [0], [1000])
    assert model.nadir(state).item() == pytest.approx(0.3 + 0.25 * (0.2 + 0.2), abs=2e-4)
    assert model.rocof(state).item() == pytest.approx(0.25, abs=1e-7)


@pytest.mark.parametrize(
    ("response", "damping", "level", "held", "settled"),
    [
        ((475, 1000, 0), 0, 0.3, np.inf, 0.35),  # halfway up the steep part
        ((0, 900, 0), 100, 0.3, np.inf, 1.0),  # beyond the curve's end
        ((0, 900, 0), 0, 0.3, np.inf, np.inf),
        ((1200, 500, 0), 0, 0.3, np.inf, 0.0),
        ((700, 0, 200), 500, 0.3, np.inf, 0.2),  # it fired on the way
        ((700, 0, 200), 500, 3.0, np.inf, 0.6),  # it never fires
        ((700, 0, 200), 500, 0.3, 30, 0.6),  # it is withdrawn
        ((900, 0, 90), 20, 4.0, np.inf, 0.5),  # it fires after the horizon
    ],
)
def test_the_settled_fall_balances_the_loss(response, damping, level, held, settled):
    model = SteppedModel(ALONE, 50, [PFR, Curve(*DC, 0.5, 0.15), Trigger(level, Ramp(0, 1), held)])
    state = one([100_000], np.c_[list(response)], [damping], [1000])
    assert model.qss(state).item() == pytest.approx(settled)


@pytest.mark.parametrize("share", [0.9, 1.1])
def test_one_region_starts_to_swing_where_gain_times_delay_is_half_pi(share):
    """M·df/dt = −K·f(t − d) is stable up to K·d / M = π/2."""
    model = SteppedModel(ALONE, 50, [Curve((0, 2), (0, 1), 0.5)])
    state = one([10_000], [[2 * share * np.pi * 400]], [0], [500])
    assert (model.swing(state).item() > 0.5) == (model.growth(state).item() > 0) == (share > 1)


def test_a_late_curve_in_a_light_region_keeps_a_swing_up():
    state = one([60_000, 15_000], [[400, 0], [0, 600]], [100, 20], [0, 900])
    late, prompt = (
        SteppedModel(PAIR, 50, [PFR, Curve(*DC, delay, 0.2)], 60, 0, 0.05) for delay in (0.4, 0)
    )
    assert late.swing(state).max() > 0.9
    assert np.ptp(late.trace(state, np.linspace(55, 60, 200))[0, 1]) > 0.3
    assert prompt.swing(state).max() == 0


def test_a_swing_that_would_grow_only_after_the_horizon_counts():
    """The fall is beyond the curve's end for the whole minute, and settles on its steep part."""
    state = one([60_000, 15_000], [[1230, 0], [0, 600]], [10, 0], [1800, 0])
    model = SteppedModel(PAIR, 50, [PFR, Curve(*DC, 0.4, 0.2)], 60, 0, 0.05)
    assert model.trace(state, np.linspace(5, 60, 200)).min() > 0.6 > 0.5 > model.qss(state).max()
    assert model.swing(state).min() > 1


def test_a_swing_that_the_grid_alone_leaves_undamped_is_not_laid_on_a_curve():
    state = one([60_000, 15_000], [[1500, 0], [0, 20]], [0, 0], [0, 900])
    damps, feeds = (SteppedModel(PAIR, 50, [PFR, Curve(*DC, delay)]) for delay in (0, 0.5))
    assert damps.swing(state).max() == 0
    assert feeds.swing(state).max() > 0.9
