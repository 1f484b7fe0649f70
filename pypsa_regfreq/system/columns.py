"""The plugin's own columns of the network. docs/columns.md gives their meaning and units."""

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError, some


def numbers(
    table: pd.DataFrame, component: str, column: str, absent: float, most: float = np.inf
) -> Array:
    """Read a column of numbers from 0 to `most`. An empty cell means `absent`."""
    if column not in table:
        return np.full(len(table), absent, float)
    given = (table[column].notna() & (table[column].astype(str) != "")).to_numpy()
    values = pd.to_numeric(table[column].where(given), errors="coerce").to_numpy(float)
    wrong = given & ~(np.isfinite(values) & (values >= 0) & (values <= most))
    if wrong.any():
        allowed = "of 0 or more" if np.isinf(most) else f"from 0 to {most:g}"
        raise InputError(
            f"'{column}' of {component} {some(table.index[wrong])} is "
            f"{table[column][wrong].iloc[0]}. Give a finite number {allowed}."
        )
    return np.where(given, values, absent)


def counts(table: pd.DataFrame, component: str, column: str, absent: float) -> Array:
    """Read a column of whole numbers."""
    values = numbers(table, component, column, absent)
    if (broken := values % 1 > 0).any():
        raise InputError(
            f"'{column}' of {component} {some(table.index[broken])} is {values[broken][0]:g}. "
            "Give a whole number."
        )
    return values


def flags(table: pd.DataFrame, component: str, column: str, absent: np.ndarray) -> np.ndarray:
    """Read a column of True and False, in any form that netCDF or CSV gives back."""
    if column not in table:
        return absent
    text = table[column].astype(object).map(lambda value: str(value).strip().lower())
    yes, no = text.isin(["true", "1", "1.0"]), text.isin(["false", "0", "0.0"])
    if (wrong := ~(yes | no | text.isin(["", "nan", "none", "<na>"]))).any():
        raise InputError(
            f"'{column}' of {component} {some(table.index[wrong])} is "
            f"'{table[column][wrong].iloc[0]}'. Give True or False."
        )
    return np.where(yes | no, yes, absent)


def called(table: pd.DataFrame, pattern: str) -> np.ndarray:
    """Return which assets have a carrier or a name that matches `pattern`, in any case."""
    labels = (table["carrier"].astype(str), table.index.astype(str))
    return np.logical_or(
        *(np.asarray(text.str.contains(pattern, case=False), bool) for text in labels)
    )


def shedders(generators: pd.DataFrame) -> pd.DataFrame:
    """Return the generators that stand for load shedding."""
    word = r"(?<![a-z])(?:shed(?:ding|der)?|voll)(?![a-z])"
    named = called(generators, rf"^load$|load.?shed|unserved|{word}")
    return generators[named & (generators["sign"] > 0)]


def surplus_sinks(generators: pd.DataFrame) -> pd.DataFrame:
    """Return the generators that absorb what cannot be turned down."""
    return generators[called(generators, "surplus")]
