"""Solves one window with the cuts that a step has so far, starting from the last basis."""

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.lp.search import Search, relative_gap
from pypsa_regfreq.lp.solvers import Solution, make_solver
from pypsa_regfreq.stochastic.cutting import WindowCuts
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.window.rows import CutRows
from pypsa_regfreq.stochastic.window.template import Template


class WindowSolver:
    """Solves the window that was last loaded."""

    def __init__(self, job: Job) -> None:
        self._solver, self._gap = make_solver(job.solver, job.options.mip_gap)
        self._exact = job.options.exact
        self._kept_rows: CutRows | None = None
        self._solved: Template | None = None

    def load(self, template: Template, program: Program, length: int) -> None:
        """Take the next window, whose data cover `length` snapshots."""
        self._template, self._program, self._length = template, program, length

    @property
    def columns(self) -> int:
        """The size of the window."""
        return len(self._program.cost)

    @property
    def states(self) -> tuple[Array, np.ndarray]:
        """The last solution's states as (event, node, entry), and the nodes that have data."""
        return self._template.states.at(self._x), self._rows.within(self._length)

    @property
    def commitment(self) -> Array:
        """The commitment that the last solution decides, by snapshot."""
        return self._template.commitment(self._x)

    @property
    def _rows(self) -> CutRows:
        states = self._template.states
        if self._kept_rows is None or self._kept_rows.states is not states:
            self._kept_rows = CutRows(states, self._template.length)
        return self._kept_rows

    def solve(self, cuts: WindowCuts) -> Array | None:
        """Return each kept snapshot's decisions, prices and cost, the gap, and if it branched.

        Cuts give way rather than leave no schedule. None means that it did not help.
        """
        figures = self._solve(cuts)
        if figures is None and cuts.stop_sharing():
            figures = self._solve(cuts)
        if figures is None and not cuts.firm and self._loosen(cuts):
            figures = self._solve(cuts)
        return figures

    def _solve(self, cuts: WindowCuts, firm: bool = True) -> Array | None:
        template, program = self._template, self._program
        if (reduced := self._reduce(cuts, firm)) is None:
            return None
        if template.add_rounding_cuts is not None:
            reduced = template.add_rounding_cuts(reduced, program, cuts.cuts * cuts.shared)
        solution, branched = self._search(self._rows.untied(reduced) if cuts.learns else reduced)
        if solution is None:
            return self._solve(cuts, firm=False) if firm and len(template.firm_misses) else None
        self._x = solution.x
        decisions, costs = template.kept(program, solution.x)
        prices = template.prices(self._solver, reduced, solution.x)
        return np.c_[decisions, prices, costs, [(relative_gap(solution), branched)] * len(costs)]

    def _reduce(self, cuts: WindowCuts, firm: bool) -> Program | None:
        reduced = self._template.reduce(self._program, firm)
        if reduced is None or not cuts.cuts:
            return reduced
        least = cuts.least_slack(self._rows.nodes)
        return self._rows.added(reduced, cuts.cuts, least, self._length)

    def _search(self, reduced: Program) -> tuple[Solution | None, bool]:
        """Return a solution within the gap, and whether it took branching."""
        self._solver.load(reduced, self._template.integer, self._later(reduced))
        if self._exact:
            return self._solver.branch(self._template.integer, None), True
        search = Search(self._solver, self._template.optional, self._gap)
        return search.run(), search.branched

    def _later(self, reduced: Program) -> np.ndarray | None:
        """Return which column or row stood for each in the window before, if it has just moved."""
        before, self._solved = self._solved, self._template
        if self._exact or before is None or (moved := self._template.later(before)) is None:
            return None
        by, core = moved
        length, count = self._template.length, sum(reduced.pattern.matrix.shape) - len(core)
        cut, ahead = np.divmod(np.arange(count), length)  # each cut has a row in every snapshot
        return np.r_[core, len(core) + cut * length + (ahead + by).clip(max=length - 1)]

    def _loosen(self, cuts: WindowCuts) -> bool:
        """Loosen the cuts by the least that leaves a schedule, and say if that is worth solving."""
        if not cuts.learns or not cuts.cuts or (reduced := self._reduce(cuts, False)) is None:
            return False
        least = cuts.least_slack(self._rows.nodes)
        rows = len(reduced.row_lower) - least.size + np.flatnonzero(np.isfinite(least))
        solution, _ = self._search(reduced.elastic(rows, cuts.prices))
        return solution is not None and cuts.loosen(solution.x[-len(rows) :])
