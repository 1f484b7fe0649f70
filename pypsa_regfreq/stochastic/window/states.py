"""The state after each loss at every node of a window, in the columns of its program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.lp.expression import Expression


@dataclass(frozen=True, eq=False)
class NodeStates:
    """The states' vectors are matrix·x + constant. Nodes run by branch, and then by snapshot."""

    matrix: sparse.csr_array
    constant: Array  # (event, node, entry)

    def at(self, x: Array) -> Array:
        """Return the vectors of a solution, as (event, node, entry)."""
        return (self.matrix @ x).reshape(self.constant.shape) + self.constant

    def reduced(self, column: np.ndarray, width: int) -> "NodeStates":
        """Return the states in `width` other columns, given each old one's new `column`."""
        entries = self.matrix.data, column[self.matrix.indices], self.matrix.indptr
        matrix = sparse.csr_array(entries, (self.matrix.shape[0], width), copy=True)
        return NodeStates(matrix, self.constant)


def read_states(states: Sequence[Expression], column: np.ndarray, width: int) -> NodeStates:
    """Return what `Formulation.define` gave, in `width` columns, given each label's `column`."""
    blocks = [sparse.csr_array((0, width))]
    for state in states:
        columns = column[state.labels].reshape(state.constant.size, -1)
        row, term = np.nonzero(columns >= 0)
        entries = state.weights.reshape(columns.shape)[row, term], (row, columns[row, term])
        blocks.append(sparse.csr_array(entries, (len(columns), width)))
    constant = np.array([state.constant for state in states])
    return NodeStates(sparse.vstack(blocks, format="csr"), constant)
