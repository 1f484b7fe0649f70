"""The table of a verification: one row for each snapshot, contingency and region."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.system import Event, System, Tables
from pypsa_regfreq.verification import judgement
from pypsa_regfreq.verification.judgement import ByLimit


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
    }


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


def _index(system: System, tables: Tables) -> pd.MultiIndex:
    cases = tables.index.repeat(len(system.labels) * system.size)
    levels = [cases.get_level_values(level) for level in range(cases.nlevels)]
    labels = np.repeat(np.array(system.labels, object), system.size)
    regions = np.array(system.regions.names, object)
    return pd.MultiIndex.from_arrays(
        [*levels, np.resize(labels, len(cases)), np.resize(regions, len(cases))],
        names=[*cases.names, "contingency", "region"],
    )
