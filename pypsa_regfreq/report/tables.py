"""CSV output that a spreadsheet reads as data, and never runs."""

from numbers import Number
from typing import Any

import pandas as pd

from pypsa_regfreq.files import PathLike, replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table atomically. Text that would start a formula gets a leading apostrophe."""
    inert = frame.set_axis(_inert_labels(frame.index)).set_axis(
        _inert_labels(frame.columns), axis=1
    )
    for position, dtype in enumerate(frame.dtypes):
        if _may_hold_text(dtype):
            inert.isetitem(position, frame.iloc[:, position].astype(object).map(_inert).to_numpy())
    with replacing(path) as scratch:
        # With this line ending a carriage return inside a cell is quoted, and starts no new row.
        inert.to_csv(scratch, encoding="utf-8", errors="backslashreplace", lineterminator="\r\n")


def _may_hold_text(dtype: Any) -> bool:
    return dtype.kind not in "biufcMm"


def _inert(value: Any) -> Any:
    if isinstance(value, Number):
        return value
    # Some spreadsheets trim spaces before they look for a formula.
    return f"'{value}" if str(value).lstrip(" \n").startswith(_FORMULA_STARTS) else value


def _inert_labels(labels: pd.Index) -> pd.Index:
    levels = [labels.get_level_values(level) for level in range(labels.nlevels)]
    levels = [
        (level.astype(object).map(_inert) if _may_hold_text(level.dtype) else level).rename(
            _inert(level.name)
        )
        for level in levels
    ]
    return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
