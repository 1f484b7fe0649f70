"""One table of a network's folder, found as a series is found, and kept as exact text."""

import csv
import io
import json
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.files import read_bytes, size_limits
from pypsa_regfreq.readers import delimited, workbook
from pypsa_regfreq.readers.column import Column, key, to_cell
from pypsa_regfreq.readers.dates import looks_like_date
from pypsa_regfreq.readers.numbers import is_number
from pypsa_regfreq.readers.table import (
    FOOTER,
    Row,
    Score,
    Table,
    find_header,
    is_units,
    require_width,
    sheet_rows,
    to_columns,
)
from pypsa_regfreq.readers.units import is_unit

logger = logging.getLogger(__name__)

_NAMES = re.compile(r"name|bus\d*|carrier|region|type|unit")


@dataclass(frozen=True)
class NetworkTable(Table):
    """The columns of a file. Where `separator` is a comma, PyPSA may have written it."""

    separator: str

    def __len__(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    def get(self, heading: str) -> Column | None:
        """Return the column with this heading, if there is one."""
        return next((column for column in self.columns if column.heading == heading), None)

    def take(self, positions: Sequence[int]) -> "NetworkTable":
        """Keep the rows at these positions."""
        columns = [
            replace(c, rows=[c.rows[p] for p in positions], cells=[c.cells[p] for p in positions])
            for c in self.columns
        ]
        return replace(self, columns=columns)

    def without_summaries(
        self, labels: Column, confirm: Callable[[int], bool] = lambda position: True
    ) -> "NetworkTable":
        """Leave out the rows that are labelled as totals or notes, if `confirm` agrees."""
        found = {p for p, cell in enumerate(labels.cells) if _is_summary(cell) and confirm(p)}
        for position in sorted(found):
            _report_summary(self.source, labels.rows[position], labels.cells[position])
        return self.take([p for p in range(len(self)) if p not in found]) if found else self


def read_network_table(path: Path, score: Score, source: str = "") -> NetworkTable:
    """Split a file into columns, from the row with the best `score`, which is its header."""
    source = source or f"The network file '{path}'"
    data = read_bytes(path, min(size_limits.NETWORK_BYTES, path.stat().st_size), "network file")
    if workbook.is_workbook(data, source):
        separator, rows = ",", _sheet(data, score, source)
    else:
        separator, rows = _lines(_decode(data, source), score, source)
    rows = [(number, cells) for number, cells in rows if any(map(str.strip, cells))]
    if not rows:
        raise InputError(f"{source} is empty. Export the network again, or delete the file.")
    (_, header), *body = rows
    width = max(place for place, heading in enumerate(header) if heading.strip()) + 1
    while body and len(body[-1][1]) < width and _is_summary(body[-1][1][0]):
        number, cells = body.pop()
        _report_summary(source, number, cells[0])
    for number, cells in body:
        if not width <= len(cells) <= len(header):
            require_width(list(map(str.strip, cells)), len(header), f"{source}, row {number}")
        cells.extend([""] * (len(header) - len(cells)))
    units = _take_units(header, body) or [""] * len(header)
    columns = to_columns(source, header, units, body)
    used = [c for c in columns if c.heading.strip() or any(str(cell).strip() for cell in c.cells)]
    return NetworkTable(source, used, separator)


def naming(known: Iterable[str], enough: int = 2) -> Score:
    """Score a row as the header if it has several cells, and `enough` of them are `known`."""
    keys = {key(name) or name for name in known}

    def score(headings: Sequence[str]) -> float:
        named = sum((key(heading) or heading) in keys for heading in headings if heading)
        # A title has nothing beside it, and a line about the export may have a date.
        exported = bool(headings) and headings[0] == "name" and all(headings)
        several = named >= enough and any(headings[1:]) and not looks_like_date(headings[1])
        return 1.0 if exported or several else 0.5 * bool(named)

    return score


def require_distinct(names: Iterable[object], what: str, source: str) -> None:
    """Refuse names that come twice."""
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{source} has several {what} called {some(twice)}. Keep one of each.")


def _decode(data: bytes, source: str) -> str:
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        problem = f"{source}, row {row}: not Unicode text"
        if error.encoding != "utf-8":
            raise InputError(f"{problem}. Save it as CSV UTF-8.") from error
    logger.warning(
        "%s, so it is read as Windows-1252. If names look wrong, save it as CSV UTF-8.", problem
    )
    return data.removeprefix(b"\xef\xbb\xbf").decode("cp1252", errors="replace")


def _lines(text: str, score: Score, source: str) -> tuple[str, list[Row]]:
    previous = csv.field_size_limit(2**31 - 1)  # A shape's outline can be megabytes long.
    try:
        separator, start = find_header(text, score)
        first = next(islice(io.StringIO(text[: 2**20], newline=None), start - 1, None), "")
        # Spaces are part of a name, unless the header shows that they only pad the cells.
        first = first.rstrip(f"{separator} \n")
        padded = 0 < first.count(separator) <= first.count(f"{separator} ")
        rows = list(delimited.rows(text, separator, source, start=start, trim=padded))
    finally:
        csv.field_size_limit(previous)
    return separator, [(n, [c.strip() for c in row]) for n, row in rows] if padded else rows


def _sheet(data: bytes, score: Score, source: str) -> list[Row]:
    with sheet_rows(data, score, None, source, "Keep one.") as (rows, _):
        found = [
            (number, [str(cell if type(cell) is int else to_cell(cell)) for cell in cells])
            for number, cells in rows
        ]
    width = max((len(cells) for _, cells in found), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in found]


def _take_units(header: list[str], body: list[Row]) -> list[str]:
    """Remove a row of units from the top, and return it."""
    if len(body) < 2 or not is_units(body[0][1]) or any(map(is_number, body[0][1])):
        return []
    # A row of names has no number either, so look only above numbers that are no names.
    measured = [
        cell.strip()
        for heading, cell, below in zip(header, body[0][1], body[1][1], strict=False)
        if is_number(below) and not _NAMES.fullmatch(key(heading))
    ]
    unlabelled = key(body[0][1][0]) in ("", "units") and any(measured)
    return body.pop(0)[1] if unlabelled or any(map(is_unit, measured)) else []


def _is_summary(label: object) -> bool:
    text = str(label).strip()
    return bool(FOOTER.match(text)) and not re.match(r"#[A-Z\d]", text)  # not #DIV/0!, nor #1


def _report_summary(source: str, row: int, label: object) -> None:
    logger.warning("%s: left out row %d (%.40r), as a total or a note.", source, row, label)
