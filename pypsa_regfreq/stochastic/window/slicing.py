"""Slices windows from a block: its snapshots in every branch, with the forecast and the edges."""

from typing import Any

import numpy as np
from scipy import sparse

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.lp.program import Pattern, Program
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.window.availability import Availability
from pypsa_regfreq.stochastic.window.block import Block, Numbers, Terms
from pypsa_regfreq.stochastic.window.edges import read_edges
from pypsa_regfreq.stochastic.window.matrices import Matrices
from pypsa_regfreq.stochastic.window.positions import Places
from pypsa_regfreq.stochastic.window.states import NodeStates


class _Vector:
    """The array into which a block's numbers go, at the positions in `table`."""

    def __init__(self, numbers: Numbers, table: np.ndarray) -> None:
        self._numbers, self._targets = numbers, table[..., numbers.varying]
        self.varies = bool((self._targets >= 0).any())
        self._steady = np.zeros(table.max(initial=-1) + 2)  # the last takes what has no position
        self._steady[table] = numbers.first

    def at(self, times: np.ndarray, shares: Array) -> Array:
        """Return the array of the window that has these snapshots of the block."""
        values = self._steady.copy()
        if self.varies:
            values[self._targets] = self._numbers.at(times, shares)
        return values[:-1]

    def telling(self) -> Array:
        """Return an array whose entries are equal only where they are so in every window."""
        branch, ahead, slot = np.ix_(*map(range, self._targets.shape))
        values = self._steady.copy()
        marks = np.ravel_multi_index((branch * (ahead > 0), ahead, slot), self._targets.shape)
        values[self._targets] = np.pi + marks
        return values[:-1]


def _tile(terms: Terms, rows: Places, columns: Places) -> tuple[sparse.csr_array, _Vector]:
    """Return a window's matrix with its `telling` entries, and the vector of its true ones."""
    branch, ahead, _ = np.indices((*rows.table.shape[:2], 1), sparse=True)
    within = (ahead >= terms.lag) & (rows.timed[terms.row] | (branch + ahead == 0))
    row = rows.table[..., terms.row][within]
    column = columns.table[branch, ahead - terms.lag, terms.column][within]
    order, table = np.lexsort((column, row)), np.full(within.shape, -1)
    table[within] = order.argsort()
    weights = _Vector(terms.weights, table)
    shape = rows.table.max(initial=-1) + 1, columns.table.max() + 1
    starts = np.r_[0, np.bincount(row, minlength=shape[0]).cumsum()]
    indices = (part.astype(np.int32) for part in (column[order], starts))
    return sparse.csr_array((weights.telling(), *indices), shape), weights


class Slicer:
    """Slices the windows of one block, on the pattern of the slicer `before` if that fits."""

    def __init__(self, block: Block, availability: Availability, before: "Slicer | None") -> None:
        self.block, self._availability = block, availability
        variables, constraints = block.at.variables, block.at.constraints
        matrix, self._weights = _tile(block.terms, constraints, variables)
        height, width = matrix.shape
        _, self._row_time, row_slot = constraints.locate(height)
        branch, self._column_time, column_slot = variables.locate(width)
        self._probability = block.job.probabilities[branch]
        self._integer = block.integer[column_slot]
        families = constraints.families(height), variables.families(width)
        self.pattern = Pattern(matrix, *families, unsteady=block.unsteady[row_slot])
        if before is not None and self._is_like(before):
            self.pattern = before.pattern
        self._vectors = {
            part: _Vector(numbers, places.table)
            for parts, places in ((block.columns, variables), (block.rows, constraints))
            for part, numbers in parts.items()
        }
        self._state_matrix, self._state_weights = _tile(block.state_terms, block.states, variables)
        self._state_constants = _Vector(block.state_constants, block.states.table)
        self._states: NodeStates | None = None
        self._edges = list(read_edges(block.job, block.at))
        plain = availability.plain
        limits = block.at.rows("Generator-fix-p-upper", plain) if len(plain) else np.empty(0, int)
        self._limited, self._limits = np.flatnonzero(limits >= 0), limits[limits >= 0]

    def _is_like(self, other: "Slicer") -> bool:
        ours, theirs = self._outline(), other._outline()
        return all(np.array_equal(a, b) for a, b in zip(ours, theirs, strict=True))

    def _outline(self) -> list[Any]:
        pattern, matrix, at = self.pattern, self.pattern.matrix, self.block.at
        return [
            *(matrix.data, matrix.indices, matrix.indptr, pattern.unsteady),
            *(pattern.row_family, pattern.column_family),
            *(list(at.variables.slots), list(at.constraints.slots)),
        ]

    def window(self, hour: int, initial: InitialConditions) -> Matrices:
        """Return the window at `hour`, as if it had been built."""
        block, job, length = self.block, self.block.job, self.block.at.variables.table.shape[1]
        positions = job.horizon.window(hour)
        padded = np.arange(length).clip(max=len(positions) - 1)
        times, branches = hour - block.positions[0] + padded, job.forecast.branches(positions)
        branches = branches[:, padded]
        shares = branches
        if len(self._availability.probed):
            shares = self._availability.shares(hour + padded, branches)
        pattern = self.pattern
        if self._weights.varies:
            pattern = pattern.with_entries(self._weights.at(times, shares))
        numbers = {part: vector.at(times, shares) for part, vector in self._vectors.items()}
        numbers["cost"] *= self._probability
        program = Program(pattern, **numbers)
        program.row_upper[self._limits] = self._availability.limits(branches).ravel()[self._limited]
        for edge in self._edges:
            edge(program, positions, initial)
        if len(positions) < length:
            # Constraints only look back, so the snapshots beyond the data can be switched off.
            rows, columns = self._row_time >= len(positions), self._column_time >= len(positions)
            program.row_lower[rows], program.row_upper[rows] = -np.inf, np.inf
            program.lower[columns] = program.upper[columns] = program.cost[columns] = 0.0
        return Matrices(
            *(job, hour, program, self._integer, block.at),
            states=self._states_at(times, shares),
            weights=block.weights[times],
        )

    def _states_at(self, times: np.ndarray, shares: Array) -> NodeStates:
        """Return the states; the very same object for as long as they do not change."""
        weights, constants = self._state_weights, self._state_constants
        if self._states is None or weights.varies or constants.varies:
            like, system = self._state_matrix, self.block.job.system
            entries = weights.at(times, shares), like.indices, like.indptr
            shape = (len(system.events), len(shares) * len(times), -1) if system else (0,)
            self._states = NodeStates(
                sparse.csr_array(entries, like.shape), constants.at(times, shares).reshape(shape)
            )
        return self._states
