"""Networks and tables that could pass for more secure than they are. Schedules are by hand."""

import numpy as np
import pandas as pd
import pytest
import small
from pytest import approx
from small import add_condenser, add_gas, write

import pypsa_regfreq as rf
from pypsa_regfreq.cli import inputs
from pypsa_regfreq.system import Tables, read_system

strict = small.strict


def ohms(system):
    return -2 * np.pi * 400**2 / system.stiffness[0, 1]


def refused(message, n, spec=None, attempt=read_system):
    with pytest.raises(rf.InputError, match=message):
        attempt(n, spec or small.spec())


def test_only_a_line_with_a_rating_brings_response_from_next_door(caplog):
    n = small.add_region(small.base(hours=2, pfr_max=0.0))
    n.add("Load", "town", bus="b", p_set=200)
    add_gas(n, "b")
    write(n, p={"gas": 200, "b gas": 200}, status={"gas": 4, "b gas": 4}, pfr={"b gas": 60})
    assert rf.verify(n, small.spec()).secure and not caplog.text
    n.lines["s_max_pu"] = 0.0
    assert not rf.verify(n, small.spec()).secure
    assert "separate AC islands at Line 'a-b'" in caplog.text

    n.lines_t.s_max_pu["a-b"] = [1.0, 0.0]
    refused("Line 'a-b' has s_max_pu=0 in some snapshots", n)
    n.lines_t.s_max_pu["a-b"] = 1.0
    n.lines["s_nom_extendable"] = True
    refused("Line 'a-b' may have a rating of 0", n)
    corridor = rf.Corridor(region0="a", region1="b", reactance=10, voltage=400)
    assert ohms(read_system(n, small.spec(corridors=[corridor]))) == approx(10)
    n.lines["s_nom_min"] = 100.0
    n.add("Line", "unrated", bus0="a", bus1="b", x=50)
    assert ohms(read_system(n, small.spec())) == approx(50)

    n.lines[["s_nom", "s_nom_extendable"]] = 0.0, False
    assert ohms(read_system(n, small.spec())) == approx(25), "no ratings at all: dynamics alone"
    refused("No line has a rating", n, attempt=rf.verify)


def test_a_series_capacitor_counts_unless_it_outweighs_its_line():
    n = small.add_region(small.base(), "m")
    n.add("Bus", "b", v_nom=400)
    n.buses["region"] = ["a", "a", "b"]
    n.add("Line", "capacitor", bus0="m", bus1="b", x=-15, s_nom=1000)
    assert ohms(read_system(n, small.spec())) == approx(35)
    n.lines.loc["capacitor", "x"] = -60
    refused("negative reactance of 'capacitor'", n)
    n.lines.loc["capacitor", "x"] = 0
    refused("Line 'capacitor' has no positive reactance", n)


def test_a_region_is_centred_on_what_is_built():
    n = small.add_region(small.base(), "edge", x=100)
    n.add("Bus", "b", v_nom=400)
    n.add("Line", "tie", bus0="edge", bus1="b", x=50, s_nom=1000)
    n.buses["region"] = ["a", "a", "b"]
    add_condenser(n, "b")
    write(n, p={"gas": 200}, status={"gas": 4}, pfr={"gas": 100})
    without = rf.verify(n, small.spec())
    assert without.system.as_built(Tables(n)) is without.system

    add_condenser(n, "edge", p_nom=0, p_nom_extendable=True, p_nom_max=20_000)
    assert ohms(read_system(n, small.spec())) == approx(150)
    pd.testing.assert_frame_equal(rf.verify(n, small.spec()).table, without.table)
    # With half of the region's inertia at its edge, the inner line counts a quarter.
    n.generators.loc["edge condenser", ["p_nom_opt", "build_year"]] = 400, 2040
    built = rf.verify(n, small.spec())
    assert ohms(built.system) == approx(100 / 4 + 50)

    n.set_investment_periods([2030, 2040])
    nadir = rf.verify(n, small.spec()).table["nadir"]
    assert nadir.tolist() == approx([*without.table["nadir"], *built.table["nadir"]])
    assert inputs.extent(n.snapshots).endswith("to 2030-01-01 00:00:00 of period 2040")
    with pytest.raises(rf.InputError, match="lack 2030-01-01 00:00:00 of period 2050"):
        Tables(n, [(2050, pd.Timestamp("2030"))])


def test_a_link_needs_a_supply_that_is_there(caplog):
    def response():
        caplog.clear()
        counted = rf.verify(n, small.spec()).response.iloc[0].item()
        assert ("Link 'out'" in caplog.text) == (counted < 100)
        return counted

    n = write(small.base(), p={"wind": 200})
    n.add("Bus", ["cells", "hub"], carrier="H2")
    n.add("Store", "cells", bus="cells", e_nom=100, e_initial=20, active=False)
    n.add("Link", "charger", bus0="a", bus1="cells", p_nom=100)
    n.add("Link", "out", bus0="cells", bus1="a", p_nom=100, pfr_max=100.0)
    write(n, "links", pfr={"out": 100})
    write(n, "stores", e={"cells": 20})
    assert response() == 0
    n.add("Link", ["fill", "pipe"], bus0=["a", "hub"], bus1=["hub", "cells"], p_nom=100)
    assert response() == 0, "power from the AC grid is no fuel"
    n.add("Generator", "import", bus="cells", p_nom_extendable=True, capital_cost=1e5)
    assert response() == 0, "it was not built"
    n.stores["active"] = True
    assert response() == approx(40)
    n.generators.loc["import", "capital_cost"] = 0
    assert response() == 100
    n.stores["active"] = False
    n.generators.loc["import", "bus"] = "hub"
    assert response() == 100
    n.links.loc["pipe", "delay"] = 1
    assert response() == 0


def test_a_link_with_two_ac_outputs_is_refused():
    n = small.add_region(small.base())
    n.add("Bus", "fuel", carrier="gas")
    n.add("Link", "plant", bus0="fuel", bus1="a", bus2="b", p_nom=400)
    loss = small.spec(contingencies=[rf.Contingency(link="plant")])
    refused("Link 'plant' .* several AC outputs", n, loss)
    n.links["inertia_constant"] = 5.0
    refused("Link 'plant' .* several AC outputs", n)


def test_a_missing_or_misnamed_dispatch_is_refused():
    n = small.add_region(small.base(load=500))
    n.add("Generator", "import", bus="b", p_nom=3e5, sign=1e-3)

    def attempt(message, **p):
        refused(message, write(n, p={"gas": 200} | p), attempt=rf.verify)

    attempt("300.0 MW below demand in the AC island of 'a', 'b'")
    attempt("column for 'Import', .* Did you mean 'import'", Import=3e5)
    attempt("100.0 MW above demand", wind=400)
    write(n, p={"gas": 210, "import": 3e5})
    assert rf.verify(n, small.spec()).inertia["a"].item() == 1500, "10 MW may be line losses"
    write(n, "lines", p0={"a-b": -290}, p1={"a-b": 300})
    assert rf.verify(n, small.spec()).inertia["a"].item() == 1500
    attempt("10.0 MW below demand", **{"import": 3e5})

    # A link within the island leaves its balance as it is.
    n.add("Link", "cable", bus0="b", bus1="a", p_nom=300)
    write(n, p={"gas": 200, "import": 3e5})
    write(n, "lines", p0={"a-b": -100}, p1={"a-b": 100})
    loss = small.spec(contingencies=[rf.Contingency(link="cable")])
    refused("Link 'cable' has no column in links_t.p0", n, loss, rf.verify)
    write(n, "links", p0={"cable": 200})
    assert rf.verify(n, loss).table["loss"].max() == 200


def test_storage_that_starts_empty_responds_only_by_stopping_its_charge():
    n = small.base(load=100)
    n.add("StorageUnit", "unit", bus="a", p_nom=100, max_hours=2, pfr_max=200.0)
    n.add("Bus", "cells", carrier="battery")
    n.add("Store", "cells", bus="cells", e_nom=200)
    n.add("Link", "in", bus0="a", bus1="cells", p_nom=80)
    n.add("Link", "out", bus0="cells", bus1="a", p_nom=100, pfr_max=200.0)
    write(n, p={"wind": 280})
    write(n, "storage_units", p={"unit": -100}, state_of_charge={"unit": 100}, pfr={"unit": 200})
    write(n, "links", p0={"in": 80}, pfr={"out": 200})
    write(n, "stores", e={"cells": 80})
    assert rf.verify(n, small.spec()).response.iloc[0].item() == approx(100 + 80)


def test_plants_on_one_store_share_its_energy(strict):
    n = small.base(pfr_max=0.0)
    small.add_reserve(n, "a")
    n.add("Bus", "fuel", carrier="gas")
    n.add("Store", "tank", bus="fuel", e_nom=40, e_initial=40)
    plant = {"bus0": "fuel", "bus1": "a", "marginal_cost": 50, "pfr_max": 100.0}
    n.add("Link", "out", p_nom=100, p_max_pu=0, efficiency=0.6, **plant)
    n.add("Link", ["CCGT", "OCGT"], p_nom=[40, 400], efficiency=[0.5, 0.25], **plant)
    verification = rf.optimize(n, small.hook(n))
    # For half an hour, the CCGT's 20 MW take 20 MWh. The other 20 MWh give 10 MW from the OCGT.
    assert n.links_t.pfr.iloc[0][["CCGT", "OCGT"]].tolist() == approx([20, 10])
    assert verification.response.iloc[0].item() == approx(60)
    write(n, "links", pfr={"CCGT": 20, "OCGT": 30})
    assert rf.verify(n, small.spec()).response.iloc[0].item() == approx(30 + 50 * 40 / 80)


def test_columns_that_would_be_passed_over(caplog):
    n = small.base()
    for wrong, right in (("Inertia_Constant ", "inertia_constant"), ("pfr_slop", "pfr_slope")):
        n.generators[wrong] = 1.0
        refused(f"'{wrong}' of Generator .* Did you mean '{right}'", n)
        del n.generators[wrong]
    refused("Did you mean 'PFR_max'", n, small.spec(services=[rf.Service(name="PFR")]))
    n.generators[["q_max", "pfr2_cost"]] = 1.0
    read_system(n, small.spec())
    assert not caplog.text
    read_system(n, small.spec(services=[rf.Service(name="ffr")]))
    assert "No asset offers the service 'ffr'" in caplog.text
    assert "'pfr_max' of Generator 'gas' is not read" in caplog.text

    n.add("StorageUnit", "dam", bus="a", p_nom=9, inertia_constant=3.0, pfr_max=2.0)
    refused("Give min_stable_pu, the least output of what is online; for an inverter", n)
    n.buses["Region"] = "north"
    refused("Did you mean 'region'", n)


def test_text_among_results_is_named(tmp_path):
    n = write(small.base(), p={"gas": 200})
    n.generators_t["pfr"] = pd.DataFrame({"gas": "x"}, n.snapshots)
    refused("generators_t.pfr holds more than numbers", n, attempt=rf.verify)
    write(n, pfr={"gas": 7.5}).export_to_csv_folder(tmp_path)
    file = tmp_path / "generators-pfr.csv"
    file.write_text(file.read_text().replace("7.5", "x"))
    with pytest.raises(rf.InputError, match=r"generators-pfr.csv'.* row 2"):
        rf.read_network(tmp_path)


@pytest.mark.parametrize(
    "limit", [{"nadir_max": 49.2}, {"qss_max": 49.5}, {"qss_max": 500}, {"rocof_max": 125}]
)
def test_a_limit_given_as_a_frequency_or_in_millihertz_is_refused(limit):
    with pytest.raises(rf.InputError, match=rf"{next(iter(limit))} is .* give 0\.5"):
        small.spec(**limit)


def test_an_inertia_constant_given_in_megawatt_seconds_is_refused():
    refused("Generator 'gas' has an inertia_constant above 100 s", small.base(inertia_constant=500))


@pytest.mark.parametrize(
    ("wind", "status", "caveat"),
    [(400, 3.5, "fractions of units"), (10, 3, "runs at 20.0 MW"), (20, 3, None)],
)
def test_a_schedule_that_could_not_be_run_says_so_on_its_page(
    wind, status, caveat, caplog, tmp_path
):
    n = small.base(wind=wind)
    write(n, p={"gas": 180, "wind": 20}, status={"gas": status}, pfr={"gas": 60})
    rf.report.write_report(rf.verify(n, small.spec()), tmp_path / "page.html")
    for text in (caplog.text, (tmp_path / "page.html").read_text()):
        assert ("The verdict holds" in text) == (caveat is not None)
        assert caveat is None or caveat in text


def test_a_forgotten_voltage_or_inertia_column_is_named(caplog):
    n = small.add_region(small.base(inertia_constant=0.0))
    n.buses["v_nom"] = 1.0
    read_system(n, small.spec())
    assert "Line 'a-b' barely couples" in caplog.text and "No asset has inertia" in caplog.text
    caplog.clear()
    n.lines["x"], n.generators["inertia_constant"] = 50 / 400**2 / 2, [5.0, 0.0]
    read_system(n, small.spec())
    assert not caplog.text


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        ({"link": "a-b"}, "is a Line"),
        ({"link": "gas"}, "is a Generator"),
        ({"link": "cable"}, "no active Link"),
    ],
)
def test_a_loss_of_another_kind_of_asset_is_explained(loss, message):
    spec = small.spec(contingencies=[rf.Contingency(**loss)])
    refused(message, small.add_region(small.base()), spec)
