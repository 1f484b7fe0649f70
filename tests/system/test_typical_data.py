"""Typical data fill what is empty, on plants that can be modelled, and results say so."""

import numpy as np
import pandas as pd
import pypsa
import pytest
import small
from pytest import approx

import pypsa_regfreq as rf
from pypsa_regfreq.system import read_system

COLUMNS = ["inertia_constant", "min_stable_pu", "pfr_max_pu"]
NO = np.nan
CCGT = [4.2, 0.45, 0.1]


def plain(**plants):
    n = small.empty(2)
    n.add("Bus", "a", v_nom=400)
    n.add("Load", "town", bus="a", p_set=3000)
    for name, columns in plants.items():
        n.add("Generator", name, **{"bus": "a", "carrier": "CCGT", "p_nom": 500} | columns)
    return n


def cells(table, name):
    return approx(table.reindex(columns=COLUMNS).loc[name].tolist(), nan_ok=True)


def said(caplog):
    return [r.getMessage() for r in caplog.records if r.name.startswith("pypsa_regfreq")]


GENERATORS = {
    "plain": ({}, CCGT),
    "other case": ({"carrier": "hard_COAL"}, [4.2, 0.325, 0.1]),
    "capture": ({"carrier": "CCGT-95CCS"}, CCGT),
    "nuclear": ({"carrier": "PWR"}, [5.9, 0.5, NO]),
    "candidate": ({"p_nom": 0, "p_nom_extendable": True}, CCGT),
    "committed": ({"committable": True, "p_min_pu": 0.3}, [4.2, NO, 0.1]),
    "forced": ({"p_min_pu": 0.2}, CCGT),
    "stated must-run": ({"p_min_pu": 0.2, "inertia_constant": 6.0}, [6, NO, 0.1]),
    "stated inertia": ({"inertia_constant": 6.0}, [6, 0.45, 0.1]),
    "stated none": ({"inertia_constant": 0.0}, [0, NO, NO]),
    "stated MW": ({"pfr_max": 20.0}, [4.2, 0.45, NO]),
    "stated no MW": ({"pfr_max": 0.0}, [4.2, 0.45, NO]),
    "stated no share": ({"pfr_max_pu": 0.0}, [4.2, 0.45, 0]),
    "condenser": ({"p_max_pu": 0, "inertia_constant": 2.0}, [2, NO, NO]),
    "inverter": ({"grid_forming": True}, [NO] * 3),
    "out": ({"p_max_pu": 0}, [NO] * 3),
    "unbuilt": ({"p_nom": 0}, [NO] * 3),
    "inactive": ({"active": False}, [NO] * 3),
    "wind": ({"carrier": "offwind-ac"}, [NO] * 3),
    "shedding": ({"carrier": "load", "p_nom": 1e9}, [NO] * 3),
    "small": ({"carrier": "other", "p_nom": 5}, [NO] * 3),
}


def test_each_kind_of_generator_gets_what_it_lacks_and_only_once(caplog):
    n = plain(**{name: columns for name, (columns, _) in GENERATORS.items()})
    before = n.generators.copy()
    assumed = rf.add_typical_data(n)
    for name, (_, expected) in GENERATORS.items():
        assert cells(n.generators, name) == expected, name
    assert n.generators[before.columns].where(before.notna()).equals(before)
    assert cells(assumed.loc["Generator"], "stated inertia") == [NO, 0.45, 0.1]
    source = assumed.at[("Generator", "plain"), "source"]
    assert "ENTSO-E" in source and "second-hand" in source and "pfr_max_pu: assumption" in source
    read_system(n, small.spec())
    assert all("extends at no cost" in text for text in said(caplog))
    filled = small.contents(n)
    assert rf.add_typical_data(n).empty and small.contents(n) == filled


def test_a_sector_coupled_network_has_its_plants_as_links(caplog):
    n = plain()
    for fuel in ("gas", "oil", "H2", "battery", "heat"):
        n.add("Bus", fuel, carrier=fuel)
        n.add("Store", fuel, bus=fuel, e_nom=1e4)
    n.add("Generator", ["gas", "oil"], bus=["gas", "oil"], carrier=["gas", "oil"], p_nom=1e4)
    n.add("Bus", "b", v_nom=400)
    links = {
        "OCGT": ("gas", "a", [4.2, 0.2, 0.1]),
        "urban central gas CHP CC": ("gas", "a", [4.2, 0.45, 0.05]),
        "H2 turbine": ("H2", "a", [4.2, 0.2, 0.1]),
        "battery discharger": ("battery", "a", [NO, NO, 1]),
        "battery charger": ("a", "battery", [NO] * 3),
        "H2 Fuel Cell": ("H2", "a", [NO] * 3),
        "urban central gas boiler": ("gas", "heat", [NO] * 3),
        "SMR": ("gas", "H2", [NO] * 3),
        "cable": ("b", "a", [NO] * 3),
    }
    for carrier, (start, end, _) in links.items():
        heat = {"bus2": "heat", "efficiency2": 0.4} if "CHP" in carrier else {}
        n.add("Link", carrier, bus0=start, bus1=end, carrier=carrier, p_nom_extendable=True, **heat)
    n.add("StorageUnit", ["PHS", "battery"], bus="a", carrier=["PHS", "Battery"], p_nom=300)
    rf.add_typical_data(n)
    for name, (_, _, expected) in links.items():
        assert cells(n.links, name) == expected, name
    assert cells(n.storage_units, "PHS") == [3.5, 0.46, 0.1]
    assert cells(n.storage_units, "battery") == [NO, NO, 1]
    assert "inertia_constant" not in n.generators
    read_system(n, small.spec())
    assert all("extends at no cost" in text for text in said(caplog))


def test_what_cannot_be_modelled_or_is_unknown_is_named_and_left(caplog):
    n = plain(
        good={},
        kilowatts={"sign": 1e-3, "p_nom": 5e5},
        sizeless={"committable": True, "p_nom_extendable": True},
        idle={"committable": True},
        tokamak={"carrier": "fusion"},
        nameless={"carrier": ""},
        described={"carrier": "fusion", "inertia_constant": 3.0},
    )
    n.add("Bus", ["b", "gas"], carrier=["AC", "gas"])
    n.add("Link", "twin", bus0="gas", bus1="a", bus2="b", carrier="CCGT", p_nom=500)
    assert list(rf.add_typical_data(n).index.get_level_values("name")) == ["good", "idle"]
    *left, unknown, idle = said(caplog)
    for words in ("'kilowatts' .* sign", "'sizeless' .* p_nom_mod", "'twin' .* several AC"):
        assert pd.Series(left).str.contains(f"Left without typical data: .*{words}").any()
    assert "'tokamak' (carrier 'fusion')" in unknown and "'nameless' (no carrier)" in unknown
    assert "described" not in unknown and "'idle' is committable with a p_min_pu of 0" in idle
    read_system(n, small.spec())


def test_scenarios_and_periods_are_filled_alike(caplog):
    n = plain(gas={}, uneven={})
    n.periods = [2030, 2040]
    n.set_scenarios({"low": 0.5, "high": 0.5})
    n.generators.loc[("high", "uneven"), "p_nom"] = 600
    rf.add_typical_data(n)
    for scenario in n.scenarios:
        assert cells(n.generators.loc[scenario], "gas") == CCGT
        assert cells(n.generators.loc[scenario], "uneven") == [NO] * 3
    assert "'uneven' differs between scenarios" in said(caplog)[0]
    read_system(n, small.spec())


OWN = "Carrier;Inertia constant (s);pfr_max;ffr_max_pu;Source\nccgt;5,5;30;;Tests\nFusion;2;;;\n"
OWN += "battery;;;0,5;\n"


@pytest.mark.parametrize("form", ["file", "column", "index", "saved index"])
def test_the_users_table_overrides_and_extends_the_shipped_one(form, tmp_path):
    columns = {"inertia_constant": [5.5, 2, NO], "pfr_max": [30, NO, NO]}
    columns |= {"ffr_max_pu": [NO, NO, 0.5], "source": ["Tests", None, None]}
    frame, path = pd.DataFrame(columns, ["ccgt", "Fusion", "battery"]), tmp_path / "own.csv"
    path.write_text(OWN if form == "file" else frame.to_csv())
    table = {"index": frame, "column": frame.rename_axis("carrier").reset_index()}.get(form, path)
    n = plain(gas={}, tokamak={"carrier": "fusion"}, oil={"carrier": "oil"})
    n.add("StorageUnit", "cells", bus="a", carrier="battery", p_nom=50)
    assumed = rf.add_typical_data(n, table)
    assert cells(n.generators, "gas") == [5.5, 0.45, NO] and n.generators.pfr_max["gas"] == 30
    assert cells(n.generators, "tokamak") == [2, NO, NO]
    assert cells(n.generators, "oil") == [4.3, 0.333, 0.1]
    assert n.storage_units.ffr_max_pu["cells"] == 0.5
    assert "inertia_constant: Tests" in assumed.at[("Generator", "gas"), "source"]


def test_a_heading_in_words_keeps_its_pu(tmp_path):
    (tmp_path / "own.csv").write_text("Carrier,Min Stable Pu,Pfr Max Pu\nCCGT,0.3,0.2\n")
    rf.add_typical_data(n := plain(gas={}), tmp_path / "own.csv")
    assert cells(n.generators, "gas") == [4.2, 0.3, 0.2]


def one(**columns):
    return pd.DataFrame(columns, ["CCGT"])


FAULTS = {
    "is a dict. Give a DataFrame": ({}, {"CCGT": 4}),
    "Cannot read the table of typical data": ({}, "no such file.csv"),
    "Did you mean 'inertia_constant'": ({}, one(inertia_konstant=4)),
    "'p_max_pu' cannot be filled": ({}, one(p_max_pu=1)),
    "carrier 'CCGT' has a pfr_max_pu above 2": ({}, one(pfr_max_pu=10)),
    "'inertia_constant' of carrier 'CCGT' is four": ({}, one(inertia_constant="four")),
    "needs a carrier in each row": ({}, pd.DataFrame({"inertia_constant": [4]})),
    "several carriers called 'oil'": ({}, pd.DataFrame({"pfr_max": 1}, ["oil", "Oil"])),
    "has no data": ({}, one(source="Tests")),
    "'Inertia_Constant' of Generator 'x' would not be read": ({"Inertia_Constant": 3.0}, None),
    "'min_stable_pu' of Generator 'x' is 40": ({"min_stable_pu": 40.0}, None),
    "'x' cannot be a provider .* sign": ({"inertia_constant": 3.0, "sign": 2}, None),
}


@pytest.mark.parametrize("message", FAULTS)
def test_an_error_changes_nothing(message):
    columns, table = FAULTS[message]
    n = plain(good={}, x=columns)
    before = small.contents(n)
    with pytest.raises(rf.InputError, match=message):
        rf.add_typical_data(n, table)
    assert small.contents(n) == before


@pytest.mark.slow
def test_three_calls_secure_a_network_and_the_results_say_what_they_rest_on(tmp_path):
    n = plain(
        gas={"p_nom_extendable": True, "capital_cost": 1, "marginal_cost": 50},
        wind={"carrier": "onwind", "p_nom": 4000},
    )
    rf.add_typical_data(n)
    spec = rf.SecuritySpec.preset("gb", rf.Contingency("a", 100), nadir_max=None, damping=0)
    rf.optimize(n, spec)
    # 100 MW of response take 1,000 MW online, whose least output is 450 MW.
    assert n.generators_t.p["gas"].tolist() == approx([450, 450])
    n.export_to_netcdf(tmp_path / "n.nc")
    result = rf.verify(n := pypsa.Network(tmp_path / "n.nc"), spec)
    assert repr(result) == "Verification(secure in all 2 snapshots; with typical data)"
    assert "of 'CCGT' rest on typical data" in result.caveats[-1]
    verdict, note = repr(rf.report.summarise(result)).split("\n")[:2]
    assert verdict.startswith("SECURE: ") and "typical data" in note
    rf.report.write_report(result, tmp_path / "report.html")
    assert "rest on typical data" in (tmp_path / "report.html").read_text(encoding="utf-8")
    del n.meta["regfreq_typical_data"]
    assert not rf.verify(n, spec).typical_data


def test_a_plant_that_extends_for_nothing_is_named(caplog):
    n = small.empty()
    small.add_island(n, "a")
    sizing = {"p_nom_extendable": True, "capital_cost": [0, 5, 0], "p_nom_max": [np.inf, np.inf, 9]}
    n.add("Generator", ["free", "paid", "capped"], bus="a", carrier="OCGT", **sizing)
    rf.add_typical_data(n)
    assert "Generator 'free' extends at no cost" in caplog.text
