"""The numbers of many snapshots, as PyPSA and the hook wrote them in one model.

A constraint has the same terms in every snapshot, and only looks back. So a block is kept by slot,
and only what varies is kept for each snapshot. Where a slot is absent, as in an outage, its
variable is fixed at zero or its constraint is free.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.window import edges
from pypsa_regfreq.stochastic.window.availability import Availability, between
from pypsa_regfreq.stochastic.window.matrices import Matrices, read_matrices
from pypsa_regfreq.stochastic.window.model import build_block
from pypsa_regfreq.stochastic.window.positions import MatrixIndex, Places


class NotSliceableError(Exception):
    """A model is not of the form that slicing relies on, so each window must be built."""


class Numbers:
    """One kind of number, given as (probe, snapshot, slot). `owner` is each slot's generator."""

    def __init__(self, values: Array, owner: np.ndarray, realised: Array) -> None:
        self.first = values[0, 0].copy()
        self.varying = np.flatnonzero((values != self.first).any((0, 1)))
        values = values[..., self.varying]
        self._realised = values[0].copy()
        self._forecast = np.flatnonzero((values[1:] != values[:1]).any((0, 1)))
        self._probed, self._owner = (
            values[1:, :, self._forecast],
            owner[self.varying][self._forecast],
        )
        if len(self._owner) and not self._follow(realised):
            raise NotSliceableError("a forecast enters the model in a way that is not known")

    def _follow(self, realised: Array) -> bool:
        """Whether the probes give the numbers that were built for the realised availability."""
        share = realised[:, self._owner]
        built = self._realised[:, self._forecast]
        close = np.isclose(between(self._probed, share), built, rtol=1e-3, atol=1e-5)
        return bool((self._owner >= 0).all() and (close | (share < 0)).all())

    def at(self, times: np.ndarray, shares: Array) -> Array:
        """Return the varying slots as ([branch,] snapshot, slot). The first snapshot is known."""
        values = self._realised[times]
        if not len(self._owner):
            return values
        values = values[None].repeat(len(shares), axis=0)
        ahead = between(self._probed[:, times[1:]], shares[:, 1:, self._owner])
        values[:, 1:, self._forecast] = ahead
        return values


@dataclass(frozen=True)
class Terms:
    """The entries of a matrix: a slot of rows, a slot of columns, and how far back that lies."""

    row: np.ndarray
    column: np.ndarray
    lag: np.ndarray
    weights: Numbers


@dataclass(frozen=True)
class Block:
    """The snapshots at `positions`. `at` has the places of any one window in them."""

    job: Job
    positions: np.ndarray
    at: MatrixIndex
    integer: np.ndarray  # by slot
    columns: dict[str, Numbers]  # the cost in a certain branch, and the bounds
    rows: dict[str, Numbers]
    unsteady: np.ndarray  # by slot of rows: its weights vary, or it is an equality only at times
    terms: Terms
    states: Places
    state_terms: Terms
    state_constants: Numbers
    weights: Array  # by snapshot, of a cost for each hour


def read_block(job: Job, positions: np.ndarray, availability: Availability) -> Block:
    """Build the snapshots at `positions` as one model, and keep its numbers."""
    probes = availability.probes(positions)
    window = build_block(job, positions, probes)
    built, weights = read_matrices(window), window.frame.hourly_weight()[: len(positions), 0]
    read = _Reader(built, availability.probed, availability.shares(positions, probes)[0])
    program, variables, constraints = built.program, built.at.variables, built.at.constraints
    past = edges.past_names(job)
    kept_rows, kept_columns = (
        (places.table >= 0).any((0, 1)) & ~places.named(*past)
        for places in (constraints, variables)
    )
    terms = read.terms(program.pattern.matrix, constraints, kept_rows, kept_columns)
    if not constraints.named(*edges.linking_names(job))[terms.row[terms.lag > 0]].all():
        raise NotSliceableError("a constraint that is not known links one snapshot to the next")
    equal = np.r_[program.row_lower == program.row_upper, False][constraints.table]
    unsteady = equal.any((0, 1)) & ~equal.all((0, 1))
    unsteady[terms.row[terms.weights.varying]] = True
    states, shape = _state_places(built), (len(job.probabilities), read.length)
    every_state = np.ones(len(states.timed), bool)
    return Block(
        job=job,
        positions=positions,
        at=MatrixIndex(variables.tiled(kept_columns, *shape), constraints.tiled(kept_rows, *shape)),
        integer=np.isin(range(len(kept_columns)), read.column[2][built.integer]),
        columns={
            "cost": read.numbers(program.cost * len(probes), variables, 0.0),
            "lower": read.numbers(program.lower, variables, 0.0),
            "upper": read.numbers(program.upper, variables, 0.0),
        },
        rows={
            "row_lower": read.numbers(program.row_lower, constraints, -np.inf),
            "row_upper": read.numbers(program.row_upper, constraints, np.inf),
        },
        unsteady=unsteady,
        terms=terms,
        states=replace(states, table=_state_table(built.states.constant.shape, *shape)),
        state_terms=read.terms(built.states.matrix, states, every_state, kept_columns),
        state_constants=read.numbers(built.states.constant.ravel(), states, 0.0),
        weights=weights * len(probes),
    )


def _state_table(shape: tuple[int, ...], branches: int, length: int) -> np.ndarray:
    """Return the rows of states that have the events and entries of `shape`, by case and slot."""
    events, size = shape[0], shape[-1]
    rows = np.arange(events * branches * length * size).reshape(events, branches, length, size)
    return np.moveaxis(rows, 0, 2).reshape(branches, length, events * size)


def _state_places(built: Matrices) -> Places:
    table = _state_table(built.states.constant.shape, *built.at.variables.table.shape[:2])
    return Places(table, {}, np.full(table.shape[-1], "", object), np.ones(table.shape[-1], bool))


class _Reader:
    """Sorts the numbers of a built block by probe, snapshot and slot."""

    def __init__(self, built: Matrices, probed: pd.Index, realised: Array) -> None:
        self._variables, self._probed, self._realised = built.at.variables, probed, realised
        self.column = self._variables.locate(len(built.integer))
        self.length = min(built.job.horizon.look_ahead, built.length)

    def numbers(self, values: Array, places: Places, absent: float) -> Numbers:
        """Return the numbers of rows or of columns."""
        owner = self._probed.get_indexer(places.assets)
        return Numbers(np.r_[values, absent][places.table], owner, self._realised)

    def terms(
        self, matrix: sparse.csr_array, rows: Places, kept: np.ndarray, kept_columns: np.ndarray
    ) -> Terms:
        """Return the entries of a matrix, as far as they are within a window and are kept."""
        columns, entries = self._variables, matrix.tocoo()
        probe, time, row = rows.locate(matrix.shape[0])[:, entries.row]
        _, then, column = self.column[:, entries.col]
        lag = (time - then) * columns.timed[column]
        if (lag < 0).any() or (columns.timed[column] & ~rows.timed[row]).any():
            raise NotSliceableError("a constraint spans the snapshots")
        used = kept[row] & kept_columns[column] & (lag < self.length) & (entries.data != 0)
        shape = len(kept), len(kept_columns), self.length
        keys = np.ravel_multi_index((row[used], column[used], lag[used]), shape)
        term, distinct = pd.factorize(keys, sort=True)
        row, column, lag = np.unravel_index(distinct, shape)
        values = np.zeros((*rows.table.shape[:2], len(distinct)))
        values[probe[used], time[used], term] = entries.data[used]
        # A weight that counts for nothing takes one that does, so that the matrix stays the same.
        back = np.arange(values.shape[1])[:, None] - lag
        counts = (rows.table >= 0)[..., row] & (columns.table >= 0)[:, back, column] & (back >= 0)
        counts &= rows.timed[row] | (values != 0)
        first = counts.reshape(len(values) * len(back), -1).argmax(0)
        usual = values[*np.divmod(first, len(back)), np.arange(len(row))]
        owner, other = (self._probed.get_indexer(p.assets) for p in (columns, rows))
        owner = np.where(owner[column] >= 0, owner[column], other[row])
        return Terms(
            row, column, lag, Numbers(np.where(counts, values, usual), owner, self._realised)
        )
