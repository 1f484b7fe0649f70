"""The RTS-GMLC importer, on a made-up system of four buses in the same layout."""

import logging

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

from pypsa_regfreq.cases.rts import rts_gmlc, rts_spec
from pypsa_regfreq.errors import InputError

THERMAL = {
    "Unit Type": "CC",
    "Category": "Gas CC",
    "PMax MW": 200,
    "PMin MW": 100,
    "QMax MVAR": 80,
    "Min Down Time Hr": 1.5,
    "Min Up Time Hr": 6,
    "Ramp Rate MW/Min": 2,
    "Start Time Hot Hr": 2.5,
    "Start Heat Cold MBTU": 900,
    "Start Heat Hot MBTU": 300,
    "Non Fuel Start Cost $": 50,
    "Non Fuel Shutdown Cost $": 0,
    "Fuel Price $/MMBTU": 4,
    "Output_pct_0": 0.5,
    "Output_pct_1": 0.75,
    "Output_pct_2": 1,
    "Output_pct_3": "NA",
    "HR_avg_0": 9000,
    "HR_incr_1": 6000,
    "HR_incr_2": 8000,
    "HR_incr_3": "NA",
    "VOM": 1,
    "Emissions CO2 Lbs/MMBTU": 120,
    "Inertia MJ/MW": 4,
    "Base MVA": 250,
    "Unit X p.u.": 0.3,
    "Transformer X p.u.": 0.1,
    "Pump Load MW": 0,
    "Storage Roundtrip Efficiency": 0,
}
OTHER = dict.fromkeys(THERMAL, 0)
NUCLEAR = {"Unit Type": "NUCLEAR", "Category": "Nuclear", "Emissions CO2 Lbs/MMBTU": 0}
BATTERY = {"Unit Type": "STORAGE", "Pump Load MW": 15, "Storage Roundtrip Efficiency": 81}
UNITS = {
    "11_DEAR": THERMAL | {"VOM": 9},
    "11_CHEAP": THERMAL,
    "21_SLOW": THERMAL | {"Ramp Rate MW/Min": 1},
    "22_NUCLEAR": THERMAL | NUCLEAR | {"PMax MW": 220, "Start Time Hot Hr": 9999, "VOM": 20},
    "12_DAM": OTHER | {"Unit Type": "ROR", "PMax MW": 40, "Inertia MJ/MW": 3, "Base MVA": 44},
    "21_WIND": OTHER | {"Unit Type": "WIND", "PMax MW": 500},
    "21_CSP": OTHER | {"Unit Type": "CSP", "PMax MW": 10},
    "12_CONDENSER": OTHER | {"Unit Type": "SYNC_COND", "QMax MVAR": 60},
    "22_BATTERY": OTHER | BATTERY | {"PMax MW": 20},
}


def series(names, *hours):
    rows = [f"2024,2,29,{period},{values}" for period, values in enumerate(hours, start=1)]
    return "\n".join([f"Year,Month,Day,Period,{names}", *rows, ""])


FILES = {
    "SourceData/bus.csv": (
        "Bus ID,BaseKV,MW Load,Area,lat,lng\n"
        "11,100,30,1,40,-100\n12,200,10,1,41,-100\n21,200,50,2,41,-99\n22,200,0,2,40,-99\n"
    ),
    "SourceData/branch.csv": (
        "UID,From Bus,To Bus,R,X,B,Cont Rating,Tr Ratio\n"
        "T,11,12,0,0.05,0,300,1.02\nL1,12,21,0.01,0.1,0.2,250,0\nL2,21,22,0.01,0.04,0,250,0\n"
    ),
    "SourceData/dc_branch.csv": "UID,From Bus,To Bus,MW Load\nD,11,22,70\n",
    "SourceData/gen.csv": pd.DataFrame(
        [{"GEN UID": name, "Bus ID": name[:2]} | unit for name, unit in UNITS.items()]
    ).to_csv(index=False, lineterminator="\n"),
    "SourceData/storage.csv": (
        "GEN UID,Max Volume GWh,Initial Volume GWh,position\n"
        "12_DAM,2,1,head\n22_BATTERY,0.08,0.02,head\n22_BATTERY,0.08,0.06,tail\n"
    ),
    "timeseries_data_files/Load/DAY_AHEAD_regional_Load.csv": series("1,2", "80,60", "200,160"),
    "timeseries_data_files/Hydro/DAY_AHEAD_hydro.csv": series("12_DAM", 10, 30),
    "timeseries_data_files/WIND/DAY_AHEAD_wind.csv": series("21_WIND", 0, 125),
    "timeseries_data_files/CSP/DAY_AHEAD_Natural_Inflow.csv": series("21_CSP", 0, 18),
}


def write_folder(folder, change=str, encoding="utf-8"):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(change(text).encode(encoding))
    return folder


@pytest.fixture(scope="module")
def n(tmp_path_factory):
    return rts_gmlc(write_folder(tmp_path_factory.mktemp("rts")))


def test_area_demand_is_spread_over_its_buses(n):
    assert n.buses.region.tolist() == ["Area 1", "Area 1", "Area 2", "Area 2"]
    assert n.snapshots.equals(pd.date_range("2024-02-29", periods=2, freq="h"))
    assert n.loads_t.p_set.to_dict("list") == {"11": [60, 150], "12": [20, 50], "21": [60, 160]}


def test_branches_keep_their_per_unit_impedance(n):
    assert n.lines.loc["L1", ["r", "x", "b"]].tolist() == approx([4, 40, 0.0005])
    assert n.transformers.x["T"] == approx(0.15)
    n.calculate_dependent_values()
    assert (100 * n.lines.x_pu_eff).tolist() == approx([0.1, 0.04])
    assert 100 * n.transformers.x_pu_eff["T"] == approx(0.05 * 1.02)
    assert n.links.loc["D", ["bus0", "bus1", "p_nom", "p_min_pu"]].tolist() == ["11", "22", 70, -1]


def test_thermal_costs_and_emissions_follow_the_heat_rates(n):
    unit = n.generators.loc["11_CHEAP"]
    for output, fuel in {100: 900, 200: 900 + 50 * 6 + 50 * 8}.items():
        assert unit.stand_by_cost + unit.marginal_cost * output == approx(4 * fuel + output)
    tonnes = 200 / unit.efficiency * n.carriers.co2_emissions[unit.carrier]
    assert tonnes == approx(1600 * 120 * 0.45359237e-3)
    assert unit.start_up_cost == 300 * 4 + 50
    assert (unit.start_up_time, unit.min_up_time, unit.min_down_time) == (2, 6, 2)


def test_a_machine_stands_behind_its_own_and_its_transformers_reactance(n):
    reactance = n.generators["transient_reactance"]
    assert reactance[["11_CHEAP", "21_WIND", "12_CONDENSER"]].tolist() == approx([0.32, 0, 0])


def test_a_unit_without_a_hot_start_pays_for_a_cold_one(n):
    unit = n.generators.loc["22_NUCLEAR"]
    assert (unit.start_up_cost, unit.start_up_time) == (900 * 4 + 50, 0)


def test_only_ramps_that_bind_are_kept(n):
    assert n.generators.ramp_limit_up.dropna().to_dict() == {"21_SLOW": approx(0.3)}
    assert n.generators.ramp_limit_start_up.dropna().to_dict() == {"21_SLOW": 0.5}


def test_inertia_is_that_of_the_machine_base(n):
    inertia = n.generators.eval("inertia_constant * p_nom")
    assert inertia[["11_CHEAP", "12_DAM", "21_WIND", "12_CONDENSER"]].tolist() == approx(
        [4 * 250, 3 * 44, 0, 0]
    )
    assert n.generators.query("condenser").p_max_pu.to_dict() == {"12_CONDENSER": 0}
    assert n.generators.query("pfr_max > 0").pfr_max.to_dict() == dict.fromkeys(list(UNITS)[:3], 40)


def test_renewables_can_be_curtailed_from_their_series(n):
    available = {"12_DAM": [0.25, 0.75], "21_WIND": [0, 0.25], "21_CSP": [0, 1]}
    assert n.generators_t.p_max_pu.to_dict("list") == available
    assert n.generators.loc["12_DAM", ["p_min_pu", "min_stable_pu"]].tolist() == [0, 0.4]


def test_the_battery_is_a_storage_unit(n):
    battery = n.storage_units.loc["22_BATTERY"]
    assert (battery.carrier, battery.p_nom, battery.p_min_pu) == ("battery", 20, -0.75)
    assert (battery.max_hours, battery.state_of_charge_initial) == approx((4, 20))
    assert battery.efficiency_store * battery.efficiency_dispatch == approx(0.81)


@pytest.mark.slow
def test_it_solves_in_plain_pypsa_without_warnings(n, caplog):
    solved = n.copy()
    with caplog.at_level(logging.WARNING):
        solved.consistency_check()
    assert not caplog.records
    status = solved.optimize(log_to_console=False, include_objective_constant=False)
    assert status == ("ok", "optimal")
    # One unit is enough, so none may be held on by a minimum up time from before the first hour.
    assert solved.generators_t.status.sum(axis=1).tolist() == approx([1, 1])
    np.testing.assert_allclose(solved.generators_t.p.filter(like="shedding"), 0, atol=1e-6)


def test_the_spec_loses_each_areas_largest_unit_and_its_twins(n):
    spec = rts_spec(n)
    assert [c.generator for c in spec.contingencies] == ["11_DEAR", "11_CHEAP", "22_NUCLEAR"]
    assert spec.frequency == 60
    with pytest.raises(InputError, match="rts_gmlc"):
        rts_spec(pypsa.Network())


@pytest.mark.parametrize(("encoding", "delimiter"), [("utf-8-sig", " ; "), ("utf-16", "\t")])
def test_files_saved_by_a_spreadsheet_read_the_same(n, tmp_path, encoding, delimiter):
    def saved(text):
        return text.replace(",", delimiter).replace("\n", "\r\n\r\n")

    write_folder(tmp_path / "RTS_Data", saved, encoding)
    again = rts_gmlc(tmp_path)
    assert again.generators.equals(n.generators)
    assert again.loads_t.p_set.equals(n.loads_t.p_set)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("bus.csv", "BaseKV", "kV", "no column 'BaseKV'"),
        ("bus.csv", "lat", "Area", "more than one column 'area'"),
        ("bus.csv", "12,200", "12,NaN", "'NaN' as 'BaseKV' of Bus ID 12"),
        ("bus.csv", "12,200", "11,200", "line 3, where a name that no other row has"),
        ("bus.csv", "21,200,50", "21,200,0", "some load in the area"),
        ("bus.csv", "Area", "Aréa", "not UTF-8"),
        ("branch.csv", "L1,12", "L1,13", "'13' as 'From Bus' of UID L1"),
        ("branch.csv", "0.04,0,250,0\n", "0.0", "5 cells in line 4, and 8 headings"),
        ("branch.csv", "L2,21,22", "L2,21,12", "no branch to the buses '22'"),
        ("dc_branch.csv", FILES["SourceData/dc_branch.csv"], "", "no rows"),
        ("gen.csv", "ROR", "TIDAL", "'TIDAL' as 'Unit Type' of GEN UID 12_DAM"),
        ("gen.csv", "200,100", "200,300", "at most 'PMax MW'"),
        ("gen.csv", "6000", "", "'' as 'HR_incr_1' of GEN UID 11_DEAR"),
        ("storage.csv", "0.02,head", "0.02,tail", "'head' for each of '22_BATTERY'"),
        ("DAY_AHEAD_regional_Load.csv", "29,2,", "29,3,", "line 3, where the hour after"),
        ("DAY_AHEAD_regional_Load.csv", "2024", "2023", "a day of that month"),
        ("DAY_AHEAD_wind.csv", "125", "-125", "'21_WIND' of line 3, where a number of at least"),
        ("DAY_AHEAD_wind.csv", "2024,2,29,2,125\n", "", "runs from .* to 2024-02-29 00:00"),
    ],
)
def test_damage_is_reported_with_its_file_and_cause(tmp_path, file, old, new, cause):
    (path,) = write_folder(tmp_path).rglob(file)
    path.write_text(path.read_text().replace(old, new), encoding="cp1252")
    with pytest.raises(InputError, match=f"{file}' .*{cause}"):
        rts_gmlc(tmp_path)


def test_a_missing_folder_or_file_is_named(tmp_path):
    with pytest.raises(InputError, match="nowhere' is not a folder"):
        rts_gmlc(tmp_path / "nowhere")
    with pytest.raises(InputError, match="has no folder SourceData"):
        rts_gmlc(tmp_path)
    (write_folder(tmp_path) / "SourceData/branch.csv").unlink()
    with pytest.raises(InputError, match="Cannot read .*branch.csv"):
        rts_gmlc(tmp_path)
