"""Every series here is synthetic."""

import inspect
import io
import re
import subprocess
import sys
import zipfile
from datetime import datetime, time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import size_limits
from pypsa_regfreq.readers.options import SERIES_OPTIONS
from pypsa_regfreq.readers.series import COLUMNS, read_series

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=40)
HEADER = "timestamp,demand_mw,wind_cf_england,wind_cf_scotland\n"
PLAIN = HEADER + (
    "2030-01-12 23:00,21000.5,0.25,0.5\n"
    "2030-01-13 00:00,22000,0.125,0\n"
    "2030-01-13 01:00,23000,1,0.75\n"
)
EXPECTED = pd.DataFrame(
    [[21000.5, 0.25, 0.5], [22000, 0.125, 0], [23000, 1, 0.75]],
    pd.date_range("2030-01-12 23:00", periods=3, freq="h", name="snapshot"),
    list(COLUMNS),
)
CONTINENTAL = PLAIN.replace(",", ";").replace(".", ",")
ROWS = [list(COLUMNS), *EXPECTED.to_numpy().tolist()]
SHEET = [[at, *row] for at, row in zip(["Time", *EXPECTED.index], ROWS, strict=True)]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "series"

    def read(content, columns=None, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, columns, **options)

    return read


def assert_same(found, expected=EXPECTED):
    pd.testing.assert_frame_equal(found, expected, check_freq=False, rtol=1e-12, atol=1e-12)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def ramp(times):
    """A series whose demand tells which row it came from."""
    return HEADER + "".join(f"{at},{20000 + row},0.5,0.5\n" for row, at in enumerate(times))


def at(*clocks, day="2030-01-15"):
    return ramp(f"{day} {clock}" for clock in clocks)


FORMS = {
    "plain": PLAIN,
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16 and tabs": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": ("Données à £\n" + CONTINENTAL.replace("000", "\xa0000")).encode("cp1252"),
    "decimal commas": "sep=;\n" + CONTINENTAL,
    "thousands points": CONTINENTAL.replace("000", ".000"),
    "thousands commas": re.sub(r"(2\d)(000[.\d]*)", r'"\1,\2"', PLAIN),
    "headings": PLAIN.replace(HEADER, " Zeit ,Demand (MW), Wind CF England,WIND-CF-SCOTLAND\n"),
    "titles": '"Demand" by hour\nExported,2030-02-01\n\n' + PLAIN.replace("\n", "\n,,,\n"),
    "units and total": PLAIN.replace(HEADER, HEADER + "UTC,MW,p.u.,-\n") + "Total,66000.5,,\n",
    "gigawatts": re.sub(r"(2\d)000\.?", r"\1.000", PLAIN).replace("_mw", " [GW]"),
    "per cent signs": PLAIN.replace("0.25", "25%")
    .replace("0.125", "12.5 %")
    .replace(",1,", ",100%,"),
    "backwards": HEADER + "".join(PLAIN.splitlines(True)[:0:-1]),
    "date and time": PLAIN.replace(" ", ",").replace("timestamp", "Date,Time"),
    "workbook": workbook(Notes=[["Demand"]], Data=[["Title"], [], *SHEET, []]),
    "workbook of text": workbook(Data=[line.split(";") for line in CONTINENTAL.splitlines()]),
    "workbook with date and time": workbook(
        Data=[["Date", *SHEET[0]]]
        + [[datetime(*t.timetuple()[:3]), time(t.hour), *row] for t, *row in SHEET[1:]]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_series(read, form):
    assert_same(read(FORMS[form]))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M:%S.000",
        "%Y%m%dT%H%M",
        "%d/%m/%Y %H:%M",
        "%d.%m.%Y %H.%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%y %H:%M GMT",
        "%A, %B %d, %Y %H:%M",
    ],
)
def test_date_spellings(read, spelling):
    text = EXPECTED.to_csv(date_format=spelling)
    assert_same(read(text))


@pytest.mark.parametrize(
    ("text", "cause", "name", "value", "first"),
    [
        (
            at("00:00", day="01/02/2030"),
            "row 2.*01 February 2030 or 02 January 2030",
            "date_order",
            "mdy",
            ("2030-01-02", 20000, 0.5),
        ),
        (
            at("00:00", day="15/01/30"),
            "row 2.*could be",
            "date_order",
            "dmy",
            ("2030-01-15", 20000, 0.5),
        ),
        (
            at("00:00").replace("20000", "20.5"),
            "row 2.*more like GW",
            "power_unit",
            "GW",
            ("2030-01-15", 20500, 0.5),
        ),
        (
            at("00:00").replace("20000", "20.5"),
            "row 2.*more like GW",
            "power_unit",
            "MW",
            ("2030-01-15", 20.5, 0.5),
        ),
        (
            at("00:00").replace("20000", "2e7"),
            "row 2.*more like kW",
            "power_unit",
            "kW",
            ("2030-01-15", 20000, 0.5),
        ),
        (
            at("00:00").replace("_mw", ""),
            "row 2.*no unit",
            "power_unit",
            "MW",
            ("2030-01-15", 20000, 0.5),
        ),
        (
            at("00:00").replace("0.5", "43"),
            "row 2.*more than 1",
            "share_unit",
            "percent",
            ("2030-01-15", 20000, 0.43),
        ),
        (
            at("00:00").replace("england", "england %"),
            "row 2.*could be per cent",
            "share_unit",
            "share",
            ("2030-01-15", 20000, 0.5),
        ),
        (
            at("00:00").replace("20000,0.5,0.5", "1.234,1,1"),
            "row 2.*1.234 or 1234",
            "decimal",
            "comma",
            ("2030-01-15", 1234, 1),
        ),
        (
            at("00:00", "00:00"),
            "row 3.*repeats the time of row 2",
            "repeats",
            "first",
            ("2030-01-15", 20000, 0.5),
        ),
        (at("00:00", "00:00"), "row 3.*repeats", "repeats", "last", ("2030-01-15", 20001, 0.5)),
        (at("00:00", "00:00"), "row 3.*repeats", "repeats", "mean", ("2030-01-15", 20000.5, 0.5)),
        (
            at("00:30", "01:00", "01:30"),
            "row 2.*gap of 0.5 h",
            "gaps",
            "keep",
            ("2030-01-15", 20000, 0.5),
        ),
        (
            at("01:00", day="2030-07-01").replace("timestamp", "Local time"),
            "row 2.*local",
            "timezone",
            "Europe/London",
            ("2030-07-01", 20000, 0.5),
        ),
        (
            workbook(A=SHEET, B=SHEET),
            "sheets 'A', 'B'",
            "sheet",
            "A",
            ("2030-01-12 23:00", 21000.5, 0.25),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 15 else "",
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, cause, name, value, first):
    with pytest.raises(InputError, match=cause) as refusal:
        read(text)
    assert f"{name}='{value}' (--{name.replace('_', '-')} {value})" in str(refusal.value)
    series = read(text, **{name: value})
    assert (series.index[0], *series.iloc[0, :2]) == (pd.Timestamp(first[0]), *first[1:])


@pytest.mark.parametrize("step", ["h", "30min"])
def test_london_time_across_both_clock_changes_matches_its_utc_twin(read, step):
    utc = pd.date_range("2030-03-30", "2030-10-29", freq=step, tz="UTC", inclusive="left")
    local = utc.tz_convert("Europe/London").tz_localize(None)
    twin = read(ramp(utc))
    assert list(twin.index) == list(utc[utc.minute == 0].tz_localize(None))
    assert_same(read(ramp(local), timezone="Europe/London"), twin)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (at("00:00", "02:00", "03:00", day="2030-03-31"), "row 3.*missing hour"),
        (at("00:00", "01:00", "01:00", day="2030-10-27"), "row 4.*comes twice"),
    ],
)
def test_gaps_and_repeats_do_not_hide_a_clock_change(read, text, cause):
    with pytest.raises(InputError, match=rf"{cause}.*\(--timezone Europe/London\)"):
        read(text, gaps="interpolate", repeats="mean")
    assert read(text, timezone="europe/london").demand_mw.tolist() == [20000, 20001, 20002]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (at("00:00", "01:00", "02:00", day="2030-03-31"), "row 3.*does not exist"),
        (at("00:00", "01:00", "02:00", day="2030-10-27"), "row 3.*has one row"),
        (at("02:00", "01:00", "00:00", "01:00", "03:00", day="2030-10-27"), "which is which"),
    ],
)
def test_times_that_do_not_fit_the_zone(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, timezone="Europe/London")


def test_half_hours_are_averaged(read):
    assert read(at("00:00", "00:30", "01:00", "01:30")).demand_mw.tolist() == [20000.5, 20002.5]


def test_short_gaps_are_interpolated_and_long_ones_only_kept(read):
    short, long = at("00:00", "04:00"), at("00:00", "08:00")
    with pytest.raises(InputError, match="row 3.*gap of 3 h from 2030-01-15 01:00"):
        read(short)
    assert (read(short, gaps="interpolate").demand_mw - 20000).tolist() == [0, 0.25, 0.5, 0.75, 1]
    with pytest.raises(InputError, match="gap of 7 h.*gaps='keep'"):
        read(long, gaps="interpolate")
    assert read(long, gaps="keep").index.hour.tolist() == [0, 8]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (PLAIN.replace("22000", bad), "row 3.*not a finite")
            for bad in ("", "NaN", "#N/A", "1e999", "22²")
        ),
        (PLAIN.replace("22000", "-1"), "row 3.*negative"),
        (PLAIN.replace("22000", "22,000"), "row 3: the row has 5 cells"),
        (PLAIN.replace("22000", '"22000'), "row 3: not valid CSV"),
        (PLAIN[:-8], "row 4: the row has 2 cells"),
        (CONTINENTAL.replace("0,75", "0.75"), "row 4.*one mark throughout"),
        (PLAIN.replace("01-13 01", "02-30 01"), "row 4.*not a date"),
        (PLAIN.replace("23:00", "23:00Z"), "row 3.*no offset"),
        (PLAIN.replace("timestamp", "Period end"), "end of a period"),
        (at("23:00", "24:00"), "row 3.*end of a period"),
        (at("00:30", "01:30"), "row 2.*full hour"),
        (at("00:00", "00:25"), "row 3.*25 minutes"),
        (ramp(["2030-01-01", "2030-01-02"]), "no time of day"),
        (PLAIN.replace("scotland", "wales"), "no column 'wind_cf_scotland'"),
        (PLAIN.replace("timestamp", "demand_mw"), "2 columns for 'demand_mw'"),
        (PLAIN.replace(HEADER, HEADER + ",GW,,\n"), "unit 'GW'.*does not fit"),
        (ramp([47585.5]), "row 2.*count of days"),
        (HEADER, "no rows of data"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0", r"\.xls"),
        (FORMS["workbook"][:900], "damaged"),
        (HEADER + "\n" * (size_limits.SERIES_ROWS + 1), "limit of 2,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_bad_input_is_refused_with_its_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gaps": "interpolat"}, "Did you mean 'interpolate'"),
        ({"timezone": "Europe/Londn"}, "Did you mean 'Europe/London'"),
        ({"encoding": "morse"}, "cannot be decoded as morse"),
        ({"sheet": "Data"}, "not a workbook"),
        ({"columns": []}, "Give distinct names"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read(PLAIN, **options)


def test_other_columns_in_another_code_page(read):
    text = "время;Юг_mw;солнце %\n2030-01-01 00:00;1,5;40\n".encode("cp1251")
    found = read(text, ["солнце", "Юг_mw"], encoding="cp1251")
    assert found.to_dict("list") == {"солнце": [0.4], "Юг_mw": [1.5]}


def test_a_workbook_that_unpacks_beyond_the_limit_is_refused(read):
    data = io.BytesIO(FORMS["workbook"])
    with (
        zipfile.ZipFile(data, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/padding.xml", "w") as member,
    ):
        for _ in range(size_limits.SERIES_BYTES // 2**20):
            member.write(bytes(2**20))
    with pytest.raises(InputError, match="unpacks to more than"):
        read(data.getvalue())


def test_a_dataframe_has_the_same_checks():
    aware = EXPECTED.tz_localize("UTC").tz_convert("Asia/Kolkata")
    for frame in (EXPECTED, aware, aware.reset_index()):
        assert_same(read_series(frame))
    with pytest.raises(InputError, match="row 1, column 'demand_mw': nan"):
        read_series(EXPECTED.replace(22000, np.nan))


def neso(*days):
    """Made-up values in NESO's layout. National demand counts the periods."""
    header = (
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,EMBEDDED_WIND_GENERATION,"
        "EMBEDDED_WIND_CAPACITY,EMBEDDED_SOLAR_GENERATION,IFA_FLOW\n"
    )
    return header + "".join(
        f"{day},{period},{20000 + period},1,1000,4000,500,-900\n"
        for day, count in days
        for period in range(1, count + 1)
    )


@pytest.mark.parametrize(
    ("day", "periods", "start"),
    [
        ("31-MAR-2030", 46, "2030-03-31 00:00"),
        ("01-Jul-30", 48, "2030-06-30 23:00"),
        ('"2030-10-27"', 50, "2030-10-26 23:00"),
    ],
)
def test_neso_days_of_every_length(read, caplog, day, periods, start):
    index = pd.date_range(start, periods=periods // 2, freq="h", name="snapshot")
    values = [21501.5 + 2 * np.arange(periods // 2), 0.25, 0.25]
    expected = pd.DataFrame(dict(zip(COLUMNS, values, strict=True)), index)
    assert_same(read(neso((day, periods))), expected)
    assert "no wind by region" in caplog.text


def test_neso_gaps_and_impossible_periods(read):
    apart = neso(("31-MAR-2030", 46), ("27-OCT-2030", 50))
    with pytest.raises(InputError, match="row 48: '27-OCT-2030 period 1'.*gaps='keep'"):
        read(apart)
    assert len(read(apart, gaps="keep")) == 48
    with pytest.raises(InputError, match="row 48.*46 settlement periods"):
        read(neso(("31-MAR-2030", 48)))


def test_the_option_table_matches_the_signature_and_the_manual():
    names = [name for name, _, _ in SERIES_OPTIONS]
    assert list(inspect.signature(read_series).parameters) == ["path", "columns", *names]
    manual = (Path(__file__).parents[2] / "docs" / "series.md").read_text("utf-8")
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_option_table_loads_without_pandas():
    code = "import sys, pypsa_regfreq.readers.options; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@SEEDED
@given(
    rows=st.lists(
        st.tuples(st.floats(1e4, 1e5), st.floats(0, 1), st.floats(0, 1)), min_size=3, max_size=8
    ),
    start=st.sampled_from(["2030-03-30 23:00", "2030-10-26 23:00", "2030-11-03 04:00"]),
    zone=st.sampled_from(["UTC", "Europe/London", "Europe/Berlin", "America/New_York"]),
    form=st.sampled_from([",.", ";,", "\t.", "\t,", "xlsx"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_round_trip_changes_nothing(read, rows, start, zone, form, encoding):
    index = pd.date_range(start, periods=len(rows), freq="h", name="snapshot")
    series = pd.DataFrame(rows, index, list(COLUMNS))
    local = series.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    if form == "xlsx":
        content = workbook(Data=[SHEET[0], *local.itertuples()])
    else:
        content = local.to_csv(sep=form[0], decimal=form[1]).encode(encoding)
    assert_same(read(content, timezone=zone), series)


def damaged(whole, data):
    start = data.draw(st.integers(0, len(whole)))
    junk = data.draw(st.binary(max_size=4) | st.text('019,;."-:%\n', max_size=3).map(str.encode))
    return whole[:start] + junk + whole[start + data.draw(st.integers(0, 20)) :]


def assert_valid_or_refused(read, content):
    try:
        series = read(content)
    except InputError as error:
        assert "series" in str(error)
    else:
        assert (series >= 0).all(axis=None) and (series[list(COLUMNS[1:])] <= 1).all(axis=None)
        assert (np.diff(series.index) == np.timedelta64(1, "h")).all()


@settings(SEEDED, max_examples=120)
@given(whole=st.sampled_from([*FORMS.values(), neso(("01-Jul-30", 4))]), data=st.data())
def test_a_damaged_file_gives_a_valid_series_or_an_input_error(read, whole, data):
    whole = whole if isinstance(whole, bytes) else whole.encode()
    assert_valid_or_refused(read, damaged(whole, data))


@SEEDED
@given(data=st.data())
def test_damage_inside_a_workbook_gives_a_valid_series_or_an_input_error(read, data):
    with (
        zipfile.ZipFile(io.BytesIO(FORMS["workbook"])) as whole,
        zipfile.ZipFile(content := io.BytesIO(), "w") as copy,
    ):
        victim = data.draw(st.sampled_from([n for n in whole.namelist() if n.startswith("xl/")]))
        for name in whole.namelist():
            member = whole.read(name)
            copy.writestr(name, damaged(member, data) if name == victim else member)
    assert_valid_or_refused(read, content.getvalue())


def test_unknown_headings_are_shown_beside_all_that_are_wanted(read):
    text = "Date;Load (GW);Wind E;Wind S\n" + CONTINENTAL.split("\n", 1)[1].replace(
        ";0\n", ";0,0\n"
    )
    with pytest.raises(InputError, match=r"'demand_mw', .*'wind_cf_scotland', only 'Date', 'Load"):
        read(text)


def test_an_hour_ending_is_not_read_as_a_start(read):
    with pytest.raises(InputError, match="marks the end"):
        read(PLAIN.replace("timestamp", "HE"))


def test_a_summer_time_is_not_corrected_to_another_continent(read):
    with pytest.raises(InputError, match="Europe/London"):
        read(PLAIN, timezone="BST")
