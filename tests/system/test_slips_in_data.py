"""Slips in the data are named before any fit or solve, and a failure gives its cause."""

import logging
import re

import numpy as np
import pytest
import small
from click.testing import CliRunner

import pypsa_regfreq as rf
from pypsa_regfreq.cli import main
from pypsa_regfreq.optimization import solving
from pypsa_regfreq.system import read_system


@pytest.fixture(scope="module")
def grid():
    n = small.base(load=2000, hours=2, p_nom=4000, p_nom_mod=200, pfr_max=40.0)
    small.add_region(n, x=100)
    small.add_gas(n, "b", p_nom=1000)
    n.buses["region"] = ["South", "North"]
    return n


@pytest.fixture
def n(grid):
    with solving.scratch(grid):
        yield grid


def spec(loss=150, inertia=0, **changes):
    losses = [rf.Contingency(region="South", loss=loss, inertia=inertia)]
    return small.spec(contingencies=losses, **changes)


def put(table, name, **values):
    def change(n):
        for column, value in values.items():
            getattr(n, table).loc[name, column] = value

    return change


def add(component, **columns):
    return lambda n: n.add(component, "x", **columns)


def transformer(x):
    def change(n):
        n.lines["active"] = False
        n.add("Transformer", "x", bus0="a", bus1="b", x=x, s_nom=2000)

    return change


def corridor(reactance, voltage):
    stated = rf.Corridor(region0="South", region1="North", reactance=reactance, voltage=voltage)
    return spec(corridors=[stated])


def swing(ohms, kv):
    """Two masses on a spring: 20,000 and 5,000 MWs."""
    mass = 2 / 50 / (1 / 20_000 + 1 / 5000)
    return f"{float(f'{np.sqrt(2 * np.pi * kv**2 / ohms / mass) / (2 * np.pi):.3g}'):,g} Hz"


BOTH = ["a", "b"]
REFUSED = {
    f"{swing(100, 4e5)}.*implausible.*v_nom of Bus 'a', 'b'.* x ": put("buses", BOTH, v_nom=4e5),
    f"{swing(0.0625, 400)}.*implausible.*per unit.*v_nom.* x ": put("lines", "a-b", x=0.0625),
    "implausible.*Transformer's x": transformer(1e-4),
    "'a' is in the region 'South' and bus 'b' in 'South '": put("buses", "b", region="South "),
    "'South' and bus 'b' in 'SOUTH'": put("buses", "b", region="SOUTH"),
    r"in 'So uth\\xa0'": put("buses", "b", region="So uth\xa0"),
    "region of bus 'b' is ' '": put("buses", "b", region=" "),
    "Generator 'gas' .* unknown bus 'A'. Did you mean 'a'": put("generators", "gas", bus="A"),
    "Line 'a-b' .* 'b '. Did you mean 'b'.*'bus1'": put("lines", "a-b", bus1="b "),
    "Link 'x' .* unknown bus 'c'.*'bus2'": add("Link", bus0="a", bus1="b", bus2="c"),
    "Process 'x' .* unknown bus 'c'": add("Process", bus0="a", bus1="c"),
    "ShuntImpedance 'x' .* unknown bus 'c'": add("ShuntImpedance", bus="c"),
    "Generator 'x' has no 'bus'": add("Generator", p_nom=5000),
    "'gas' is a cluster whose p_nom is no multiple": put("generators", "gas", p_nom=4050.0),
    "'gas' has more units_before": put("generators", "gas", units_before=21),
    "'e_nom' of Store 'x' is -1": add("Store", bus="a", e_nom=-1),
}


@pytest.mark.parametrize("message", REFUSED)
def test_the_fit_refuses_what_a_solve_would(n, message):
    REFUSED[message](n)
    with pytest.raises(rf.InputError, match=message):
        rf.fit(n, spec())


def test_missing_ratings_stop_a_schedule_but_not_a_fit(n, caplog, tmp_path):
    n.lines["s_nom"] = 0.0
    n.export_to_netcdf(tmp_path / "n.nc")
    (tmp_path / "spec.toml").write_text('[[contingencies]]\nregion = "South"\nloss = 150')
    arguments = [tmp_path / "n.nc", "--spec", tmp_path / "spec.toml", "--out", tmp_path / "out"]
    result = CliRunner().invoke(main, ["schedule", *map(str, arguments)])
    assert result.exit_code == 1 and "No line has a rating" in result.output
    assert not (tmp_path / "out").exists()
    assert rf.fit(n, spec(rocof_max=None)).stiffness[0][1] < 0
    assert "No line has a rating" in caplog.text


def test_every_entry_point_names_an_implausible_swing(n, caplog):
    hook = rf.FrequencySecurity(rf.fit(n, spec(rocof_max=None)))
    state = {"South": 20_000, "North": 5000}
    for stated in (corridor(100, 4e5), corridor(0.0625, 400)):
        with pytest.raises(rf.InputError, match="implausible.*corridor.*v_nom"):
            rf.fit(n, stated)
    stiff = corridor(0.0625, 400)
    rf.simulate(n, stiff, stiff.contingencies[0], state)
    assert f"{swing(0.0625, 400)}. That frequency is implausible" in caplog.text
    n.buses["v_nom"] = 4e5
    for attempt in (
        lambda: rf.optimize(n, hook),
        lambda: rf.prices(n, hook),
        lambda: rf.rolling_horizon(n, hook),
        lambda: rf.verify(n, spec()),
        lambda: rf.simulate(n, spec(), spec().contingencies[0], state),
    ):
        with pytest.raises(rf.InputError, match="implausible.*v_nom"):
            attempt()


DOUBTED = {
    "If it is in GW, give loss=150": spec(0.15),
    "loss in kW": spec(150_000),
    "in seconds.*inertia=750": spec(inertia=5),
    "per cent, give damping=0.004": spec(damping=0.4),
    "'gas' is 800 MW, for a unit of 200 MW.*whole plant": put("generators", "gas", pfr_max=800.0),
    "'gas' is 0.2 MW, for a unit of 200 MW.*per unit": put("generators", "gas", pfr_max=0.2),
    "'p_max_pu' of Generator 'gas' reaches 90.*per cent": put("generators", "gas", p_max_pu=90.0),
    "'p_min_pu' of Generator 'gas' reaches 40": put("generators", "gas", p_min_pu=40.0),
    "'p_max_pu' of Generator 'wind' reaches 35": lambda n: n.generators_t.p_max_pu.update(
        {"wind": small.series(n, [0.5, 35])}
    ),
    "'s_max_pu' of Line 'a-b' reaches 70": put("lines", "a-b", s_max_pu=70.0),
    "'efficiency_store' .* 90.*per cent": add("StorageUnit", bus="a", p_nom=9, efficiency_store=90),
    "Transformer 'x' is 12.*per cent or ohms": transformer(12),
    f"{swing(100, 0.4)}.*implausible.*v_nom": put("buses", BOTH, v_nom=0.4),
}


@pytest.mark.parametrize("message", DOUBTED)
def test_a_warning_names_the_likely_unit(n, message, caplog):
    stated = DOUBTED[message]
    if callable(stated):
        stated(n)
        stated = spec()
    read_system(n, stated)
    [warning] = [r.getMessage() for r in caplog.records if r.name.startswith("pypsa_regfreq")]
    assert re.search(message, warning)


def test_odd_but_real_data_draw_no_warning(n, caplog):
    n.add("Bus", "mill", v_nom=400, region="DE1 10")
    n.add("Bus", "weir", v_nom=400, region="DE11 0")
    n.add("Line", ["mill", "weir"], bus0="a", bus1=["mill", "weir"], x=1.5, s_nom=1000)
    small.add_gas(n, "mill", p_nom=3, p_nom_mod=0, pfr_max=0.3)
    n.add("Generator", "profile in MW", bus="a", p_nom=1, p_max_pu=350)
    n.add("StorageUnit", "battery", bus="a", p_nom=50, pfr_max=100.0)
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", constant=1)
    caplog.clear()
    read_system(n, spec(loss=5, inertia=15))
    n.lines["active"] = n.lines.index != "a-b"  # the light mill is now the slowest swing
    read_system(n, spec())
    assert not caplog.text


def test_a_warning_shows_once_in_each_call_and_the_users_log_is_untouched(caplog):
    n = small.base(pfr_max=500.0)
    runs = {k: {"n": n.copy(), "hook": small.hook(n), "resume": k == 2} for k in (1, 2)}
    assert caplog.text.count("for a unit of 100 MW") == 2
    with pytest.raises(rf.InputError, match="nothing to resume"):
        rf.rolling_horizons(runs)
    assert caplog.text.count("for a unit of 100 MW") == 3

    class Chatty(dict):
        def items(self):
            for _ in range(2):
                logging.getLogger("mine").warning("again")
            return super().items()

    rf.simulate(n, small.spec(), small.spec().contingencies[0], Chatty(a=2000))
    assert caplog.text.count("again") == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("generators", "gas", p_nom_mod=0.0), "40 MW of pfr .*'gas' has no p_nom_mod"),
        (put("generators", "gas", pfr_max=0.2), "4.0 MW of pfr .*per unit"),
        (put("generators", "gas", active=False), "0 MW of pfr .*'gas' has active=False"),
        (put("generators", "gas", p_nom=0.0), "'gas' has a p_nom of 0"),
        (put("buses", BOTH, v_nom=1.0), "20,000 MWs of inertia and 800 MW of pfr.*set v_nom"),
    ],
)
def test_the_fit_says_what_the_fleet_has_and_why_that_is_little(n, change, message):
    change(n)
    with pytest.raises(rf.SecurityError, match=f"'South' has at most .*{message}") as error:
        rf.fit(n, spec(850, rocof_max=2, nadir_max=None if "v_nom" not in message else 2.0))
    assert "; it needs " in str(error.value)


def test_the_hook_names_an_outage_and_sets_the_fleet_beside_the_need():
    n = small.base(hours=2)
    small.add_condenser(n, "a", p_nom=100)
    hook = small.hook(n)
    n.generators_t.p_max_pu["gas"] = [1.0, 0.0]
    with pytest.raises(rf.SecurityError) as error:
        rf.optimize(n, hook)
    assert (
        "has at most 500 MWs of inertia and 0 MW of pfr; it needs 1,500 MWs of inertia for the "
        "RoCoF, and 60 MW of pfr for the settled fall. Generator 'gas' has an outage"
    ) in str(error.value)


def test_a_need_that_only_the_fit_has_is_given_in_figures_too():
    """Constraints fitted for 80 MW need 2,000 MWs, though 60 MW would need only 1,500."""
    n = small.base()
    strict = small.hook(n).coefficients
    (loss,) = strict.losses
    rows = [row.model_copy(update={"loss": row.loss * 80 / 60}) for row in loss.rows]
    losses = (loss.model_copy(update={"rows": tuple(rows)}),)
    n.generators.loc["gas", "p_nom"] = 300.0
    with pytest.raises(rf.SecurityError, match="most 1,500 MWs.*needs 2,00[01] MWs of inertia for"):
        small.solve(n, rf.FrequencySecurity(strict.model_copy(update={"losses": losses})))


HELD_OFF = {
    "ramp": ({"ramp_limit_start_up": 0.2}, "can never start, as its start-up ramp"),
    "down": ({"min_down_time": 3, "down_time_before": 1}, "stopped earlier"),
    "lead": ({"start_up_time": 1}, "was not started early enough for its start-up time"),
    "high": ({"p_min_pu": 0.9}, "has units off, as the demand, the grid or its fuel leaves no"),
    "derated": ({"p_max_pu": 0.4}, "cannot run, as its minimum output"),
}


@pytest.mark.parametrize("way", ["optimize", pytest.param("rolling", marks=pytest.mark.slow)])
def test_units_that_cannot_be_online_are_named_with_the_cause(way):
    n = small.empty(2)
    for name, (columns, _) in HELD_OFF.items():
        small.add_gas(n, small.add_island(n, name), **columns)
        small.add_reserve(n, name)
    small.add_gas(n, small.add_island(n, "busy", load=380, wind=0))
    hook = small.hook(n, contingencies=small.losses_everywhere(n))
    with pytest.raises(rf.SecurityError, match="in 2 of 2 snapshots") as error:
        if way == "optimize":
            rf.optimize(n, hook)
        else:
            rf.rolling_horizon(n, hook, uncertain=["ramp wind"], look_ahead=2, progress=False)
    said = str(error.value)
    for name, (_, cause) in HELD_OFF.items():
        assert f"Generator '{name} gas' {cause}" in said
    assert "'high' has at most 2,000 MWs of inertia" in said
    assert "it needs 1,500 MWs of inertia, of which it can give 1,000." in said
    assert "it needs 60 MW of pfr, of which it can give 20. Generator 'busy gas' has too" in said


def test_the_command_checks_all_before_it_solves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small.base(hours=4, start_up_time=2, pfr_max=500.0).export_to_netcdf("grid.nc")
    (tmp_path / "spec.toml").write_text('[[contingencies]]\nregion = "a"\nloss = 10\n')
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken" / "schedule.nc").write_text("an earlier run")
    for options, message in (
        ("--look-ahead 2", "takes 2 snapshots to start"),
        ("--solver-option thread=1", "does not take the option"),
        ("--out taken", "already holds a run"),
        ("--out grid.nc/run", "Not a directory: 'grid.nc'"),
    ):
        result = CliRunner().invoke(main, f"schedule grid.nc --spec spec.toml {options}")
        assert result.exit_code == 1 and message in result.stderr
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_a_command_shows_a_warning_once_over_several_calls_of_the_library(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small.base(pfr_max=500.0).export_to_netcdf("grid.nc")
    text = 'nadir_max = false\n[[contingencies]]\nregion = "a"\nloss = 60\n'
    (tmp_path / "spec.toml").write_text(text)
    # The check of the spec and the verification each read the network.
    said = CliRunner().invoke(main, "schedule grid.nc --spec spec.toml --no-security")
    assert "INSECURE" in said.stdout and said.stderr.count("for a unit of 100 MW") == 1
