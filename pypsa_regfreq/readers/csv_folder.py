"""Feed PyPSA's importer from a CSV folder without letting pandas guess any type."""

import json
import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_regfreq import compat
from pypsa_regfreq.errors import InputError, some, suggestion
from pypsa_regfreq.files import read_text, size_limits
from pypsa_regfreq.readers import empty_cells, snapshots
from pypsa_regfreq.readers.attributes import (
    ANY,
    TEXT,
    Attribute,
    read_attributes,
    respelt,
    typed,
    warn_of_near_misses,
)
from pypsa_regfreq.readers.column import Column, key, tidy
from pypsa_regfreq.readers.names import PORT, Names, rename, with_names_first
from pypsa_regfreq.readers.network_table import (
    NetworkTable,
    naming,
    read_network_table,
    require_distinct,
)
from pypsa_regfreq.readers.numbers import is_number
from pypsa_regfreq.readers.units import split_unit
from pypsa_regfreq.system import attributes
from pypsa_regfreq.system.attributes import is_offered

logger = logging.getLogger(__name__)

_NETWORK = {"name": TEXT, "pypsa_version": TEXT, "srid": ANY, compat.MULTI_INVEST: ANY}
_KEYWORDS = ("carrier", "type", "control", "sense", "carrier_attribute", "model")
_REMARKS = re.compile(r"(remark|note|comment|source|total|grandtotal|sum)s?")
_FLOAT = Attribute("float")
_RESULTS = attributes.names("Generator", ["pfr"], "Output")


def import_folder(n: pypsa.Network, folder: Path) -> None:
    """Fill an empty network from a folder."""
    # The public importer reads the name "01" as 1 and "NA" as missing, and has no way round it.
    importer = _Folder(n, folder)
    importer.fill(n, folder.name)
    for list_name, names in importer.names.items():
        names.warn_of_stray_spaces()
        if names.tidied:
            rename(n, importer.components[list_name], names.tidied)


class _Folder(compat.Importer):
    """Answers the calls that PyPSA makes of an importer."""

    def __init__(self, n: pypsa.Network, folder: Path) -> None:
        self.folder = folder
        self.components = {c.list_name: c.name for c in n.components.values()}
        self.attributes = {c.list_name: read_attributes(c) for c in n.components.values()}
        self.files = self._find_tables()
        self.names: dict[str, Names] = {}
        self.series: dict[str, pd.DataFrame] = {}
        self.row_labels: list[pd.Index] = []

    def get_meta(self) -> dict[str, Any]:
        return self._json("meta.json")

    def get_crs(self) -> dict[str, Any]:
        return self._json("crs.json")

    def get_attributes(self) -> dict[str, Any] | None:
        if "network" not in self.files:
            return None
        table = respelt(read_network_table(self.files["network"], naming(_NETWORK)), _NETWORK)
        # An empty cell leaves PyPSA's own value.
        filled = [c for c in table.columns if c.heading and c.cells and str(c.cells[0]).strip()]
        frame = typed(replace(table, columns=filled).take([0]), _NETWORK)
        found = {name: values.iloc[0] for name, values in frame.items()}
        return found | {k: int(found[k]) for k in ("srid",) if isinstance(found.get(k), float)}

    def get_snapshots(self) -> pd.DataFrame | None:
        if "snapshots" not in self.files:
            return None
        frame, self.row_labels = snapshots.read_snapshots(self._weightings("snapshots"))
        return frame

    def get_investment_periods(self) -> pd.DataFrame | None:
        if "investment_periods" not in self.files:
            return None
        return snapshots.read_periods(self._weightings("investment_periods"))

    def get_static(self, list_name: str) -> pd.DataFrame | None:
        if list_name not in self.files:
            return None
        known, component = self.attributes[list_name], self.components[list_name]
        table = read_network_table(self.files[list_name], naming([*known, component]))
        table = with_names_first(respelt(table, known), component, known)
        labels, *columns = table.columns
        self.names[list_name] = Names(labels)
        if not len(table) and component == "Bus":
            raise InputError(f"{table.source} has no buses. Export the network again.")
        if not len(table):
            logger.warning("%s has no rows below its header.", table.source)
        elif component != "GlobalConstraint":
            self._require_buses(table, [p for p in ("bus", "bus0", "bus1") if p in known])
        warn_of_near_misses(table, known)
        values = replace(table, columns=[self._referring(column, known) for column in columns])
        frame = typed(values, known).reindex(range(len(table)))
        frame.index = pd.Index(labels.cells, name="name")
        # As in PyPSA, an empty cell stands for the attribute's default.
        texts = [name for name in frame if name in known and name != "region"]
        frame = frame.assign(**{name: frame[name].mask(frame[name] == "") for name in texts})
        self.series = {
            attribute: self._series(list_name, attribute, path, frame.columns)
            for attribute, path in self._paths(rf"{list_name}-(.+)(?<!-pw)")
        }
        if len(table) and not component.endswith("Type"):
            varying = {attribute: series.columns for attribute, series in self.series.items()}
            empty_cells.check_static(table, frame, known, varying)
        return frame

    def get_series(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        yield from self.series.items()

    def get_piecewise(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        for attribute, path in self._paths(rf"{list_name}-(.+)-pw"):
            table = read_network_table(path, naming(self.names[list_name].exact, enough=1))
            # A second header row names each curve's axes, and a third may name the index.
            headings = [(self._owner(list_name, c), str(c.cells[0])) for c in table.columns[1:]]
            skip = 1 if is_number(table.columns[0].cells[1]) else 2
            labels, *columns = table.take(range(skip, len(table))).columns
            frame = typed(replace(table, columns=columns), {}, _FLOAT)
            frame.columns = pd.MultiIndex.from_tuples(headings, names=["name", "attribute"])
            yield attribute, frame.set_axis(snapshots.to_labels(labels).rename("breakpoint"))

    def _weightings(self, name: str) -> NetworkTable:
        return read_network_table(self.files[name], naming(snapshots.HEADINGS, enough=1))

    def _series(self, list_name: str, name: str, path: Path, static: pd.Index) -> pd.DataFrame:
        names, known = self.names[list_name], self.attributes[list_name]
        table = read_network_table(path, naming(names.exact, enough=1))
        table = table.without_summaries(table.columns[0])
        columns, others = [], []
        for column in table.columns:
            stem, unit = split_unit(column.heading)
            if (owner := self._heading(names, column.heading)) is not None:
                columns.append(replace(column, heading=owner))
            elif (owner := self._heading(names, stem)) is not None:
                columns.append(replace(column, heading=owner, unit=unit))
            else:
                others.append(column)
        labels = _series_labels(table, others, list_name, names)
        require_distinct((column.heading for column in columns), "columns", table.source)
        order = snapshots.snapshot_order(table, labels, self.row_labels)
        ours = name in _RESULTS or is_offered(name, static)
        attribute = known.get(name, Attribute("float", "MW") if ours else ANY)
        if attribute.kind in ("number", "int"):
            attribute = replace(attribute, kind="float")
        frame = typed(replace(table, columns=columns), {}, attribute)
        empty_cells.check_series(columns, frame, attribute)
        return frame.reindex(order)

    @staticmethod
    def _heading(names: Names, heading: str) -> str | None:
        """Return the name that a heading stands for. Unlike a cell, it may be in another case."""
        if (found := names.find(heading)) is not None:
            return found
        alike = [name for name in names.exact if _letters(name) == _letters(heading)]
        return alike[0] if len(alike) == 1 and key(heading) not in snapshots.LABELS else None

    def _owner(self, list_name: str, column: Column) -> str:
        if (name := self._heading(self.names[list_name], column.heading)) is None:
            raise _unlisted([column], list_name, self.names[list_name])
        return name

    def _paths(self, pattern: str) -> Iterator[tuple[str, Path]]:
        for stem, path in self.files.items():
            if found := re.fullmatch(pattern, stem):
                yield found[1], path

    def _json(self, name: str) -> dict[str, Any]:
        if not (path := self.folder / name).is_file():
            return {}
        return dict(json.loads(read_text(path, size_limits.COEFFICIENT_BYTES, "network file")))

    def _find_tables(self) -> dict[str, Path]:
        """Return the tables by stem, refusing a file that PyPSA would pass over in silence."""
        paths = sorted(path for path in self.folder.iterdir() if path.is_file())
        # A CSV file outranks the workbook that it was saved from.
        paths = [p for kind in (".xlsx", ".csv") for p in paths if p.suffix.lower() == kind]
        files = {path.stem: path for path in paths}
        plain = {key(name): name for name in ("snapshots", "investment_periods")}
        for list_name, component in self.components.items():
            varying = [name for name, a in self.attributes[list_name].items() if a.varying]
            for tail in ("", *(f"-{name}" for name in varying)):
                for head in (list_name, component, f"{list_name}_t" if tail else list_name):
                    plain[key(head + tail)] = list_name + tail
        for path in paths:
            head, dash, tail = path.stem.partition("-")
            own = head.lower() + dash + tail if head.lower() in self.components else None
            stem = plain.get(key(path.stem.lower().removesuffix(".csv")), own)
            if own == path.stem and tail.lower() == "pfr":  # A service may be called "PFR".
                stem = own
            if stem is None or path.name.startswith((".", "~")):
                continue
            if stem not in files:
                proper = stem + path.suffix.lower()
                raise InputError(f"Rename the network file '{path}' to '{proper}'.")
            if (owner := stem.partition("-")[0]) not in files:
                raise InputError(
                    f"The network '{self.folder}' has {path.name} but no {owner}.csv. "
                    "Restore the one, or delete the other."
                )
        return files

    @staticmethod
    def _require_buses(table: NetworkTable, ports: list[str]) -> None:
        for port in ports:
            if (column := table.get(port)) is None:
                raise InputError(f"{table.source} has no column '{port}'. Add one.")
            for position in (p for p, bus in enumerate(column.cells) if not str(bus).strip()):
                name = table.columns[0].cells[position]
                problem = f"leaves {name!r} without a bus. Name one, or delete the row."
                raise column.error(position, problem)

    def _referring(self, column: Column, known: dict[str, Attribute]) -> Column:
        """Spell a column's buses and carriers as their own tables do."""
        if column.heading not in known:
            return column
        cells = list(map(str, column.cells))
        if PORT.fullmatch(column.heading):
            buses = self.names["buses"]
            found = [buses.find(cell) if cell.strip() else "" for cell in cells]
            if None in found:
                hint = suggestion(cells[found.index(None)], buses.exact)
                raise column.error(found.index(None), f"is not in buses.csv. {hint}")
            return replace(column, cells=[name or "" for name in found])
        if column.heading in _KEYWORDS:
            carriers = self.names.get("carriers") if column.heading == "carrier" else None
            cells = [(carriers and carriers.find(cell)) or cell.strip() for cell in cells]
        return replace(column, cells=cells)


def _letters(name: str) -> list[str]:
    return tidy(name.replace("_", " ")).casefold().split()


def _series_labels(
    table: NetworkTable, others: list[Column], list_name: str, names: Names
) -> Column | None:
    """Return the column that labels a series' rows, among those that name no component."""
    labels: list[Column] = []
    unlisted = []
    for column in others:
        heading = key(split_unit(column.heading)[0])
        remark = _REMARKS.fullmatch(heading)
        counts = snapshots.is_row_number(heading) and not labels
        if not remark and (column is table.columns[0] or heading in snapshots.LABELS or counts):
            labels.append(column)
        elif not remark and any(map(is_number, column.cells)):
            unlisted.append(column)
        else:
            logger.warning("%s: left out the column '%s'.", table.source, column.heading)
    if unlisted:
        raise _unlisted(unlisted, list_name, names)
    return snapshots.label_column(labels)


def _unlisted(columns: list[Column], list_name: str, names: Names) -> InputError:
    return InputError(
        f"{columns[0].source} has columns for {some(c.heading for c in columns)}, which "
        f"{list_name}.csv does not list. Spell the names alike, or delete the columns. "
        f"{suggestion(columns[0].heading, names.exact)}"
    )
