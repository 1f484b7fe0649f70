"""Find the power and share columns, and bring them to MW and to shares of one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.readers.column import Column, key
from pypsa_regfreq.readers.numbers import read_amounts
from pypsa_regfreq.readers.options import option
from pypsa_regfreq.readers.table import Table

_KILOWATTS = {"kw": 1, "mw": 1_000, "gw": 1_000_000}
_SHARE_UNITS = {
    **dict.fromkeys(("share", "fraction", "pu", "perunit", "01"), "share"),
    **dict.fromkeys(("percent", "pct"), "percent"),
}
# A national demand that peaks outside this range (MW) is more likely to be in GW or kW.
_LIKELY_PEAK_DEMAND = (200, 1_000_000)


def is_power(name: str) -> bool:
    """Tell a power column from a share by its name."""
    return name.lower().endswith("_mw")


def spellings(name: str) -> dict[str, str]:
    """Map the key of each heading that stands for a column to the unit that it states."""
    if not is_power(name):
        return {key(name): "", **{key(name) + text: unit for text, unit in _SHARE_UNITS.items()}}
    stem = key(name[:-3])
    return {stem: "", **{base + unit: unit for base in (stem, key(name)) for unit in _KILOWATTS}}


def read_quantities(
    table: Table,
    names: Sequence[str],
    decimal: str | None,
    power_unit: str | None,
    share_unit: str | None,
) -> pd.DataFrame:
    """Read the named columns, one row for each row of the table."""
    _require_columns(table, names)
    columns = [find_column(table, name) for name in names]
    bare = [c if is_power(n) else _without_signs(c) for n, c in zip(names, columns, strict=True)]
    values = {}
    for name, column, amounts in zip(names, columns, read_amounts(bare, decimal), strict=True):
        if is_power(name):
            values[name] = _megawatts(name, column, amounts, power_unit)
        else:
            values[name] = _shares(name, column, amounts, share_unit)
    return pd.DataFrame(values)


def find_column(table: Table, name: str) -> Column:
    """Return the one column whose heading stands for `name`."""
    _require_columns(table, [name])
    if len(found := _candidates(table, name)) > 1:
        raise InputError(
            f"{table.source} has {len(found)} columns for '{name}': "
            f"{some(column.heading for column in found)}. Keep one."
        )
    return found[0]


def _candidates(table: Table, name: str) -> list[Column]:
    known = spellings(name)
    exact = [column for column in table.columns if column.heading == name]
    return exact or [column for column in table.columns if key(column.heading) in known]


def _require_columns(table: Table, names: Sequence[str]) -> None:
    if missing := [name for name in names if not _candidates(table, name)]:
        headings = [repr(heading[:40])[1:-1] for heading in table.header if heading]
        hint = f", or give its {option('encoding', 'cp1251')} or the like"
        raise InputError(
            f"{table.source} has no column {some(missing)}, only "
            f"{some(headings, 12) or 'nameless ones'}. Add the column or correct its heading"
            f"{'' if all(map(str.isascii, missing)) else hint}."
        )


def _without_signs(column: Column) -> Column:
    cells = [c[:-1].rstrip() if _has_sign(c) and isinstance(c, str) else c for c in column.cells]
    return replace(column, cells=cells)


def _has_sign(cell: object) -> bool:
    return isinstance(cell, str) and len(cell) > 1 and cell.endswith("%")


def _stated_unit(name: str, column: Column, below: str, fix: str) -> str:
    """Return the unit that the heading and the row of units agree on."""
    above = spellings(name)[key(column.heading)]
    if key(column.unit) and (not below or above not in ("", below)):
        raise InputError(
            f"{column.source}: the column '{column.heading}' has the unit {column.unit[:40]!r} "
            f"below its heading, which does not fit it. {fix}"
        )
    return above or below


def _megawatts(name: str, column: Column, amounts: np.ndarray, given: str | None) -> np.ndarray:
    fix = f"Give {option('power_unit', 'GW', 'MW', 'kW')}."
    below = key(column.unit) if key(column.unit) in _KILOWATTS else ""
    unit = given.lower() if given else _stated_unit(name, column, below, fix)
    peak = int(amounts.argmax())
    if not unit:
        raise column.error(peak, f"has no unit, in the heading or below it. {fix}")
    if amounts[peak] > 1e15:
        raise column.error(peak, "is too large to be a power. Correct it.")
    megawatts = amounts / 1000 if unit == "kw" else amounts * (_KILOWATTS[unit] / 1000)
    least, most = _LIKELY_PEAK_DEMAND
    if name == "demand_mw" and not given and unit == "mw" and not least <= amounts[peak] <= most:
        likely = "GW" if amounts[peak] < least else "kW"
        raise column.error(
            peak,
            f"is the peak demand, which looks more like {likely} than MW. "
            f"Give {option('power_unit', likely, 'MW')}.",
        )
    return megawatts


def _shares(name: str, column: Column, amounts: np.ndarray, given: str | None) -> np.ndarray:
    fix = f"Give {option('share_unit', 'percent', 'share')}."
    unit = given or _stated_unit(name, column, _SHARE_UNITS.get(key(column.unit), ""), fix)
    signed = np.array([_has_sign(cell) for cell in column.cells])
    unsigned = np.where(signed, 0.0, amounts)
    # Excel holds a cell that shows 43% as 0.43, so a heading's "%" proves nothing of small values.
    in_doubt = unsigned.max() <= 1 if unit == "percent" else signed.any()
    if in_doubt and unsigned.any() and not given:
        raise column.error(int(unsigned.argmax()), f"could be per cent or a share of one. {fix}")
    in_percent = signed | (unit == "percent")
    shares = np.where(in_percent, amounts / 100, amounts)
    for position in np.flatnonzero(shares > 1)[:1]:
        if in_percent[position]:
            raise column.error(position, "is more than 100 per cent. Correct it.")
        raise column.error(
            position,
            "is more than 1, the most that a share can be. Correct it or, if the column is in "
            f"per cent, give {option('share_unit', 'percent')}.",
        )
    return shares
