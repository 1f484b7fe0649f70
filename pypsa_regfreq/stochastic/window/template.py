"""A window as the solver gets it, and how to read its solution."""

import copy
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.lp.program import Program, Reduction
from pypsa_regfreq.lp.solvers import Solver
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import COMMITMENT
from pypsa_regfreq.stochastic.storage import FIRM, LIMITS
from pypsa_regfreq.stochastic.window.decisions import (
    ROOT,
    Reach,
    commitment_columns,
    decided_now,
    holding,
    intervals_ordered_for,
)
from pypsa_regfreq.stochastic.window.exact import rounding_cuts
from pypsa_regfreq.stochastic.window.matrices import Matrices
from pypsa_regfreq.stochastic.window.model import equal_pairs
from pypsa_regfreq.stochastic.window.positions import MatrixIndex
from pypsa_regfreq.stochastic.window.ties import Ties


class Template:
    """A window, whose program is `built`. It can be `moved` to any other of the same pattern.

    `integer` lists the reduced columns to round; those not decided now are `optional`.
    `firm_misses` lists those by which storage would miss a firm limit at the window's end.
    """

    def __init__(self, window: Matrices, reach: Reach = ROOT) -> None:
        job, at, integer = window.job, window.at, window.integer
        self.length, self._pattern = window.length, window.program.pattern.origin
        self.reach, decided = reach, decided_now(at.variables, job, reach)
        balances = at.balance_rows(job.n.buses.index)
        balances = balances.reshape(len(job.probabilities), self.length, -1)[:, : reach.kept]
        self._reduction = Reduction(self._pattern, equal_pairs(decided), balances)
        self._reduced = reduced = np.r_[self._reduction.column, -1]
        self._taken = reduced[_ledger_columns(job, at, reach.kept)]
        self._commitment = commitment_columns(at.variables, job)
        self._ties = Ties(window, reduced, self._taken)

        time = at.variables.locate(len(integer))[1]
        now = np.isin(range(len(integer)), decided)
        rounded = now & (integer | _switches(job, at, integer))
        self._rounded = np.isin(range(reduced.max() + 2), reduced[:-1][rounded])
        ahead = np.isin(range(len(integer)), intervals_ordered_for(at.variables, job, reach))
        columns = np.flatnonzero(rounded | (integer & (ahead | job.options.exact)))
        by_time = reduced[columns[np.argsort(time[columns], kind="stable")]]
        self.integer = pd.unique(by_time).astype(np.int32)
        self.optional = ~np.isin(self.integer, reduced[:-1][rounded])
        paid = ~_misses(job, at, {*LIMITS, *FIRM}, len(integer))
        self._paid = [np.flatnonzero(paid & (time == ahead)) for ahead in range(reach.kept)]
        self.firm_misses = np.unique(reduced[:-1][_misses(job, at, FIRM, len(integer))])
        self._window: Matrices | None = None
        self._later: dict[int, np.ndarray] = {}
        self._take(window)

    def fits(self, window: Matrices) -> bool:
        """Whether another window has the same pattern."""
        return window.program.pattern.origin is self._pattern

    def later(self, before: "Template") -> tuple[int, np.ndarray] | None:
        """Return by how many snapshots the window has moved, and what stood where `before`.

        That is None where the last basis is the better start as it is. So it is with branches,
        whose forecasts are all new.
        """
        now, then = self._window, before._window
        if not now or not then or self._reduction is not before._reduction:
            return None
        if len(now.job.probabilities) > 1 or not 0 < (by := now.hour - then.hour) < self.length:
            return None
        if by not in self._later:
            height, width = self._pattern.matrix.shape
            maps = now.at.variables.later(width, by), now.at.constraints.later(height, by)
            self._later[by] = self._reduction.carried(*maps)
        return by, self._later[by]

    def moved(self, window: Matrices) -> "Template":
        """Return the template of a window that `fits`. This one stays as it is."""
        moved = copy.copy(self)
        moved._take(window)
        return moved

    def _take(self, window: Matrices) -> None:
        before, width = self._window, len(self._reduction.pattern.column_family)
        self._window, self.built, kept = window, window.program, self.reach.kept
        self._weights, self._tie_break = window.weights[:kept, None], self._ties.at(window.hour)
        exact = window.job.options.exact
        self.add_rounding_cuts = rounding_cuts(window, self._reduced) if exact else None
        if before is None or before.states is not window.states:
            self.states = window.states.reduced(self._reduced, width)

    def holding(self, commitment: Array) -> Program:
        """Return the program in which the first snapshots have this `commitment`."""
        return holding(self.built, self._commitment, commitment)

    def reduce(self, program: Program, firm: bool = True) -> Program | None:
        """Return the program for the solver, or None if it is plainly infeasible.

        Unless `firm`, storage may miss even its firm limits at the window's end, at a price.
        """
        if (reduced := self._reduction(program)) is None:
            return None
        if firm:
            reduced.upper[self.firm_misses] = 0.0
        cost = self._ties.without_free_response(reduced.cost)
        return replace(reduced, cost=cost + self.tie_break(reduced))

    def tie_break(self, reduced: Program) -> Array:
        """Return the part of a reduced program's cost that only breaks ties."""
        return self._tie_break * self._ties.bounded(reduced)

    def prices(self, solver: Solver, reduced: Program, x: Array) -> Array:
        """Return prices for each MWh as (kept snapshot, bus), with the integers as in `x`."""
        values = x[self.integer]
        fixed = np.where(np.abs(values - values.round()) < 1e-5, values.round(), values)
        duals = solver.duals(reduced.cost - self.tie_break(reduced), fixed)
        balances = self._reduction.priced[0]  # the branches share them, and their weights add up
        if duals is None:
            return np.full(balances.shape, np.nan)
        weights = np.where(self._weights, self._weights, np.nan)
        return (np.r_[duals, np.nan][balances] / weights).round(9) + 0.0

    def kept(self, program: Program, x: Array) -> tuple[Array, Array]:
        """Return each kept snapshot's decisions from a reduced solution, and its cost."""
        costs = [program.cost[paid] @ x[self._reduced[paid]] for paid in self._paid]
        return self._values(x, self._taken), np.array(costs)

    def commitment(self, x: Array) -> Array:
        """Return the commitment that a reduced solution decides, by snapshot."""
        return self._values(x, self._reduced[self._commitment[0, : self.reach.committed]])

    def _values(self, x: Array, columns: np.ndarray) -> Array:
        values = np.r_[x, 0.0][columns]
        return np.where(self._rounded[columns], values.round(), values) + 0.0


def _switches(job: Job, at: MatrixIndex, integer: np.ndarray) -> np.ndarray:
    """Mark the starts and stops of units: an order has no integer status yet to keep it integer."""
    marked = np.zeros(len(integer), bool)
    for units in job.ledger.units:
        status, *switches = (at.columns(f"{units.component}-{a}", units.names) for a in COMMITMENT)
        for columns in switches:
            marked[columns[(status >= 0) & integer[status]]] = True
    return marked


def _misses(job: Job, at: MatrixIndex, limits: Iterable[str], width: int) -> np.ndarray:
    """Mark by how much storage misses `limits` at the window's end, whose price is no real cost."""
    columns = [
        at.columns(f"regfreq-{storage.component}-miss_{limit}", storage.names).ravel()
        for storage in job.ledger.storage
        for limit in limits
    ]
    return np.isin(range(width), np.concatenate([*columns, []]))


def _ledger_columns(job: Job, at: MatrixIndex, kept: int) -> np.ndarray:
    """Return the column of each decision in the ledger, or -1, for each of the `kept` snapshots."""
    columns, length = np.full((kept, job.ledger.prices.start), -1), at.variables.table.shape[1]
    leads = {units.component: units.lead for units in job.ledger.units}
    for entry in job.ledger.entries.values():
        if entry.place == job.ledger.prices:
            continue
        found = at.columns(f"{entry.component}-{entry.attribute}", entry.names)
        found = found[:length][entry.ahead : entry.ahead + kept]
        ordered = entry.ahead <= leads[entry.component] if entry.ahead else True
        columns[: len(found), entry.place] = np.where(ordered, found, -1)
    return columns
