"""Synthetic networks through netCDF and CSV folders."""

import re
import shutil

import netCDF4
import pandas as pd
import pypsa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.readers.network import read_network

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=5)


def network():
    n = pypsa.Network(name="007")
    n.set_snapshots(pd.date_range("2030-01-12 23:00", periods=3, freq="h"))
    n.snapshot_weightings["objective"] = [1.0, 2.5, 1.0]
    n.add("Bus", ["01", "NA"], region=["01", "NA"], v_nom=400.0)
    n.add("Generator", "gas", bus="01", p_nom=400.5, committable=True, inertia_constant=5.25)
    n.add("Generator", "1e3", bus="NA", p_nom=1500.0, p_max_pu=[0.25, 0.125, 1.0], active=False)
    n.add("Load", "Sør", bus="NA", p_set=[200.5, 210.0, 190.0])
    n.add("Line", "tie", bus0="01", bus1="NA", x=50.0, s_nom=float("inf"))
    n.meta = {"note": "synthetic"}
    return n


def assert_same(found, expected):
    assert (found.name, found.meta) == (expected.name, expected.meta)
    assert list(found.snapshots) == list(expected.snapshots)
    loosely = {"check_dtype": False, "check_index_type": False, "check_column_type": False}
    loosely |= {"check_freq": False, "check_like": True, "check_exact": True}
    pairs = [(found.snapshot_weightings, expected.snapshot_weightings)]
    for name in ("buses", "generators", "loads", "lines"):
        ours, theirs = found.c[name], expected.c[name]
        pairs.append((ours.static, theirs.static))
        pairs += [(ours.dynamic[k], table) for k, table in theirs.dynamic.items() if table.size]
    for pair in pairs:
        pd.testing.assert_frame_equal(*pair, **loosely)


@pytest.fixture(scope="module")
def original():
    return network()


@pytest.fixture(scope="module")
def saved(original, tmp_path_factory):
    root = tmp_path_factory.mktemp("saved")
    original.export_to_netcdf(root / "n.nc")
    original.export_to_csv_folder(root / "csv")
    return root


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved / "csv", tmp_path / "csv")


@pytest.mark.parametrize("name", ["n.nc", "csv"])
def test_names_and_regions_come_back_as_exact_text(original, saved, name):
    n = read_network(saved / name)
    assert n.buses.region.to_dict() == {"01": "01", "NA": "NA"}
    assert n.generators.committable.dtype == bool
    assert_same(n, original)


def test_periods_and_piecewise_costs_survive_a_folder(tmp_path):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings["years"] = [10, 5]
    n.add("Bus", "b")
    n.add("Generator", "01", bus="b", p_nom=10, marginal_cost={0.0: 0.0, 0.5: 10.0, 1.0: 20.5})
    n.add("Load", "l", bus="b", p_set=[1.0, 2.0, 3.0, 4.0])
    n.export_to_csv_folder(tmp_path)
    found = read_network(tmp_path)
    assert found.loads_t.p_set.loc[2040, "l"].tolist() == [3.0, 4.0]
    assert found.investment_period_weightings.years.to_dict() == {2030: 10, 2040: 5}
    curves = [m.c.generators.piecewise["marginal_cost"] for m in (found, n)]
    assert curves[0].to_dict() == curves[1].to_dict() != {}


def test_a_folder_saved_again_by_a_continental_spreadsheet(original, folder):
    for file in folder.glob("*.csv"):
        text = file.read_text("utf-8").replace(",", ";").replace("True", "TRUE")
        text = re.sub(r"(\d{4})-(\d\d)-(\d\d) (\d\d:\d\d):00", r"\3.\2.\1 \4", text)
        text = re.sub(r"(?<![\d.])(\d+)\.(\d+)(?![\d.])", r"\1,\2", text)
        text = text.replace("p_nom", "P_nom ") + ";;\n"
        file.write_text(text, "utf-8-sig", newline="\r\n")
    assert_same(read_network(folder), original)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("generators.csv", b"True", b"WAHR", "row 2.*'WAHR' is not True or False"),
        ("generators.csv", b"400.5", b'"1,500"', "row 2, column 'p_nom'.*not a plain number"),
        ("generators.csv", b"400.5", b"400,5", "row 2: the row has"),
        ("generators.csv", b"gas,01", b"gas,1", "'1' is not in buses.csv"),
        ("generators.csv", b"1e3", b"gas", "several rows called 'gas'"),
        ("generators.csv", b"1e3", b"1.00E+03", "columns for '1e3'"),
        ("loads-p_set.csv", b"\n1,", b"\n3,", "in the same order"),
        ("snapshots.csv", b"2030-01-1", b"01/02/203", "could be 01 February 2032 or 02 January"),
    ],
)
def test_a_folder_that_could_be_misread_is_refused(folder, file, old, new, message):
    (folder / file).write_bytes((folder / file).read_bytes().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_network(folder)


def test_an_unproven_decimal_mark_is_refused(folder):
    (folder / "lines.csv").write_text("name;bus0;bus1;s_nom\ntie;01;NA;1.500\n")
    with pytest.raises(InputError, match=r"row 2.*could be 1\.5 or 1500"):
        read_network(folder)


def test_a_file_that_pypsa_would_pass_over_is_refused(folder):
    (folder / "lines.csv").rename(folder / "Lines.CSV")
    with pytest.raises(InputError, match="to 'lines.csv'"):
        read_network(folder)


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "Check the path"), (b"", "is empty"), (b"\x80\x04K\x01.", "not a netCDF-4 file")],
)
def test_a_file_that_is_no_network(tmp_path, content, message):
    if content is not None:
        (tmp_path / "n.nc").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_network(tmp_path / "n.nc")


def test_a_folder_or_address_that_is_no_network(tmp_path):
    with pytest.raises(InputError, match="without buses.csv"):
        read_network(tmp_path)
    with pytest.raises(InputError, match="not a local path"):
        read_network((tmp_path / "n.nc").as_uri())


def test_a_small_file_that_declares_huge_arrays_is_refused(saved, tmp_path):
    path = shutil.copy(saved / "n.nc", tmp_path)
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.createDimension("long", 10**10)
        dataset.createVariable("huge", "f8", ("long",), zlib=True)
    with pytest.raises(InputError, match="limit of 8 GiB"):
        read_network(path)


@SEEDED
@given(share=st.floats(0.01, 0.99))
def test_a_netcdf_file_cut_short_is_refused(saved, share):
    whole = (saved / "n.nc").read_bytes()
    (saved / "cut.nc").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match="damaged"):
        read_network(saved / "cut.nc")


@SEEDED
@given(data=st.data())
def test_a_damaged_folder_gives_a_network_or_an_input_error(saved, data):
    file = data.draw(st.sampled_from(sorted((saved / "csv").iterdir())))
    whole = file.read_bytes()
    at = data.draw(st.integers(0, len(whole)))
    file.write_bytes(whole[:at] + data.draw(st.binary(min_size=1, max_size=4)) + whole[at + 3 :])
    try:
        assert len(read_network(saved / "csv").buses)
    except InputError as error:
        assert str(saved) in str(error)
    finally:
        file.write_bytes(whole)


@SEEDED
@given(regions=st.lists(st.text('01eNAna.,;" é', min_size=1, max_size=4), min_size=2, max_size=2))
def test_any_region_survives_a_folder(saved, tmp_path_factory, regions):
    folder = shutil.copytree(saved / "csv", tmp_path_factory.mktemp("regions") / "csv")
    buses = pd.DataFrame({"name": ["01", "NA"], "region": regions})
    buses.to_csv(folder / "buses.csv", index=False)
    assert read_network(folder).buses.region.tolist() == regions
