"""The matrices of a window that was built once, and serves later windows with other numbers."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import some
from pypsa_regfreq.hook.frame import TIE_BREAK
from pypsa_regfreq.lp.program import Program, Reduction, read_program
from pypsa_regfreq.lp.solvers import Solver
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import COMMITMENT
from pypsa_regfreq.stochastic.storage import FIRM, LIMITS, WORTH
from pypsa_regfreq.stochastic.window import updates
from pypsa_regfreq.stochastic.window.exact import rounding_cuts
from pypsa_regfreq.stochastic.window.model import Window, equal_pairs, intervals_ordered_for
from pypsa_regfreq.stochastic.window.positions import MatrixIndex
from pypsa_regfreq.stochastic.window.states import read_states
from pypsa_regfreq.stochastic.window.updates import WindowData, read_window
from pypsa_regfreq.system import Tables


class Structure:
    """The inputs that shape a window's matrix, so that it must be built again when they change."""

    def __init__(self, job: Job) -> None:
        self.causes: list[str] = []
        self._values: list[Callable[[WindowData], Array]] = []
        for (component, attribute), changing in updates.changing_inputs(job).items():
            names = changing[~updates.updatable(job, component, attribute, changing)]
            if len(names):
                self.causes.append(f"{attribute} of {component} {some(names)} varies")
                self._values.append(updates.changing_values(job, component, attribute, names))
        weights = job.n.snapshot_weightings.to_numpy(float)
        span = job.horizon.span
        if np.ptp(weights[span.start : span.stop], axis=0).any():
            self.causes.append("the snapshot weightings vary")
            self._values.append(lambda data: weights[None, data.positions])
        if job.options.extra_functionality and not job.options.extra_is_constant:
            self.causes.append("extra_functionality may vary (if not, set extra_is_constant=True)")

    def same(self, then: WindowData, now: WindowData) -> bool:
        """Whether two windows have the same matrix, as far as the shorter one goes."""
        shared = np.s_[:, : now.length]
        return all(
            np.array_equal(values(then)[shared], values(now)[shared], equal_nan=True)
            for values in self._values
        )


class Template:
    """A built window's matrices.

    `integer` lists the reduced columns to round; those not decided now are `optional`.
    `firm_misses` lists those by which storage would miss a firm limit at the window's end.
    """

    def __init__(self, window: Window) -> None:
        job, at = window.job, MatrixIndex(window.frame)
        self._row_time, row_family = at.row_places()
        self._column_time, column_family = at.column_places()
        self.built, integer = read_program(window.frame.model, row_family, column_family)
        self.then = read_window(job, window.hour, window.initial)
        self.length = self.then.length
        self._updater = updates.Updates(job, window.frame, at, self.built, self.then)

        decided = at.of_labels(window.decided)
        balances = at.balance_rows(job.n.buses.index)[:: self.length]
        self._reduction = Reduction(self.built.pattern, equal_pairs(decided), balances)
        self._weight = float(window.frame.hourly_weight()[:: self.length].sum())
        reduced = np.r_[self._reduction.column, -1]
        self._taken = reduced[_ledger_columns(job, at)]
        width = len(self._reduction.pattern.column_family)
        self.states = read_states(window.states, at, reduced, width)
        self._tie_break = _tie_break(job, window.hour, self._taken, width)

        now = np.isin(range(len(integer)), decided)
        rounded = now & (integer | _switches(job, at, integer))
        self._rounded = np.isin(self._taken, reduced[:-1][rounded])
        ahead = np.isin(range(len(integer)), at.of_labels(intervals_ordered_for(window.frame, job)))
        columns = np.flatnonzero(rounded | (integer & (ahead | job.options.exact)))
        by_time = reduced[columns[np.argsort(self._column_time[columns], kind="stable")]]
        self.integer = pd.unique(by_time).astype(np.int32)
        self.optional = ~np.isin(self.integer, reduced[:-1][rounded])
        self.add_rounding_cuts = rounding_cuts(window, at, reduced) if job.options.exact else None
        self._paid_now = (self._column_time == 0) & ~_misses(
            job, at, {*LIMITS, *FIRM}, len(integer)
        )
        self.firm_misses = np.unique(reduced[:-1][_misses(job, at, FIRM, len(integer))])

    @cached_property
    def _updates(self) -> list[updates.Update]:
        # Not before they are needed: in a window that is used once, users may replace constraints.
        return list(self._updater)

    def updated(self, data: WindowData) -> Program:
        """Return the program of another window, as if it had been built."""
        program = self.built.copy()
        for update in self._updates:
            update(program, data)
        if data.length < self.length:
            # Constraints only look back, so the snapshots beyond the data can be switched off.
            rows, columns = self._row_time >= data.length, self._column_time >= data.length
            program.row_lower[rows], program.row_upper[rows] = -np.inf, np.inf
            program.lower[columns] = program.upper[columns] = program.cost[columns] = 0.0
        return program

    def reduce(self, program: Program, firm: bool = True) -> Program | None:
        """Return the program for the solver, or None if it is plainly infeasible.

        Unless `firm`, storage may miss even its firm limits at the window's end, at a price.
        """
        if (reduced := self._reduction(program)) is None:
            return None
        if firm:
            reduced.upper[self.firm_misses] = 0.0
        return replace(reduced, cost=reduced.cost + self._ties(reduced))

    def _ties(self, reduced: Program) -> Array:
        return self._tie_break * np.isfinite(reduced.lower)

    def prices(self, solver: Solver, reduced: Program, x: Array) -> Array:
        """Return each bus's price at the root, for each MWh, with the integers as `x` has them."""
        values = x[self.integer]
        fixed = np.where(np.abs(values - values.round()) < 1e-5, values.round(), values)
        duals = solver.duals(reduced.cost - self._ties(reduced), fixed)
        balances = self._reduction.priced[0]  # the branches share them, and their weights add up
        if duals is None or not self._weight:
            return np.full(len(balances), np.nan)
        return (np.r_[duals, np.nan][balances] / self._weight).round(9) + 0.0

    def root(self, program: Program, x: Array) -> tuple[Array, float]:
        """Return a record's decisions from a reduced solution, and the cost of the root."""
        values = np.r_[x, 0.0][self._taken]
        paid = program.cost * self._paid_now
        cost = float(paid @ x[self._reduction.column])
        return np.where(self._rounded, values.round(), values) + 0.0, cost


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


def _ledger_columns(job: Job, at: MatrixIndex) -> np.ndarray:
    """Return the column of each decision in the ledger, or -1."""
    columns = np.full(job.ledger.prices.start, -1)
    leads = {units.component: units.lead for units in job.ledger.units}
    for entry in job.ledger.entries.values():
        if entry.place == job.ledger.prices:
            continue
        found = at.columns(f"{entry.component}-{entry.attribute}", entry.names)
        if entry.ahead < len(found) // len(job.probabilities):
            ordered = entry.ahead <= leads[entry.component] if entry.ahead else True
            columns[entry.place] = np.where(ordered, found[entry.ahead], -1)
    return columns


def _tie_break(job: Job, hour: int, taken: np.ndarray, width: int) -> Array:
    """Return tiny, uneven costs on the root, so that its optimum is one point.

    Otherwise the choice between equal plants would depend on the warm start, and a resumed or
    parallel run would differ from a plain one. Response pays most, so that the least is held.
    Stored energy earns a little, so that it is kept while there is room.
    """
    names = job.ledger.headings[: len(taken)]
    uneven = np.array([zlib.crc32(name.encode()) for name in names]) / 2**32
    costs = TIE_BREAK * (1 + 10 * uneven)
    services = [service.name for service in job.system.spec.services] if job.system else []
    for entry in job.ledger.entries.values():
        if entry.attribute in services:
            costs[entry.place] += 100 * TIE_BREAK
        elif entry.component in ("Line", "Transformer", "Link") and entry.attribute in ("s", "p"):
            # A cost on a flow that can reverse would pay for sending power round a loop.
            lowest = Tables(job.n).get(entry.component, "p_min_pu", entry.names, absent=-1)
            costs[entry.place] *= (lowest >= 0).all(0)
    hours = job.n.snapshot_weightings["stores"].iat[hour]
    for storage in job.ledger.storage:
        level = job.ledger.entries[storage.component, storage.level, 0].place
        costs[level] -= WORTH / np.clip(hours, 0.1, 1) * storage.worth_keeping
        if spill := job.ledger.entries.get((storage.component, "spill", 0)):
            costs[spill.place] += 2 * WORTH * hours
    return np.bincount(taken[taken >= 0], costs[taken >= 0], width).astype(float)
