"""Solvers for a window's matrices: HiGHS, kept and warm-started, or any other through linopy."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import highspy
import linopy
import numpy as np
import xarray as xr

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.lp.sifting import SiftedLp
from pypsa_regfreq.lp.status import INFEASIBLE, no_solution, solver_log_wanted
from pypsa_regfreq.lp.substitution import Substitution

_STATUS = highspy.HighsModelStatus
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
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
    """Values of the columns, their cost, and a bound below which no solution lies."""

    x: Array
    cost: float
    bound: float


class Solver(Protocol):
    """Solves the program that was last loaded. None means infeasible."""

    def load(self, program: Program, integer: np.ndarray) -> None:
        """Take the next window's program, and the columns that `relax` will bound."""

    def relax(self, lower: Array, upper: Array) -> Solution | None:
        """Solve the LP, with these bounds on the integer columns."""

    def branch(self, integer: np.ndarray, start: Solution | None) -> Solution | None:
        """Solve the MILP in which the columns `integer` are whole, to the gap."""

    def duals(self, cost: Array, fixed: Array) -> Array | None:
        """Return the LP's duals at this `cost`, with the integer columns `fixed`."""


def make_solver(options: dict[str, Any], mip_gap: float) -> tuple[Solver, float]:
    """Return the solver that `options` name, and the gap: theirs if they state one."""
    name = options["solver_name"]
    if gap_option := _GAP_OPTIONS.get(name):
        options = {gap_option: mip_gap} | options
        mip_gap = float(options[gap_option])
    return KeptHighs(options) if name == "highs" else ThroughLinopy(options, mip_gap), mip_gap


class KeptHighs:
    """One HiGHS instance, whose numbers change from window to window while its basis stays."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = {"output_flag": solver_log_wanted()} | options
        del self._options["solver_name"]
        self._new()  # refuses unknown options
        # As in any MILP, the LPs need the simplex method's vertices and its warm starts.
        for choice in ("solver", "run_crossover"):
            self._options.pop(choice, None)
        if "threads" in options:
            highspy.Highs.resetGlobalScheduler(True)  # HiGHS keeps one pool for the process
        # Unscaled, a warm start takes a quarter fewer iterations.
        self._highs = self._new(simplex_scale_strategy=0)
        self._seconds = self._highs.getOptionValue("time_limit")[1]
        self._kept: tuple[Substitution, SiftedLp] | None = None

    def _new(self, **defaults: Any) -> highspy.Highs:
        highs = highspy.Highs()
        for name, value in ({"output_flag": False} | defaults | self._options).items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise InputError(
                    f"HiGHS does not take the option {name}={value!r}. Check its name and value."
                )
        return highs

    def load(self, program: Program, integer: np.ndarray) -> None:
        self._program, self._integer, self._loaded = program, integer, False
        # HiGHS counts its time limit over all the runs of an instance.
        self._deadline = self._highs.getRunTime() + self._seconds
        self._highs.setOptionValue("time_limit", self._deadline)

    def _lp(self) -> tuple[Substitution, SiftedLp]:
        program, integer = self._program, self._integer
        if self._kept is None or not self._kept[0].serves(program):
            substitute = Substitution(program, integer)
            held = substitute.kept.searchsorted(integer)
            self._kept = substitute, SiftedLp(self._highs, substitute(program), held)
        elif not self._loaded:
            self._kept[1].load(self._kept[0](program))
        self._loaded = True
        return self._kept

    def relax(self, lower: Array, upper: Array) -> Solution | None:
        substitute, lp = self._lp()
        status, kept = lp.solve(lower, upper)
        if self._highs.getRunTime() > self._deadline:
            raise no_solution("time limit reached")
        if status == _STATUS.kOptimal:
            x = substitute.expand(kept)
            cost = float(self._program.cost @ x)
            return Solution(x, cost, cost)
        if status == _STATUS.kInfeasible:
            return None
        # A warm start can strand the simplex method: solve the whole LP from cold.
        self._kept = None
        return self._cold(_bounded(self._program, self._integer, lower, upper), self._integer[:0])

    def branch(self, integer: np.ndarray, start: Solution | None) -> Solution | None:
        return self._cold(self._program, integer, start)

    def duals(self, cost: Array, fixed: Array) -> Array | None:
        """Return the LP's duals at this `cost`, with the integer columns `fixed`, if it has any."""
        # Pricing has a time limit of its own, so that a slow search does not lose the prices.
        self._deadline = self._highs.getRunTime() + self._seconds
        self._highs.setOptionValue("time_limit", self._deadline)
        substitute, lp = self._lp()
        program = replace(self._program, cost=cost)
        lp.charge(substitute(program).cost)
        self._loaded = False
        if lp.solve(fixed, fixed)[0] == _STATUS.kOptimal:
            return substitute.duals(cost, lp.duals)
        self._kept = None
        highs = self._run(_bounded(program, self._integer, fixed, fixed), self._integer[:0], None)
        solved = highs.getModelStatus() == _STATUS.kOptimal
        return np.array(highs.getSolution().row_dual) if solved else None

    def _run(self, program: Program, integer: np.ndarray, start: Solution | None) -> highspy.Highs:
        highs = self._new()
        highs.setOptionValue("time_limit", max(self._deadline - self._highs.getRunTime(), 0.0))
        highs.passModel(_highs_model(program))
        whole = np.full(len(integer), highspy.HighsVarType.kInteger.value, np.uint8)
        highs.changeColsIntegrality(len(integer), integer, whole)
        if start is not None:
            highs.setSolution(len(start.x), np.arange(len(start.x), dtype=np.int32), start.x)
        highs.run()
        return highs

    def _cold(
        self, program: Program, integer: np.ndarray, start: Solution | None = None
    ) -> Solution | None:
        highs = self._run(program, integer, start)
        if (status := highs.getModelStatus()) in _INFEASIBLE:
            return None
        if status != _STATUS.kOptimal:
            raise no_solution(highs.modelStatusToString(status).lower())
        cost = highs.getObjectiveValue()
        bound = highs.getInfo().mip_dual_bound if len(integer) else cost
        return Solution(np.array(highs.getSolution().col_value), cost, bound)


def _bounded(program: Program, columns: np.ndarray, lower: Array, upper: Array) -> Program:
    program = program.copy()
    program.lower[columns], program.upper[columns] = lower, upper
    return program


def _highs_model(program: Program) -> highspy.HighsLp:
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = program.pattern.matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = program.cost, program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    columns = program.pattern.matrix.tocsc()
    lp.a_matrix_.start_, lp.a_matrix_.index_ = columns.indptr, columns.indices
    lp.a_matrix_.value_ = columns.data
    return lp


class ThroughLinopy:
    """Any solver that linopy knows, which gets each problem anew."""

    def __init__(self, options: dict[str, Any], mip_gap: float) -> None:
        self._options, self._gap = options, mip_gap
        # Not every solver gives duals through linopy, so HiGHS solves the LP for the prices.
        self._pricer = KeptHighs({"solver_name": "highs"})

    def duals(self, cost: Array, fixed: Array) -> Array | None:
        self._pricer.load(self._program, self._integer)
        return self._pricer.duals(cost, fixed)

    def load(self, program: Program, integer: np.ndarray) -> None:
        self._program, self._integer = program, integer

    def relax(self, lower: Array, upper: Array) -> Solution | None:
        return self._solve(_bounded(self._program, self._integer, lower, upper), self._integer[:0])

    def branch(self, integer: np.ndarray, start: Solution | None) -> Solution | None:
        found = self._solve(self._program, integer)
        return found and replace(found, bound=found.cost - self._gap * abs(found.cost))

    def _solve(self, program: Program, integer: np.ndarray) -> Solution | None:
        model, labels = _linopy_model(program, integer)
        _, condition = model.solve(progress=False, **self._options)
        if condition in INFEASIBLE:
            return None
        # SCIP calls reaching the gap a limit of its own.
        reached = getattr(model.solver_model, "getStatus", str)() == "gaplimit"
        if condition != "optimal" and not reached:
            raise no_solution(condition)
        x = np.concatenate([v.solution.to_numpy() for _, v in model.variables.items()])[labels]
        x = np.where(np.isnan(x), np.clip(0, program.lower, program.upper), x)
        return Solution(x, float(program.cost @ x), float(program.cost @ x))


def _linopy_model(program: Program, integer: np.ndarray) -> tuple[linopy.Model, np.ndarray]:
    """Return the program as a model, and the label of each column in it."""
    model, matrix = linopy.Model(), program.pattern.matrix
    whole = np.isin(np.arange(len(program.cost)), integer)
    labels = np.empty(len(whole), int)
    for name, chosen in (("x", ~whole), ("u", whole)):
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
