"""Knows an asset's role by its name or carrier."""

import numpy as np
import pandas as pd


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
