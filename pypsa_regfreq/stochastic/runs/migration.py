"""The fingerprint of a checkpoint of format version 1. These rules are frozen with that format."""

import numpy as np
import pandas as pd

from pypsa_regfreq.compat import nominal_attrs
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.runs.fingerprint import digest_of, network_inputs
from pypsa_regfreq.stochastic.window.operable import secured_assets
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.components import (
    STORAGE,
)
from pypsa_regfreq.system.units import read_history


def fingerprint_v1(job: Job, current: dict[str, str], stored: dict[str, str]) -> dict[str, str]:
    """Return the digests that version 1 stored for a job, given the `current` ones."""
    tables = job.stated | {component: _with_capacity(job, component) for component in nominal_attrs}
    digests = {name: digest for name, digest in current.items() if name != "storage levels"}
    if (network := digest_of(network_inputs(job, tables))) != stored.get("network"):
        # RTS-GMLC was imported without this column, which the scheduler does not read.
        then = {
            c: t.drop(columns="transient_reactance", errors="ignore") for c, t in tables.items()
        }
        network = digest_of(network_inputs(job, then))
    return digests | {
        "network": network,
        "first state": digest_of([_first_conditions(job, tables).vector]),
    }


def may_be_refitted(job: Job, stored: dict[str, str], differing: list[str]) -> bool:
    """Whether a secured run differs in its coefficients alone, which no later fit reproduces."""
    secured = stored.get("coefficients") not in (None, digest_of([None]))
    return differing == ["coefficients"] and secured and job.formulation is not None


def _with_capacity(job: Job, component: str) -> pd.DataFrame:
    """Version 1 put whatever cost nothing at its maximum, and the rest at its optimum."""
    table, rating = job.stated[component].copy(), nominal_attrs[component]
    costs = ["capital_cost", "fom_cost", "overnight_cost"]
    planned, most = table[f"{rating}_extendable"].astype(bool), table[f"{rating}_max"]
    free = (table[costs].astype(float).fillna(0) == 0).all(axis=1)
    free &= np.isfinite(most) | ~table.get("committable", np.False_)
    built = table[f"{rating}_opt"].clip(lower=0).mask(free, most)
    module = table[f"{rating}_mod"].where(table[f"{rating}_mod"] > 0)
    built = built.where(module.isna(), (built / module).round() * module)
    for column in (rating, f"{rating}_min", f"{rating}_max"):
        table[column] = table[column].mask(planned, built)
    secured = table.index.isin(secured_assets(job.system, component))
    table[f"{rating}_extendable"] = planned & secured
    table[costs] = 0.0, 0.0, np.nan
    return table


def _first_conditions(job: Job, tables: dict[str, pd.DataFrame]) -> InitialConditions:
    """Version 1 carried nothing over a gap or into a period, and began cycles half full."""
    hour, histories = job.horizon.hours.start, job.start.histories
    if afresh := hour in job.horizon.ends:
        now = Tables(job.n, job.n.snapshots[hour : hour + 1])
        histories = tuple(read_history(units, now) for units in job.ledger.units)
    levels = [
        _initial(s.component, tables[s.component].loc[s.names])
        if afresh or s.opens[0].all()
        else level
        for s, level in zip(job.ledger.storage, job.start.levels, strict=True)
    ]
    return InitialConditions(histories, tuple(levels), ())


def _initial(component: str, table: pd.DataFrame) -> Array:
    _, stated, cyclic = STORAGE[component]
    if component == "Store":
        half = table["e_nom"] * (table["e_min_pu"] + table["e_max_pu"]) / 2
    else:
        half = table["p_nom"] * table["max_hours"] / 2
    return (
        table[stated]
        .mask(table[cyclic].astype(bool), half.where(np.isfinite(half), 0.0))
        .to_numpy()
    )
