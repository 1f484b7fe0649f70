"""The table of a verification: one row for each snapshot, contingency and region."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.spec.limits import Limit
from pypsa_regfreq.system import Event, System, Tables
from pypsa_regfreq.verification import judgement
from pypsa_regfreq.verification.judgement import ByLimit

_WORST_BY = ["contingency", "region", "quantity"]


def leading(events: Sequence[Event], after: Sequence[States]) -> np.ndarray:
    """Return which of one contingency's events moves each region most, as (state, region)."""
    sizes = [1 + states.loss.sum(1, keepdims=True).clip(min=0).round(6) for states in after]
    return np.argmax([e.island * size for e, size in zip(events, sizes, strict=True)], axis=0)


def merged(events: Sequence[Event], after: Sequence[States], measured: ByLimit) -> dict[str, Any]:
    """Return the columns for one contingency as (state, region), from those of its events."""
    margins, lead = judgement.margins(events, after, measured), leading(events, after)[None]

    def of_leading(values: list[Array]) -> Array:
        return np.take_along_axis(np.array(values), lead, 0)[0]

    return {
        "loss": of_leading([e.sign * s.loss + 0.0 for e, s in zip(events, after, strict=True)]),
        "inertia": of_leading([states.inertia for states in after]),
        "response": of_leading([states.response.sum(1) for states in after]),
        **{limit.name: value.max(0) for limit, value in measured.items()},
        **{f"{limit.name}_margin": margin.min(0) for limit, margin in margins.items()},
        "secure": judgement.within_limits(margins).all(0),
        **{f"{x.name}_limit": np.full(lead.shape[1:], _allowed(events, x)) for x in measured},
    }


def _allowed(events: Sequence[Event], limit: Limit) -> float:
    return min(event.limits.get(limit, np.inf) for event in events)


def worst(
    system: System, events: Sequence[Event], columns: Mapping[str, Any], cases: Sequence[object]
) -> pd.DataFrame:
    """Return the worst value of each quantity in each region that one contingency reaches.

    `columns` are those of `merged`, and `cases` names their states.
    """
    rows: dict[tuple[int, int], tuple[Any, ...]] = {}
    for limit in system.limits:
        value, allowed, margin = (columns[limit.name + x] for x in ("", "_limit", "_margin"))
        # A loss that meets no inertia has no bound, whatever its neighbours let it be drawn as.
        value = np.where(np.isneginf(margin), np.inf, value)
        case = np.where(np.isnan(value + margin.clip(-1, 0)), np.inf, value).argmax(0)
        reached = np.any([e.island * limit.applies(e.rises) for e in events], axis=0)
        for region in np.flatnonzero(reached | (margin < 0).any(0)).tolist():
            figures = [part[case[region], region] for part in (value, allowed, margin)]
            rows[region, len(rows)] = limit.name, *figures, limit.unit, cases[case[region]]
    return pd.DataFrame(
        [(events[0].label, system.regions.names[key[0]], *rows[key]) for key in sorted(rows)],
        columns=[*_WORST_BY, "value", "limit", "margin", "unit", "snapshot"],
    ).set_index(_WORST_BY)


def worst_of_table(table: pd.DataFrame, systems: Sequence[System], tables: Tables) -> pd.DataFrame:
    """Return `worst` for every contingency of a table, on any of the grids that are built."""
    system, parts = systems[0], []
    shape = len(tables), len(system.labels), system.size
    for position, label in enumerate(system.labels):
        columns = {name: table[name].to_numpy().reshape(shape)[:, position] for name in table}
        columns["rocof"] = columns.get("relay_rocof", columns["rocof"])  # the one that is judged
        events = [event for built in systems for event in built.events if event.label == label]
        parts.append(worst(system, events, columns, range(len(tables))))
    found = pd.concat(parts)
    found["snapshot"] = [tables.name(case).removeprefix("snapshot ") for case in found["snapshot"]]
    return found


def as_table(
    system: System, tables: Tables, after: Sequence[States], measured: ByLimit
) -> pd.DataFrame:
    """Return the table of what was `measured` after each event, as (event, case, region)."""
    parts = []
    for label in range(len(system.labels)):
        own = np.flatnonzero(system.label_of == label).tolist()
        values = {limit: value[own] for limit, value in measured.items()}
        parts.append(merged([system.events[e] for e in own], [after[e] for e in own], values))
    columns = {name: np.stack([part[name] for part in parts], 1).ravel() for name in parts[0]}
    return pd.DataFrame(columns, _index(system, tables))


def as_html(heading: str, found: pd.DataFrame) -> str:
    """Return a verdict above a table from `worst`, for a notebook."""
    table = found.to_html(float_format=lambda value: f"{round(value, 6) + 0.0:g}", max_rows=60)
    return f"<div><p><b>{escape(heading)}</b></p>{table}</div>"


def _index(system: System, tables: Tables) -> pd.MultiIndex:
    cases = tables.index.repeat(len(system.labels) * system.size)
    levels = [cases.get_level_values(level) for level in range(cases.nlevels)]
    labels = np.repeat(np.array(system.labels, object), system.size)
    regions = np.array(system.regions.names, object)
    return pd.MultiIndex.from_arrays(
        [*levels, np.resize(labels, len(cases)), np.resize(regions, len(cases))],
        names=[*cases.names, "contingency", "region"],
    )
