"""What the columns of a network's table stand for, and the values in them."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from pypsa_regfreq.readers.column import Column, key, tidy, words
from pypsa_regfreq.readers.network_table import NetworkTable, require_distinct
from pypsa_regfreq.readers.numbers import decimal_mark, is_number, to_number
from pypsa_regfreq.readers.units import SHARE, factor, is_unit, split_unit
from pypsa_regfreq.system.attributes import ATTRIBUTES, SERVICE

logger = logging.getLogger(__name__)

_KINDS = {"string": "string", "geometry": "string", "boolean": "boolean", "int": "int"}
_TRUTH = {"true": True, "false": False}
_BITS = dict.fromkeys(("1", "1.0", "1,0", "yes"), True)
_BITS |= dict.fromkeys(("0", "0.0", "0,0", "no"), False)
_NOT_FINITE = {"": np.nan, "nan": np.nan, "-inf": -np.inf, "-infinity": -np.inf}
_NOT_FINITE |= dict.fromkeys(("inf", "+inf", "infinity", "∞"), np.inf)
_ONE_MARK = "Save the file with commas between cells and points in numbers."


@dataclass(frozen=True)
class Attribute:
    """How a column is read: as "string", "boolean", "int", "float", "number" or "any".

    A "number" is an integer or a float, as it is written. `default` is what PyPSA puts into an
    empty cell of an input.
    """

    kind: str
    unit: str = ""
    default: Any = np.nan
    varying: bool = False


Attributes = Mapping[str, Attribute]
TEXT, ANY = Attribute("string"), Attribute("any")


def _own(component: str) -> dict[str, Attribute]:
    """Return the plugin's columns. Any table but the buses' may hold any, rightly or not."""
    kinds = {"string": "string", "boolean": "any"}
    return {
        a.name: Attribute(kinds.get(a.type, "number"), a.unit * is_unit(a.unit), varying=a.varying)
        for general in ATTRIBUTES.values()
        if general.status == "Input" and (general.components == "Bus") == (component == "Bus")
        for a in general.for_services(["pfr"])
    }


def read_attributes(component: Any) -> dict[str, Attribute]:
    """Return PyPSA's attributes of a component, with further ports and the plugin's columns."""
    table = component.defaults
    known = {
        name: Attribute(
            _KINDS.get(kind, "float"),
            unit if isinstance(unit, str) and unit != "n/a" else "",
            np.nan if status.startswith("Output") else default,
            bool(varying),
        )
        for name, kind, unit, default, status, varying in table[
            ["type", "unit", "default", "status", "varying"]
        ].itertuples()
    }
    if component.name in ("Link", "Process"):
        rate = ("efficiency", "efficiency") if component.name == "Link" else ("rate", "rate1")
        for port in range(2, 100):
            known |= {f"bus{port}": TEXT, f"{rate[0]}{port}": known[rate[1]]}
    return _own(component.name) | known


def respelt(table: NetworkTable, known: Attributes) -> NetworkTable:
    """Give the `known` headings their own spelling back, since PyPSA ignores any other."""
    exact = set(table.header)
    by_key = {key(name): name for name in known if name not in exact}
    columns = [c if c.heading in known else _respelt(c, by_key) for c in table.columns]
    # Case tells services apart, so theirs changes only in a header that is in another case.
    recased = any(
        new.heading in known and new.heading != old.heading and not old.heading.islower()
        for old, new in zip(table.columns, columns, strict=True)
        if not key(old.heading).startswith("pfr")
    )
    for place, (old, new) in enumerate(zip(table.columns, columns, strict=True)):
        if "pfr_max" in known and (new.heading not in known or key(old.heading).startswith("pfr")):
            columns[place] = _service_column(old, new, recased)
    require_distinct((c.heading for c in columns if c.heading), "columns", table.source)
    return replace(table, columns=columns)


def _is_share(column: Column) -> bool:
    """Whether a heading's "pu" is part of its name, as in "Pfr Max Pu", and not its unit."""
    return key(column.heading).endswith("maxpu")


def _respelt(column: Column, by_key: Mapping[str, str]) -> Column:
    # The unit comes first, or "x (pu)" would pass for the output x_pu.
    readings = [split_unit(column.heading), (column.heading, "")]
    for name, unit in readings[::-1] if _is_share(column) else readings:
        if key(name) in by_key:
            return replace(column, heading=by_key[key(name)], unit=unit or column.unit)
    return replace(column, heading=tidy(column.heading))


def _service_column(old: Column, new: Column, recased: bool) -> Column:
    name, unit = split_unit(old.heading)
    *service, term = words(name) or [""]
    if _is_share(old) or not service or f"{SERVICE}_{term}" not in ATTRIBUTES:
        return new
    if re.fullmatch(rf"\w+_{term}", name.strip()) and not recased:
        return replace(old, heading=name.strip(), unit=unit or old.unit)
    heading = "_".join([*service, term])
    return replace(old, heading=heading, unit=unit or old.unit) if recased else new


def warn_of_near_misses(table: NetworkTable, known: Attributes) -> None:
    """Warn of a heading that is nearly one of PyPSA's inputs, which the table lacks."""
    absent = {
        key(name): name
        for name, attribute in known.items()
        if len(name) > 4 and not pd.isna(attribute.default) and table.get(name) is None
        if not name[-1].isdigit()
    }
    for heading in (heading for heading in table.header if heading not in known):
        stem, _, last = heading.rpartition("_")
        letters = key(stem if is_unit(last) and last != "pu" else heading)
        close = [other for other in absent if sorted(other) == sorted(letters)]
        for other in (close or get_close_matches(letters, absent, n=1, cutoff=0.9))[:1]:
            logger.warning(
                "%s: PyPSA does not read the column '%s'. Did you mean '%s'?",
                *(table.source, heading, absent[other]),
            )


def typed(table: NetworkTable, known: Attributes, other: Attribute = ANY) -> pd.DataFrame:
    """Read each column as its attribute is, or else as `other`, in PyPSA's unit."""
    chosen = [(c, known.get(c.heading) or _unknown(c, known, other)) for c in table.columns]
    numeric = [c for c, attribute in chosen if attribute.kind in ("int", "float", "number")]
    # Between commas the mark is PyPSA's own, unless a number has a comma.
    decimal = "point"
    if table.separator != ",":
        numeric += [c for c, attribute in chosen if attribute is ANY and _holds_numbers(c)]
    if table.separator != "," or any("," in "".join(map(str, c.cells)) for c in numeric):
        bare = [replace(c, cells=[str(x).strip().rstrip("% ") for x in c.cells]) for c in numeric]
        decimal = decimal_mark(bare, _ONE_MARK)
    values = {place: _typed(*pair, decimal) for place, pair in enumerate(chosen)}
    frame = pd.DataFrame(values, index=range(len(table)))
    return frame.set_axis(table.header, axis=1)


def _holds_numbers(column: Column) -> bool:
    return all(is_number(cell) or not str(cell).strip() for cell in column.cells)


def _unknown(column: Column, known: Attributes, other: Attribute) -> Attribute:
    term = column.heading.rpartition("_")[2]
    if column.unit and f"pfr_{term}" in known:
        return known[f"pfr_{term}"]
    return TEXT if column.heading == "region" and known else other


def _typed(column: Column, attribute: Attribute, decimal: str) -> pd.Series:
    kind = attribute.kind
    if kind == "string":
        return pd.Series(column.cells)
    cells = [str(cell).strip().lower() for cell in column.cells]
    if kind == "boolean" or (kind == "any" and any(cells) and set(cells) <= {"", *_TRUTH}):
        truths = {**_TRUTH, **_BITS, "": np.nan}
        for position in (p for p, cell in enumerate(cells) if cell not in truths):
            raise column.error(position, "is not True or False. Write one of the two.")
        return pd.Series([truths[cell] for cell in cells])
    if kind == "any":
        numbers = [_NOT_FINITE[c] if c in _NOT_FINITE else to_number(c, decimal) for c in cells]
        coded = any(re.match(r"0\d", c) or (decimal == "point" and "," in c) for c in cells)
        if None in numbers or coded:
            return pd.Series(column.cells)
        values = pd.Series(numbers, dtype=float)
    else:
        values = _numbers(column, cells, attribute, decimal)
    integers = not column.unit and all(re.fullmatch(r"-?\d{1,15}", cell) for cell in cells)
    return values.astype(int) if kind in ("any", "number") and integers else values


def _numbers(column: Column, cells: list[str], attribute: Attribute, decimal: str) -> pd.Series:
    scale = factor(column, attribute.unit)
    signed = np.array([cell.endswith("%") for cell in cells], bool)
    if signed.any() and attribute.unit.startswith(SHARE):
        cells = [cell.removesuffix("%").rstrip() or cell for cell in cells]
    numbers = [_NOT_FINITE[c] if c in _NOT_FINITE else to_number(c, decimal) for c in cells]
    values = np.array(numbers, float)
    wrong = [p for p, number in enumerate(numbers) if number is None]
    # Where other thousands have no comma, "1,500" could be 1.5 as well as 1500.
    grouped = [p for p, c in enumerate(cells) if decimal == "point" and "," in c and "." not in c]
    if grouped and any(re.match(r"-?\d{4}", cell) for cell in cells):
        wrong += grouped
    for position in wrong[:1]:
        raise column.error(position, "is not a plain number. Write it like 1500 or 0.25.")
    unsigned = np.nan_to_num(np.where(signed, 0, np.abs(values)))
    if scale == 0.01 and 0 < unsigned.max(initial=0) <= 1:
        problem = "could be per cent or a share of one. Give shares, and leave the unit out."
        raise column.error(int(unsigned.argmax()), problem)
    values = np.where(signed, values, values * scale if scale != 0.01 else values / 100)
    values[signed] /= 100
    if attribute.kind == "int":
        for position in (p for p, x in enumerate(values) if not (np.isnan(x) or x.is_integer())):
            raise column.error(position, "is not a whole number. Round it.")
    return pd.Series(values)
