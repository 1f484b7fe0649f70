"""Variations on one bus with four gas units, each a kind of fault that PyPSA's users report."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import small
from small import GAS, base, solve, units

import pypsa_regfreq as rf
from pypsa_regfreq import report
from pypsa_regfreq.optimization import schedule_file

semantics, strict = small.semantics, small.strict


def cost(n):
    return round(n.objective, 2)


def test_base_case_with_nan_for_wind_then_solved_again_then_without_the_hook():
    n = base()
    assert np.isnan(n.generators.inertia_constant["wind"])
    hook = small.hook(n)
    for _ in range(2):
        assert solve(n, hook) == ("ok", "optimal")
        assert (units(n), cost(n)) == ([3], 1620)
        assert n.generators_t.p.gas.item() == pytest.approx(150)
        assert n.generators_t.pfr.gas.item() == pytest.approx(60)
        assert rf.verify(n, hook.spec).secure
    with pytest.raises(rf.InputError, match="already has frequency security"):
        n.optimize.solve_model(extra_functionality=hook)
    solve(n)
    assert n.generators_t.pfr.gas.item() == pytest.approx(60), "PyPSA leaves the old table"
    assert not rf.verify(n, hook.spec).secure


def test_relaxed_commitment_and_its_prices():
    n = base()
    hook = small.hook(n, loss=50)
    prices = rf.prices(n, hook)
    assert prices.iloc[0].to_dict() == pytest.approx(
        {("inertia", "a"): 1, ("pfr", "a"): 2}, abs=1e-6
    )
    assert n.generators_t.p.empty

    def relaxed(n, snapshots):
        hook(n, snapshots)
        n.model.variables.relax()

    solve(n, relaxed)
    assert (n.generators_t.status.gas.item(), cost(n)) == (pytest.approx(2.5), 1350)


def test_minimum_down_time_counts_units(semantics):
    n = base(load=250, wind=[0, 400, 0], min_down_time=2)
    assert rf.optimize(n, small.hook(n, loss=20)).secure
    assert (units(n), cost(n)) == ([3, 2, 3], 6120)
    assert n.generators_t.start_up.gas.tolist() == pytest.approx([3, 0, 1])
    assert n.generators_t.shut_down.gas.tolist() == pytest.approx([0, 1, 0])


@pytest.mark.slow
def test_scenarios_commit_apart_or_together(strict):
    n = base(load=320)
    n.set_scenarios({"windy": 0.5, "calm": 0.5})
    n.generators_t.p_max_pu["calm", "wind"] = 0.0
    hook = small.hook(n)

    def committed():
        return [round(n.generators_t.status[s, "gas"].item()) for s in ("windy", "calm")]

    solve(n, hook)
    assert (committed(), cost(n)) == ([3, 4], 2470)
    inertia = rf.verify(n, hook.spec).inertia["a"].droplevel("snapshot")
    assert inertia.to_dict() == {"windy": 1500, "calm": 2000}

    def shared(n, snapshots):
        status = n.model["Generator-status"]
        windy, calm = (status.sel(scenario=s, drop=True) for s in ("windy", "calm"))
        n.model.add_constraints(windy - calm == 0, name="shared")

    assert rf.optimize(n, hook, extra_functionality=shared).secure
    assert (committed(), cost(n)) == ([4, 4], 2720)


def test_an_inactive_cluster_gives_nothing():
    n = base()
    n.add("Generator", "cheap", **GAS | {"marginal_cost": 1, "active": False})
    verification = rf.optimize(n, small.hook(n))
    assert (units(n), cost(n), verification.inertia["a"].item()) == ([3], 1620, 1500)
    assert schedule_file.recorded_spec(n) == small.spec()


def test_a_region_whose_only_provider_is_inactive_is_named():
    n = base()
    hook = small.hook(n)
    n.generators.loc["gas", "active"] = False
    n.generators.loc["wind", "marginal_cost"] = 0.01  # PyPSA builds no model without a cost
    for attempt in (lambda: small.hook(n), lambda: solve(n, hook), lambda: rf.optimize(n, hook)):
        with pytest.raises(rf.SecurityError, match="cannot secure region 'a'"):
            attempt()


def test_a_loss_in_a_region_with_only_wind_is_refused():
    n = small.add_region(base())
    n.add("Generator", "wind b", bus="b", p_nom=100)
    n.add("Generator", "gas b", **GAS | {"bus": "b"})
    losses = [rf.Contingency(region="b", loss=60)]
    hook = small.hook(n, contingencies=losses)
    n.remove("Generator", "gas b")
    for attempt in (lambda: small.hook(n, contingencies=losses), lambda: rf.optimize(n, hook)):
        with pytest.raises(rf.SecurityError, match="region 'b'.*1,500 MWs of inertia"):
            attempt()


def test_a_shedders_headroom_is_not_response():
    n = base(load=300, p_min_pu=1)
    n.add("Generator", "load shedding", bus="a", p_nom=1000, marginal_cost=1000)
    with pytest.raises(rf.SecurityError, match="60 MW of pfr in 'a'"):
        rf.optimize(n, small.hook(n))


def test_a_shedder_in_kilowatts():
    n = base(load=400, wind=0)
    n.optimize.add_load_shedding(sign=1e-3, marginal_cost=1)
    verification = rf.optimize(n, small.hook(n))
    assert units(n) == [4]
    assert n.generators_t.p.gas.item() == pytest.approx(340)
    assert report.summarise(verification).shed == pytest.approx(60)


def test_what_is_not_built_gives_no_inertia():
    n = base()
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings["objective"] = [10.0, 5.0]
    n.add("Generator", "new", **GAS | {"marginal_cost": 4, "build_year": 2040, "lifetime": 30})
    hook = small.hook(n)
    verification = rf.optimize(n, hook, multi_investment_periods=True)
    assert (units(n), units(n, "new")) == ([3, 0], [0, 3])
    assert cost(n) == 10 * 1620 + 5 * (150 * 4 + 120)
    assert verification.inertia["a"].tolist() == [1500, 1500]


def test_a_time_limit_without_a_solution_leaves_nothing_behind():
    rng = np.random.default_rng(0)
    n = base(load=rng.uniform(200, 330, 24), wind=rng.uniform(0, 400, 24), start_up_cost=30)
    hook = small.hook(n)
    rf.optimize(n, hook)
    before = small.contents(n)
    with pytest.raises(rf.SolveError, match="No solution was found.*time_limit"):
        rf.optimize(n, hook, solver_options={"time_limit": 1e-9})
    assert small.contents(n) == before
    # Plain PyPSA calls this "ok", and writes zeros.
    solve(n, hook, time_limit=1e-9)
    with pytest.raises(rf.InputError, match="holds no schedule"):
        rf.verify(n, hook.spec)


def test_nan_is_named():
    n = base()
    hook = small.hook(n)
    n.generators["inertia_constant"] = np.nan
    for attempt in (lambda: small.hook(n), lambda: rf.optimize(n, hook)):
        with pytest.raises(rf.InputError, match="'inertia_constant' is NaN for every provider"):
            attempt()
    with pytest.raises(rf.InputError, match="loss is nan"):
        small.spec(loss=np.nan)


RELOAD = """
import sys, pypsa, pypsa_regfreq as rf
hook = rf.FrequencySecurity("rows.json")
for path in ("n.nc", "csv"):
    n = pypsa.Network(path)
    verification = rf.verify(n, hook.spec)
    verification.table.to_csv(f"{path}.table")
    rf.optimize(n, hook)
    print("result", verification.inertia["a"].item(), round(n.objective, 2))
"""


@pytest.mark.slow
def test_a_saved_schedule_verifies_and_solves_the_same_in_a_new_process(tmp_path):
    n = base()
    hook = small.hook(n)
    table = rf.optimize(n, hook).table
    hook.coefficients.save(tmp_path / "rows.json")
    n.export_to_netcdf(tmp_path / "n.nc")
    n.export_to_csv_folder(tmp_path / "csv")
    run = subprocess.run(
        [sys.executable, "-c", RELOAD], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert run.stdout.count("result 1500.0 1620.0") == 2, run.stderr
    for path in ("n.nc", "csv"):
        loaded = pd.read_csv(tmp_path / f"{path}.table", index_col=[0, 1, 2])
        np.testing.assert_allclose(loaded.to_numpy(float), table.to_numpy(float))


def test_another_reactance_needs_another_fit():
    n = small.add_region(base())
    hook = small.hook(n)
    n.lines["x"] *= 1.1
    with pytest.raises(rf.InputError, match="another grid.*Fit again"):
        solve(n, hook)
