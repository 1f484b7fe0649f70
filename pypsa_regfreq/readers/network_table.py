"""One table of a network's CSV folder, read as text and typed column by column."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_regfreq import limits
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.files import read_bytes
from pypsa_regfreq.readers import delimited
from pypsa_regfreq.readers.column import Column, key
from pypsa_regfreq.readers.dates import looks_like_date, read_stamps
from pypsa_regfreq.readers.numbers import decimal_mark, to_number

_TRUTH = {"true": True, "false": False}
_BITS = {"1": True, "0": False, "1.0": True, "0.0": False}
_NOT_FINITE = {"": np.nan, "nan": np.nan, "inf": np.inf, "-inf": -np.inf}


@dataclass(frozen=True)
class NetworkTable:
    """A first column of labels, and the columns beside it, all as exact text."""

    source: str
    labels: Column
    columns: list[Column]
    separator: str

    def typed(self, kinds: Mapping[str, str], other: str = "any") -> pd.DataFrame:
        """Read each column as "string", "boolean", "float" or "any", by `kinds` or else `other`."""
        chosen = [(column, kinds.get(column.heading, other)) for column in self.columns]
        # Between commas the mark is PyPSA's own. Other separators come from a spreadsheet.
        decimal = "point"
        if self.separator != ",":
            fix = "Save the file with commas between cells and points in numbers."
            decimal = decimal_mark([column for column, kind in chosen if kind != "string"], fix)
        values = {place: _typed(*pair, decimal) for place, pair in enumerate(chosen)}
        frame = pd.DataFrame(values, index=range(len(self.labels.cells)))
        return frame.set_axis([column.heading for column in self.columns], axis=1)

    def respelt(self, known: Iterable[str]) -> "NetworkTable":
        """Give the `known` headings their own spelling back, since PyPSA ignores any other."""
        by_key = {key(name): name for name in known}
        columns = [
            replace(column, heading=by_key.get(key(column.heading), column.heading.strip()))
            for column in self.columns
        ]
        require_distinct((column.heading for column in columns), "columns", self.source)
        return replace(self, columns=columns)


def read_network_table(path: Path) -> NetworkTable:
    """Split a file into columns, refusing one whose rows do not line up."""
    source = f"The network file '{path}'"
    text = _decode(path, source)
    start, separator = _layout(text)
    previous = csv.field_size_limit(2**31 - 1)  # A shape's outline can be megabytes long.
    try:
        rows = list(delimited.rows(text, separator, source, start=start, trim=False))
    finally:
        csv.field_size_limit(previous)
    rows = [(number, cells) for number, cells in rows if any(map(str.strip, cells))]
    if not rows:
        raise InputError(f"{source} is empty. Export the network again, or delete the file.")
    (_, header), *body = rows
    for number, cells in body:
        if len(cells) != len(header):
            raise InputError(
                f"{source}, row {number}: the row has {len(cells)} cells and the header has "
                f"{len(header)}. Check that it is whole, and that the header is the first row."
            )
    numbers = [number for number, _ in body]
    first, *rest = (
        Column(source, heading, numbers, [cells[place] for _, cells in body])
        for place, heading in enumerate(header)
    )
    rest = [column for column in rest if column.heading.strip() or any(column.cells)]
    if any(not column.heading.strip() for column in rest):
        raise InputError(f"{source} has a column with no heading. Make the header the first row.")
    return NetworkTable(source, first, rest, separator)


def to_labels(column: Column) -> pd.Index:
    """Read snapshots or periods: whole numbers, times, or else text."""
    cells = [str(cell).strip() for cell in column.cells]
    if all(re.fullmatch(r"-?\d+", cell) for cell in cells):
        return pd.Index([int(cell) for cell in cells])
    if not any(map(looks_like_date, cells)):
        return pd.Index(cells)
    stamps = read_stamps(column, None, "Write dates year first, like 2030-01-31 23:00.")
    for position in np.flatnonzero(np.nan_to_num(stamps.offsets))[:1]:
        raise column.error(position, "has an offset. PyPSA needs snapshots in UTC, without one.")
    return stamps.clock.as_unit("us")


def require_distinct(names: Iterable[object], what: str, source: str) -> None:
    """Refuse names that come twice."""
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{source} has several {what} called {some(twice)}. Keep one of each.")


def _decode(path: Path, source: str) -> str:
    data = read_bytes(path, min(limits.NETWORK_BYTES, path.stat().st_size), "network file")
    try:
        return data.decode(delimited.unicode_encoding(data))
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source}, row {row}: not Unicode text, so its names could be misread. "
            "Save it as CSV UTF-8."
        ) from error


def _layout(text: str) -> tuple[int, str]:
    """Return the line on which the table starts, and its separator."""
    if declared := re.match(r"sep=([,;\t|])[\r\n]", text):
        return 2, declared[1]
    header = re.split(r"[\r\n]", text[: 2**20].lstrip("\r\n "), maxsplit=1)[0]
    bare = re.sub(r'"[^"]*"', "", header)
    # The first separator follows "name" or nothing. Later ones may be part of a component's name.
    return 1, next((character for character in bare if character in delimited.SEPARATORS), ",")


def _typed(column: Column, kind: str, decimal: str) -> pd.Series:
    if kind == "string":
        return pd.Series(column.cells)
    cells = [str(cell).strip().lower() for cell in column.cells]
    if kind == "boolean" or (kind == "any" and any(cells) and set(cells) <= {"", *_TRUTH}):
        truths = {**_TRUTH, **_BITS, "": np.nan}
        for position in (p for p, cell in enumerate(cells) if cell not in truths):
            raise column.error(position, "is not True or False. Write one of the two.")
        return pd.Series([truths[cell] for cell in cells])
    numbers = [_NOT_FINITE[c] if c in _NOT_FINITE else to_number(c, decimal) for c in cells]
    if kind == "any" and (None in numbers or any(re.match(r"0\d", cell) for cell in cells)):
        return pd.Series(column.cells)
    for position, cell in enumerate(cells):
        # With no other number to go by, a quoted "1,500" could be 1.5 as well as 1500.
        if numbers[position] is None or (decimal == "point" and "," in cell and "." not in cell):
            raise column.error(position, "is not a plain number. Write it like 1500 or 0.25.")
    whole = kind == "any" and all(re.fullmatch(r"-?\d{1,15}", cell) for cell in cells)
    return pd.Series(numbers, dtype=float).astype(int if whole else float)
