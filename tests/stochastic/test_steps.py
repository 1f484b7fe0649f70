"""Steps of several snapshots: what is decided when, and what happens if the forecast was wrong."""

import numpy as np
import pandas as pd
import pytest
import small
from pytest import approx

import pypsa_regfreq as rf
from pypsa_regfreq.stochastic.horizon import read_horizon
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.planning import Planner
from pypsa_regfreq.stochastic.runs import chunks

slow = pytest.mark.slow


def roll(n, security=None, snapshots=None, **options):
    return rf.rolling_horizon(n, security, snapshots, progress=False, mip_gap=0, **options)


def expecting(n, wind):
    return pd.DataFrame({"wind": small.series(n, wind) / 400})


def windy(wind, **gas):
    """450 MW of load. For 300 MW of wind, give or take 40, that takes two units."""
    return small.base(450.0, wind, **{"stand_by_cost": 5, "units_before": 2} | gas)


def recommitted(run):
    return np.flatnonzero(run.steps["recommitted"]).tolist()


@slow
def test_one_step_with_perfect_foresight_is_one_optimisation():
    def network():
        load = [300, 420, 520, 330, 250, 480, 560, 310]
        n = small.base(load, [200, 90, 40, 260, 300, 60, 30, 220], start_up_cost=300)
        n.generators.loc["gas", ["min_up_time", "ramp_limit_up", "units_before"]] = 3, 0.3, 3
        small.add_gas(n, "a", "fast", marginal_cost=40, units_before=0, start_up_time=1)
        n.add("StorageUnit", "battery", bus="a", p_nom=40, max_hours=2, efficiency_store=0.9)
        n.snapshot_weightings["objective"] = [1, 2, 1, 3, 1, 1, 2, 1]
        return n

    whole, n = network(), network()
    rf.optimize(whole, small.spec(), solver_options={"mip_rel_gap": 0})
    run = roll(n, small.spec(), step=8, look_ahead=8, uncertain=[])
    assert run.secure and not recommitted(run)
    assert run.steps["cost"].sum() == approx(whole.objective, rel=1e-6)
    assert small.units(n, "fast") == small.units(whole, "fast") != [0] * 8


@slow
def test_each_kept_snapshot_has_its_own_cost_and_price():
    n = small.base([200, 480, 700, 480, 200], 300.0, stand_by_cost=5, p_nom=300)
    n.add("Generator", "peaker", bus="a", p_nom=500, marginal_cost=70)
    n.snapshot_weightings["objective"] = [1, 2, 3, 0.5, 1]
    run = roll(n, step=3, uncertain=[])
    assert n.buses_t.marginal_price["a"].tolist() == approx([0, 10, 70, 10, 0])
    assert run.steps["cost"].tolist() == approx([0, 2 * 1810, 3 * 10_015, 1810 / 2, 0])


@slow
def test_a_later_realised_value_changes_no_commitment_and_no_earlier_dispatch():
    runs = []
    for last in (270, 400):  # known ahead, the second would need one unit, and an empty battery
        n = windy([300, 290, 310, last, 300, 300])
        n.add("StorageUnit", "battery", bus="a", p_nom=10, max_hours=2, efficiency_store=0.9)
        run = roll(n, step=4, look_ahead=5, forecast=expecting(n, 300))
        assert small.units(n)[:4] == [2, 2, 2, 2] and not recommitted(run)
        assert (n.generators_t.p["wind"] <= 400 * n.generators_t.p_max_pu["wind"] + 1e-6).all()
        assert n.buses_t.p["a"].tolist() == approx([0] * 6, abs=1e-6)
        runs.append(np.c_[n.generators_t.p, n.storage_units_t.p, n.buses_t.marginal_price])
    assert runs[0][:3] == approx(runs[1][:3], abs=1e-9)
    assert (runs[0][3, -1], runs[1][3, -1]) == approx((10, 0))


@slow
@pytest.mark.parametrize("may_shed", [False, True])
def test_a_commitment_that_cannot_serve_the_load_is_made_anew(may_shed):
    n = windy([300, 300, 170, 300, 300], start_up_time=2)
    small.add_gas(n, "a", "fast", marginal_cost=50, units_before=0, min_up_time=2)
    if may_shed:
        n.add("Generator", "load shedding", bus="a", p_nom=500, marginal_cost=1e4)
    run = roll(n, step=5, forecast=expecting(n, 300))
    assert recommitted(run) == [2]
    assert small.units(n)[:3] == [2, 2, 2]  # too slow to help
    assert small.units(n, "fast") == [0, 0, 1, 1, 0]
    assert n.generators_t.p[["gas", "fast", "wind"]].sum(axis=1).tolist() == approx([450] * 5)


@slow
def test_load_that_no_commitment_could_serve_is_shed_without_a_new_one():
    n = windy([300, 300, 170, 300], start_up_time=2)
    n.add("Generator", "load shedding", bus="a", p_nom=500, marginal_cost=1e4)
    run = roll(n, step=4, forecast=expecting(n, 300))
    assert n.generators_t.p["load shedding"].tolist() == approx([0, 0, 80, 0])
    assert not recommitted(run)


@slow
def test_a_commitment_that_cannot_secure_a_snapshot_is_made_anew():
    n = windy([300, 300, 170, 300], units_before=3)  # three units serve 280 MW, with 20 to spare
    run = roll(n, small.hook(n), step=4, forecast=expecting(n, 300))
    assert small.units(n) == [3, 3, 4, 3] and recommitted(run) == [2]
    assert rf.verify(n, small.spec()).secure


@slow
def test_a_snapshot_that_nothing_can_secure_in_time_stops_the_run():
    n = windy([300, 300, 170, 300], units_before=3, start_up_time=2)
    with pytest.raises(rf.SecurityError, match=r"window at 2030-01-01 02:00.*The 2 finished"):
        roll(n, small.spec(), step=4, forecast=expecting(n, 300), quantiles=[0.5])


@slow
@pytest.mark.parametrize("uncertain", [[], ["wind"]])
def test_cuts_secure_every_snapshot_of_a_step(uncertain):
    spec = small.spec(nadir_max=0.48, rocof_max=4.0, services=[rf.Service(name="pfr", delivery=1)])
    n = small.add_region(small.base(400.0, hours=5, pfr_max=0.0), x=3000)
    small.add_condenser(n, "b", p_nom=2000)
    small.add_reserve(n, "b", pfr_max=60.0)
    inertia, response = {"a": [1000, 1500], "b": 10_000}, {"pfr": {"a": 0, "b": 60}}
    found = rf.simulate(n, spec, spec.contingencies[0], inertia, response)
    assert list(found.secure) == [False, True]
    run = roll(n, spec, step=3, look_ahead=4, uncertain=uncertain)
    assert run.secure and run.steps["cuts"].any()
    assert small.units(n) == [3] * 5 and not recommitted(run)


@slow
@pytest.mark.parametrize("uncertain", [[], ["wind"]])
def test_a_step_as_long_as_its_window_still_orders_units_for_the_next(uncertain):
    load = [190, 190, 190, 190, 390, 390, 190]
    n = small.base(load, 0.0, stand_by_cost=5, units_before=2, start_up_time=2)
    run = roll(n, step=4, look_ahead=4, uncertain=uncertain, exact=bool(uncertain))
    assert small.units(n) == [2, 2, 2, 2, 4, 4, 2] and not recommitted(run)


@slow
def test_without_one_commitment_for_all_branches_each_snapshot_gets_its_own():
    # Little wind needs a third unit, for which much wind leaves no room.
    n = windy([300] * 2, p_min_pu=0.9)

    def use_the_wind(n, snapshots):
        wind = n.model["Generator-p"].sel(name="wind", scenario="q0.9")
        n.model.add_constraints(wind >= 260, name="priority")

    options = {"quantiles": (0.1, 0.9), "forecast_error": rf.ForecastError(step=0.15)}
    run = roll(n, step=2, forecast=expecting(n, 300), extra_functionality=use_the_wind, **options)
    assert small.units(n) == [2, 2] and recommitted(run) == [1]


@slow
def test_steps_start_anew_in_each_period():
    n = small.base(hours=3, wind=0.0, start_up_cost=100)
    n.add("Generator", "new", **small.GAS | {"marginal_cost": 5, "build_year": 2040})
    n.investment_periods = [2030, 2040]
    horizon = read_horizon(n, None, None, 2)
    assert [horizon.step_of(hour).start for hour in range(6)] == [0, 0, 2, 3, 3, 5]
    run = roll(n, step=2, look_ahead=3, uncertain=[])
    assert (small.units(n), small.units(n, "new")) == ([2, 2, 2, 0, 0, 0], [0, 0, 0, 2, 2, 2])
    assert not recommitted(run)


def test_a_step_ends_at_a_gap_and_where_the_run_ends():
    n = small.empty(12)
    n.set_snapshots(n.snapshots.delete(6))
    horizon = read_horizon(n, n.snapshots[1:6], None, 4)
    assert [horizon.step_of(hour) for hour in (1, 4, 5)] == [range(1, 5), range(1, 5), range(5, 6)]
    assert horizon.look_ahead == 27 and horizon.window(5).tolist() == [5]


def gusty():
    n = windy([300, 280, 330, 250, 360, 310, 260, 340, 290, 300, 270], start_up_time=1)
    small.add_gas(n, "a", "fast", marginal_cost=50, units_before=0, min_up_time=2)
    return n


GUSTY = {"step": 4, "look_ahead": 6}


@pytest.fixture(scope="module")
def unbroken():
    return roll(gusty(), **GUSTY).network.generators_t.p.to_numpy()


@slow
def test_a_run_that_stops_within_a_step_resumes_as_if_it_had_not(unbroken, tmp_path, monkeypatch):
    def stopping(planner, hours, initial, run=Planner.run):
        yield from run(planner, hours[:6], initial)
        raise KeyboardInterrupt

    n = gusty()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Planner, "run", stopping)
        roll(n, out=tmp_path, **GUSTY)
    assert n.generators_t.p.to_numpy()[:6] == approx(unbroken[:6])
    for other in (1, 2):
        with pytest.raises(rf.InputError, match=r"what differs: step\."):
            roll(gusty(), out=tmp_path, resume=True, **GUSTY | {"step": other})
    resumed = roll(gusty(), out=tmp_path, resume=True, **GUSTY)
    assert resumed.network.generators_t.p.to_numpy() == approx(unbroken)
    assert not recommitted(resumed)


@slow
def test_chunks_join_where_steps_begin(unbroken):
    job = read_job(gusty(), None, None, Options(mip_gap=0, **GUSTY))
    parts = chunks.at_steps([range(3), range(3, 6), range(6, 11)], job.horizon)
    assert parts == [range(4), range(4, 11)]
    planner = Planner(job)
    first = chunks._schedule(planner, parts[0], job.start, job.pool, None)
    guessed = chunks._schedule(planner, parts[1], job.start.unknown(), job.pool, None)
    rest = chunks._schedule(planner, parts[1], first.closing, first.pool, guessed)
    power = job.ledger.entries["Generator", "p", 0].place
    assert np.vstack([first.records, rest.records])[:, power] == approx(unbroken)
    assert rest.records[-1, -1] == guessed.records[-1, -1]  # its seconds: the guess was taken up


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 0}, "step is 0"),
        ({"step": 1.5}, "whole number"),
        ({"step": True}, "step is True"),
        ({"step": "24h"}, "step is '24h'"),
        ({"step": 400}, "limit of 336"),
        ({"step": 7, "look_ahead": 6}, "look-ahead of at least 7"),
    ],
)
def test_a_bad_step_is_refused(options, message):
    with pytest.raises(rf.InputError, match=message):
        read_horizon(small.empty(), None, **{"look_ahead": None} | options)
