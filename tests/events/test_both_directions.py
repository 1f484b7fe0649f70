"""Where curves, triggers and windows meet rises, links and machines."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_regfreq as rf

UP = rf.Service.preset("dm", name="up")
DOWN = rf.Service.preset("dm", name="down", direction="down")
SETTINGS = {"rocof_window": 0.5, "swing_damping": 0.05}


def schedule(held, north=15_000, **battery):
    """Return two regions of `north` and 60,000 MWs, whose battery holds so many MW each way."""
    n = pypsa.Network()
    n.set_snapshots(range(len(held)))
    n.add("Bus", ["N", "S"], v_nom=400)
    n.add("Line", "ac", bus0="N", bus1="S", x=70, s_nom=5000)
    n.add("Link", "hvdc", bus0="S", bus1="N", p_nom=900, p_set=900)
    for bus, inertia, load in (("N", north, 2000.0), ("S", 60_000, 9000.0)):
        size = max(inertia / 5, load)
        n.add("Load", bus, bus=bus, p_set=load)
        n.add("Generator", bus, bus=bus, p_nom=size, p_min_pu=0.1, inertia_constant=inertia / size)
        n.generators_t.p[bus] = load
    store = {"p_nom": 3000, "max_hours": 4, "state_of_charge_initial": 6000}
    n.add("StorageUnit", "battery", bus="N", up_max=900.0, down_max=900.0, **store | battery)
    for tables, name in ((n.links_t, "hvdc"), (n.lines_t, "ac")):
        tables.p0[name], tables.p1[name] = 900.0, -900.0
    n.storage_units_t.p["battery"], n.storage_units_t.state_of_charge["battery"] = 0.0, 6000.0
    for name in ("up", "down"):
        n.storage_units_t[name] = pd.DataFrame({"battery": held}, n.snapshots, dtype=float)
    return n


def swing_after_30_s(held, step=0.005):
    """Step the loss of the link with the curves of both directions, and return the Hz left."""
    mass, tie = np.array([[600.0], [2400.0]]), 2 * np.pi * 400**2 / 70
    damper, late = 2 * 0.05 * np.sqrt(tie / (1 / mass).sum()), round(UP.delay / step)
    fall = np.zeros((late + round(30 / step), 2, len(held)))
    angle = given = np.zeros(len(held))
    for k in range(late, len(fall) - 1):
        seen, apart = fall[k - late, 0], fall[k, 0] - fall[k, 1]
        asked = held * np.sign(seen) * np.interp(np.abs(seen), *np.transpose(UP.curve))
        given, angle = given + (asked - given) * step / UP.lag, angle + apart * step
        short = 900 - tie * angle - damper * apart
        fall[k + 1] = fall[k] + step * ([short - given, -short] - [[10], [45]] * fall[k]) / mass
    return np.abs(fall[-400:, 0]).max(0)


@pytest.mark.parametrize("detail", ["regions", "machines"])
def test_a_swing_about_nominal_is_fed_by_the_curves_of_both_directions(detail):
    held = np.array([60, 200])
    left = swing_after_30_s(held)
    assert left[0] < 0.01 < 0.3 < left[1]
    spec = rf.SecuritySpec(rf.Contingency(link="hvdc"), services=[UP, DOWN], **SETTINGS)
    verification = rf.verify(schedule(held), spec, detail=detail)
    assert verification.insecure_snapshots.tolist() == [1]
    assert "swing" in verification.explain()


def test_by_machine_a_window_may_begin_before_the_loss():
    # So light a region reaches its crest within the first window.
    n, loss = schedule([0], north=2000), rf.Contingency("N", 500)
    spec = rf.SecuritySpec(loss, services=[UP, DOWN], **SETTINGS)
    crest = 50 - rf.simulate(n, spec, loss, {"N": 2000, "S": 60_000}).trace(seconds=0.5)["N"]
    assert crest.max() > 1.2 * crest.iloc[-1]
    changes = {"damping": 0, "rocof_max": crest.max() / 0.51, "nadir_max": None, "qss_max": None}
    verification = rf.verify(n, spec.model_copy(update=changes), detail="machines")
    found = verification.table.iloc[0]
    assert found["relay_rocof"] == pytest.approx(crest.max() / 0.5, rel=2e-3)
    assert found["rocof"] < found["rocof_limit"] and not verification.secure
    assert verification.worst["value"].iloc[0] == found["relay_rocof"]
    assert f"{found['relay_rocof']:.4f}" in str(rf.report.summarise(verification))


def test_a_trigger_that_drives_frequency_the_other_way_is_named():
    static = rf.Service("up", trigger=0.1, delivery=1)
    spec = rf.SecuritySpec(rf.Contingency("S", 200), services=[static], **SETTINGS)
    verification = rf.verify(schedule([210, 600]), spec)
    assert verification.secure
    (said,) = verification.caveats
    assert said.startswith("In 1 of 2 snapshots triggered response")
    # 400 MW too many on 3,000 MWs/Hz and 55 MW/Hz, from about 0.13 Hz below nominal at 2.3 s.
    rise = 400 / 55 - (400 / 55 + 0.13) * np.exp(-55 / 3000 * 57.7)
    assert float(said.split("by up to ")[1].split()[0]) == pytest.approx(rise, abs=0.05)


def test_inverters_that_a_window_overloads_are_named():
    n = schedule([900], north=6000, inertia_constant=2.0, grid_forming=True)
    n.storage_units_t["online"] = pd.DataFrame({"battery": 3000.0}, n.snapshots)
    services = [rf.Service("up", delivery=2)]
    spec = rf.SecuritySpec(rf.Contingency("N", 600), services=services, **SETTINGS)
    verification = rf.verify(n, spec)
    assert verification.secure
    assert f"up to {50 * 600 / (2 * 12_000):.2f} times the power" in " ".join(verification.caveats)
    assert not rf.verify(n, spec.model_copy(update={"rocof_max": 1.3})).caveats
