"""The machine model on arrays, against closed forms and another integrator."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from pypsa_regfreq.dynamics.machines import Governor, Grid, Island, Responders, outcomes

TIE = np.array([[1.0, -1], [-1, 1]])


def governors(nodes, at, most, gain, deadband=0.0, t1=0.0, t2=0.0, t3=0.0):
    data = np.array(np.broadcast_arrays(at, most, gain, deadband, t1, t2, t3)[1:], float)
    return (Responders(Governor(), np.eye(nodes)[at], data),)


def island(mass, loss, responders=(), tie=0.0, damping=0.0, swing_damping=0.0):
    size = len(mass)
    stiffness = tie * TIE if size == 2 else np.zeros((1, 1))
    mass, loss = np.array(mass, float), np.array(loss, float)
    return Island(
        mass, stiffness, damping * np.eye(size), swing_damping, loss, responders, np.eye(size)
    )


def test_one_governor_gives_the_second_order_response():
    mass, gain, lag, loss = 200.0, 400.0, 4.0, 100.0
    decay = 1 / (2 * lag)
    omega = np.sqrt(gain / (mass * lag) - decay**2)
    t = np.linspace(0, 10, 100_001)
    sine = (gain / mass - decay) / omega * np.sin(omega * t)
    fall = loss / gain * (1 - np.exp(-decay * t) * (np.cos(omega * t) - sine))
    one = island([mass], [loss], governors(1, [0], 1e4, gain, t1=lag))
    (found,) = outcomes([one], 60, 0.5)
    assert found.nadir[0] == approx(fall.max(), rel=2e-4)
    assert found.rocof[0] == approx(fall[5000] / 0.5, rel=2e-4)
    assert found.settled == approx(loss / gain)


def test_valves_that_stop_and_deadbands_agree_with_another_integrator():
    mass, loss = np.array([300.0, 60]), np.array([20.0, 80])
    most, gain, band = np.array([[120.0, 15], [300, 200], [0.03, 0]])
    t1, t2, t3 = np.array([[0.4, 0.1], [2, 1], [7, 3]])

    def rates(_, y):
        fall, angle, valve, slow = y.reshape(4, 2)
        move = (gain * (fall - fall.clip(-band, band)) - valve) / t1
        move[(valve >= most) & (move > 0)] = 0
        given = slow + t2 / t3 * (valve - slow)
        slope = (loss - given - 10 * fall - 1500 * TIE @ angle) / mass
        return np.r_[slope, fall, move, (valve - slow) / t3]

    times = np.linspace(0, 12, 2401)
    exact = solve_ivp(rates, (0, 12), np.zeros(8), t_eval=times, max_step=0.02, rtol=1e-6).y
    two = island(mass, loss, governors(2, [0, 1], most, gain, band, t1, t2, t3), 1500, 10)
    # Islands of other sizes share the batch.
    found = outcomes([island([100], [1], damping=1), two], 60)[1]
    assert found.nadir[:2] == approx(exact[:2].max(1), abs=5e-4)
    slopes = np.array([rates(0, y)[:2] for y in exact.T])
    assert found.rocof[:2] == approx(slopes.max(0), rel=3e-3)
    assert found.settled == approx((100 - 15 + 300 * 0.03) / (300 + 20))


def test_a_lead_never_gives_more_than_was_scheduled():
    eager = island([200], [100], governors(1, [0], 40, 1e4, t1=0.1, t2=30, t3=10))
    assert outcomes([eager], 60)[0].nadir[0] >= 60 * (100 - 40) / 200


def test_what_does_not_calm_down_has_no_bound():
    late = governors(2, [1], 500, 600, t1=0.3, t3=0.4)
    fed = island([3000, 150], [0, 50], late, tie=3000)
    calm = [replace(fed, swing_damping=0.3), island([300, 60], [0, 50], tie=3000)]
    hunting = island([200], [20], governors(1, [0], 100, 2000, t1=1, t3=2))
    found = outcomes([fed, hunting, replace(fed, stiffness=-fed.stiffness), *calm], 60)
    assert [x.calms for x in found] == [False, False, False, True, True]
    assert [np.isinf(x.nadir).all() for x in found] == [True, True, True, False, False]


@pytest.fixture
def chain():
    """Three buses in a row, 1e-4 and 3e-4 per unit apart."""
    return Grid(3, np.array([0, 1]), np.array([1, 2]), np.array([1e-4, 3e-4]), np.array([1e-5, 0]))


def test_reactances_add_up_and_share_a_loss_inversely(chain):
    node, stiffness, mix = chain.reduced(np.array([2, 0, 2]), np.array([0, 1e-4, 0]))
    assert node.tolist() == [1, 0, 1]
    assert stiffness == approx(2 * np.pi / 5e-4 * TIE)
    assert mix == approx(np.array([[0.8, 0.2], [0.6, 0.4], [0, 1]]))


def test_line_losses_rise_with_the_square_of_the_flow(chain):
    flows = chain.scheduled_flows(np.array([500.0, 0, -500]), np.zeros(2))
    held, pickup = np.arange(3), np.array([1.0, 0, 0])
    assert chain.line_losses(flows, held) == approx([1.25, 1.25, 0])
    more = chain.losses_after(flows, np.array([0, 0, -200.0]), pickup, held).sum() - 2.5
    assert more == approx(1e-5 * ((700 + more / 2) ** 2 - 500**2), rel=1e-4)
    # Reactive power that has to come from afar adds to them.
    assert chain.line_losses(flows, held[:1]).sum() > 2.55
