"""The rolling scheduler, on cases small enough to work out."""

import logging
from itertools import product

import highspy
import numpy as np
import pandas as pd
import pypsa
import pytest
import small
from rules import broken_times

import pypsa_regfreq as rf
from pypsa_regfreq.coefficients import Coefficients
from pypsa_regfreq.stochastic.tree import branch_probabilities


def roll(n, hook=None, snapshots=None, **options):
    return rf.rolling_horizon(n, hook, snapshots, **{"progress": False} | options)


def add_backup(n, cost=100.0):
    n.add("Generator", "load shedding", bus="a", p_nom=1000, marginal_cost=cost)
    n.add("Generator", "surplus", bus="a", p_nom=1000, p_min_pu=-1, p_max_pu=0, marginal_cost=-1)
    return n


def test_user_case_1_units_stay_on_between_windows():
    n = small.base(hours=4, start_up_cost=100)
    run = roll(n, small.hook(n), look_ahead=2)
    assert small.units(n) == [3, 3, 3, 3]
    assert n.generators_t.start_up["gas"].sum() == 3
    assert n.generators_t.pfr["gas"].tolist() == pytest.approx([60] * 4)
    assert n.objective == pytest.approx(4 * 1620 + 300)
    assert run.secure and rf.verify(n, small.spec()).secure
    assert n.statistics.supply().loc["Generator", "gas"] == pytest.approx(600)


def test_free_response_is_the_least_that_is_secure():
    n = small.base(hours=3, pfr_cost=0)
    roll(n, small.hook(n), uncertain=[])
    assert n.generators_t.pfr["gas"].tolist() == pytest.approx([60] * 3)


@pytest.mark.parametrize("exact", [False, True])
def test_with_all_data_in_view_it_finds_the_enumerated_optimum(exact):
    load = np.array([120, 380, 130, 110, 360, 90])
    n = small.base(
        load, 0, units_before=1, start_up_cost=150, stand_by_cost=70, min_up_time=2, min_down_time=2
    )
    roll(add_backup(n), uncertain=[], mip_gap=0, exact=exact)

    def cost(status):
        output = load.clip(50 * status, 100 * status)
        energy = 10 * output + 100 * (load - output).clip(min=0) + (output - load).clip(min=0)
        return (energy + 70 * status).sum() + 150 * np.diff(status, prepend=1).clip(min=0).sum()

    allowed = (s for s in product(range(5), repeat=6) if broken_times([1, *s], 4, 2, 2) is None)
    best = min(cost(np.array(status)) for status in allowed)
    assert n.objective == pytest.approx(cost(np.array(small.units(n))))
    assert broken_times([1, *small.units(n)], 4, 2, 2) is None
    if exact:
        assert n.objective == pytest.approx(best)
    else:
        assert best <= n.objective <= 1.03 * best


def test_a_start_is_ordered_on_the_forecast_and_hedges_over_the_branches():
    """The order for hour 2 is a newsvendor's, and cannot be mended when the wind fails."""
    quantiles, step = (0.05, 0.5, 0.95), 0.1
    n = small.base(400, [400, 400, 0, 0, 0], start_up_time=2, stand_by_cost=300, p_min_pu=0)
    forecast = pd.DataFrame({"wind": [1, 1, 0.75, 0, 0]}, n.snapshots)
    roll(
        add_backup(n),
        forecast=forecast,
        quantiles=quantiles,
        forecast_error=rf.ForecastError(persistence=0, step=step),
        look_ahead=3,
        mip_gap=0,
    )
    need = 400 - 400 * (0.75 + step * np.array([-1.645, 0, 1.645]))
    expected = [
        300 * u + branch_probabilities(quantiles) @ (90 * (need - 100 * u).clip(min=0))
        for u in range(5)
    ]
    assert np.argmin(expected) == 2
    assert small.units(n) == [0, 0, 2, 4, 4]
    assert n.generators_t.p["load shedding"].tolist() == pytest.approx([0, 0, 200, 0, 0])


def test_an_insecure_root_is_cut_until_it_is_secure():
    n = small.base(hours=2)
    fitted = rf.fit(n, small.spec()).model_dump()
    for row in fitted["losses"][0]["rows"]:
        row["loss"] *= 0.5
    run = roll(n, rf.FrequencySecurity(Coefficients(**fitted)), uncertain=[])
    assert run.steps["cuts"].min() > 0
    assert small.units(n) == [3, 3]
    assert rf.verify(n, small.spec()).secure


def test_the_single_frequency_baseline_is_reported_and_not_repaired(caplog):
    n = small.add_region(small.base(hours=2))
    n.add("Generator", "far", **small.GAS | {"bus": "b", "marginal_cost": 5})
    run = roll(n, rf.FrequencySecurity(rf.fit(n, small.spec(), "uniform")), uncertain=[])
    assert small.units(n) == [0, 0]
    assert not run.secure and len(run.verification.insecure_snapshots) == 2
    assert "breaks a regional limit in 2 of 2" in caplog.text


@pytest.mark.parametrize("secured", [True, False])
def test_an_infeasible_window_names_its_hour_and_keeps_those_before(secured, tmp_path):
    n = small.base([200, 200, 200, 100 if secured else 900, 200])
    n.generators_t.p["gas"] = 77.0
    with pytest.raises(rf.SolveError, match="window at 2030-01-01 02:00.*2 finished") as caught:
        roll(n, small.hook(n) if secured else None, look_ahead=2, uncertain=[], out=tmp_path)
    assert ("03:00:00 the constraints lack" in str(caught.value)) == secured
    assert n.generators_t.p.sum(axis=1).tolist() == pytest.approx([200, 200, 0, 0, 0])
    assert len(rf.read_network(tmp_path / "partial.nc").snapshots) == 2
    assert not (tmp_path / "schedule.nc").exists()


def test_a_window_that_times_out_stops_the_run():
    n = small.base(np.linspace(160, 390, 24))
    with pytest.raises(rf.SolveError, match="window at 2030-01-01 00:00.*time limit"):
        roll(n, small.hook(n), uncertain=[], solver_options={"time_limit": 1e-9})
    assert n.generators_t.p.empty and not n.is_solved


@pytest.fixture(scope="module")
def varied():
    n = small.base(
        [250, 390, 210, 330],
        [300, 40, 350, 100],
        units_before=3,
        start_up_cost=90,
        start_up_time=1,
        min_up_time=2,
    )
    add_backup(n)
    return n, small.hook(n, 40)


@pytest.mark.slow
def test_slow_paths_give_one_notice_and_the_same_answer(varied, caplog):
    seen = []

    def watch(window, snapshots):
        seen.append(snapshots[0])

    schedules = []
    for options in ({}, {"solver_name": "scip"}, {"extra_functionality": watch}):
        caplog.clear()
        n = varied[0].copy()
        roll(n, varied[1], look_ahead=3, quantiles=(0.1, 0.9), **options)
        notices = [r for r in caplog.records if "slower" in r.message]
        assert [r.levelno for r in notices] == [logging.WARNING] * len(options)
        schedules.append(np.hstack([n.generators_t[a] for a in ("p", "status", "pfr")]))
    assert seen == list(n.snapshots)
    assert len(set(small.units(n))) > 1
    assert schedules[1] == pytest.approx(schedules[0], abs=1e-5)
    assert schedules[2] == pytest.approx(schedules[0], abs=1e-5)


@pytest.mark.slow
def test_the_users_rows_see_plain_tables_and_reach_every_window():
    n = small.base([300, 350, 400])

    def gas_covers_most(window, snapshots):
        floor = 0.8 * window.loads_t.p_set.loc[snapshots, "load"]
        window.model.add_constraints(window.model["Generator-p"].sel(name="gas") >= floor)

    roll(n, look_ahead=2, quantiles=(0.1, 0.9), extra_functionality=gas_covers_most)
    assert n.generators_t.p["gas"].tolist() == pytest.approx([240, 280, 320])


def test_constant_rows_of_the_user_are_built_once():
    n, calls = small.base(hours=8), []

    def more_inertia(window, snapshots):
        calls.append(snapshots)
        window.model.add_constraints(window.model["regfreq-inertia"] >= 2000)

    options = {"extra_functionality": more_inertia, "extra_is_constant": True}
    roll(n, small.hook(n), n.snapshots[:6], look_ahead=3, uncertain=[], **options)
    assert small.units(n) == [4] * 6 + [0] * 2
    assert len(calls) == 1


def test_a_second_call_goes_on_with_the_starts_that_the_first_ordered():
    n = small.base(400, [400, 400, 0, 0, 0], start_up_time=2, stand_by_cost=300, start_up_cost=9)
    add_backup(n)
    options = {
        "forecast": pd.DataFrame({"wind": [1, 1, 0.5, 1, 0]}, n.snapshots),
        "forecast_error": rf.ForecastError(step=0),
        "look_ahead": 3,
    }
    for part in (n.snapshots[:2], n.snapshots[2:]):
        roll(n, None, part, **options)
    assert small.units(n) == [0, 0, 2, 2, 4]
    assert n.generators_t.start_up["gas"].tolist() == [0, 0, 2, 0, 2]


@pytest.mark.slow
def test_a_second_call_takes_unsolved_hours_for_unknown_and_keeps_the_stored_level():
    n = small.base([0, 0, 200, 50, 50, 50], 0, units_before=2, up_time_before=9, min_up_time=4)
    n.add("StorageUnit", "lake", bus="a", p_nom=50, max_hours=2, p_min_pu=0)
    n.storage_units["state_of_charge_initial"] = 100.0
    n.generators.loc["gas", "stand_by_cost"] = 1000
    for part in (slice(2, 3), slice(3, 4), slice(4, 6)):
        roll(n, None, part, look_ahead=1, uncertain=[])
    assert n.storage_units_t.p["lake"].tolist() == pytest.approx([0, 0, 50, 50, 0, 0])
    assert small.units(n) == [0, 0, 2, 0, 1, 1]


@pytest.mark.slow
def test_free_flows_a_phase_shifter_and_options_for_another_method():
    n = small.base(load=[150, 170])
    n.add("Bus", ["b", "c"], v_nom=400)
    ring = {"bus0": ["a", "b", "c"], "bus1": ["b", "c", "a"], "p_nom": np.inf, "p_min_pu": -1}
    n.add("Link", ["ab", "bc", "ca"], **ring)
    n.add("Bus", "d", v_nom=400)
    n.add("Load", "far", bus="d", p_set=100)
    n.add("Line", "weak", bus0="a", bus1="d", x=16, s_nom=10)
    n.add("Transformer", "shifter", bus0="a", bus1="d", x=0.1, s_nom=90)
    n.transformers[["phase_shift_min", "phase_shift_max"]] = -30.0, 30.0
    options = {"solver": "ipm", "run_crossover": "off", "threads": 1}
    roll(n, uncertain=[], solver_options=options)
    highspy.Highs.resetGlobalScheduler(True)
    assert n.transformers_t.p0["shifter"].tolist() == pytest.approx([90, 90])
    shift = np.rad2deg(10 * 16 / 400**2 - 90 * 0.1 / 90)
    assert n.transformers_t.phase_shift_opt["shifter"].tolist() == pytest.approx([shift] * 2)


@pytest.mark.slow
def test_an_outage_and_uneven_weightings_need_no_rebuild(caplog):
    n = small.base(hours=3)
    n.add("Generator", "cheap", **small.GAS | {"marginal_cost": 5})
    n.generators_t.p_max_pu["cheap"] = [1.0, 0.0, 1.0]
    n.snapshot_weightings = n.snapshot_weightings.mul([1.0, 2.0, 1.0], axis=0)
    run = roll(n, small.hook(n), look_ahead=2, uncertain=[])
    assert (small.units(n, "cheap"), small.units(n)) == ([3, 0, 3], [0, 3, 0])
    assert run.steps["cost"].tolist() == pytest.approx([870, 2 * 1620, 870])
    assert "built anew" not in caplog.text


@pytest.mark.slow
def test_each_investment_period_starts_afresh_with_what_is_built():
    n = small.base(hours=2, start_up_cost=100)
    n.add("Generator", "new", **small.GAS | {"marginal_cost": 5, "build_year": 2040})
    n.investment_periods = [2030, 2040]
    run = roll(n, small.hook(n), quantiles=(0.1, 0.9))
    assert (small.units(n), small.units(n, "new")) == ([3, 3, 0, 0], [0, 0, 3, 3])
    assert run.secure


@pytest.mark.slow
def test_a_plan_is_operated_at_its_capacities():
    n = small.base(hours=2)
    n.add(
        "Generator",
        "condenser",
        bus="a",
        p_max_pu=0,
        p_nom_extendable=True,
        p_nom_max=100,
        capital_cost=1,
        inertia_constant=5,
    )
    hook = small.hook(n)
    with pytest.raises(rf.InputError, match="'condenser' is extendable.*Solve the plan first"):
        roll(n, hook)
    rf.optimize(n, hook)
    run = roll(n, hook, quantiles=(0.1, 0.9))
    assert n.generators.p_nom_opt["condenser"] == pytest.approx(100)
    assert small.units(n) == [2, 2]
    assert run.secure and n.objective == pytest.approx(2 * 1120)


@pytest.mark.slow
def test_links_a_unit_loss_and_two_services():
    n = small.add_region(small.base(load=[300, 320], wind=0, ffr_max=10.0, ffr_cost=1.0))
    n.add("Bus", "abroad", carrier="AC", v_nom=400)
    n.add("Generator", "cheap", bus="abroad", p_nom=500, marginal_cost=1)
    n.add("Link", "cable", bus0="abroad", bus1="b", p_nom=200, efficiency=0.9)
    services = [rf.Service(name="pfr"), rf.Service(name="ffr", delivery=1)]
    hook = small.hook(
        n, contingencies=[rf.Contingency(link="cable")], services=services, rocof_max=None
    )
    n.add(
        "Generator", "spinning", bus="b", p_nom=10, p_max_pu=0, condenser=True, inertia_constant=5
    )
    run = roll(n, hook, quantiles=(0.1, 0.9), forecast_error=rf.ForecastError(step=1e-6))
    rolled = n.objective
    assert n.links_t.p1["cable"].tolist() == pytest.approx((-0.9 * n.links_t.p0["cable"]).tolist())
    assert n.buses_t.p["b"].tolist() == pytest.approx((-n.lines_t.p0["a-b"]).tolist())
    assert run.secure and n.generators_t.ffr["gas"].min() > 0
    rf.optimize(n, hook)
    assert rolled == pytest.approx(n.objective)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda n: n.add("GlobalConstraint", "cap", constant=1), {}, "'cap' limits a total"),
        (lambda n: n.add("Generator", "x", bus="a", e_sum_max=5), {}, "'x' has an e_sum"),
        (lambda n: n.add("Generator", "x", bus="a", marginal_cost_quadratic=1), {}, "'x' has a q"),
        (lambda n: n.add("Generator", "x", **small.GAS, start_up_time=4), {"look_ahead": 4}, "t 5"),
        (lambda n: n.add("Load", "x", bus="a", p_set=small.series(n, [1, np.nan])), {}, "nan"),
        (lambda n: n.set_scenarios(["x", "y"]), {}, "get_scenario"),
        (lambda n: n.set_snapshots(n.snapshots.delete(2)), {}, "jump to 2030-01-01 03:00"),
        (None, {"snapshots": pd.date_range("2030", periods=9, freq="h")}, "08:00.*05:00"),
        (None, {"look_ahead": 0}, "look_ahead"),
        (None, {"look_ahead": 400}, "limit of 336"),
        (None, {"mip_gap": -1}, "mip_gap"),
        (None, {"seed": -1}, "seed"),
        (None, {"workers": 0}, "workers"),
        (None, {"resume": True}, "nothing to resume"),
        (None, {"solver_name": "higs"}, "Did you mean 'highs'"),
        (None, {"solver_options": {"timelimit": 1}}, "timelimit"),
        (None, {"hook": "gb.json"}, "Cannot read the spec or coefficient file"),
    ],
)
def test_bad_input_is_refused_and_leaves_the_network_alone(change, options, message):
    n = small.base(hours=6)
    if change:
        change(n)
    with pytest.raises(rf.InputError, match=message):
        roll(n, **options)
    assert n.generators_t.p.empty and not n.meta


def test_runs_are_checked_before_any_starts():
    n = small.base()
    with pytest.raises(rf.InputError, match="share a network"):
        rf.rolling_horizons({1: {"n": n}, 2: {"n": n}})
    with pytest.raises(rf.InputError, match="Run '2'.*Did you mean 'seed'"):
        rf.rolling_horizons({1: {"n": n}, 2: {"n": pypsa.Network(), "sede": 1}})
    assert not n.is_solved
