"""Solvers for a program: HiGHS, kept and warm-started, or any other through linopy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import highspy
import linopy
import numpy as np
import xarray as xr

from pypsa_regfreq import compat
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.lp import Array
from pypsa_regfreq.lp.logs import inner_solve
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.lp.sifting import SiftedLp, read_basis
from pypsa_regfreq.lp.starts import Starts, cold_options, warm_options
from pypsa_regfreq.lp.status import INFEASIBLE, no_solution, solver_log_wanted
from pypsa_regfreq.lp.substitution import Substitution

_STATUS = highspy.HighsModelStatus
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
_FINAL = (_STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kTimeLimit)
_WARM = {
    "simplex_scale_strategy": 0,  # unscaled, a warm start takes a quarter fewer iterations
    "dual_simplex_cost_perturbation_multiplier": 0.0,  # or each start would first undo the last
    "simplex_strategy": 0,  # the primal method where the basis is still feasible
}
_GAP_OPTIONS = {
    "highs": "mip_rel_gap",
    "gurobi": "MIPGap",
    "cplex": "mip.tolerances.mipgap",
    "scip": "limits/gap",
    "xpress": "miprelstop",
    "copt": "RelGap",
    "cbc": "ratioGap",
    "glpk": "mipgap",
}


@dataclass(frozen=True)
class Solution:
    """Values of the columns, their cost, and a bound below which no solution lies.

    An LP's solution may also have the `reduced_costs` of the integer columns.
    """

    x: Array
    cost: float
    bound: float
    reduced_costs: Array | None = None


class Solver(ABC):
    """Solves the program that was last loaded. None means infeasible."""

    def load(self, program: Program, integer: np.ndarray, later: np.ndarray | None = None) -> None:
        """Take the next program, and the positions of its integer columns.

        If time has moved on, `later` says for each column, and then each row, which of them stood
        for it in the last program. Rows count on from the columns.
        """
        self.program, self.integer = program, integer

    def relax(self, lower: Array, upper: Array) -> Solution | None:
        """Solve the LP, with these bounds on the integer columns."""
        return self._cold(self._bounded(lower, upper), self.integer[:0], None)

    def branch(self, integer: np.ndarray, start: Solution | None) -> Solution | None:
        """Solve the MILP with integers in the columns `integer`, to the gap."""
        return self._cold(self.program, integer, start)

    @abstractmethod
    def duals(self, cost: Array, fixed: Array) -> Array | None:
        """Return the LP's duals at this `cost`, with the integer columns `fixed`, or None."""

    @abstractmethod
    def _cold(
        self, program: Program, integer: np.ndarray, start: Solution | None
    ) -> Solution | None:
        """Solve a program from scratch."""

    def _bounded(self, lower: Array, upper: Array) -> Program:
        program = self.program.copy()
        program.lower[self.integer], program.upper[self.integer] = lower, upper
        return program


def make_solver(options: dict[str, Any], mip_gap: float) -> tuple[Solver, float]:
    """Return the solver that `options` name, and the gap: theirs if they state one."""
    name = options["solver_name"]
    if gap_option := _GAP_OPTIONS.get(name):
        options = {gap_option: mip_gap} | options
        mip_gap = float(options[gap_option])
    return KeptHighs(options) if name == "highs" else ThroughLinopy(options, mip_gap), mip_gap


class KeptHighs(Solver):
    """One HiGHS instance, whose numbers change from program to program while its basis stays."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = {"output_flag": solver_log_wanted()} | options
        del self._options["solver_name"]
        self._new()  # refuses unknown options
        # As in any MILP, the LPs need the simplex method's vertices and its warm starts.
        for choice in ("solver", "run_crossover"):
            self._options.pop(choice, None)
        if "threads" in options:
            highspy.Highs.resetGlobalScheduler(True)  # HiGHS keeps one pool for the process
        self._highs, self._starts = self._new(**_WARM), Starts()
        self._seconds = self._highs.getOptionValue("time_limit")[1]
        self._kept: tuple[Substitution, SiftedLp] | None = None
        self._charged: Array | None = None  # the cost that the kept LP has

    def _new(self, **defaults: Any) -> highspy.Highs:
        highs = highspy.Highs()
        for name, value in ({"output_flag": False} | defaults | self._options).items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise InputError(
                    f"HiGHS does not take the option {name}={value!r}. Check its name and value."
                )
        return highs

    def load(self, program: Program, integer: np.ndarray, later: np.ndarray | None = None) -> None:
        super().load(program, integer)
        self._loaded, self._later = False, later
        self._restart_clock()

    def _restart_clock(self) -> None:
        self._stop_at(self._highs.getRunTime() + self._seconds)

    def _stop_at(self, deadline: float) -> None:
        # HiGHS counts its time limit over all the runs of an instance.
        self._deadline = deadline
        self._highs.setOptionValue("time_limit", max(deadline, 0.0))

    def _solve(self, cost: Array, lower: Array, upper: Array) -> highspy.HighsModelStatus:
        """Solve the LP warm if that works, and otherwise cold. The kept LP holds any optimum."""
        if first := not self._loaded:
            self._move_on()
        if self._kept is not None:
            substitute, lp = self._kept
            if cost is not self._charged:
                lp.charge(substitute.cost(cost))
            self._charged, status = cost, lp.solve(lower, upper)
            if first:
                self._starts.note_warm(status in _FINAL)
            if status in _FINAL:
                return status
        return self._start_cold(cost, lower, upper)

    def _move_on(self) -> None:
        """Give the kept LP the numbers that were loaded, or drop it."""
        program, kept, self._loaded = self.program, self._kept, True
        if kept is None or not kept[0].serves(program) or not self._starts.try_warm():
            self._kept = None
            return
        substitute, lp = kept
        moved = substitute.follow(program.pattern)
        later = None if self._later is None else substitute.positions(self._later)
        lp.load(substitute(program), moved, later)
        self._charged = program.cost

    def _start_cold(self, cost: Array, lower: Array, upper: Array) -> highspy.HighsModelStatus:
        """Solve with presolve and scaling, and keep the LP with the basis that this gives."""
        self._kept, substitute = None, Substitution(self.program, self.integer)
        smaller = substitute(replace(self.program, cost=cost))
        integer, rows = substitute.kept.searchsorted(self.integer), len(smaller.row_lower)
        bounded = smaller.copy()
        bounded.lower[integer], bounded.upper[integer] = lower, upper
        cold = self._run(bounded, integer[:0], None, **cold_options(rows))
        if (status := cold.getModelStatus()) != _STATUS.kOptimal:
            return status
        lp = SiftedLp(self._highs, smaller, integer)
        lp.start_from(read_basis(cold))
        iterations = cold.getInfo().simplex_iteration_count
        self._warm(warm_options(rows, iterations, np.inf))
        if lp.solve(lower, upper) != _STATUS.kOptimal:
            return _STATUS.kUnknown
        self._warm(warm_options(rows, iterations, lp.inverse_entries()))
        self._kept, self._charged = (substitute, lp), cost
        return status

    def _warm(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, self._options.get(name, value))

    def relax(self, lower: Array, upper: Array) -> Solution | None:
        status = self._solve(self.program.cost, lower, upper)
        if self._highs.getRunTime() > self._deadline:
            raise no_solution("time limit reached")
        if status == _STATUS.kOptimal and self._kept:
            substitute, lp = self._kept
            x = substitute.expand(lp.x)
            cost = float(self.program.cost @ x)
            return Solution(x, cost, cost, lp.reduced_costs)
        # What is left is rare, such as an unbounded LP: let HiGHS have it whole, and judge it.
        return None if status == _STATUS.kInfeasible else super().relax(lower, upper)

    def duals(self, cost: Array, fixed: Array) -> Array | None:
        # Pricing has a time limit of its own, so that a slow search does not lose the duals.
        self._restart_clock()
        if self._solve(cost, fixed, fixed) == _STATUS.kOptimal and self._kept:
            return self._kept[0].duals(cost, self._kept[1].duals)
        highs = self._run(replace(self._bounded(fixed, fixed), cost=cost), self.integer[:0], None)
        solved = highs.getModelStatus() == _STATUS.kOptimal
        return np.array(highs.getSolution().row_dual) if solved else None

    def _run(
        self, program: Program, integer: np.ndarray, start: Solution | None, **options: Any
    ) -> highspy.Highs:
        highs = self._new(**options)
        highs.setOptionValue("time_limit", max(self._deadline - self._highs.getRunTime(), 0.0))
        matrix, columns = program.pattern.matrix, np.arange(len(program.cost), dtype=np.int32)
        highs.addVars(len(columns), program.lower, program.upper)
        highs.changeColsCost(len(columns), columns, program.cost)
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        highs.addRows(matrix.shape[0], program.row_lower, program.row_upper, *entries)
        kinds = np.full(len(integer), highspy.HighsVarType.kInteger.value, np.uint8)
        highs.changeColsIntegrality(len(integer), integer, kinds)
        if start is not None:
            highs.setSolution(len(columns), columns, start.x)
        compat.run_highs(highs)
        self._stop_at(self._deadline - highs.getRunTime())
        return highs

    def _cold(
        self, program: Program, integer: np.ndarray, start: Solution | None
    ) -> Solution | None:
        highs = self._run(program, integer, start)
        if (status := highs.getModelStatus()) in _INFEASIBLE:
            return None
        if status != _STATUS.kOptimal:
            raise no_solution(highs.modelStatusToString(status).lower())
        cost = highs.getObjectiveValue()
        bound = highs.getInfo().mip_dual_bound if len(integer) else cost
        return Solution(np.array(highs.getSolution().col_value), cost, bound)


class ThroughLinopy(Solver):
    """Any solver that linopy knows, which gets each problem anew."""

    def __init__(self, options: dict[str, Any], mip_gap: float) -> None:
        self._options, self._gap = options, mip_gap
        # Not every solver gives duals through linopy, so HiGHS solves the LP for them.
        self._pricer = KeptHighs({"solver_name": "highs"})

    def duals(self, cost: Array, fixed: Array) -> Array | None:
        self._pricer.load(self.program, self.integer)
        return self._pricer.duals(cost, fixed)

    def _cold(
        self, program: Program, integer: np.ndarray, start: Solution | None
    ) -> Solution | None:
        model, labels = _linopy_model(program, integer)
        with inner_solve():
            _, condition = model.solve(progress=False, **self._options)
        if condition in INFEASIBLE:
            return None
        # SCIP calls reaching the gap a limit of its own.
        reached = getattr(model.solver_model, "getStatus", str)() == "gaplimit"
        if condition != "optimal" and not reached:
            raise no_solution(condition)
        x = np.concatenate([v.solution.to_numpy() for _, v in model.variables.items()])[labels]
        x = np.where(np.isnan(x), np.clip(0, program.lower, program.upper), x)
        cost = float(program.cost @ x)
        return Solution(x, cost, cost - self._gap * abs(cost) * bool(len(integer)))


def _linopy_model(program: Program, integer: np.ndarray) -> tuple[linopy.Model, np.ndarray]:
    """Return the program as a model, and the label of each column in it."""
    model, matrix = linopy.Model(), program.pattern.matrix
    discrete = np.isin(np.arange(len(program.cost)), integer)
    labels = np.empty(len(discrete), int)
    for name, chosen in (("x", ~discrete), ("u", discrete)):
        if chosen.any():
            axis = {f"{name}_column": np.flatnonzero(chosen)}
            ends = (xr.DataArray(end[chosen], axis) for end in (program.lower, program.upper))
            labels[chosen] = model.add_variables(*ends, name=name, integer=name == "u").labels

    filled = np.arange(np.diff(matrix.indptr).max(initial=1)) < np.diff(matrix.indptr)[:, None]
    terms, weights = np.full(filled.shape, -1), np.zeros(filled.shape)
    terms[filled], weights[filled] = labels[matrix.indices], matrix.data
    equal = program.row_lower == program.row_upper
    for sign, side, chosen in (
        ("=", program.row_upper, equal),
        (">=", program.row_lower, ~equal & np.isfinite(program.row_lower)),
        ("<=", program.row_upper, ~equal & np.isfinite(program.row_upper)),
    ):
        if chosen.any():
            dim = f"row{len(model.constraints)}"
            lhs = compat.expression(model, terms[chosen], weights[chosen], dim)
            model.add_constraints(lhs, sign, xr.DataArray(side[chosen], dims=dim))
    model.objective = compat.expression(model, labels, program.cost)
    return model, labels
