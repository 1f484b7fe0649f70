"""A column of cells that knows where it came from, so that errors can name the row."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal
from numbers import Real

from pypsa_regfreq.errors import InputError

Cell = str | float
"""Text, or a number that a workbook or DataFrame holds as a number."""


@dataclass(frozen=True)
class Column:
    """The cells under one heading, with the number of the row that each is in."""

    source: str
    heading: str
    rows: Sequence[int]
    cells: Sequence[Cell]
    unit: str = ""

    def error(self, position: int, problem: str) -> InputError:
        """Return an error that quotes a cell and goes on with `problem`."""
        cell = self.cells[position]
        shown = "the empty cell" if cell == "" else repr(cell[:60] if type(cell) is str else cell)
        column = f", column {self.heading[:60]!r}" if self.heading else ""
        return InputError(f"{self.source}, row {self.rows[position]}{column}: {shown} {problem}")


def to_cell(value: object) -> Cell:
    """Reduce any value to trimmed text or a float."""
    if isinstance(value, str):
        return value.strip()
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float):
        return float(value)
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            return float(value)
        except (OverflowError, ValueError):
            return float("nan")
    return str(value)


def tidy(name: str) -> str:
    """Return a name as it looks: without stray, no-break or invisible spaces."""
    visible = re.sub("[\0\u00ad\u200b\u200e\u200f\u2060\ufeff]", "", name)
    return " ".join(unicodedata.normalize("NFC", visible).split())


def has_stray_space(name: str) -> bool:
    """Tell whether a name has a space that nobody sees."""
    return name != name.strip() or bool(re.search(r"[^\S ]|[\0\u200b\ufeff]", name))


def words(heading: object) -> list[str]:
    """Split a heading into lower-case words."""
    text = unicodedata.normalize("NFKC", str(heading)).casefold().replace("%", " percent ")
    return re.findall(r"[^\W_]+", text)


def key(heading: object) -> str:
    """Reduce a heading to what stays the same across case, spaces and punctuation."""
    return "".join(words(heading))
