"""An importer for RTS-GMLC, the 73-bus, three-area, 60 Hz test system of DOE/NREL/Alliance.

The data are not shipped: get them from https://github.com/GridMod/RTS-GMLC. Costs are in USD, and
the series are the day-ahead ones.

Where the data say more than PyPSA can hold:

- A thermal unit's fuel use is the straight line through its least and its full output. Its
  efficiency is that at full output, and its carrier's emissions are per MWh of fuel.
- Every start is a hot start, with its lead time rounded down to hours. A unit that has no hot
  start (nuclear) burns the fuel of a cold one and has no lead time.
- Minimum up and down times are rounded up. A ramp limit is kept only if the unit cannot cross its
  range within an hour. Before the first hour every unit is on, and free to stop.
- Hydro, wind and solar plant can be curtailed from their series. Hydro reservoirs and the heat
  store of the CSP plant are left out; the latter gives its inflow up to its rating, and so loses a
  third of it.
- A machine's reactance is its own and its transformer's. Like its inertia, it is restated on
  `p_nom`. The data have no governors, so response is a ramp in either detail.
- The DC branch is lossless. A branch with no resistance gets a trace, which PyPSA asks for.
- Reserve products and outage rates are not read.

Assumed, because the data say nothing:

- Thermal units other than nuclear give PFR of up to 20% of their rating (a 5% droop at 0.6 Hz),
  from half of their headroom. The battery gives up to its rating. Nothing else responds.
- A hydro unit counts as wholly spinning from 40% of its rating, and in proportion below that.
- Load is shed at 10,000 per MWh.
- The limits are 2 Hz/s, 0.8 Hz at the nadir and 0.5 Hz once settled. Load damping is 1% per Hz,
  and PFR is delivered in 5 s. The system is small for its 400 MW nuclear unit: 1 Hz/s would take
  12,000 MWs in Area 1, which is more than all its other plant has.

The synchronous condensers have no inertia in the data. They are kept, rated at their reactive
power, so that setting `inertia_constant` is enough to give them some.
"""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.files import PathLike, marked_encoding, read_bytes, size_limits
from pypsa_regfreq.spec import Contingency, SecuritySpec, Service

PFR_SHARE = 0.2
PFR_SLOPE = 0.5
HYDRO_MIN_STABLE_PU = 0.4
SHEDDING_COST = 10_000.0

_BASE_MVA = 100.0
_TRACE_RESISTANCE_PU = 1e-5
_MMBTU_PER_MWH = 3.412142
_TONNES_PER_POUND = 0.45359237e-3
_NO_HOT_START = 9999
_HEAT_RATE_SEGMENTS = 4

_THERMAL = ("CC", "CT", "STEAM", "NUCLEAR")
_LOAD_FILE = "Load/DAY_AHEAD_regional_Load.csv"
# For each carrier that follows a series: its unit types, and its file.
_RENEWABLES = {
    "hydro": (("HYDRO", "ROR"), "Hydro/DAY_AHEAD_hydro.csv"),
    "wind": (("WIND",), "WIND/DAY_AHEAD_wind.csv"),
    "PV": (("PV",), "PV/DAY_AHEAD_pv.csv"),
    "rooftop PV": (("RTPV",), "RTPV/DAY_AHEAD_rtpv.csv"),
    "CSP": (("CSP",), "CSP/DAY_AHEAD_Natural_Inflow.csv"),
}
_UNIT_TYPES = (
    *_THERMAL,
    *(kind for kinds, _ in _RENEWABLES.values() for kind in kinds),
    *("STORAGE", "SYNC_COND"),
)
_REACTANCES = ("Unit X p.u.", "Transformer X p.u.")
_TIME_COLUMNS = ("Year", "Month", "Day", "Period")

_CARRIER_OF_CATEGORY = {
    "Gas CC": "CCGT",
    "Gas CT": "OCGT",
    "Oil CT": "oil turbine",
    "Oil ST": "oil steam",
    "Coal": "coal",
    "Nuclear": "nuclear",
}
# From the palettes of Okabe and Ito, and of Paul Tol.
_COLORS = {
    "CCGT": "#E69F00",
    "OCGT": "#D55E00",
    "oil turbine": "#882255",
    "oil steam": "#AA4499",
    "coal": "#555555",
    "nuclear": "#CC79A7",
    "hydro": "#0072B2",
    "wind": "#56B4E9",
    "PV": "#F0E442",
    "rooftop PV": "#DDCC77",
    "CSP": "#999933",
    "battery": "#009E73",
    "condenser": "#BBBBBB",
    "load shedding": "#000000",
    "AC": "#000000",
    "DC": "#332288",
}
_NO_SERVICES = {
    "inertia_constant": 0.0,
    "transient_reactance": 0.0,
    "pfr_max": 0.0,
    "pfr_slope": 0.0,
    "start_up_time": 0,
    "min_stable_pu": 0.0,
    "condenser": False,
}


def rts_gmlc(folder: PathLike) -> pypsa.Network:
    """Read RTS-GMLC into a network whose regions are its areas, "Area 1" and so on.

    Parameters
    ----------
    folder : str or Path
        Your copy of the data. It holds `SourceData` and `timeseries_data_files`, or `RTS_Data` with
        those inside.

    Returns
    -------
    pypsa.Network

    Raises
    ------
    InputError
        If a file is missing or damaged.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> n = rf.rts_gmlc("RTS-GMLC")  # doctest: +SKIP
    """
    root = _data_folder(Path(folder))
    n = pypsa.Network(name="RTS-GMLC")
    n.meta = {"case": "RTS-GMLC", "source": "DOE/NREL/Alliance", "currency": "USD"}
    buses = _source_table(root, "bus.csv", "Bus ID")
    n.add("Carrier", list(_COLORS), color=list(_COLORS.values()))
    _add_buses(n, buses)
    _add_demand(n, buses, _series_table(root, _LOAD_FILE))
    _add_ac_branches(n, _source_table(root, "branch.csv", "UID"))
    _add_dc_branches(n, _source_table(root, "dc_branch.csv", "UID", may_be_empty=True))
    units = _source_table(root, "gen.csv", "GEN UID")
    kind = units.one_of("Unit Type", _UNIT_TYPES)
    _add_thermal_units(n, units.rows(kind.isin(_THERMAL)))
    for carrier, (kinds, file) in _RENEWABLES.items():
        if kind.isin(kinds).any():
            _add_renewables(n, carrier, units.rows(kind.isin(kinds)), _series_table(root, file))
    _add_condensers(n, units.rows(kind == "SYNC_COND"))
    if (kind == "STORAGE").any():
        _add_batteries(n, units.rows(kind == "STORAGE"), _source_table(root, "storage.csv"))
    _add_load_shedding(n)
    return n


def rts_spec(n: pypsa.Network) -> SecuritySpec:
    """Return the assumed limits of RTS-GMLC, for the loss of each area's largest thermal unit.

    Where several units share that size, each is a loss: otherwise the optimiser would just run a
    twin. Smaller units are not secured. Wind farms are larger, but are not single units.

    Parameters
    ----------
    n : pypsa.Network
        The network that `rts_gmlc` returns, or another with regions and committable units.

    Returns
    -------
    SecuritySpec
        At 60 Hz, with limits of 2 Hz/s, 0.8 Hz at the nadir and 0.5 Hz once settled.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> rf.rts_spec(rf.gb2030()).frequency
    60.0
    """
    units = n.generators[n.generators.committable & n.generators.active]
    if units.empty or "region" not in n.buses:
        raise InputError(
            "The network has no regions with committable units. Build it with rts_gmlc(folder)."
        )
    in_area = units.p_nom.groupby(units.bus.map(n.buses.region))
    largest = units.index[units.p_nom == in_area.transform("max")]
    return SecuritySpec(
        contingencies=tuple(Contingency(generator=unit) for unit in largest),
        rocof_max=2.0,
        nadir_max=0.8,
        qss_max=0.5,
        frequency=60.0,
        damping=0.01,
        services=(Service(name="pfr", delivery=5.0),),
    )


@dataclass(frozen=True)
class _Table:
    """The cells of a CSV file as text, with accessors whose errors name the file and the row."""

    path: Path
    cells: pd.DataFrame

    def error(self, cause: str) -> InputError:
        return _damaged(self.path, cause)

    def rows(self, chosen: pd.Series) -> "_Table":
        return _Table(self.path, self.cells[chosen])

    def column(self, name: str) -> pd.Series:
        if name.lower() not in self.cells:
            raise self.error(f"has no column '{name}'")
        return self.cells[name.lower()]

    def require(self, name: str, valid: pd.Series, expected: str) -> None:
        if not valid.all():
            row = valid.idxmin()
            found = self.column(name)[row][:40]
            place = f"{self.cells.index.name} {row}"
            raise self.error(f"has '{found}' as '{name}' of {place}, where {expected} is needed")

    def text(self, name: str) -> pd.Series:
        self.require(name, self.column(name) != "", "a name")
        return self.column(name)

    def one_of(self, name: str, known: Iterable[str]) -> pd.Series:
        spelling = {option.lower(): option for option in known}
        values = self.column(name).str.lower().map(spelling)
        self.require(name, values.notna(), f"one of {some(spelling.values(), 12)}")
        return values

    def bus(self, name: str, n: pypsa.Network) -> pd.Series:
        self.require(name, self.column(name).isin(n.buses.index), "a bus of bus.csv")
        return self.column(name)

    def signed(self, name: str) -> pd.Series:
        values = pd.to_numeric(self.column(name), errors="coerce").astype(float)
        self.require(name, np.isfinite(values), "a number")
        return values

    def number(self, name: str) -> pd.Series:
        values = self.signed(name)
        self.require(name, values >= 0, "a number of at least 0")
        return values

    def positive(self, name: str) -> pd.Series:
        values = self.signed(name)
        self.require(name, values > 0, "a number above 0")
        return values


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"The RTS-GMLC file '{path}' {cause}. Correct it, or restore the original.")


def _data_folder(folder: Path) -> Path:
    for root in (folder, folder / "RTS_Data"):
        if (root / "SourceData").is_dir():
            return root
    cause = "has no folder SourceData" if folder.is_dir() else "is not a folder"
    raise InputError(
        f"'{folder}' {cause}. Name the folder of RTS-GMLC that holds SourceData and "
        "timeseries_data_files (RTS_Data in https://github.com/GridMod/RTS-GMLC)."
    )


def _read_rows(path: Path) -> dict[int, list[str]]:
    """Return the trimmed cells of each line that is not blank, by line number."""
    data = read_bytes(path, size_limits.SERIES_BYTES, "RTS-GMLC file")
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        raise _damaged(path, f"is not UTF-8 text (byte {error.start})") from error
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise _damaged(path, f"is not CSV at line {reader.line_num} ({error})") from error
    return {line: row for line, row in rows if any(row)}


def _read_table(path: Path, may_be_empty: bool = False) -> _Table:
    rows = _read_rows(path)
    if len(rows) < (1 if may_be_empty else 2):
        raise _damaged(path, "has no rows")
    header = pd.Index([name.lower() for name in rows.pop(min(rows))])
    if repeated := [name for name in header[header.duplicated()] if name]:
        raise _damaged(path, f"has more than one column {some(repeated)}")
    for line, row in rows.items():
        if len(row) != len(header):
            raise _damaged(path, f"has {len(row)} cells in line {line}, and {len(header)} headings")
    lines = pd.Index(list(rows), name="line")
    cells = pd.DataFrame(list(rows.values()), index=lines, columns=header, dtype=object)
    return _Table(path, cells.loc[:, header != ""])


def _source_table(
    root: Path, file: str, key: str | None = None, may_be_empty: bool = False
) -> _Table:
    """Read a table of SourceData, with its rows named by the column `key`."""
    table = _read_table(root / "SourceData" / file, may_be_empty)
    if key is None:
        return table
    names = table.text(key)
    table.require(key, ~names.duplicated(), "a name that no other row has")
    return _Table(table.path, table.cells.set_axis(pd.Index(names, name=key, dtype=str)))


def _series_table(root: Path, file: str) -> _Table:
    path = root / "timeseries_data_files" / file
    # The data's own pointers spell the folder Hydro in capitals, and so do some copies.
    in_capitals = path.parent.with_name(path.parent.name.upper()) / path.name
    return _read_table(in_capitals if in_capitals.exists() else path)


def _hours(series: _Table) -> pd.DatetimeIndex:
    """Return the start of each row's hour, in the system's own standard time."""
    year, month, day, period = (series.positive(name) for name in _TIME_COLUMNS)
    series.require("Period", period.isin(range(1, 25)), "an hour from 1 to 24")
    written = [f"{y:g}-{m:g}-{d:g}" for y, m, d in zip(year, month, day, strict=True)]
    dates = pd.to_datetime(pd.Series(written, day.index), format="%Y-%m-%d", errors="coerce")
    series.require("Day", dates.notna(), "a day of that month and year")
    hours = dates + pd.to_timedelta(period - 1, unit="h")
    steps = hours.diff().iloc[1:]
    series.require("Period", steps == pd.Timedelta(hours=1), "the hour after the line above")
    return pd.DatetimeIndex(hours, name="snapshot")


def _hourly_mw(series: _Table, names: Sequence[str], listed_in: str) -> pd.DataFrame:
    """Return the series of exactly the areas or plants `names`, in MW."""
    values = pd.DataFrame({name: series.number(name) for name in names})
    known = {name.lower() for name in (*_TIME_COLUMNS, *names)}
    # A series without an owner is the only sign that the other table has lost rows.
    if strays := [name.upper() for name in series.cells if name not in known]:
        raise series.error(f"has series for {some(strays)}, for which {listed_in} has no rows")
    return values.set_axis(_hours(series))


def _add(n: pypsa.Network, component: str, names: pd.Index, **columns: Any) -> None:
    """Add components, if there are any, leaving no gap in the plugin's columns."""
    if names.empty:
        return
    if component == "Generator":
        columns = _NO_SERVICES | columns
    n.add(component, names, **columns)


def _add_buses(n: pypsa.Network, buses: _Table) -> None:
    _add(
        n,
        "Bus",
        buses.cells.index,
        carrier="AC",
        v_nom=buses.positive("BaseKV"),
        x=buses.signed("lng"),
        y=buses.signed("lat"),
        region="Area " + buses.text("Area"),
    )


def _add_demand(n: pypsa.Network, buses: _Table, series: _Table) -> None:
    """Spread each area's demand over its buses in proportion to their tabled load."""
    area, load = buses.text("Area"), buses.number("MW Load")
    by_area = _hourly_mw(series, list(area.unique()), "bus.csv")
    area_load = load.groupby(area).transform("sum")
    buses.require("MW Load", area_load > 0, "some load in the area")
    share = (load / area_load)[load > 0]
    demand = by_area[area[share.index]].set_axis(share.index, axis=1) * share
    n.set_snapshots(by_area.index)
    _add(n, "Load", share.index, bus=share.index, carrier="AC", p_set=demand)


def _add_ac_branches(n: pypsa.Network, branches: _Table) -> None:
    """Add lines in ohms and transformers per unit of their rating, from per unit of 100 MVA."""
    bus0, bus1 = branches.bus("From Bus", n), branches.bus("To Bus", n)
    if len(loose := n.buses.index.difference([*bus0, *bus1])):
        raise branches.error(f"has no branch to the buses {some(loose)}")
    s_nom, tap = branches.positive("Cont Rating"), branches.number("Tr Ratio")
    voltage = bus0.map(n.buses.v_nom)
    is_transformer = (tap > 0) | (voltage != bus1.map(n.buses.v_nom))
    base = s_nom.where(is_transformer, voltage**2) / _BASE_MVA
    table = pd.DataFrame(
        {
            "bus0": bus0,
            "bus1": bus1,
            "s_nom": s_nom,
            "r": branches.number("R").clip(lower=_TRACE_RESISTANCE_PU) * base,
            "x": branches.positive("X") * base,
            "b": branches.number("B") / base,
        }
    )
    lines = table[~is_transformer]
    transformers = table.assign(tap_ratio=tap.where(tap > 0, 1.0))[is_transformer]
    _add(n, "Line", lines.index, carrier="AC", **lines)
    _add(n, "Transformer", transformers.index, **transformers)


def _add_dc_branches(n: pypsa.Network, branches: _Table) -> None:
    _add(
        n,
        "Link",
        branches.cells.index,
        carrier="DC",
        bus0=branches.bus("From Bus", n),
        bus1=branches.bus("To Bus", n),
        p_nom=branches.positive("MW Load"),
        p_min_pu=-1.0,
    )


def _machine(units: _Table, p_nom: pd.Series) -> dict[str, pd.Series]:
    """Return H (s) and the reactance (per unit) on `p_nom`; the data give them on the MVA base."""
    base = units.number("Base MVA")
    columns = {"inertia_constant": units.number("Inertia MJ/MW") * base / p_nom}
    # A copy that was cut down for scheduling may lack the reactances.
    if stated := [name for name in _REACTANCES if name.lower() in units.cells]:
        spinning = units.rows(columns["inertia_constant"] > 0)
        reactance = sum(map(spinning.number, stated)) * p_nom / base
        columns["transient_reactance"] = reactance.reindex(p_nom.index).fillna(0.0)
    return columns


def _fuel_line(units: _Table) -> tuple[pd.Series, pd.Series]:
    """Return fuel use in MMBtu per MWh of rating: at no load, and more for each unit of output."""
    least = units.positive("Output_pct_0")
    at_least = least * units.positive("HR_avg_0") / 1000
    output, fuel = least.copy(), at_least.copy()
    for segment in range(1, _HEAT_RATE_SEGMENTS + 1):
        # A curve ends at full output; the segments after that are blank.
        rising = units.rows(output < 1 - 1e-6)
        if rising.cells.empty:
            break
        name, rows = f"Output_pct_{segment}", rising.cells.index
        step = rising.number(name) - output[rows]
        rising.require(name, step > 0, "more than the point before")
        fuel[rows] += step * rising.number(f"HR_incr_{segment}") / 1000
        output[rows] += step
    slope = ((fuel - at_least) / (output - least)).where(output > least, fuel / output)
    return at_least - slope * least, slope


def _starts(units: _Table) -> dict[str, pd.Series]:
    hours = units.number("Start Time Hot Hr")
    hot = hours < _NO_HOT_START
    heat = units.number("Start Heat Hot MBTU").where(hot, units.number("Start Heat Cold MBTU"))
    fuel_cost = heat * units.number("Fuel Price $/MMBTU")
    min_up_time = np.ceil(units.number("Min Up Time Hr")).astype(int)
    return {
        "start_up_cost": fuel_cost + units.number("Non Fuel Start Cost $"),
        "shut_down_cost": units.number("Non Fuel Shutdown Cost $"),
        "start_up_time": hours.where(hot, 0).astype(int),
        "min_up_time": min_up_time,
        "min_down_time": np.ceil(units.number("Min Down Time Hr")).astype(int),
        # PyPSA's default would hold the whole fleet on at first, which is more than the demand.
        "up_time_before": min_up_time.clip(lower=1),
    }


def _ramps(units: _Table, p_nom: pd.Series, p_min_pu: pd.Series) -> dict[str, pd.Series]:
    hourly = 60 * units.positive("Ramp Rate MW/Min") / p_nom
    limit = hourly.where(hourly < 1 - p_min_pu)
    # A slow unit must still be able to reach its least output, and to leave it.
    first_hour = np.maximum(limit, p_min_pu)
    return {
        "ramp_limit_up": limit,
        "ramp_limit_down": limit,
        "ramp_limit_start_up": first_hour,
        "ramp_limit_shut_down": first_hour,
    }


def _add_thermal_units(n: pypsa.Network, units: _Table) -> None:
    carrier = units.one_of("Category", _CARRIER_OF_CATEGORY).map(_CARRIER_OF_CATEGORY)
    p_nom = units.positive("PMax MW")
    p_min_pu = units.number("PMin MW") / p_nom
    units.require("PMin MW", p_min_pu <= 1, "at most 'PMax MW'")
    no_load, slope = _fuel_line(units)
    price = units.number("Fuel Price $/MMBTU")
    responds = carrier != "nuclear"
    _add(
        n,
        "Generator",
        units.cells.index,
        bus=units.bus("Bus ID", n),
        carrier=carrier,
        committable=True,
        p_nom=p_nom,
        p_min_pu=p_min_pu,
        marginal_cost=slope * price + units.number("VOM"),
        stand_by_cost=no_load * p_nom * price,
        efficiency=_MMBTU_PER_MWH / (no_load + slope),
        **_machine(units, p_nom),
        pfr_max=PFR_SHARE * p_nom * responds,
        pfr_slope=PFR_SLOPE * responds,
        **_starts(units),
        **_ramps(units, p_nom, p_min_pu),
    )
    pounds = units.number("Emissions CO2 Lbs/MMBTU").groupby(carrier).mean()
    n.carriers.loc[pounds.index, "co2_emissions"] = pounds * _TONNES_PER_POUND * _MMBTU_PER_MWH


def _add_renewables(n: pypsa.Network, carrier: str, units: _Table, series: _Table) -> None:
    p_nom = units.positive("PMax MW")
    available = _hourly_mw(series, list(p_nom.index), "gen.csv")
    if not available.index.equals(n.snapshots):
        raise series.error(
            f"runs from {available.index[0]} to {available.index[-1]}, but {_LOAD_FILE} from "
            f"{n.snapshots[0]} to {n.snapshots[-1]}"
        )
    _add(
        n,
        "Generator",
        p_nom.index,
        bus=units.bus("Bus ID", n),
        carrier=carrier,
        p_nom=p_nom,
        p_max_pu=(available / p_nom).clip(upper=1.0),
        marginal_cost=units.number("VOM"),
        **_machine(units, p_nom),
        min_stable_pu=HYDRO_MIN_STABLE_PU if carrier == "hydro" else 0.0,
    )


def _add_condensers(n: pypsa.Network, units: _Table) -> None:
    rating = units.positive("QMax MVAR")
    _add(
        n,
        "Generator",
        rating.index,
        bus=units.bus("Bus ID", n),
        carrier="condenser",
        p_nom=rating,
        p_max_pu=0.0,
        **_machine(units, rating),
        condenser=True,
    )


def _add_batteries(n: pypsa.Network, units: _Table, storage: _Table) -> None:
    p_nom = units.positive("PMax MW")
    # The data model a battery as pumped storage, whose upper reservoir holds the charge.
    is_head = storage.column("position").str.lower() == "head"
    heads = storage.rows(is_head & storage.column("GEN UID").isin(p_nom.index))
    owners = heads.text("GEN UID")
    if sorted(owners) != sorted(p_nom.index):
        raise storage.error(f"needs one row of position 'head' for each of {some(p_nom.index)}")
    capacity, initial = heads.positive("Max Volume GWh"), heads.number("Initial Volume GWh")
    heads.require("Initial Volume GWh", initial <= capacity, "at most 'Max Volume GWh'")
    round_trip = units.positive("Storage Roundtrip Efficiency")
    units.require("Storage Roundtrip Efficiency", round_trip <= 100, "a percentage")
    _add(
        n,
        "StorageUnit",
        p_nom.index,
        bus=units.bus("Bus ID", n),
        carrier="battery",
        p_nom=p_nom,
        p_min_pu=-units.number("Pump Load MW") / p_nom,
        max_hours=1000 * capacity.set_axis(owners).reindex(p_nom.index) / p_nom,
        state_of_charge_initial=1000 * initial.set_axis(owners).reindex(p_nom.index),
        efficiency_store=np.sqrt(round_trip / 100),
        efficiency_dispatch=np.sqrt(round_trip / 100),
        inertia_constant=0.0,
        grid_forming=False,
        pfr_max=p_nom,
        pfr_slope=1.0,
    )


def _add_load_shedding(n: pypsa.Network) -> None:
    peak = n.loads_t.p_set.max()
    _add(
        n,
        "Generator",
        peak.index + " load shedding",
        bus=peak.index.to_numpy(),
        carrier="load shedding",
        p_nom=peak.to_numpy(),
        marginal_cost=SHEDDING_COST,
    )
