"""What a slice of a block lacks at its ends: the past before it, and the levels to end with."""

from collections.abc import Callable, Iterator

import numpy as np

from pypsa_regfreq.hook.commitment import history_sides
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.storage import LIMITS
from pypsa_regfreq.stochastic.window.positions import MatrixIndex

Edge = Callable[[Program, np.ndarray, InitialConditions], None]
"""Completes the program of the window at some positions."""

_LINKING = ("transition", "up_time", "down_time", "ramp_up", "ramp_down")
_PAST = ("status_before", "p_before", "ordered")


def past_names(job: Job) -> list[str]:
    """Return how the names begin of what holds the past of a model. A slice does without it."""
    return [f"regfreq-{units.component}-{name}-" for units in job.ledger.units for name in _PAST]


def linking_names(job: Job) -> list[str]:
    """Name the constraints that reach back in time, and whose past the edges supply."""
    names = [f"regfreq-{u.component}-{name}" for u in job.ledger.units for name in _LINKING]
    return names + [f"{storage.component}-energy_balance" for storage in job.ledger.storage]


def read_edges(job: Job, at: MatrixIndex) -> Iterator[Edge]:
    """Yield the edges of windows with these places, whose block was built with no past."""
    for k in range(len(job.ledger.units)):
        yield _history(job, at, k)
    for k in range(len(job.ledger.storage)):
        yield _storage(job, at, k)


def _history(job: Job, at: MatrixIndex, k: int) -> Edge:
    """Move the terms that lie before the root to the right-hand sides."""
    units, (branches, length, _) = job.ledger.units[k], at.variables.table.shape
    c = units.component

    def found(table: np.ndarray, snapshots: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions that exist, and for each its number in the branches' one past."""
        table = table.reshape(branches, length, table.shape[-1])[:, :snapshots]
        entry = np.broadcast_to(np.arange(table[0].size).reshape(table[0].shape), table.shape)
        return table[table >= 0], entry[table >= 0]

    def rows(name: str, snapshots: int) -> tuple[np.ndarray, np.ndarray]:
        assets = units.ramping if name.startswith("ramp") else units.names
        return found(at.constraints.of(f"regfreq-{c}-{name}", assets), snapshots)

    up, down = rows("up_time", length), rows("down_time", length)
    transition, rise, fall = (rows(name, 1) for name in ("transition", "ramp_up", "ramp_down"))
    starts, order = found(at.columns(f"{c}-start_up", units.names), int(units.lead.max(initial=0)))

    def edge(program: Program, positions: np.ndarray, initial: InitialConditions) -> None:
        sides = history_sides(units, initial.histories[k], length)
        side = {name.removeprefix(f"{c}-"): values.ravel() for name, values in sides.items()}
        program.row_upper[up[0]] = side["up_time"][up[1]]
        program.row_upper[down[0]] = side["down_time"][down[1]]
        program.row_lower[transition[0]] = side["status_before-lower"][transition[1]].clip(min=0)
        program.row_upper[transition[0]] = side["status_before-upper"][transition[1]]
        program.row_upper[rise[0]] += side["p_before-upper"][rise[1]]
        program.row_upper[fall[0]] -= side["p_before-lower"][fall[1]]
        program.lower[starts] = np.maximum(program.lower[starts], side["ordered-lower"][order])
        program.upper[starts] = np.minimum(program.upper[starts], side["ordered-upper"][order])

    return edge


def _storage(job: Job, at: MatrixIndex, k: int) -> Edge:
    """Open with the level that carries over, and set the limits at the end with their prices."""
    storage, (branches, length, _) = job.ledger.storage[k], at.variables.table.shape
    c, names = storage.component, storage.names
    balances = at.rows(f"{c}-energy_balance", names)[::length]
    balances, opened = balances[balances >= 0], np.nonzero(balances >= 0)[1]
    shape = len(LIMITS), branches, length, len(names)
    rows = np.reshape([at.constraints.of(f"regfreq-{c}-final_{x}", names) for x in LIMITS], shape)
    misses = np.reshape([at.columns(f"regfreq-{c}-miss_{x}", names) for x in LIMITS], shape)
    (limit, _, ahead, asset), exists = np.nonzero(rows >= 0), rows >= 0
    rows, misses, signs = rows[exists], misses[exists], np.array([*LIMITS.values()])[:, None]

    def edge(program: Program, positions: np.ndarray, initial: InitialConditions) -> None:
        opening = storage.opening(positions[0], initial.levels[k])[opened]
        program.row_lower[balances] -= opening
        program.row_upper[balances] -= opening
        limits = signs * storage.final_limits(positions, initial.chosen[k])
        program.row_lower[rows] = np.where(
            ahead == len(positions) - 1, limits[limit, asset], -np.inf
        )
        program.cost[misses] *= storage.final_prices(positions)[limit, asset]

    return edge
