"""`verify` and `simulate`, on schedules written by hand, as another tool would leave them."""

from dataclasses import replace

import numpy as np
import pytest
import small
from pytest import approx
from scipy.integrate import solve_ivp
from small import add_gas, write

import pypsa_regfreq as rf


def test_verify_agrees_with_an_ode_solver():
    n = small.add_region(small.base(load=300), x=400)
    add_gas(n, "b", ffr_max=10.0)
    n.add("Load", "town", bus="b", p_set=100)
    write(
        n,
        status={"gas": 4, "b gas": 2},
        p={"gas": 280, "b gas": 120},
        pfr={"gas": 100, "b gas": 30},
        ffr={"b gas": 15},
    )
    services = [rf.Service(name="pfr", delay=1, delivery=8), rf.Service(name="ffr", delivery=0.5)]
    spec = rf.SecuritySpec(
        contingencies=[rf.Contingency(generator="gas")], services=services, damping=0.02
    )
    table = rf.verify(n, spec).table

    mass, damping = 2 * np.array([1500, 1000]) / 50, 0.02 * np.array([300, 100])

    def slope(t, y):
        given = np.array([75, 30]) * np.clip((t - 1) / 7, 0, 1) + np.array([0, 15]) * min(2 * t, 1)
        flow = 2 * np.pi * 400**2 / 400 * y[2] * np.array([1, -1])
        return [*((np.array([70, 0]) - given - damping * y[:2] - flow) / mass), y[0] - y[1]]

    times = np.linspace(0, 10, 10_001)
    fall = solve_ivp(slope, (0, 10), [0, 0, 0], "DOP853", times, rtol=1e-9, atol=1e-11).y
    steepest = np.max([slope(t, y)[:2] for t, y in zip(times, fall.T, strict=True)], axis=0)
    assert table["nadir"].tolist() == approx(fall[:2].max(1), abs=1e-4)
    assert table["rocof"].tolist() == approx(steepest, abs=1e-4)
    assert table["nadir_margin"].tolist() == approx(0.8 - fall[:2].max(1), abs=1e-4)


def test_tables_count_only_as_far_as_the_plant_bears_them_out():
    n = write(
        small.base(load=400, hours=7),
        status={"gas": [3, 3, 3, 4, 0, 2, 3]},
        p={"gas": [150, 270, 0, 120, 0, 100, 150], "wind": [250, 130, 400, 280, 400, 300, 250]},
        pfr={"gas": [60, 60, 60, 60, 60, 999, np.nan], "wind": 500},
    )
    verification = rf.verify(n, small.spec())
    assert verification.inertia["a"].tolist() == [1500, 1500, 0, 1000, 0, 1000, 1500]
    assert verification.response["pfr", "a"].tolist() == approx([60, 30, 0, 60, 0, 100, 0])
    assert verification.insecure_snapshots.equals(n.snapshots[1:])
    assert not verification and rf.verify(n, small.spec(), n.snapshots[:1])

    explanation = verification.explain().splitlines()
    assert "01:00:00" in explanation[0] and "30 MW of pfr in 'a'" in explanation[0]
    assert "RoCoF in region 'a' reaches 1.5000 Hz/s" in explanation[2]
    assert "500 MWs of inertia in 'a'" in explanation[2]


def test_plant_without_commitment_counts_by_its_output():
    n = small.base(load=[400, 250, 100], committable=False, p_min_pu=1, pfr_max=0.0)
    add_gas(n, "a", "hydro", committable=False, p_nom_mod=0, p_min_pu=0, min_stable_pu=0.5)
    write(n, p={"gas": [400, 200, 0], "hydro": [0, 50, 100]}, online={"hydro": [400, 400, 0]})
    assert rf.verify(n, small.spec()).inertia["a"].tolist() == approx([2000, 1000 + 500, 500])


def test_tables_that_cannot_be_a_schedule_are_refused():
    n = write(small.base(), status={"gas": 5}, p={"gas": 200})
    with pytest.raises(rf.InputError, match="'gas' has status 5"):
        rf.verify(n, small.spec())
    write(n, status={"gas": 3}, p={"gas": np.nan, "wind": 50})
    with pytest.raises(rf.InputError, match="dispatch of Generator 'gas' is NaN"):
        rf.verify(n, small.spec())
    write(n, p={"gas": np.nan, "wind": np.nan})
    with pytest.raises(rf.InputError, match="holds no schedule"):
        rf.verify(n, small.spec())
    write(n, p={"gas": 150, "wind": 50})
    n.loads_t.p = n.loads_t.p_set / 2
    with pytest.raises(rf.InputError, match="served 100.0 MW of Load 'load'"):
        rf.verify(n, small.spec())


def test_simulate():
    n = rf.gb2030()
    spec = rf.SecuritySpec(contingencies=[rf.Contingency(region="England", loss=1800)])
    state = {
        "inertia": {"England": 144_000, "Scotland": 11_000},
        "response": {"pfr": {"England": 2900, "Scotland": 250}},
        "demand": {"England": 27_000, "Scotland": 3_000},
    }

    def simulate(**changes):
        return rf.simulate(n, spec, spec.contingencies[0], **state | changes)

    one = simulate()
    assert (one.nadir["Scotland"], one.rocof["Scotland"]) == approx((0.797, 0.553), abs=5e-4)
    assert one.secure is True
    in_millihertz = replace(one, nadir=1000 * one.nadir)
    assert in_millihertz.nadir["Scotland"] == approx(797, abs=0.5)
    assert in_millihertz.rocof.equals(one.rocof)
    assert one.trace().min().tolist() == approx((50 - one.nadir).tolist(), abs=1e-4)

    many = simulate(inertia={"England": [144_000, 40_000, 0], "Scotland": 11_000})
    assert many.nadir.iloc[0].tolist() == approx(one.nadir.tolist())
    assert many.rocof["England"].iloc[1:].tolist() == approx([50 * 1800 / 80_000, np.inf])
    assert many.secure.tolist() == [True, False, False]

    for changes, message in (
        ({"inertia": {"Wales": 1}}, "unknown region 'Wales'"),
        ({"inertia": {"England": -1}}, "inertia of region 'England' is NaN, negative"),
        ({"inertia": 5}, "Give the inertia by region"),
        ({"response": {"pfrr": {}}}, "Did you mean 'pfr'"),
        ({"response": 5}, "Give the response by service"),
        ({"inertia": {"England": [1, 2], "Scotland": [1, 2, 3]}}, "differ in length"),
    ):
        with pytest.raises(rf.InputError, match=message):
            simulate(**changes)
