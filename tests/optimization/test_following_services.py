"""A window on RoCoF, curves and triggers, from the spec to schedules and prices."""

import numpy as np
import pytest
import small
from click.testing import CliRunner

import pypsa_regfreq as rf
from pypsa_regfreq.cli import main
from pypsa_regfreq.hook.necessary import necessary_constraints
from pypsa_regfreq.system import read_system
from pypsa_regfreq.verification import judgement

DC = rf.Service.preset("dc", name="pfr")
LATE = rf.Service.preset("dc", delay=0.4, lag=0.2)
NO_LIMITS = {"rocof_max": None, "nadir_max": None, "qss_max": None}

# The spec, the inertia (MWs), and the MW that a loss of 60 MW then needs.
KNOWN = {
    # 60 = 2·1000/50 + R·(0.5/2), at 1 Hz/s over the first 0.5 s of a ramp of 1 s.
    "window": ({"services": rf.Service("pfr", delivery=1), "rocof_window": 0.5}, 1000, 80),
    # At 0.35 Hz the curve gives 52.5%.
    "curve": ({"services": DC, "qss_max": 0.35}, 20_000, 60 / 0.525),
    # At 0.25 Hz/s, the nadir is 0.3 + 0.25·(0.2 + 0.8·(60/R)/2).
    "trigger": (
        {"services": rf.Service("pfr", trigger=0.3, delay=0.2, delivery=1), "nadir_max": 0.4},
        6000,
        120,
    ),
}


def one_bus(inertia, hours=1):
    n = small.empty(hours)
    small.add_island(n, "a")
    small.add_condenser(n, "a", inertia / 5)
    small.add_reserve(n, "a")
    return n


def two_regions(hours=1):
    """60 and 15 GWs. The curve's service costs 1 in the light region, and the ramp 5."""
    n = small.add_region(one_bus(60_000, hours), x=70)
    small.add_condenser(n, "b", 3000)
    small.add_reserve(n, "b", pfr_max=0.0, dc_max=1000.0, dc_cost=1.0)
    n.generators.loc["a reserve", ["p_nom", "pfr_max", "pfr_cost"]] = 5000, 5000, 5
    return n


def light_loss(**changes):
    fields = {"services": ["pfr", LATE], "swing_damping": 0.05, "rocof_max": None} | changes
    return small.spec(contingencies=[rf.Contingency("b", 900)], **fields)


@pytest.mark.parametrize("name", KNOWN)
def test_a_schedule_holds_the_known_response(name):
    changes, inertia, needed = KNOWN[name]
    n, spec = one_bus(inertia), small.spec(**changes)
    assert rf.optimize(n, spec).secure
    assert n.generators_t.pfr["a reserve"].item() == pytest.approx(needed, rel=0.015)
    n.generators_t.pfr["a reserve"] = 0.97 * needed
    assert not rf.verify(n, spec).secure


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_the_scheduler_and_prices_find_it_too(name, tmp_path):
    changes, inertia, needed = KNOWN[name]
    n, spec = one_bus(inertia, hours=2), small.spec(**changes)
    prices = rf.prices(n, spec)
    assert prices["pfr", "a"].tolist() == pytest.approx([2, 2])
    assert prices.attrs["objective"] == pytest.approx(2 * 2 * needed, rel=0.015)
    if name == "window":  # a MWs is worth 0.04 MW of loss, and a MW of response 0.25
        assert prices["inertia", "a"].tolist() == pytest.approx([2 * 0.04 / 0.25] * 2)
    assert rf.rolling_horizon(n, spec, look_ahead=2, save_cuts=tmp_path / "cuts.json").secure
    assert n.generators_t.pfr["a reserve"].tolist() == pytest.approx([needed] * 2, rel=0.015)
    assert rf.FrequencySecurity(tmp_path / "cuts.json").spec == spec


def test_a_lasting_swing_is_insecure_without_any_limit_and_is_explained(tmp_path):
    n, spec = two_regions(), light_loss(**NO_LIMITS)
    held = {"pfr": {"a reserve": 400}, "dc": {"b reserve": 600}}
    result = rf.verify(small.write(n, p={"a wind": 200}, **held), spec)
    assert not result.secure
    assert "does not die away" in result.explain()
    assert "less than 600 MW of dc in 'b'" in result.explain()

    n.export_to_netcdf(tmp_path / "n.nc")
    (tmp_path / "spec.toml").write_text(
        "rocof_max = false\nnadir_max = false\nqss_max = false\nswing_damping = 0.05\n"
        'contingencies = [{region = "b", loss = 900}]\n'
        'services = ["pfr", {preset = "dc", delay = 0.4, lag = 0.2}]\n'
    )
    state = [
        "--inertia",
        "a=60000",
        "--inertia",
        "b=15000",
        "--response",
        "a=400",
        "--response",
        "dc:b=600",
    ]
    files = [str(tmp_path / "n.nc"), "--spec", str(tmp_path / "spec.toml")]
    run = CliRunner().invoke(main, ["simulate", *files, *state])
    assert (run.exit_code, "does not die away" in run.output) == (3, True)


@pytest.mark.slow
def test_cuts_hold_back_a_cheap_curve_that_would_feed_the_swing():
    n, spec = two_regions(hours=2), light_loss(qss_max=0.4)
    for schedule in (rf.optimize, lambda *given: rf.rolling_horizon(*given, look_ahead=2)):
        assert schedule(n, spec).secure
        dc = n.generators_t.dc["b reserve"].iloc[0]
        # A cut asks that even the faintest swing halves in 15 s, so a little more stays secure.
        trials = np.arange(0.0, 600, 10)
        response = {"pfr": {"a": 901 - (0.05 + 0.95 * 2 / 3) * trials}, "dc": {"b": trials}}
        inertia = {"a": 60_000, "b": 15_000}
        secure = rf.simulate(n, spec, spec.contingencies[0], inertia, response).secure
        assert 0.75 * trials[secure].max() < dc < trials[secure].max() + 10 < 300


@pytest.mark.slow
def test_cuts_climb_past_the_ripple_that_a_window_puts_on_a_light_region():
    n, spec = two_regions(), light_loss(services="pfr", rocof_max=1, rocof_window=0.5)
    columns = ["p_nom_extendable", "p_nom_min", "p_nom_max", "capital_cost"]
    n.generators.loc["b condenser", columns] = True, 20, 5000, 100
    assert rf.optimize(n, spec).secure
    trials = np.arange(100.0, 25_000, 50)
    state = {"a": 60_000, "b": trials}, {"pfr": {"a": n.generators_t.pfr["a reserve"].item()}}
    least = trials[rf.simulate(n, spec, spec.contingencies[0], *state).secure].min()
    # The last tangent may overshoot. The first slope alone would need 22,500 MWs.
    assert least - 50 < 5 * n.generators.p_nom_opt["b condenser"] < 1.1 * least < 12_000


@pytest.mark.slow
def test_a_trigger_that_does_not_fire_is_not_counted_on():
    n = one_bus(100_000)
    small.add_reserve(n, small.add_island(n, "b"), pfr_max=0.0)
    n.generators.loc["a reserve", ["ffr_max", "ffr_cost"]] = 1000.0, 0.1
    services = [rf.Service("pfr", delivery=1), rf.Service("ffr", trigger=0.7, delivery=1)]
    # Damping holds the fall at 0.6 Hz without any response, and 10 MW bring it to 0.5.
    n.loads_t.p_set["a load"] = 400.0
    assert rf.optimize(n, small.spec(services=services, damping=0.25)).secure
    assert n.generators_t.pfr["a reserve"].item() == pytest.approx(10, abs=0.1)


@pytest.mark.slow
def test_the_report_shows_the_window_and_the_swing(tmp_path):
    n, spec = two_regions(), light_loss(rocof_max=2, rocof_window=0.5)
    small.write(n, p={"a wind": 200}, pfr={"a reserve": 400}, dc={"b reserve": 600})
    result = rf.verify(n, spec)
    rates = rf.report.plot_worst_event(result).axes[1].lines
    assert max(rates[1].get_ydata()) == pytest.approx(result.table["rocof"].max(), abs=0.002)
    rf.report.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert ">2 Hz/s over 0.5 s<" in page
    assert "does not die away" in page


@pytest.mark.parametrize(("window", "rocof"), [(0, 1.5), (0.5, 0.5), (0.3, None)])
def test_the_necessary_constraints_exclude_no_secure_state(window, rocof):
    services = [
        "pfr",
        rf.Service.preset("dc", delay=0.1),
        rf.Service("ffr", trigger=0.6, delivery=1),
    ]
    spec = light_loss(services=services, rocof_window=window, rocof_max=rocof, nadir_max=0.7)
    n = two_regions()
    n.generators["ffr_max"] = 0.0
    (event,), rng = read_system(n, spec, needs_offers=False).events, np.random.default_rng(0)
    at = event.swing.layout
    most = at.vector(inertia=[1e5, 4e4], response=np.c_[[500, 700, 700]], damping=200)
    x = rng.uniform(0, most, (300, at.size)) + at.vector(inertia=5000, loss=900, constant=1)
    secure = judgement.within_limits(judgement.margins_after(event, event.states(x))).all(1)
    slack = (x @ np.array([c.vector for c in necessary_constraints(spec, event)]).T).min(1)
    assert 0 <= slack[secure].min() < 45
    assert slack.min() < 0


def test_curves_without_swing_damping_get_a_warning(caplog):
    for damping in (0.05, 0):
        assert "swing_damping is 0" not in caplog.text
        spec = light_loss(swing_damping=damping)
        rf.simulate(two_regions(), spec, spec.contingencies[0], {"a": 60_000, "b": 15_000})
    assert "swing_damping is 0" in caplog.text


@pytest.mark.parametrize(
    ("changes", "method", "message"),
    [
        ({"services": DC}, "planes", "curve of 'pfr'.*rf.optimize"),
        (KNOWN["trigger"][0], "uniform", "trigger of 'pfr'.*rf.optimize"),
        ({"rocof_window": 0.5}, "uniform", "'rocof_window'.*rf.optimize"),
        ({"swing_damping": 0.05}, "paper", "'swing_damping'.*rf.optimize"),
    ],
)
def test_a_fit_refuses_by_name_what_it_cannot_cover(changes, method, message):
    with pytest.raises(rf.InputError, match=message):
        rf.fit(small.base(), small.spec(**changes), method)


@pytest.mark.slow
def test_the_default_fit_makes_use_of_a_window():
    """The first slope would need 22.5 GWs in the light region, which has 15."""
    n = two_regions()
    spec = light_loss(services="pfr", rocof_max=1, rocof_window=0.5)
    n.generators.loc["b condenser", ["p_nom_extendable", "p_nom_max", "capital_cost"]] = (
        True,
        3000,
        1,
    )
    small.solve(n, rf.FrequencySecurity(rf.fit(n, spec)))
    assert 0.9 < rf.verify(n, spec).table["rocof"].max() <= 1
