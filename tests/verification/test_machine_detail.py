"""`detail="machines"`, against closed forms, the regional model and ANDES."""

import numpy as np
import pandas as pd
import pytest
import small
from pytest import approx

import pypsa_regfreq as rf
from pypsa_regfreq.simulation import trace_in

NO_LIMITS = {"rocof_max": None, "nadir_max": None, "qss_max": None}


def machine(n, name, bus, p_nom=1000, **columns):
    offers = {"inertia_constant": 5.0, "p_min_pu": 0.01, "pfr_max": 300.0}
    n.add("Generator", name, bus=bus, p_nom=p_nom, **offers | columns)


def by_machine(n, *contingencies, **fields):
    spec = rf.SecuritySpec(contingencies=contingencies, **{"damping": 0} | fields)
    return rf.verify(n, spec, detail="machines")


def kundur():
    """The two-area system of Kundur's Power System Stability and Control, as ANDES ships it."""
    n = small.empty(2)
    n.add("Bus", [str(b) for b in range(1, 11)], v_nom=100, region=list("1122111222"))
    ends = ["5 6", "6 7", "7 8", "8 9", "9 10", "1 5", "2 6", "3 9", "4 10"]
    x = np.array([2.5, 1, 22 / 3, 1, 2.5, 1.2, 1.2, 1.2, 1.2])
    bus0, bus1 = map(list, zip(*map(str.split, ends), strict=True))
    n.add("Line", ends, bus0=bus0, bus1=bus1, x=x, r=np.r_[x[:5] / 10, [0.1] * 4], s_nom=1e4)
    n.add("Load", ["7", "8"], bus=["7", "8"], p_set=[1159, 1575])
    units = list("1234")
    governor = {"droop": 0.05, "governor_lag": 0.49, "turbine_lead": 2.1, "turbine_lag": 7.0}
    data = {"inertia_constant": [6.5, 6.5, 6.175, 6.175], "transient_reactance": 0.3}
    machine(n, units, units, 900, **data, **governor)
    output = dict(zip(units, [726.8, 700, 700, 700], strict=True))
    return small.write(n, p=output, pfr={unit: [170, 60] for unit in units})


def test_kundur_agrees_with_andes():
    """ANDES 2.0.0 has full machines and exciters, and loads of constant power."""
    step = rf.Contingency(bus="7", loss=200)
    found = by_machine(kundur(), step, frequency=60, rocof_window=0.5, swing_damping=0.05)
    table = found.table
    assert table["nadir"].tolist() == approx([0.4270, 0.4333, 1.0801, 1.0801], rel=0.05)
    assert table["rocof"].tolist() == approx([0.3108, 0.3075] * 2, rel=0.05)
    assert table["qss"].tolist() == approx([0.1782] * 4, rel=0.02)
    assert table["machine_rocof"].iloc[0] == approx(0.3257, rel=0.05)
    assert (table["machine_rocof"] > table["rocof"]).all()
    assert table["secure"].tolist() == [True, True, False, False]
    assert "with a node for each machine, the nadir in region" in found.explain()
    assert repr(found) == "Verification(INSECURE in 1 of 2 snapshots, by machine)"
    drawn = 60 - trace_in(found, 1, 0).min()
    assert drawn.tolist() == approx(table["nadir"].iloc[2:].tolist(), abs=1e-4)


def three_regions():
    """Lossless, with a bus for each region and no reactance: both models are then the same."""
    n = small.empty(2)
    n.add("Bus", list("abc"), v_nom=400)
    n.add(
        "Line", ["ab", "bc", "ca"], bus0=list("abc"), bus1=list("bca"), x=[60, 90, 150], s_nom=1e4
    )
    n.add("Load", list("abc"), bus=list("abc"), p_set=[900, 700, 300])
    n.add("Link", "dc", bus0="a", bus1="c", p_nom=100)
    for name, size in {"a": 2000, "b": 1000, "b2": 500, "c": 800}.items():
        machine(n, name, name[0], size, high_max=300.0, fast_max=50.0)
    output = {"a": [1100, 700], "b": [400, 500], "b2": 150, "c": [250, 550]}
    held = dict.fromkeys(output, 60)
    small.write(n, p=output, pfr=held, high=held, fast={"b": 40, "c": 30})
    return small.write(n, "links", p0={"dc": 80})


@pytest.mark.parametrize(
    ("fast", "fields"),
    [
        ({"delay": 0.13, "delivery": 1.01}, {}),
        ({"trigger": 0.2, "delay": 0.1, "delivery": 1}, {"rocof_window": 0.33}),
        ({"curve": [(0.02, 0), (0.5, 1)], "delay": 0.11, "lag": 0.2}, {"swing_damping": 0.08}),
    ],
    ids=["ramp", "trigger", "curve"],
)
def test_without_machine_data_both_models_agree(fast, fields):
    events = [
        rf.Contingency("a", 200, inertia=1000),
        rf.Contingency(bus="c", surplus=90),
        rf.Contingency(generator="b2"),
        rf.Contingency(link="dc"),
        rf.Contingency(split=["c"]),
    ]
    services = [rf.Service("pfr"), rf.Service("fast", **fast), rf.Service("high", direction="down")]
    spec = rf.SecuritySpec(events, services=services, damping=0.02, zenith_max=0.5, **fields)
    n = three_regions()
    small.write(n, "lines", p0={"ab": [156, 8], "bc": [6, -42], "ca": [36, 288]})
    n.lines_t.p1 = -n.lines_t.p0
    regional, detailed = (rf.verify(n, spec, detail=x).table for x in ("regions", "machines"))
    assert detailed.columns.tolist() == [
        *regional,
        *["relay_rocof"] * bool(spec.rocof_window),
        "machine_rocof",
        "machine_nadir",
        "machine_zenith",
    ]
    assert 0 < regional["secure"].mean() < 1
    regional = regional.drop(columns=["swing", "swing_margin"], errors="ignore")
    pd.testing.assert_frame_equal(detailed[regional.columns], regional, rtol=2e-3, atol=2e-3)


def one_bus():
    n = small.empty()
    n.add("Bus", "a", v_nom=400)
    n.add("Load", "load", bus="a", p_set=1000)
    return n


def test_a_loss_is_shared_by_reactance_at_a_bus_and_by_inertia_in_a_region():
    n = one_bus()
    machine(n, "near", "a", 800, power_factor=0.8, transient_reactance=0.1, inertia_constant=2.0)
    machine(n, "far", "a", 1000, transient_reactance=0.3, inertia_constant=8.0)
    small.write(n, p={"near": 500, "far": 500}, pfr={"near": 200, "far": 200})
    found = by_machine(n, rf.Contingency(bus="a", loss=200, name="bus"), rf.Contingency("a", 200))
    assert found.table["inertia"].tolist() == approx([10_000] * 2)
    assert found.table["rocof"].tolist() == approx([50 * 200 / 2 / 10_000] * 2)
    assert found.table["machine_rocof"].tolist() == approx([50 * 150 / 2 / 2000, 0.5])
    assert any("'near' reaches 1.875 Hz/s" in caveat for caveat in found.caveats)
    assert rf.verify(n, found.system.spec).table["inertia"].tolist() == approx([10_000] * 2)


def test_only_what_is_credited_and_left_has_a_governor():
    n, governor = one_bus(), {"droop": 0.05, "deadband": 0.02, "governor_lag": 0.5}
    machine(n, "units", "a", 1000, committable=True, p_nom_mod=200, **governor)
    machine(n, "off", "a", committable=True, **governor)
    machine(n, "full", "a", 600, **governor)
    machine(n, "unscheduled", "a", machine_damping=2.0, **governor)
    output = {"units": 240, "off": 0, "full": 590, "unscheduled": 170}
    claims = {"units": 300, "off": 300, "full": 300}
    small.write(n, p=output, status={"units": 4, "off": 0}, pfr=claims)
    table = by_machine(n, rf.Contingency(generator="units")).table
    # Three units of 80 MW/Hz are left, 10 MW of headroom, and 40 MW/Hz of damping.
    assert table["qss"].item() == approx((60 - 10 + 240 * 0.02) / (240 + 40))
    assert table["rocof"].item() == approx(50 * 60 / 2 / (5 * 2200))


def test_a_change_in_line_losses_counts_only_where_it_hurts():
    n = one_bus()
    n.add("Bus", "b", v_nom=400)
    n.add("Line", "ba", bus0="b", bus1="a", x=20, r=4, s_nom=1e4)
    n.buses["region"] = "all"
    machine(n, "far", "b", 5000, droop=0.05, high_max=300.0)
    machine(n, "condenser", "a", 1, p_min_pu=0, p_max_pu=0, pfr_max=0.0)
    small.write(n, p={"far": 1000}, pfr={"far": 300}, high={"far": 300})
    events = rf.Contingency(bus="a", loss=200), rf.Contingency(bus="a", surplus=200)
    services = rf.Service("pfr"), rf.Service("high", direction="down")
    given = 2000 * by_machine(n, *events, services=services).table["qss"].to_numpy()
    # The flow changes by the event, and by the half of the losses that is taken at its far end.
    flow = 1000 + np.array([1, -1]) * (200 + given) / 2
    assert given == approx(200 + 4 / 400**2 * np.abs(flow**2 - 1000**2), rel=1e-4)
    n.lines["r"] *= -1  # so that the losses change the other way
    assert by_machine(n, *events, services=services).table["qss"].tolist() == approx([0.1] * 2)


def test_a_split_strikes_at_the_buses_that_it_opens():
    n = one_bus()
    n.add("Bus", ["b", "c"], v_nom=400)
    n.buses["region"] = ["west", "west", "east"]
    n.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], x=48, s_nom=1e4)
    for bus in "abc":
        machine(n, bus, bus, transient_reactance=0.3)
    small.write(n, p={"a": 450, "b": 450, "c": 100})
    table = by_machine(n, rf.Contingency(split=["east"])).table
    assert table["rocof"].tolist() == approx([0.25, 0.5])
    # The line is as long as a machine's reactance, so the nearer one meets two thirds.
    assert table["machine_rocof"].tolist() == approx([0.5 * 2 / 3, 0.5])
    corridor = rf.Corridor(region0="west", region1="east", reactance=72, voltage=400)
    merged = by_machine(n, rf.Contingency(split=["east"]), corridors=[corridor]).table
    assert merged["machine_rocof"].tolist() == approx([0.25, 0.5])


def test_what_grows_or_has_no_machine_is_never_secure():
    n = one_bus()
    machine(n, "hunting", "a", 2000, droop=0.005, governor_lag=1.0, turbine_lag=2.0)
    small.write(n, p={"hunting": 1000}, pfr={"hunting": 300})
    found = by_machine(n, rf.Contingency("a", 20), **NO_LIMITS)
    assert not found.secure
    assert "a swing does not die away" in found.explain()
    alone = by_machine(n, rf.Contingency(generator="hunting"))
    assert np.isinf(alone.table[["nadir", "rocof", "machine_nadir"]]).all(axis=None)
    assert "is unbounded" in alone.explain()


def test_slips_are_named():
    n, loss = one_bus(), rf.Contingency("a", 20)
    machine(n, "steam", "a", 2000, droop=0.9, turbine_lead=2.0)
    machine(n, "gas", "a", governor_lag=0.5)
    small.write(n, p={"steam": 500, "gas": 500}, pfr={"gas": 50})
    with pytest.raises(rf.InputError, match="Give 'regions' or 'machines'"):
        rf.verify(n, rf.SecuritySpec(loss), detail="machine")
    with pytest.raises(rf.InputError, match="'steam' has a turbine_lead but no turbine_lag"):
        by_machine(n, loss)
    n.generators["turbine_lead"] = 0.0
    said = " ".join(by_machine(n, loss).caveats)
    assert "droop is 0.9, which looks like per cent" in said
    assert "'gas' has a governor's deadband or lags but no droop" in said
