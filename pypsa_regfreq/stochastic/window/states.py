"""The state after each loss at every node of a window, in the columns of its reduced program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.stochastic.window.positions import MatrixIndex


@dataclass(frozen=True, eq=False)
class NodeStates:
    """The states' vectors are matrix·x + constant. Nodes run by branch, and then by snapshot."""

    matrix: sparse.csr_array
    constant: Array  # (event, node, entry)

    def at(self, x: Array) -> Array:
        """Return the vectors of a solution, as (event, node, entry)."""
        return (self.matrix @ x).reshape(self.constant.shape) + self.constant


def read_states(
    states: Sequence[Expression], at: MatrixIndex, reduced_column: np.ndarray, width: int
) -> NodeStates:
    """Return what `Formulation.define` gave, for a reduced program of `width` columns."""
    blocks = [sparse.csr_array((0, width))]
    for state in states:
        columns = reduced_column[at.of_labels(state.labels)].reshape(state.constant.size, -1)
        row, term = np.nonzero(columns >= 0)
        entries = state.weights.reshape(columns.shape)[row, term], (row, columns[row, term])
        blocks.append(sparse.csr_array(entries, (len(columns), width)))
    constant = np.array([state.constant for state in states])
    return NodeStates(sparse.vstack(blocks, format="csr"), constant)
