"""Ready-made services, and slips in the settings for curves, triggers and windows."""

import pypsa
import pytest

import pypsa_regfreq as rf

LOSS = rf.Contingency("a", 1000)
CURVE = [(0.015, 0), (0.5, 1)]
# The operator's deviation (Hz) for full response, and when (s) response starts and is full.
RULES = {
    "dc": (0.5, 0.5, 1),
    "dm": (0.2, 0.5, 1),
    "dr": (0.2, 2, 10),
    "sffr": (0.3, 0, 30),
    "fcr": (0.2, 0, 30),
    "ffr_497": (0.3, 0, 1.3),
    "ffr_496": (0.4, 0, 1),
    "ffr_495": (0.5, 0, 0.7),
}


@pytest.fixture(scope="module")
def bus():
    n = pypsa.Network()
    n.add("Bus", "a")
    return n


@pytest.mark.parametrize("name", RULES)
def test_a_ready_made_service_keeps_its_operators_times(bus, name):
    """The fall passes the deviation for full response within 25 ms, and goes on falling."""
    service, (full_at, starts, full) = rf.Service.preset(name.upper()), RULES[name]
    spec = rf.SecuritySpec(LOSS, services=service)
    fall = 50 - rf.simulate(bus, spec, LOSS, {"a": 1250}, {name: {"a": 100}}).trace()["a"]
    delivered = 1000 - 50 * fall.diff().shift(-1) / 0.01
    assert delivered[: starts - 0.03].to_numpy() == pytest.approx(0, abs=0.1)
    assert delivered[(starts + full) / 2 :].iloc[0] < 90 < 95 < delivered[full + 0.03 :].iloc[0]
    assert (service.trigger or service.curve[-1][0]) == full_at


def test_a_file_states_them_or_starts_from_a_ready_made_one(tmp_path):
    (tmp_path / "spec.toml").write_text(
        'preset = "gb"\ncontingencies = [{region = "a", loss = 1000}]\n'
        '[[services]]\npreset = "dc"\nname = "fast"\n'
        '[[services]]\nname = "droop"\ncurve = [[0.015, 0], [0.5, 1]]\nlag = 4\n'
        '[[services]]\nname = "ffr"\ntrigger = 0.3\n'
    )
    services = [
        rf.Service.preset("dc", name="fast"),
        rf.Service("droop", curve=CURVE, lag=4),
        rf.Service("ffr", trigger=0.3),
    ]
    settings = {"rocof_window": 0.5, "swing_damping": 0.05}
    assert rf.read_spec(tmp_path / "spec.toml") == rf.SecuritySpec(
        LOSS, services=services, **settings
    )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"curve": [(0, 0), (0.2, 1), (0.5, 0.5)]}, "falls from 1 to 0.5 at 0.5 Hz. Give each"),
        ({"curve": [(0, 0), (0.2, 0.5), (0.2, 1)]}, "List each once.* trigger"),
        ({"curve": [(49.8, 1), (50, 0)]}, "For 49.7 Hz.* give 0.3"),
        ({"curve": [(0, 0), (-0.2, 1)]}, "without a sign"),
        ({"curve": [(0, 0), (0.2, 100)]}, "For 5%, give 0.05"),
        ({"curve": [(0.2, 0.05), (0.5, 1)]}, "Begin with a share of 0"),
        ({"curve": [0.2, 1]}, "two or more points"),
        ({"curve": [(0, 0), (float("nan"), 1)]}, "finite"),
        ({"curve": CURVE, "trigger": 0.3}, "make two services"),
        ({"curve": CURVE, "delivery": 3}, "give lag=1 instead"),
        ({"curve": CURVE, "delay": 500}, "Give both in s"),
        ({"lag": 1}, "lag but no curve"),
        ({"trigger": 49.7}, "give 0.3"),
        ({"trigger": -0.3}, "above 0"),
    ],
)
def test_an_impossible_service_is_refused_with_its_fix(fields, message):
    with pytest.raises(rf.InputError, match=message):
        rf.Service("x", **fields)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"rocof_window": -0.5}, "rocof_window is -0.5. Give a number of 0 or more"),
        ({"rocof_window": 500}, "For 500 ms, give 0.5"),
        ({"swing_damping": 5}, "For 5%, give 0.05"),
        ({"services": {"preset": "fcrr"}}, "Did you mean 'fcr'"),
    ],
)
def test_an_impossible_setting_is_refused_with_its_fix(fields, message):
    with pytest.raises(rf.InputError, match=message):
        rf.SecuritySpec(LOSS, **fields)
