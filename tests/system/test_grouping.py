"""A large network without regions is told how to get them, in a line that runs."""

import numpy as np
import pytest
import small

import pypsa_regfreq as rf
from pypsa_regfreq.system import read_system


def chain(count=140, country=None, cut=False, x=2.0):
    n, buses = small.empty(), np.array([f"b{i}" for i in range(count)])
    n.add("Bus", buses, v_nom=400)
    lines = np.delete(np.arange(count - 1), [count // 4] if cut else [])
    n.add("Line", buses[lines], bus0=buses[lines], bus1=buses[lines + 1], x=x, s_nom=1e3)
    n.add("Load", buses, bus=buses, p_set=100)
    n.add("Generator", buses, bus=buses, carrier="CCGT", p_nom=400)
    if country:
        n.buses["country"] = np.repeat(country, count // len(country))
    n.add("Bus", "fuel", carrier="gas")
    return n


def paste(message, n):
    exec(str(message).splitlines()[-1].strip(), {"n": n, "rf": rf})
    region = n.buses["region"].iloc[0]
    return read_system(n, small.spec(contingencies=(region, 60))).regions.names


CASES = {
    "by country, and": ({"country": ["DE", "FR"]}, 2),
    "by country and AC island": ({"country": ["DE", "FR"], "cut": True}, 3),
    "that swing together": ({"country": ["DE", ""]}, 4),
    "that swing together,": ({"cut": True}, 5),
}


@pytest.mark.parametrize("scenarios", [False, True])
@pytest.mark.parametrize("advice", CASES)
def test_the_advice_can_be_pasted(advice, scenarios):
    columns, regions = CASES[advice]
    n = chain(**columns)
    if scenarios:
        n.set_scenarios({"low": 0.5, "high": 0.5})
    rf.add_typical_data(n)
    with pytest.raises(rf.InputError, match=f"each of the 140 AC buses.*{advice}") as caught:
        rf.optimize(n, small.spec(contingencies=("b0", 60)))
    assert len(names := paste(caught.value, n)) == regions
    assert ("FR" in names) == ("country" in advice)


def test_fewer_buses_get_the_advice_too(caplog):
    n = chain(40, ["DE", "FR"])
    rf.add_typical_data(n)
    assert read_system(n, small.spec(contingencies=("b0", 60))).size == 40
    assert paste(caplog.messages[-1], n) == ("DE", "FR")
    for loss, x, message in (("FR", 2, "name the country 'FR'"), ("b0", 1e-3, "implausible")):
        n = chain(6, ["DE", "FR"], x=x)
        n.add("Line", "far", bus0="b0", bus1="b5", x=1e3, s_nom=1e3)
        rf.add_typical_data(n)
        with pytest.raises(rf.InputError, match=f'(?s){message}.*= n.buses."country".$'):
            read_system(n, small.spec(contingencies=(loss, 60)))
