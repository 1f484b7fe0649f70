"""Find the header and the data rows in a CSV file, a workbook or a DataFrame."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pandas as pd

from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.files import PathLike, read_bytes, size_limits
from pypsa_regfreq.readers import delimited, workbook
from pypsa_regfreq.readers.column import Cell, Column, to_cell
from pypsa_regfreq.readers.options import option

logger = logging.getLogger(__name__)

Row = tuple[int, list[Any]]
Score = Callable[[Sequence[str]], float]
"""The share of the wanted columns that a row names. The best row is the header."""

_HEADER_WITHIN = 100
_MOST_COLUMNS = 16_384
_WORD = re.compile(r"[^\W\d_]")
FOOTER = re.compile(r"(grand )?(totals?|sum|average|mean|source|notes?)\b|#|```", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The columns of a file or a DataFrame."""

    source: str
    columns: list[Column]

    @property
    def header(self) -> list[str]:
        """The heading of each column."""
        return [column.heading for column in self.columns]


def to_columns(source: str, header: list[str], units: list[str], body: list[Row]) -> list[Column]:
    """Turn numbered rows, each at least as wide as the header, into columns."""
    numbers = [number for number, _ in body]
    return [
        Column(source, heading, numbers, [cells[place] for _, cells in body], units[place].strip())
        for place, heading in enumerate(header)
    ]


def read_table(path: PathLike, score: Score, encoding: str | None, sheet: str | None) -> Table:
    """Read the table in a CSV file or a workbook."""
    data = read_bytes(path, size_limits.SERIES_BYTES, "series")
    source = f"The series '{path}'"
    if workbook.is_workbook(data, source):
        with sheet_rows(data, score, sheet, source) as (rows, place):
            return _under_header(rows, place, aligned=True)
    if sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheets. Leave out sheet.")
    return _from_text(delimited.decode(data, encoding, source), score, source)


def frame_table(frame: pd.DataFrame) -> Table:
    """Treat a DataFrame as a table whose first columns are its index. Rows count from 0."""
    source = "The series DataFrame"
    _require_few_rows(len(frame), source)
    if frame.empty:
        raise InputError(f"{source} is empty. Give it one row for each hour.")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    columns = [*levels, *(values for _, values in frame.items())]
    header = [_heading(name) for name in (*frame.index.names, *frame.columns)]
    rows = range(len(frame))
    cells = (list(map(to_cell, values)) for values in columns)
    return Table(source, [Column(source, h, rows, c) for h, c in zip(header, cells, strict=True)])


def _from_text(text: str, score: Score, source: str) -> Table:
    _require_few_rows(max(text.count("\n"), text.count("\r")) - 1, source)
    if not text.strip():
        raise InputError(f"{source} is empty. Export it again.")
    separator, start = find_header(text, score)
    rows = delimited.rows(text, separator, source, start=start)
    return _under_header(rows, source, aligned=False)


def find_header(text: str, score: Score) -> tuple[str, int]:
    """Return the separator of a CSV text, and the line of its header."""
    found = {
        separator: _best_row(delimited.first_rows(text, separator, _HEADER_WITHIN), score)
        for separator in delimited.SEPARATORS
    }
    separator = max(found, key=lambda separator: found[separator][:2])
    return separator, found[separator][2]


@contextmanager
def sheet_rows(
    data: bytes, score: Score, name: str | None, source: str, fix: str | None = None
) -> Iterator[tuple[Iterator[Row], str]]:
    """Yield a workbook's rows from the header on, and their source. `fix` settles the sheet."""
    with workbook.open_sheets(data, name, source) as sheets:
        found = {sheet: _best_row(workbook.rows(sheet, source), score) for sheet in sheets}
        if not found:
            raise InputError(f"{source} has no worksheet. Save it again as .xlsx or CSV.")
        if len(titles := [sheet.title for sheet in sheets if found[sheet][0] == 1]) > 1:
            fix = fix or f"Choose one, as in {option('sheet', titles[0])}."
            raise InputError(f"{source} has a table in each of the sheets {some(titles)}. {fix}")
        sheet = max(found, key=lambda sheet: found[sheet][:2])
        source = f"{source}, sheet '{sheet.title}'"
        yield islice(workbook.rows(sheet, source), found[sheet][2] - 1, None), source


def _best_row(rows: Iterable[Row], score: Score) -> tuple[float, int, int]:
    """Return the score, cells with words and number of the row most like the header."""
    best = (0.0, 0, 1)
    for number, cells in islice(rows, _HEADER_WITHIN):
        headings = [_heading(cell) for cell in cells[:_MOST_COLUMNS]]
        candidate = (score(headings), sum(bool(_WORD.search(h)) for h in headings), number)
        if candidate[:2] > best[:2]:
            best = candidate
        if best[0] == 1:
            break
    return best


def _under_header(rows: Iterator[Row], source: str, *, aligned: bool) -> Table:
    """Collect the rows below the first. Cells of an `aligned` sheet cannot slip sideways."""
    header = [_heading(cell) for cell in next(rows, (0, []))[1]]
    while header and not header[-1]:
        header.pop()
    width = len(header)
    size_limits.require_at_most(width, _MOST_COLUMNS, "columns", f"{source} needs fewer.")
    trimmed = ((n, [to_cell(c) for c in (row[:width] if aligned else row)]) for n, row in rows)
    body = [(number, cells) for number, cells in trimmed if any(cell != "" for cell in cells)]
    _drop_footer(body, source)
    units = [str(cell) for cell in body.pop(0)[1]] if body and is_units(body[0][1]) else []
    if not body:
        raise InputError(f"{source} has no rows of data below a header. Check the file.")
    for number, cells in body:
        if not aligned:
            require_width(cells, width, f"{source}, row {number}")
        cells.extend([""] * (width - len(cells)))
    return Table(source, to_columns(source, header, units + [""] * width, body))


def _heading(cell: object) -> str:
    return "" if cell is None else str(cell).strip()[:500]


def is_units(cells: Sequence[Cell]) -> bool:
    """Tell whether a row has no number, and so may hold units."""
    return all(isinstance(cell, str) and not re.search(r"\d\d|^[\d.,]+$", cell) for cell in cells)


def _drop_footer(body: list[Row], source: str) -> None:
    while body and FOOTER.match(str(body[-1][1][0])):
        number, cells = body.pop()
        logger.warning("%s: left out row %d (%.40r), below the data.", source, number, cells[0])


def require_width(cells: Sequence[Cell], width: int, place: str) -> None:
    """Refuse a row that does not line up with the header."""
    if len(cells) < width or any(cell != "" for cell in cells[width:]):
        raise InputError(
            f"{place}: the row has {len(cells)} cells and the header has {width}. Check that it "
            "is complete, and that numbers with a comma are in quotation marks."
        )


def _require_few_rows(count: int, source: str) -> None:
    size_limits.require_at_most(
        count, size_limits.SERIES_ROWS, "rows", f"{source} must be shorter."
    )
