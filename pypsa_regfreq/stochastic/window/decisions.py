"""How far a window's decisions reach, and the commitment that it hands to later windows."""

from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import COMMITMENT
from pypsa_regfreq.stochastic.window.positions import Places


@dataclass(frozen=True)
class Reach:
    """For how many snapshots, the root included, a window decides."""

    committed: int = 1  # the commitment
    kept: int = 1  # everything, which needs their realised values


ROOT = Reach()


def commitment_columns(variables: Places, job: Job) -> np.ndarray:
    """Return the columns of status, starts and stops as (branch, snapshot, slot). -1 is none."""
    shape = variables.table.shape[:2]
    parts = [
        variables.of(f"{units.component}-{attribute}", units.names).reshape(*shape, -1)
        for units in job.ledger.units
        for attribute in COMMITMENT
    ]
    return np.dstack([np.empty((*shape, 0), int), *parts])


def decided_now(variables: Places, job: Job, reach: Reach = ROOT) -> np.ndarray:
    """Return what is within `reach`, and the starts that it must order, as (variable, branch)."""
    branches, length, _ = variables.table.shape
    committed = commitment_columns(variables, job)[:, reach.kept : reach.committed]
    parts = [part.reshape(branches, -1).T for part in (variables.table[:, : reach.kept], committed)]
    for units in job.ledger.units:
        starts = variables.of(f"{units.component}-start_up", units.names)
        ahead = np.arange(length)[:, None]
        ordered = (ahead >= reach.committed) & (ahead < reach.kept + units.lead)
        parts.append(starts.reshape(branches, length, -1)[:, ordered].T)
    decided = np.vstack(parts)
    return decided[(decided >= 0).all(1)]


def intervals_ordered_for(variables: Places, job: Job, reach: Reach) -> np.ndarray:
    """Return the columns of the nadir intervals in the hours for which units are ordered now.

    Relaxed, they admit too few units, and only costly fast plant could make up for that when the
    hour comes. All branches share the orders, so it is enough to keep the binaries of one branch.
    """
    middle = variables.table[len(job.probabilities) // 2]
    stop = max(reach.committed, reach.kept + job.longest_start)
    return middle[reach.kept : stop, variables.named("regfreq-interval-")]


def holding(program: Program, columns: np.ndarray, commitment: Array) -> Program:
    """Return the program whose first snapshots have this `commitment`, in every branch.

    Its own bounds stay, so that a commitment which breaks them leaves no schedule.
    """
    columns, values = np.broadcast_arrays(columns[:, : len(commitment)], commitment)
    columns, values, held = columns[columns >= 0], values[columns >= 0], program.copy()
    held.lower[columns] = np.maximum(held.lower[columns], values)
    held.upper[columns] = np.minimum(held.upper[columns], values)
    return held
