"""Linear expressions on plain arrays.

linopy aligns labels in every sum and product, which takes longer than solving a small model. Here
operands share one index, and only a finished constraint is handed to linopy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from pypsa_regfreq.lp import Array


@dataclass(frozen=True)
class Values:
    """Numbers as (case, entry). `axis` labels the entries; without it there is one."""

    data: np.ndarray
    axis: pd.Index | None = None


@dataclass(frozen=True)
class Expression:
    """constant + Σ weight·variable for each case and entry. A label of -1 is no variable."""

    labels: np.ndarray  # (case, entry, term)
    weights: Array  # (case, entry, term)
    constant: Array  # (case, entry)
    axis: pd.Index | None = None

    def __add__(self, other: "Operand") -> "Expression":
        if not isinstance(other, Expression):
            values = other if isinstance(other, Values) else Values(np.array([[other]]))
            none = np.empty((*values.data.shape, 0))
            other = Expression(none.astype(int), none, values.data, values.axis)
        axis, constant = _common(self.axis, other.axis), self.constant + other.constant

        def joined(*parts: np.ndarray) -> np.ndarray:
            spread = [np.broadcast_to(part, (*constant.shape, part.shape[-1])) for part in parts]
            return np.concatenate(spread, axis=-1)

        labels, weights = joined(self.labels, other.labels), joined(self.weights, other.weights)
        return Expression(labels, weights, constant, axis)

    def __sub__(self, other: "Operand") -> "Expression":
        return self + (
            replace(other, data=-1 * other.data) if isinstance(other, Values) else -other
        )

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __mul__(self, factor: Values | float) -> "Expression":
        factor = factor if isinstance(factor, Values) else Values(np.array([[factor]]))
        axis, by = _common(self.axis, factor.axis), factor.data
        weights = self.weights * by[..., None]
        return Expression(
            np.broadcast_to(self.labels, weights.shape), weights, self.constant * by, axis
        )

    def __truediv__(self, divisor: float) -> "Expression":
        return self * (1 / divisor)

    def entry(self, position: int) -> "Expression":
        """Return one entry."""
        at = np.s_[:, [position]]
        return Expression(self.labels[at], self.weights[at], self.constant[at])

    def total(self) -> "Expression":
        """Return the sum of the entries."""
        shape = (len(self.labels), 1, -1)
        constant = self.constant.sum(1, keepdims=True)
        return Expression(self.labels.reshape(shape), self.weights.reshape(shape), constant)

    def combined(self, matrix: Array, axis: pd.Index) -> "Expression":
        """Return weighted sums of the entries, for a `matrix` that is ([case,] sum, entry)."""
        cases = len(self.labels)
        matrix = np.broadcast_to(matrix, (cases, *matrix.shape[-2:]))
        used = matrix.any(0)
        # Each sum takes only its own entries, so that long sums stay sparse.
        members = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(1).max(initial=0)]
        factors = np.take_along_axis(matrix, members[None], axis=2)[..., None]
        shape = (cases, len(axis), members.shape[1] * self.labels.shape[-1])
        return Expression(
            self.labels[:, members].reshape(shape),
            (self.weights[:, members] * factors).reshape(shape),
            np.einsum("cse,ce->cs", matrix, self.constant),
            axis,
        )

    def compact(self) -> "Expression":
        """Return the same expression with as few terms as its longest entry has."""
        real = (self.labels >= 0) & (self.weights != 0)
        order = np.argsort(~real, axis=-1, kind="stable")[..., : real.sum(-1).max(initial=0)]
        labels, weights = (
            np.take_along_axis(np.where(real, part, blank), order, -1)
            for part, blank in ((self.labels, -1), (self.weights, 0.0))
        )
        return replace(self, labels=labels, weights=weights)


Operand: TypeAlias = Expression | Values | float


def stack(parts: Sequence[Expression], axis: pd.Index) -> Expression:
    """Put the entries of several expressions end to end."""
    parts = [part.compact() for part in parts]
    width = max(part.labels.shape[-1] for part in parts)

    def padded(terms: np.ndarray, blank: float) -> np.ndarray:
        return np.pad(terms, ((0, 0), (0, 0), (0, width - terms.shape[-1])), constant_values=blank)

    return Expression(
        np.hstack([padded(part.labels, -1) for part in parts]),
        np.hstack([padded(part.weights, 0) for part in parts]),
        np.hstack([part.constant for part in parts]),
        axis,
    )


def _common(one: pd.Index | None, other: pd.Index | None) -> pd.Index | None:
    if one is not None and other is not None and not one.equals(other):
        raise ValueError(f"The operands run over different entries: {one} and {other}.")
    return other if one is None else one
