"""The LP of a search: warm, and with only those constraints that have ever come to bind."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np

from pypsa_regfreq import compat
from pypsa_regfreq.lp import Array
from pypsa_regfreq.optimization.branching.losses import LossCuts
from pypsa_regfreq.optimization.branching.milp import Milp

_STATUS = highspy.HighsModelStatus
_NONE = (_STATUS.kInfeasible, _STATUS.kObjectiveBound)
_BROKEN = 1e-6
_DEVEX = 1
_WORTHWHILE = 1e-4  # share of the cost by which a round of cuts must raise it, for another


class Stopped(Exception):
    """The time is up, or an LP ended with neither an optimum nor a proof that it has none."""


@dataclass(frozen=True, eq=False)
class Node:
    """Bounds on the integer columns, and the LP's optimum within them."""

    lower: Array
    upper: Array
    cost: float
    x: Array
    duals: Array  # by row, as far as there were rows
    basis: highspy.HighsBasis | None = None


class Relaxation:
    """`new_highs` makes a solver with the user's options. `deadline` is in `time.monotonic`."""

    def __init__(self, milp: Milp, new_highs: Callable[[], highspy.Highs], deadline: float) -> None:
        self.milp, self._new_highs, self.deadline = milp, new_highs, deadline
        self._cuts, self._highs = LossCuts(milp), new_highs()
        self._integer, self._stated = milp.integer.astype(np.int32), milp
        self._every_row = np.arange(len(milp.row_lower))
        self._held = self._plain = np.setdiff1d(self._every_row, self._cuts.rows)
        self._last: Node | None = None  # whose basis the solver holds
        milp.load(self._highs, self._held)

    def solve(
        self, lower: Array, upper: Array, cutoff: float = np.inf, start: Node | None = None
    ) -> Node | None:
        """Return the optimum within these bounds, or None if none costs less than `cutoff`."""
        highs, milp = self._highs, self.milp
        if start and start.basis and start is not self._last:
            self._start_from(start.basis)
        self._last = None
        highs.changeColsBounds(len(self._integer), self._integer, lower, upper)
        highs.setOptionValue("objective_bound", float(cutoff))
        while self._run():
            x = np.array((solution := highs.getSolution()).col_value)
            if not len(rows := self._broken(x)):
                duals = np.zeros(len(milp.row_lower))
                duals[self._held] = solution.row_dual
                self._last = Node(lower, upper, float(milp.cost @ x), x, duals, highs.getBasis())
                return self._last if self._last.cost < cutoff else None
            self._hold(rows)
        return None

    def tightened(
        self, node: Node, rounds: int, cutoff: float = np.inf, until: float = np.inf
    ) -> Node | None:
        """Add cuts that the node breaks, while they raise its cost and `until` a time."""
        for _ in range(rounds):
            matrix, need = self._cuts(node.x)
            if not len(need) or time.monotonic() > until:
                break
            self.milp = self.milp.with_rows(matrix, need)
            self._hold(len(self.milp.row_lower) - len(need) + np.arange(len(need)))
            if (after := self.solve(node.lower, node.upper, cutoff, node)) is None:
                return None
            before, node = node, after
            if after.cost - before.cost < _WORTHWHILE * abs(after.cost):
                break
        return node

    def complete(self, integers: Array) -> Node | None:
        """Return the optimum with these integers, if there is one. The deadline does not hold."""
        x = self._stated.completed(self._new_highs(), integers)
        return None if x is None else self.schedule(x)

    def schedule(self, x: Array) -> Node:
        """Return the node that holds an integer solution alone."""
        integers = x[self._integer].round()
        return Node(integers, integers, float(self.milp.cost @ x), x, np.zeros(0))

    def drop_slack_rows(self) -> None:
        """Take the inequalities that do not bind out of the LP. They return if they are broken.

        The bases of earlier nodes then no longer fit.
        """
        basis = self._highs.getBasis()
        basic = np.array([s == highspy.HighsBasisStatus.kBasic for s in basis.row_status], bool)
        slack = np.flatnonzero(basic & (self.milp.row_lower < self.milp.row_upper)[self._held])
        self._highs.deleteRows(len(slack), slack.astype(np.int32))
        self._held = np.delete(self._held, slack)

    def branch(
        self,
        lower: Array,
        upper: Array,
        start: Node | None,
        every_row: bool,
        cuts: bool,
        **options: float,
    ) -> highspy.Highs:
        """Run HiGHS's own search within these bounds, and return the solver.

        Unless it gets `every_row`, it lacks those constraints of the losses that the LP lacks.
        """
        rows = np.union1d(self._held, self._every_row if every_row else self._plain)
        if not cuts:  # they are long, and do little once the large units are fixed
            rows = rows[rows < len(self._every_row)]
        self.milp.load(highs := self._new_highs(), rows)
        count = len(self._integer)
        highs.changeColsBounds(count, self._integer, lower, upper)
        highs.changeColsIntegrality(count, self._integer, np.ones(count, np.uint8))
        if start is not None:
            highs.setSolution(len(start.x), np.arange(len(start.x), dtype=np.int32), start.x)
        for name, value in (options | {"time_limit": self._seconds_left()}).items():
            highs.setOptionValue(name, value)
        compat.run_highs(highs)
        return highs

    def _start_from(self, basis: highspy.HighsBasis) -> None:
        """Return to an earlier basis. The rows that have come since are slack in it."""
        rows = basis.row_status
        if missing := len(self._held) - len(rows):
            basis.row_status = rows + [highspy.HighsBasisStatus.kBasic] * missing
        self._highs.setBasis(basis)

    def _seconds_left(self) -> float:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise Stopped
        return left

    def _run(self) -> bool:
        """Solve the LP as it stands, and return whether it has an optimum below the cutoff."""
        highs = self._highs
        for cold in (False, True) if highs.getBasis().valid else (True,):
            if cold:
                highs.clearSolver()
            limit = highspy.kHighsIInf if cold else len(self._held)  # or it has stalled
            highs.setOptionValue("simplex_iteration_limit", limit)
            highs.setOptionValue("simplex_dual_edge_weight_strategy", -1 if cold else _DEVEX)
            highs.setOptionValue("time_limit", highs.getRunTime() + self._seconds_left())
            compat.run_highs(highs)
            if (status := highs.getModelStatus()) in (_STATUS.kOptimal, *_NONE):
                return bool(status == _STATUS.kOptimal)
        raise Stopped

    def _broken(self, x: Array) -> np.ndarray:
        """Return rows that x breaks. Of a loss's many, the worst will do: the others follow."""
        milp = self.milp
        activity = milp.matrix @ x
        excess = np.maximum(milp.row_lower - activity, activity - milp.row_upper)
        excess[self._held] = 0
        wanted = np.ones(len(excess), bool)
        wanted[self._cuts.rows] = False
        wanted[self._cuts.worst(excess)] = True
        return np.flatnonzero(wanted & (excess > _BROKEN))

    def _hold(self, rows: np.ndarray) -> None:
        self.milp.add_rows(self._highs, rows)
        self._held = np.r_[self._held, rows]
