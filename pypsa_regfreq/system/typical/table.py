"""The table of typical data by carrier: the one that ships, with the user's own laid over it."""

import os
import re
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_regfreq.errors import InputError, some, suggestion
from pypsa_regfreq.files import PathLike, read_bytes, size_limits
from pypsa_regfreq.readers import attributes as reading
from pypsa_regfreq.readers.column import key, tidy, words
from pypsa_regfreq.readers.network_table import naming, read_network_table, require_distinct
from pypsa_regfreq.spec import Service
from pypsa_regfreq.system.attributes import ATTRIBUTES, OFFERS, SERVICE, Attribute, service_of
from pypsa_regfreq.system.components import PROVIDING

_GENERAL = {
    name: replace(a, default=np.nan)
    for name, a in ATTRIBUTES.items()
    if (a.status, a.type, a.components.split()) == ("Input", "float", list(PROVIDING))
}
_USUAL = [name.replace(SERVICE, "pfr") for name in _GENERAL]


class Value(NamedTuple):
    """A typical value, and where it comes from."""

    number: float
    source: str


Row = dict[str, Value]
"""A carrier's values, by column."""


def typical_table(own: pd.DataFrame | PathLike | None) -> dict[str, Row]:
    """Return the row of each carrier, under a key that ignores case, spaces and punctuation."""
    table = _shipped()
    for carrier, row in ({} if own is None else _own(own)).items():
        replaced = {other for column in row for other in alternatives(column)}
        kept = (row_of(table, carrier) or {}).items()
        table[key(carrier)] = {c: value for c, value in kept if c not in replaced} | row
    return table


def row_of(table: dict[str, Row], carrier: str) -> Row | None:
    """Look up a carrier. A plant with carbon capture that is not listed is like one without."""
    plain = [word for word in words(carrier) if not re.fullmatch(r"\d*ccs?", word)]
    return table.get(key(carrier), table.get("".join(plain)))


def alternatives(column: str) -> list[str]:
    """Return the columns that say the same as `column` in other terms, with itself."""
    offers = [offer.replace(SERVICE, service_of(column) or "") for offer in OFFERS]
    return offers if column in offers else [column]


def attribute_of(column: str) -> Attribute:
    """Return how to read a column so that an empty cell is NaN, or refuse it."""
    if column in _GENERAL:
        return _GENERAL[column]
    if (service := service_of(column)) and _is_service(service):
        return replace(_GENERAL[SERVICE + column.removeprefix(service)], name=column)
    raise InputError(f"The column '{column}' cannot be filled. {suggestion(column, _USUAL)}")


def _is_service(name: str) -> bool:
    try:
        return Service(name=name).name == name
    except InputError:
        return False


def _shipped() -> dict[str, Row]:
    with files(__package__).joinpath("carriers.csv").open(encoding="utf-8") as file:
        lines = pd.read_csv(file).to_dict("records")
    return {
        key(carrier): {
            column: Value(line[column], line[f"{column}_source"])
            for column in _USUAL
            if pd.notna(line.get(column))
        }
        for line in lines
        for carrier in line["carriers"].split("|")
    }


def _own(given: pd.DataFrame | PathLike) -> dict[str, Row]:
    """Read and check the user's table."""
    if isinstance(given, pd.DataFrame):
        frame, what, source = given, "The table of typical data", "your table"
    elif isinstance(given, str | os.PathLike):
        what = f"The table of typical data '{given}'"
        frame, source = _from_file(Path(given), what), Path(given).name
    else:
        raise InputError(
            f"The table of typical data is a {type(given).__name__}. Give a DataFrame with a row "
            "for each carrier, or the path of a CSV file."
        )
    frame = _by_carrier(frame, what)
    sources = frame.get("source", pd.Series("", frame.index)).astype(object).fillna("").map(str)
    try:
        numbers = {c: attribute_of(c).read(frame, "carrier") for c in frame if c != "source"}
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    if not numbers or frame.empty:
        raise InputError(f"{what} has no data. Give a row for each carrier, with {some(_USUAL)}.")
    return {
        carrier: {
            column: Value(float(values[i]), tidy(sources.iloc[i]) or source)
            for column, values in numbers.items()
            if not np.isnan(values[i])
        }
        for i, carrier in enumerate(frame.index)
    }


def _by_carrier(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """Index a table by its carriers, which stand in a column or in its index."""
    frame = frame.rename(columns=lambda c: key(c) if key(c) in ("carrier", "source") else str(c))
    require_distinct(frame.columns, "columns", what)
    if "carrier" in frame:
        frame = frame.set_index("carrier")
    if not all(isinstance(carrier, str) and key(carrier) for carrier in frame.index):
        raise InputError(f"{what} needs a carrier in each row. Name it in the column 'carrier'.")
    require_distinct(map(key, frame.index), "carriers", what)
    return frame


def _from_file(path: Path, what: str) -> pd.DataFrame:
    """Read a CSV file or a workbook as a network's own tables are read."""
    read_bytes(path, size_limits.SPEC_BYTES, "table of typical data")
    known = {name: reading.Attribute("number", attribute_of(name).unit) for name in _USUAL}
    known |= {"carrier": reading.TEXT, "source": reading.TEXT}
    table = reading.respelt(read_network_table(path, naming(known), what), known)
    if (carriers := table.get("carrier")) is not None:
        table = table.without_summaries(carriers)
    frame = reading.typed(table, known)
    # pandas writes an index that has no name under an empty heading.
    if "" in frame:
        return frame.drop(columns="") if "carrier" in frame else frame.set_index("")
    return frame
