"""A CSV folder that people have edited gives the clean network, or names the cell."""

import csv
import io
import re
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pypsa
import pytest

import pypsa_regfreq as rf

TABLES = {
    "buses": "name,v_nom,region\nquay,275,West\nSør,275,East\n",
    "generators": (
        "name,bus,p_nom,p_min_pu,marginal_cost,committable,min_up_time,inertia_constant,ffr_max\n"
        "Total gas,quay,2500,0.25,61.5,True,2,4.5,30\n"
        "wind farm,Sør,1250,0,0,False,0,,\n"
    ),
    "generators-p_max_pu": ",wind farm\n0,0.5\n1,0.25\n2,0.75\n",
    "lines": "name,bus0,bus1,x,s_nom\ntie,quay,Sør,12.5,900\n",
    "loads": "name,bus\nworks,quay\nold town,Sør\n",
    "loads-p_set": ",works,old town\n0,1500.5,70\n1,1250,80.25\n2,1000,90\n",
    "snapshots": (
        ",snapshot,objective,stores,generators\n"
        "0,2031-05-13 22:00,2,1,1\n1,2031-05-13 23:00,1,1,1\n2,2031-05-14 00:00,0.5,1,1\n"
    ),
}
TIMES = pd.date_range("2031-05-13 22:00", periods=3, freq="h")


def assert_clean(n):
    assert n.snapshots.tolist() == TIMES.tolist()
    assert n.snapshot_weightings.to_numpy().tolist() == [[2, 1, 1], [1, 1, 1], [0.5, 1, 1]]
    assert n.buses[["v_nom", "region"]].T.to_dict("list") == {
        "quay": [275, "West"],
        "Sør": [275, "East"],
    }
    columns = ["bus", "p_nom", "p_min_pu", "marginal_cost", "committable", "min_up_time"]
    assert n.generators[[*columns, "inertia_constant", "ffr_max"]].fillna(-1).T.to_dict("list") == {
        "Total gas": ["quay", 2500, 0.25, 61.5, True, 2, 4.5, 30],
        "wind farm": ["Sør", 1250, 0, 0, False, 0, -1, -1],
    }
    assert n.lines.loc["tie", ["bus0", "bus1", "x", "s_nom"]].tolist() == ["quay", "Sør", 12.5, 900]
    assert n.loads.bus.to_dict() == {"works": "quay", "old town": "Sør"}
    assert n.generators_t.p_max_pu.to_dict("list") == {"wind farm": [0.5, 0.25, 0.75]}
    assert n.loads_t.p_set.to_dict("list") == {
        "works": [1500.5, 1250, 1000],
        "old town": [70, 80.25, 90],
    }


@pytest.fixture
def read(tmp_path):
    def read(*edits, every=lambda text: text, encoding="utf-8"):
        tables = dict(TABLES)
        for name, old, new in edits:
            assert old in tables[name]
            tables[name] = tables[name].replace(old, new)
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(every(text), encoding)
        return rf.read_network(tmp_path)

    return read


def warnings_in(caplog):
    return [r.getMessage() for r in caplog.records if r.name.startswith("pypsa_regfreq")]


def by_row(change):
    def edit(text):
        rows = [change(row, at) for at, row in enumerate(csv.reader(io.StringIO(text)))]
        return "".join(",".join(row) + "\n" for row in rows)

    return edit


FORMS = {
    "comma and space": lambda text: text.replace(",", ", "),
    "aligned": by_row(lambda row, at: [f" {cell:18}" for cell in row]),
    "reversed": by_row(lambda row, at: row[::-1]),
    "float index": lambda text: re.sub(r"(?m)^(\d),", r"\1.0,", text),
    "titles": lambda text: f"Our study\nDate,2031-01-20\n\n{text}Source: our own\n",
    "remarks": by_row(lambda row, at: [*row, ["Remarks", "see 3.1", "", "2"][at]]),
    "capitals": by_row(lambda row, at: row if at else [cell.upper() for cell in row]),
    "continental": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "quoted commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "code fence": lambda text: f"```csv\n{text}```\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_table_takes_the_forms_of_a_series(read, form):
    assert_clean(read(every=FORMS[form]))


def test_a_clean_folder_gives_no_warning(read, caplog):
    assert_clean(read())
    assert not warnings_in(caplog)


def test_a_code_page_is_read_with_a_warning(read, caplog):
    assert_clean(read(encoding="cp1252"))
    assert "row 3: not Unicode" in caplog.text


def test_workbooks_stand_for_tables(read, tmp_path):
    read()
    for name, text in TABLES.items():
        book = openpyxl.Workbook()
        for row in csv.reader(io.StringIO(f"A title\n{text}")):
            book.active.append([float(c) if re.fullmatch(r"[\d.]+", c) else c for c in row])
        book.save(tmp_path / f"{name}.xlsx")
        (tmp_path / f"{name}.csv").unlink()
    assert_clean(rf.read_network(tmp_path))


def test_units_totals_times_and_spaces(read, caplog):
    n = read(
        ("generators", "p_nom,p_min_pu,marginal_cost", "P_nom (GW),p_min_pu,marginal_cost [€/MWh]"),
        ("generators", "2500,0.25", "2.5,25%"),
        ("generators", "Sør,1250,0,0,False,0,,\n", "Sør\xa0,1.25,0,0,no,0,,\nTotal,,3.75,,,,,,\n"),
        ("buses", "region\nquay,275,West", "region\n,V,\nquay ,275000,West"),
        ("buses", "275,East\n", "275000,East\nSum,550000,\n"),
        ("loads", "old town", "old\xa0town"),
        ("loads-p_set", "1000,90\n", "1000,90\nTotal,3750.5,240.25\n"),
        ("generators-p_max_pu", ",wind farm\n0,0.5\n", "date,time,wind farm %\n"),
        ("generators-p_max_pu", "1,0.25\n", "14/05/2031,01:00+01:00,75\n"),
        ("generators-p_max_pu", "2,0.75\n", "13/05/2031,23:00Z,25\n13/05/2031,22:00Z,50\n"),
    )
    assert_clean(n)
    left_out = [
        re.search(r"(\w+)\.csv': left out row (\d)", w).groups() for w in warnings_in(caplog)
    ]
    assert left_out == [("buses", "5"), ("generators", "4"), ("p_set", "5")]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("generators", "1250", ""), "row 3, column 'p_nom': the empty cell.*'wind farm'"),
        (("buses", "quay,275", "quay,nan"), "row 2, column 'v_nom'.*1 kV"),
        (("lines", "12.5", ""), "row 2, column 'x'"),
        (("lines", "900", " "), "row 2, column 's_nom'"),
        (("snapshots", "22:00,2", "22:00,"), "row 2, column 'objective': the empty cell"),
        (("snapshots", "23:00", "22:00"), "row 3.*comes twice"),
        (("snapshots", "2031-05-13 23:00", ""), "row 3, column 'snapshot': the empty cell"),
        (("generators", "farm,Sør", "farm,"), "row 3, column 'bus'.*'wind farm' without a bus"),
        (("loads", "name,bus", "name,node"), "no column 'bus'"),
        (("generators", "True,2,", "True,2.5,"), "'2.5' is not a whole number"),
        (("lines", ",x,", ",x (pu),"), "unit 'pu', but it is read in Ohm"),
        (("loads-p_set", "works", "work"), "columns for 'work'.*Did you mean 'works'"),
        (("loads-p_set", "2,1000,90\n", ""), "has 2 rows, and snapshots.csv has 3"),
    ],
)
def test_what_would_be_misread_is_named(read, edit, message):
    with pytest.raises(rf.InputError, match=rf"{edit[0]}\.csv.*{message}"):
        read(edit)


def test_defaults_that_may_not_be_meant_are_named(read, caplog):
    n = read(
        ("generators", "0.25,61.5", ","),
        ("generators", "1250,0,0,False,0", "1250,,0,,"),  # None of these matters to a wind farm.
        ("generators", ",,\n", ",,\nsolar,quay,5,0,0,False,0,,\n"),
        ("generators-p_max_pu", "0.25", ""),
        ("lines", "s_nom", "s_nmo"),
        ("lines", "tie", "tie "),
        ("loads", "Sør\n", "Sør\nmill,quay\n"),
        ("snapshots", "stores", "store_s2"),
    )
    expected = [
        "snapshots.csv': PyPSA does not read the column 'store_s2'. Did you mean 'stores'",
        "snapshots.csv' has no column 'stores', so that weighting is 1",
        "p_max_pu.csv', row 3, column 'wind farm': the empty cell leaves a gap",
        "row 2, column 'p_min_pu': the empty cell is read as 0 per unit, for 'Total gas'.",
        "row 2, column 'marginal_cost': the empty cell is read as 0",
        "row 4: there is no 'p_max_pu' for 'solar'",
        "the column 's_nmo'. Did you mean 's_nom'",
        "row 2: there is no 's_nom' for 'tie '",
        "row 4: there is no 'p_set' for 'mill', so it is 0 MW",
        "'tie ' has a stray or no-break space",
    ]
    for part, warning in zip(expected, warnings_in(caplog), strict=True):
        assert part in warning
    assert np.isnan(n.generators_t.p_max_pu.iloc[1, 0])


@pytest.mark.parametrize("wrong", ["loads_p_set", "loads-P_SET", "load-p_set", "loads_t-p_set"])
def test_a_table_under_a_near_name_is_not_passed_over(read, tmp_path, wrong):
    read()
    shutil.move(tmp_path / "loads-p_set.csv", tmp_path / f"{wrong}.csv")
    with pytest.raises(rf.InputError, match="to 'loads-p_set.csv'"):
        rf.read_network(tmp_path)


def test_an_export_with_names_like_notes_and_units_reads_back_unchanged(tmp_path):
    n = pypsa.Network()
    n.set_snapshots(["average day", "total eclipse"])
    names = ["MW", "10", "source", "Total", "#1", "a;b ", "time", "Notes", "name"]
    n.add("Carrier", names)
    n.add("Bus", names)
    n.add("Load", names, bus=names, p_set=pd.DataFrame(1.5, n.snapshots, names))
    n.add("Generator", names, bus=names, carrier=names, p_nom=np.arange(9.0), p_nom_max=np.inf)
    n.generators["FFR_max"], n.generators["Fuel Cost"], n.generators["P_nom"] = 2.5, "1,500", 3
    n.generators["Name"], n.generators["online"] = "plant", True
    n.generators_t.p_set["source"] = [np.nan, 1.0]
    n.add("Link", ["unit", "sum"], bus0="MW", bus1="10", bus2=["", "Total"], p_nom_extendable=True)
    n.add("Store", "tank", bus="source", e_nom=1e-5)
    n.add("StorageUnit", "lake", bus="source", p_nom=3)
    n.add("Transformer", "step", bus0="MW", bus1="10", type="160 MVA 380/110 kV")
    n.add("GlobalConstraint", "limit", constant=5)
    n.export_to_csv_folder(tmp_path)
    found = rf.read_network(tmp_path)
    assert found.snapshots.tolist() == n.snapshots.tolist()
    loosely = {"check_dtype": False, "check_index_type": False, "check_column_type": False}
    for c in n.components.values():
        tables = [(found.c[c.name].static, c.static)] if len(c.static) else []
        tables += [(found.c[c.name].dynamic[k], v) for k, v in c.dynamic.items() if v.size]
        for pair in tables:
            pd.testing.assert_frame_equal(*pair, check_like=True, **loosely)
