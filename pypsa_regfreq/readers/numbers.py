"""Read numbers under the one decimal mark that fits them all."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from pypsa_regfreq.readers.column import Cell, Column
from pypsa_regfreq.readers.options import option


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<group>[{group} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    number = rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(number, re.ASCII)


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
_TO_PYTHON = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}


def to_number(cell: Cell, decimal: str) -> float | None:
    """Return what a cell means under a decimal mark, or None if it is no number."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = _plain(cell)
    if not _GRAMMARS[decimal].fullmatch(cell):
        return None
    return float(cell.translate(_TO_PYTHON[decimal]))


def is_number(cell: object) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(to_number(str(cell).strip(), mark) is not None for mark in ("point", "comma"))


def _plain(text: str) -> str:
    if re.search("[²³¹⁰-₟]", text):  # A footnote mark must not become a digit.
        return text
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")


def decimal_mark(columns: Sequence[Column], fix: str) -> str:
    """Return the mark that the cells prove; `fix` tells how to settle it when they do not."""
    proofs: dict[str, tuple[Column, int]] = {}
    doubt = None
    for column in columns:
        for position, cell in enumerate(column.cells):
            point, comma = to_number(cell, "point"), to_number(cell, "comma")
            if (point is None) != (comma is None):
                proofs.setdefault("comma" if point is None else "point", (column, position))
            elif doubt is None and isinstance(cell, str) and point != comma:
                doubt = column.error(position, f"could be {point:g} or {comma:g}. {fix}")
    if len(proofs) > 1:
        (mark, (first, at)), (other, (second, position)) = proofs.items()
        raise second.error(
            position,
            f"has a decimal {other}, but {first.cells[at]!r} in row {first.rows[at]} has a "
            f"decimal {mark}. Use one mark throughout.",
        )
    if doubt and not proofs:
        raise doubt
    return next(iter(proofs), "point")


def read_amounts(columns: Sequence[Column], decimal: str | None) -> list[np.ndarray]:
    """Read columns in which every cell must be a finite number, zero or more."""
    fix = f"Give {option('decimal', 'point', 'comma')}."
    mark = decimal or decimal_mark(columns, fix)
    return [_amounts(column, mark) for column in columns]


def _amounts(column: Column, decimal: str) -> np.ndarray:
    values = np.array([to_number(cell, decimal) for cell in column.cells], dtype=float)
    for position in np.flatnonzero(~np.isfinite(values))[:1]:
        other = "comma" if decimal == "point" else "point"
        cell = column.cells[position]
        if to_number(cell, decimal) is None and to_number(cell, other) is not None:
            raise column.error(position, f"has a decimal {other}. Give {option('decimal', other)}.")
        raise column.error(
            position,
            "is not a finite number. Correct it, or delete the row and give "
            f"{option('gaps', 'interpolate')}.",
        )
    for position in np.flatnonzero(values < 0)[:1]:
        raise column.error(position, "is negative. Power and shares must be zero or more.")
    return values
