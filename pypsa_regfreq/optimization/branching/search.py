"""Branches, and looks for schedules, until the gap is closed or HiGHS would close it sooner."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

import highspy
import numpy as np

from pypsa_regfreq.lp.rounding import TOLERANCE
from pypsa_regfreq.optimization.branching import schedules
from pypsa_regfreq.optimization.branching.milp import Milp
from pypsa_regfreq.optimization.branching.relaxation import Node, Relaxation, Stopped
from pypsa_regfreq.optimization.branching.tree import Tree, distance

logger = logging.getLogger(__name__)

_CUT_ROUNDS = 12
_BRANCHINGS = 3  # before the first dive; then twice as many each time, up to
_MOST_BRANCHINGS = 16
_PROGRESS = 0.1  # share of what is left of the gap that a round must close, for another
_ENOUGH = 0.6  # if branching leaves less than this share of that gap, it goes on without a dive
_FAR = 0.5  # share of the LP's cost; a dearer schedule is left for HiGHS to find


class Branching:
    """One search. `best` and `bound` hold at any time, and so they do if it is stopped."""

    def __init__(self, milp: Milp, new_highs: Callable[[], highspy.Highs], deadline: float) -> None:
        self._lp, highs = Relaxation(milp.with_counts(), new_highs, deadline), new_highs()
        self._gap, self._absolute = (
            highs.getOptionValue(f"mip_{k}_gap")[1] for k in ("rel", "abs")
        )
        milp = self._lp.milp
        self._ends = (
            np.ceil(milp.lower[milp.integer] - TOLERANCE),
            np.floor(milp.upper[milp.integer] + TOLERANCE),
        )
        # Without a schedule, dive after a fifth of the time, and leave the second half to HiGHS.
        left = deadline - (now := time.monotonic())
        self._deadline, self._dive_by, self._lp.deadline = deadline, now + left / 5, now + left / 2
        self.best: Node | None = None
        self.bound = -np.inf

    def run(self) -> highspy.HighsModelStatus:
        """Search, and return how it ended."""
        with suppress(Stopped):
            self._own_search()
        self._lp.deadline = self._deadline
        with suppress(Stopped):
            if self._excess > 0:
                return self._hand_over()
        status = highspy.HighsModelStatus
        return status.kTimeLimit if self._excess > 0 else status.kOptimal

    @property
    def _excess(self) -> float:
        """By how much the gap is wider than the user allows."""
        if self.best is None:
            return np.inf
        allowed = max(self._gap * abs(self.best.cost), self._absolute)
        return float(self.best.cost - self.bound - allowed)

    def _own_search(self) -> None:
        """Take turns at branching and at diving, until two rounds in a row gain little."""
        if (root := self._root()) is None:
            return
        tree = Tree(self._lp, root)
        self.bound, tree.cutoff = root.cost, root.cost + _FAR * abs(root.cost) + 1
        branchings, slow = _BRANCHINGS, 0
        while slow < 2:
            before = self._excess
            self._branch(tree, branchings)
            if self._excess <= 0 or (node := tree.cheapest) is None:
                return
            if self._excess >= _ENOUGH * before:
                self._look_near(tree, node)
            slow = 0 if self._excess < (1 - _PROGRESS) * before else slow + 1
            branchings = min(2 * branchings, _MOST_BRANCHINGS)

    def _root(self) -> Node | None:
        lp, root = self._lp, self._lp.solve(*self._ends)
        for rounds in (0, _CUT_ROUNDS):
            if root and (root := lp.tightened(root, rounds, until=self._dive_by)):
                lp.drop_slack_rows()
                root = lp.solve(*self._ends)
        return root

    def _branch(self, tree: Tree, times: int) -> None:
        for _ in range(times):
            if self._excess <= 0 or (node := tree.cheapest) is None:
                return
            if self.best is None and time.monotonic() > self._dive_by:
                return
            if distance(self._lp, node).any():
                tree.branch()
            else:
                self._take(tree, node)
            self.bound = tree.bound
            logger.debug("No schedule costs less than %.0f.", self.bound)

    def _look_near(self, tree: Tree, node: Node) -> None:
        for found in schedules.schedules_near(self._lp, node, tree.cutoff, self._gap):
            self._take(tree, found)
            if self._excess <= 0:
                return

    def _take(self, tree: Tree, found: Node) -> None:
        if self.best is None or found.cost < self.best.cost:
            self.best, tree.cutoff = found, min(found.cost, tree.cutoff)
            self.bound, self._lp.deadline = tree.bound, self._deadline
            logger.debug("A schedule costs %.0f.", found.cost)

    def _hand_over(self) -> highspy.HighsModelStatus:
        """Let HiGHS search the whole problem, from the best schedule and with the cuts."""
        lp = self._lp
        # HiGHS's own bound may stay below ours, by which this cost is within the gap.
        target = self.bound * (1 + np.sign(self.bound) * self._gap / (1 + self._gap))
        highs = lp.branch(
            *self._ends, self.best, every_row=True, cuts=True, objective_target=target
        )
        if (x := schedules.solution_of(highs)) is not None:
            found = lp.schedule(x)
            self.best = min(found, self.best or found, key=lambda schedule: schedule.cost)
            self.bound = max(self.bound, highs.getInfo().mip_dual_bound)
        return highspy.HighsModelStatus.kOptimal if self._excess <= 0 else highs.getModelStatus()
