"""A linopy model that is solved again and again while its cuts change."""

import inspect
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import highspy
import linopy
import numpy as np
from scipy import sparse

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.lp.singletons import Singletons
from pypsa_regfreq.lp.status import no_solution, solver_log_wanted
from pypsa_regfreq.optimization import solving

logger = logging.getLogger(__name__)

LARGE = 50_000
"""Constraints beyond which an LP's first solve is quicker by the interior point method."""

CUTS = "regfreq-cuts"

_STATUS = highspy.HighsModelStatus
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
_STRANDED = (_STATUS.kUnknown, _STATUS.kSolveError, _STATUS.kNotset, _STATUS.kIterationLimit)
_DEVEX = 1  # HiGHS's default would spend longer on its weights than on a few new cuts
_ROWS_PER_ITERATION = 10  # a large LP that needs more iterations is quicker solved from cold


@dataclass(frozen=True)
class Solved:
    """A solution of the model with some cuts."""

    cuts: tuple[Cut, ...]
    x: Array  # by label
    objective: float
    condition: str = "optimal"
    duals: Array | None = None  # of the model's constraints in their order, and then of the cuts
    bound: float = np.nan  # on the objective of a MILP, if the solver gives one

    def saving(self, relief: dict[Cut, float]) -> float:
        """Return what the duals say it would save to loosen some cuts, each by an amount."""
        if self.duals is None:
            return np.inf if relief else 0.0
        own = self.duals[len(self.duals) - len(self.cuts) :]
        return float(np.abs(own) @ [relief.get(cut, 0.0) for cut in self.cuts])


class StateMap:
    """The state vectors after each event, as a linear function of the model's variables."""

    def __init__(self, model: linopy.Model, states: Sequence[Expression]) -> None:
        self._constant = np.stack([state.constant for state in states])  # (event, case, entry)
        width, blocks = len(compat.matrix_positions(model.variables)) - 1, []
        for state in states:
            labels = state.labels.reshape(state.constant.size, -1)
            entry, term = np.nonzero(labels >= 0)
            weights = state.weights.reshape(labels.shape)[entry, term]
            blocks.append(
                sparse.csr_array((weights, (entry, labels[entry, term])), (len(labels), width))
            )
        self._matrix = sparse.vstack(blocks, format="csr")

    def __call__(self, x: Array) -> Array:
        """Return the vectors as (event, case, entry), for values by label."""
        return (self._matrix @ x).reshape(self._constant.shape) + self._constant

    def constraints(self, cuts: Sequence[Cut]) -> tuple[sparse.csr_array, Array]:
        """Return (A, b) such that the cuts are A·x ≥ b, for values by label."""
        _, cases, size = self._constant.shape
        first = np.array([(cut.event * cases + cut.case) * size for cut in cuts])
        entries = (first[:, None] + np.arange(size)).ravel()
        parts = np.ravel([cut.vector for cut in cuts]), entries, np.arange(len(cuts) + 1) * size
        vectors = sparse.csr_array(parts, (len(cuts), self._constant.size))
        return vectors @ self._matrix, -vectors @ self._constant.ravel()


def write_cuts(model: linopy.Model, states: StateMap, cuts: Sequence[Cut]) -> None:
    """Make these the cuts of the linopy model."""
    if CUTS in model.constraints:
        model.remove_constraints(CUTS)
    if cuts:
        compat.add_matrix_constraint(model, CUTS, *states.constraints(cuts))


def solve_cold(model: linopy.Model, cuts: Sequence[Cut], options: dict[str, Any]) -> Solved:
    """Solve a model that holds `cuts`, from the start and with any solver."""
    condition = solving.solve(model, options)
    x = np.zeros(len(compat.matrix_positions(model.variables)))
    for _, variable in model.variables.items():
        x[variable.labels.to_numpy()] = np.nan_to_num(variable.solution.to_numpy())
    solved = Solved(tuple(cuts), x[:-1], float(model.objective.value), condition)
    if (
        options["solver_name"] == "highs"
        and (info := model.solver_model.getInfo()).mip_node_count >= 0
    ):
        return replace(solved, bound=info.mip_dual_bound)
    return solved


def has_lp(model: linopy.Model) -> bool:
    """Whether a model is an LP, or a QP, once its integer variables are relaxed or fixed."""
    special = model.variables.sos, model.semi_continuous, model.indicator_constraints
    return not any(map(len, special))


def highs_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return those of the user's options that are HiGHS's own."""
    if options["solver_name"] != "highs":
        return {}
    others = {*inspect.signature(linopy.Model.solve).parameters, "assign_all_duals"}
    log = {"log_file": str(options["log_fn"])} if options.get("log_fn") else {}
    return {key: value for key, value in options.items() if key not in others} | log


def new_highs(options: dict[str, Any]) -> highspy.Highs:
    """Return an empty solver with the user's options."""
    highs = highspy.Highs()
    for name, value in ({"log_to_console": solver_log_wanted()} | options).items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            logger.warning("HiGHS does not take the option %s=%r, so it is ignored.", name, value)
    return highs


class LiveLp:
    """A model's LP in HiGHS, with its integers relaxed. Cuts come and go, and the basis stays."""

    def __init__(self, model: linopy.Model, states: StateMap, options: dict[str, Any]) -> None:
        self._states = states
        self._cuts: list[Cut | None] = []  # None for a constraint that was freed
        self._sense = 1 if model.sense == "min" else -1
        self.highs = highs = new_highs(options)
        self._column = compat.matrix_positions(model.variables)[:-1]
        self._label = np.argsort(self._column)[(self._column < 0).sum() :]
        self._singletons, self._integer = self._load(model)
        self._rows, self._seconds = highs.getNumRow(), highs.getOptionValue("time_limit")[1]
        large = model.ncons > LARGE and not model.is_quadratic
        self._cold = {"solver": "ipm" if large else "choose"} | options
        self._warm = {"simplex_dual_edge_weight_strategy": _DEVEX} | options | {"solver": "choose"}
        self._cold["simplex_iteration_limit"] = highs.getOptionValue("simplex_iteration_limit")[1]
        if large:
            self._warm.setdefault("simplex_iteration_limit", self._rows // _ROWS_PER_ITERATION)

    def _load(self, model: linopy.Model) -> tuple[Singletons, np.ndarray]:
        """Pass the model to HiGHS as a minimisation. Return its bounds and its integer columns."""
        m, highs = compat.clean_matrices(model), self.highs
        rows = np.where(m.sense == "<", -np.inf, m.b), np.where(m.sense == ">", np.inf, m.b)
        bounds = Singletons(matrix := sparse.csr_array(m.A), rows, (m.lb, m.ub))
        count, kept, self._cost = len(m.c), matrix[bounds.kept], self._sense * m.c
        highs.addVars(count, bounds.lower, bounds.upper)
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), self._cost)
        sides = (side[bounds.kept] for side in rows)
        highs.addRows(len(bounds.kept), *sides, kept.nnz, kept.indptr, kept.indices, kept.data)
        if model.is_quadratic:
            q = sparse.triu(self._sense * m.Q, format="csr")
            highs.passHessian(count, q.nnz, 1, q.indptr, q.indices, q.data)
        return bounds, np.flatnonzero(np.isin(m.vtypes, ["I", "B"])).astype(np.int32)

    def fix(self, x: Array | None) -> None:
        """Hold the integer variables at their values in x, or with None relax them."""
        ends = self._singletons.lower[self._integer], self._singletons.upper[self._integer]
        if x is not None:
            ends = (x[self._label[self._integer]].round(),) * 2
        self.highs.changeColsBounds(len(self._integer), self._integer, *ends)

    @contextmanager
    def without_cost_of(self, labels: np.ndarray) -> Iterator[None]:
        """Leave out the cost of some variables for a while."""
        columns = self._column[labels].astype(np.int32)
        self.highs.changeColsCost(len(columns), columns, np.zeros(len(columns)))
        try:
            yield
        finally:
            self.highs.changeColsCost(len(columns), columns, self._cost[columns])

    def solve(self, cuts: Sequence[Cut]) -> Solved:
        """Solve with these cuts. Raise unless there is an optimum."""
        highs = self.highs
        self._hold(cuts)
        if not highs.getBasis().valid or self._run(self._warm) in _STRANDED:
            highs.clearSolver()
            self._run(self._cold)
        if (status := highs.getModelStatus()) in _INFEASIBLE:
            raise solving.Infeasible("The solver found the problem infeasible.")
        if status != _STATUS.kOptimal:
            raise no_solution(highs.modelStatusToString(status).lower())
        solution, x = highs.getSolution(), np.zeros(len(self._column))
        x[self._label] = solution.col_value
        own, of_cuts = np.split(np.array(solution.row_dual), [self._rows])
        held = np.array([cut is not None for cut in self._cuts], bool)
        duals = np.r_[self._singletons.duals(own, np.array(solution.col_dual)), of_cuts[held]]
        objective, duals = self._sense * highs.getObjectiveValue(), self._sense * duals
        return Solved(tuple(filter(None, self._cuts)), x, objective, duals=duals)

    def _run(self, options: dict[str, Any]) -> highspy.HighsModelStatus:
        highs = self.highs
        # HiGHS counts its time limit over all the runs of an instance.
        for name, value in (options | {"time_limit": highs.getRunTime() + self._seconds}).items():
            if name != "log_file":  # setting it again would empty the file
                highs.setOptionValue(name, value)
        compat.run_highs(highs)
        return highs.getModelStatus()

    def _hold(self, cuts: Sequence[Cut]) -> None:
        highs, wanted = self.highs, {*cuts, None}
        if len(gone := np.flatnonzero([cut not in wanted for cut in self._cuts])):
            # Deleting a constraint that binds would lose the basis.
            free = np.full(len(gone), np.inf)
            highs.changeRowsBounds(len(gone), (self._rows + gone).astype(np.int32), -free, free)
            self._cuts = [cut if cut in wanted else None for cut in self._cuts]
        held = set(self._cuts)
        if new := [cut for cut in cuts if cut not in held]:
            a, b = self._states.constraints(new)
            entries = a.nnz, a.indptr[:-1], self._column[a.indices], a.data
            highs.addRows(len(new), b, np.full(len(new), np.inf), *entries)
            self._cuts += new
