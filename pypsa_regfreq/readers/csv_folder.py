"""Feed PyPSA's importer from a CSV folder without letting pandas guess any type."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
from pypsa.network.io import _Importer

from pypsa_regfreq import limits
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.files import read_text
from pypsa_regfreq.readers.network_table import (
    NetworkTable,
    read_network_table,
    require_distinct,
    to_labels,
)

_KINDS = {"string": "string", "geometry": "string", "boolean": "boolean"}
_LEVELS = ("period", "snapshot", "timestep")
_WEIGHTS = ("objective", "stores", "generators", "weightings", "years")
_PORT = re.compile(r"bus\d*")


def import_folder(n: pypsa.Network, folder: Path) -> None:
    """Fill an empty network from a folder."""
    # The public importer reads the name "01" as 1 and "NA" as missing, and has no way round it.
    n._import_from_importer(_Folder(n, folder), basename=folder.name)


class _Folder(_Importer):
    """Answers the calls that PyPSA makes of an importer."""

    def __init__(self, n: pypsa.Network, folder: Path) -> None:
        self.folder = folder
        self.files = sorted(file.name for file in folder.iterdir() if file.is_file())
        self.attributes = {c.list_name: c.defaults["type"] for c in n.components.values()}
        self.names: dict[str, pd.Index] = {}
        self.headings: dict[str, set[str]] = {}
        self.row_labels: list[pd.Index] = []
        self._require_plain_file_names()

    def get_meta(self) -> dict[str, Any]:
        return self._json("meta.json")

    def get_crs(self) -> dict[str, Any]:
        return self._json("crs.json")

    def get_attributes(self) -> dict[str, Any] | None:
        if (table := self._table("network.csv")) is None:
            return None
        table = replace(table, columns=[table.labels, *table.columns])
        table = table.respelt(["name", "pypsa_version", "srid"])
        frame = table.typed({"name": "string", "pypsa_version": "string"})
        return {name: values.iloc[0] for name, values in frame.items()}

    def get_snapshots(self) -> pd.DataFrame | None:
        if (table := self._table("snapshots.csv")) is None:
            return None
        table = table.respelt([*_LEVELS, *_WEIGHTS])
        frame = table.typed(dict.fromkeys(_WEIGHTS, "float"), other="string")
        frame.index = to_labels(table.labels)
        self.row_labels = [frame.index]
        levels = [column for column in table.columns if column.heading in _LEVELS]
        for column in levels:
            frame[column.heading] = to_labels(column)
            self.row_labels.append(pd.Index(frame[column.heading]))
        return frame

    def get_investment_periods(self) -> pd.DataFrame | None:
        if (table := self._table("investment_periods.csv")) is None:
            return None
        frame = table.respelt(_WEIGHTS).typed(dict.fromkeys(_WEIGHTS, "float"))
        return frame.set_axis(to_labels(table.labels).rename("period"))

    def get_static(self, list_name: str) -> pd.DataFrame | None:
        if (table := self._table(f"{list_name}.csv")) is None:
            return None
        kinds = {name: _KINDS.get(t, "float") for name, t in self.attributes[list_name].items()}
        kinds |= {"region": "string", **{f"bus{port}": "string" for port in range(2, 100)}}
        table = table.respelt(kinds)
        self.names[list_name] = _component_names(table)
        self.headings[list_name] = {column.heading for column in table.columns}
        self._require_known_buses(table)
        frame = table.typed(kinds).set_axis(self.names[list_name])
        # As in PyPSA, an empty cell stands for the attribute's default.
        standard = [name for name in self.attributes[list_name].index if name in frame]
        return frame.assign(**{name: frame[name].mask(frame[name] == "") for name in standard})

    def get_series(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        for attribute, table in self._tables(rf"{list_name}-(.+)(?<!-pw)\.csv"):
            headings = [column.heading for column in table.columns]
            require_distinct(headings, "columns", table.source)
            if unknown := [name for name in headings if name not in self.names[list_name]]:
                raise InputError(
                    f"{table.source} has columns for {some(unknown)}, which {list_name}.csv does "
                    "not list. Spell the names alike, or delete the columns."
                )
            self._require_snapshot_order(table)
            ours = attribute in ("online", "pfr") or f"{attribute}_max" in self.headings[list_name]
            numeric = ours or attribute in self.attributes[list_name]
            yield attribute, table.typed({}, other="float" if numeric else "any")

    def get_piecewise(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        for attribute, table in self._tables(rf"{list_name}-(.+)-pw\.csv"):
            # A second header row names each curve's axes, and a third may name the index.
            headings = [(column.heading, column.cells[0]) for column in table.columns]
            skip = 1 if str(table.labels.cells[1]).isdigit() else 2
            labels, *columns = (
                replace(column, rows=column.rows[skip:], cells=column.cells[skip:])
                for column in (table.labels, *table.columns)
            )
            frame = replace(table, labels=labels, columns=columns).typed({}, other="float")
            frame.columns = pd.MultiIndex.from_tuples(headings, names=["name", "attribute"])
            yield attribute, frame.set_axis(to_labels(labels).rename("breakpoint"))

    def _table(self, name: str) -> NetworkTable | None:
        return read_network_table(self.folder / name) if name in self.files else None

    def _tables(self, pattern: str) -> Iterator[tuple[str, NetworkTable]]:
        for name in self.files:
            if found := re.fullmatch(pattern, name):
                yield found[1], read_network_table(self.folder / name)

    def _json(self, name: str) -> dict[str, Any]:
        if name not in self.files:
            return {}
        return dict(
            json.loads(read_text(self.folder / name, limits.COEFFICIENT_BYTES, "network file"))
        )

    def _require_plain_file_names(self) -> None:
        """Refuse files that PyPSA would pass over in silence."""
        for name in self.files:
            found = re.fullmatch(r"([a-z_]+)(-.+)?\.csv", name, re.IGNORECASE)
            if not found or found[1].lower() not in {*self.attributes, "snapshots"}:
                continue
            plain = f"{found[1].lower()}{found[2] or ''}.csv"
            if name != plain:
                raise InputError(f"Rename the network file '{self.folder / name}' to '{plain}'.")
            if found[2] and f"{found[1]}.csv" not in self.files:
                raise InputError(
                    f"The network '{self.folder}' has {name} but no {found[1]}.csv. "
                    "Restore the one, or delete the other."
                )

    def _require_known_buses(self, table: NetworkTable) -> None:
        for column in table.columns:
            if _PORT.fullmatch(column.heading):
                known = {"", *self.names["buses"]}
                for position in (p for p, bus in enumerate(column.cells) if bus not in known):
                    raise column.error(position, "is not in buses.csv. Spell the names alike.")

    def _require_snapshot_order(self, table: NetworkTable) -> None:
        """PyPSA matches a series to the snapshots by position, whatever its first column says."""
        labels = to_labels(table.labels)
        if not any(labels.equals(expected) for expected in self.row_labels):
            raise InputError(
                f"{table.source} does not list the rows of snapshots.csv in its first column. "
                "Give it one row for each snapshot, in the same order."
            )


def _component_names(table: NetworkTable) -> pd.Index:
    labels = table.labels
    if any(column.heading == "name" for column in table.columns) or _PORT.fullmatch(labels.heading):
        raise InputError(f"{table.source} must have the names in its first column. Move them.")
    for position in (p for p, name in enumerate(labels.cells) if name == ""):
        raise labels.error(position, "is no name. Name the component, or delete the row.")
    require_distinct(labels.cells, "rows", table.source)
    return pd.Index(labels.cells, name="name")
