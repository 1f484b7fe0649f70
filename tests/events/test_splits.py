"""System splits: the scheduled flow over the cut is the imbalance, and each side is alone."""

import numpy as np
import pandas as pd
import pytest
import small
from swing import deviations

import pypsa_regfreq as rf

ROCOF_ONLY = {"nadir_max": None, "zenith_max": None, "qss_max": None}


def split(*regions, limits=ROCOF_ONLY, **changes):
    contingency = rf.Contingency(split=regions, limits=limits, name="split")
    return rf.SecuritySpec(contingency, **{"damping": 0} | changes)


def exporting(hours=1):
    """Free wind in b, behind a condenser of 1,000 MWs, and the load in a."""
    n = small.add_region(small.base(load=200, wind=0, hours=hours))
    n.add("Generator", "b wind", bus="b", p_nom=400)
    n.add("Generator", "b condenser", bus="b", p_nom=200, p_max_pu=0, inertia_constant=5.0)
    return n


def test_the_optimiser_trades_only_what_the_lighter_side_survives(tmp_path):
    n, spec = exporting(), split("b")
    verification = rf.optimize(n, spec, save_cuts=tmp_path / "cuts.json")
    assert n.lines_t.p0["a-b"].tolist() == pytest.approx([-40])  # 2·1,000 MWs·1 Hz/s / 50 Hz
    table = verification.table.xs("split", level="contingency")
    assert table["loss"].tolist() == pytest.approx([40, -40])
    assert table["rocof"].tolist() == pytest.approx([1000 / table["inertia"].iloc[0], 1])

    stricter = rf.verify(n, split("a", limits=ROCOF_ONLY | {"rocof_max": 0.9}))
    assert "the RoCoF in region 'b' reaches 1.0000 Hz/s (limit 0.9 Hz/s)" in stricter.explain()
    rf.report.write_report(stricter, tmp_path / "page.html")
    assert "split" in (tmp_path / "page.html").read_text()

    n.lines_t.p0, n.lines_t.p1 = (pd.DataFrame(index=n.snapshots) for _ in range(2))
    assert rf.verify(n, spec).table["loss"].tolist() == pytest.approx([40, -40])

    small.solve(again := exporting(), rf.FrequencySecurity(tmp_path / "cuts.json"))
    assert again.lines_t.p0["a-b"].tolist() == pytest.approx([-40])


def test_the_scheduler_and_the_prices_see_a_split():
    n = exporting(hours=3)
    n.generators.loc["gas", ["committable", "p_nom_mod", "p_min_pu"]] = False, 0, 0.25
    # Each MWs in b lets 0.04 MW of wind take the place of gas, at 10 for each MWh.
    assert rf.prices(n, split("b"))["inertia", "b"].tolist() == pytest.approx([0.4] * 3)
    rf.rolling_horizon(n, split("b"), uncertain=[], look_ahead=2)
    assert n.lines_t.p0["a-b"].tolist() == pytest.approx([-40] * 3)


def test_a_stated_flow_is_simulated_on_each_side_alone():
    spec = split("b", services=["pfr", rf.Service("high", direction="down")])
    given = {"a": 5000, "b": 1000}, {"pfr": {"a": 400, "b": 7}, "high": {"b": 100}}
    result = rf.simulate(exporting(), spec, spec.contingencies[0], *given, loss=-30)
    assert result.nadir.tolist() == pytest.approx([125 * 30**2 / (5000 * 400), 0])
    assert result.zenith.tolist() == pytest.approx([0, 125 * 30**2 / (1000 * 100)])
    assert np.sign(result.trace().loc[0.5] - 50).tolist() == [-1, 1]
    with pytest.raises(rf.InputError, match="MW that the regions it names import"):
        rf.simulate(exporting(), spec, spec.contingencies[0], *given)


TIES = {(0, 1): 400.0, (1, 2): 30.0, (2, 3): 30.0, (3, 0): 30.0}
INERTIA = np.array([3000.0, 2000, 50_000, 60_000])


def ring():
    """Power from c to d also passes through b and a, which are balanced together."""
    n = small.empty()
    n.add("Bus", list("abcd"), v_nom=400)
    for (i, j), ohms in TIES.items():
        n.add("Line", f"{i}{j}", bus0="abcd"[i], bus1="abcd"[j], x=ohms, s_nom=9000)
    n.add(
        "Generator",
        list("abcd"),
        " condenser",
        bus=list("abcd"),
        p_nom=INERTIA / 5,
        p_max_pu=0,
        inertia_constant=5.0,
    )
    n.add("Generator", ["cheap", "dear"], bus=["c", "d"], p_nom=4000, marginal_cost=[1, 2])
    n.add("Load", "town", bus="d", p_set=3000)
    return n


def steepest(n):
    flow = n.lines_t.p0.iloc[0]
    lacking = np.array([flow["30"], -flow["12"]])
    return np.abs(deviations({(0, 1): 400.0}, INERTIA[:2], lacking, [0, 0])[1]).max(1)


def test_power_that_only_passes_through_a_side_still_swings_it():
    n, spec = ring(), split("a", "b")
    small.solve(n)
    table = rf.verify(n, spec).table
    assert table["loss"].iloc[:2].sum() == pytest.approx(0, abs=1e-6)
    assert table["rocof"].iloc[:2].tolist() == pytest.approx(steepest(n), rel=1e-4)
    assert not table["secure"].all()

    rf.optimize(n, spec)
    assert 0.99 < steepest(n).max() < 1 + 1e-6

    n.lines_t.p0, n.lines_t.p1 = 0 * n.lines_t.p0, 0 * n.lines_t.p1
    with pytest.raises(rf.InputError, match=r"flows are missing .* n\.lpf"):
        rf.verify(n, spec)


@pytest.mark.slow
def test_the_scheduler_learns_cuts_on_power_that_passes_through():
    rf.rolling_horizon(n := ring(), split("a", "b"), uncertain=[], look_ahead=1)
    assert 0.99 < steepest(n).max() < 1 + 1e-6


@pytest.mark.slow
def test_a_side_loses_what_arrives_over_a_lossy_line():
    n = exporting()
    n.generators.loc["b condenser", "p_nom"], n.lines["r"], n.lines["s_nom"] = 2000, 100.0, 300.0
    n.generators.loc["gas", ["committable", "p_nom_mod", "p_min_pu"]] = False, 0, 0.25
    table = rf.optimize(
        n, split("b"), transmission_losses={"mode": "tangents", "segments": 8}
    ).table
    assert table["loss"].tolist() == pytest.approx([80, -n.generators_t.p["b wind"].iloc[0]])
    assert table["loss"].sum() < -1


@pytest.mark.parametrize(
    ("regions", "message"),
    [("ab", "cuts nothing around 'a'"), ("c", "cuts nothing around 'c'"), ("z", "unknown region")],
)
def test_a_split_that_cuts_nothing_is_refused(regions, message):
    n = exporting()
    small.add_island(n, "c")
    with pytest.raises(rf.InputError, match=message):
        rf.optimize(n, split(*regions))
