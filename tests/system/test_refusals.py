"""What cannot be modelled is refused by name, before any solver starts, and changes nothing."""

import numpy as np
import pytest
import small

import pypsa_regfreq as rf
from pypsa_regfreq.optimization import solving
from pypsa_regfreq.system import read_system


@pytest.fixture(scope="module")
def fitted():
    n = small.base(hours=2, pfr_max=100.0, p_min_pu=0.1)
    return n, small.hook(n, nadir_max=0.8, damping=0.01)


def gas(**columns):
    def change(n):
        for column, value in columns.items():
            n.generators[column] = n.generators.get(column, np.nan)
            n.generators[column] = [value, n.generators[column].iloc[1]]

    return change


def add(component, **columns):
    return lambda n: n.add(component, "x", **columns)


def link_from(carrier):
    def change(n):
        n.add("Bus", "far", carrier=carrier)
        n.add("Link", "x", bus0="far", bus1="a", p_nom=100, pfr_max=10.0)

    return change


def load(*values):
    return lambda n: n.loads_t.p_set.__setitem__("load", values)


def varying(n):
    n.generators_t["pfr_max"] = n.generators_t.p_max_pu.rename(columns={"wind": "gas"})


def renamed(n):
    n.buses["region"] = "north"


SPINNING = {"bus": "a", "p_nom": 10, "inertia_constant": 2.0}
FAULTS = {
    "'pfr_max' of Generator 'gas' is -1": gas(pfr_max=-1.0),
    "'inertia_constant' of Generator 'gas' is five": gas(inertia_constant="five"),
    "'pfr_slope' of Generator 'gas' is 2": gas(pfr_slope=2.0),
    "'start_up_time' of Generator 'gas' is 1.5": gas(start_up_time=1.5),
    "'gas' has more units_before than units": gas(units_before=5),
    "'marginal_cost' of Generator 'gas' is nan": gas(marginal_cost=np.nan),
    "'p_nom' of Generator 'gas' is -400": gas(p_nom=-400.0),
    "'gas' is a cluster whose p_nom is no multiple": gas(p_nom=350.0),
    "'gas' is extendable without limit": gas(p_nom_extendable=True),
    "'gas' cannot be a provider .* sign": gas(sign=1e-3),
    "'gas' is neither committable nor must-run": gas(committable=False, p_min_pu=0.0),
    "'gas' is a condenser but can generate": gas(condenser=True),
    "the fleet's inertia in region 'a' is 2,400 MWs, outside": gas(inertia_constant=6.0),
    "'x' has inertia but can never generate": add("Generator", p_max_pu=0, **SPINNING),
    "'x' has min_stable_pu=0": add("Generator", min_stable_pu=0.0, **SPINNING),
    "'x' has a start_up_time but no commitment": add("Generator", bus="a", start_up_time=1),
    "Load 'x' is connected to the unknown bus 'c'": add("Load", bus="c", p_set=1),
    "Store 'x' cannot give inertia": add("Store", bus="a", pfr_max=1.0),
    "Load 'x' cannot give inertia": add("Load", bus="a", p_set=0, pfr_max=1.0),
    "StorageUnit 'x' is committable": add("StorageUnit", bus="a", committable=True),
    "Link 'x' would take its inertia or response from another": link_from("DC"),
    "'pfr_max' of Generator 'gas' is a time series": varying,
    "'p_set' of Load 'load' is nan at snapshot 2030-01-01 01": load(200, np.nan),
    "Demand in region 'a' is -5 MW": load(200, -5),
    "01:00:00, demand in region 'a' is 390 MW, outside the fitted range": load(200, 390),
    "another grid, with the regions 'a'; this network has 'north'": renamed,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_and_the_network_is_left_as_it_was(fitted, message):
    n, hook = fitted
    with solving.scratch(n):
        FAULTS[message](n)
        before = small.contents(n)
        with pytest.raises(rf.InputError, match=message):
            rf.optimize(n, hook)
        assert small.contents(n) == before


def test_wrong_arguments(fitted):
    n, hook = fitted
    for attempt, message in (
        (lambda: rf.optimize(n, print), "Expected a SecuritySpec.*as extra_functionality"),
        (lambda: rf.optimize("n.nc", hook), "Expected a pypsa.Network"),
        (lambda: rf.optimize(n, hook, ["2031-01-01"]), "lack 2031-01-01"),
        (lambda: rf.optimize(n, hook, n.snapshots[::-1]), "in order"),
        (lambda: rf.optimize(n, hook, solver_name="higs"), "Did you mean 'highs'"),
        (lambda: rf.FrequencySecurity(hook.spec), "Expected what rf.fit returns"),
        (lambda: rf.verify(n, {}), "Expected a SecuritySpec"),
        (lambda: rf.verify(n, hook.spec), "holds no schedule for 2 of the 2"),
        (lambda: small.hook(n, contingencies=[{"region": "A", "loss": 1}]), "Did you mean 'a'"),
    ):
        with pytest.raises(rf.InputError, match=message):
            attempt()


def test_a_name_alone_makes_no_inverter_condenser_or_shedder():
    n = small.base()
    for name in ("Battersea", "Battery Point", "Condenser Road", "Shedfield"):
        n.add("Generator", name, **SPINNING)
    system = read_system(n, small.spec())
    assert system.fleets[0].synchronous.all() and not system.fleets[0].condenser.any()
    assert not len(system.demand.shedders)
