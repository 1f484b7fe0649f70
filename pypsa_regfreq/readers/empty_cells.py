"""Empty cells and missing columns, for which PyPSA would take a default in silence."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from pypsa_regfreq.errors import some
from pypsa_regfreq.readers.attributes import Attribute, Attributes
from pypsa_regfreq.readers.column import Column
from pypsa_regfreq.readers.network_table import NetworkTable

logger = logging.getLogger(__name__)

_CAPACITIES = ("p_nom", "s_nom", "e_nom")
_OF_COMMITMENT = re.compile(r"(start_up|shut_down|stand_by)_cost|.*_time(_before)?|p_nom_mod")
_OF_EXPANSION = re.compile(r"[pse]_nom_m(in|od)|(capital|fom)_cost")
# Only a power flow or a map reads these, or else their default says "none".
_HARMLESS = re.compile(
    r"[yrgb]|q_set|v_mag.*|weight|terrain_factor|build_year|tap_.*|phase_shift.*|.*_extendable"
    r"|maint.*|.*delay\d*|.*_per_period|marginal_cost_.*|spill_cost|max_relative_growth"
)
_WEATHER = r"(?i)wind|solar|(?<![a-z])(?:pv|ror)(?![a-z])"


def check_static(
    table: NetworkTable,
    frame: pd.DataFrame,
    known: Attributes,
    series: Mapping[str, Collection[str]],
) -> None:
    """Refuse an empty cell whose default is never meant, and warn of one that may not be.

    `series` names, by attribute, the components that have a column in its file.
    """
    for column in table.columns:
        name = column.heading
        if name not in known or not _has_default(known[name]) or _HARMLESS.fullmatch(name):
            continue
        empty = frame[name].isna().to_numpy() & ~frame.index.isin(series.get(name, ()))
        if not (positions := np.flatnonzero(empty & _matters(name, frame, known))).size:
            continue
        taken = f"would be read as {_shown(known[name])}"
        if name in (*_CAPACITIES, "x", "p_set", "v_nom"):
            raise column.error(
                positions[0], f"{taken} for '{frame.index[positions[0]]}'. Give a number."
            )
        problem = f"is read as {_shown(known[name])}, for {some(frame.index[positions])}."
        logger.warning("%s Fill it in.", column.error(positions[0], problem))
    _warn_of_missing_columns(table, frame, known, series)


def check_series(columns: Sequence[Column], frame: pd.DataFrame, attribute: Attribute) -> None:
    """Warn of the first gap in an input series. It stays NaN, as in PyPSA."""
    if _has_default(attribute):
        for position, place in np.argwhere(frame.isna().to_numpy())[:1]:
            gap = columns[place].error(position, "leaves a gap in the series. Give a number.")
            logger.warning("%s", gap)


def _has_default(attribute: Attribute) -> bool:
    return attribute.kind != "string" and bool(np.isfinite(attribute.default))


def _shown(attribute: Attribute) -> str:
    if attribute.kind == "boolean":
        return str(bool(attribute.default))
    return f"{attribute.default:g} {attribute.unit}".strip()


def _is(frame: pd.DataFrame, name: str, absent: bool = False) -> np.ndarray:
    """Return where a column is true, or has text or a number other than 0."""
    if name not in frame:
        return np.full(len(frame), absent)
    return np.array([absent if pd.isna(value) else bool(value) for value in frame[name]], bool)


def _matters(name: str, frame: pd.DataFrame, known: Attributes) -> np.ndarray:
    """Return the components for which PyPSA or the plugin reads an attribute."""
    extends = np.any([_is(frame, f"{capacity}_extendable") for capacity in _CAPACITIES], axis=0)
    active, has_type = _is(frame, "active", absent=True), _is(frame, "type")
    if name in _CAPACITIES:
        return active & ~extends & ~(has_type & ("tap_ratio" in known))
    if name == "x":  # a reactance, or else a bus's longitude
        return active & ~has_type & ("s_nom" in known)
    if name == "length":
        return active & has_type & ("s_nom" in known)
    if name == "v_nom":
        return ~_is(frame, "carrier") | (frame.get("carrier", "") == "AC")
    if name == "committable":
        return active & (_is(frame, "p_nom_mod") | _is(frame, "start_up_cost")) & ~extends
    if _OF_COMMITMENT.fullmatch(name) or (name == "p_min_pu" and "max_hours" not in known):
        return active & _is(frame, "committable")
    if _OF_EXPANSION.fullmatch(name):
        return active & extends
    if port := re.fullmatch(r"(?:efficiency|rate)(\d+)", name):
        return active & _is(frame, f"bus{port[1]}")
    return active


def _warn_of_missing_columns(
    table: NetworkTable,
    frame: pd.DataFrame,
    known: Attributes,
    series: Mapping[str, Collection[str]],
) -> None:
    """PyPSA leaves out a column that holds only defaults, so a missing one cannot be refused."""

    def warn(lacking: np.ndarray, attribute: str, outcome: str) -> None:
        lacking = (
            lacking & _is(frame, "active", True) & ~frame.index.isin(series.get(attribute, ()))
        )
        if lacking.any():
            where = f"here, or as a column of the file that ends in '-{attribute}.csv'"
            logger.warning(
                "%s, row %d: there is no '%s' for %s, so it is %s. Give it %s.",
                *(table.source, table.columns[0].rows[lacking.argmax()], attribute),
                *(
                    some(frame.index[lacking]),
                    outcome,
                    where if known[attribute].varying else "here",
                ),
            )

    is_load = "p_set" in known and _has_default(known["p_set"])
    if is_load and ("p_set" in series or "p_set" not in frame):
        warn(~_is(frame, "p_set"), "p_set", "0 MW")
    for capacity in _CAPACITIES:
        if capacity in known and capacity not in frame:
            warn(_matters(capacity, frame, known), capacity, _shown(known[capacity]))
    if "p_max_pu" in series and "e_sum_max" in known:
        labels = frame.index + " " + frame.get("carrier", pd.Series("", frame.index)).fillna("")
        at_full = frame.get("p_max_pu", pd.Series(1, frame.index)).fillna(1) == 1
        warn((labels.str.contains(_WEATHER) & at_full).to_numpy(), "p_max_pu", "1 in all weather")
