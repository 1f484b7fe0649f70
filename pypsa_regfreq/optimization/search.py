"""Finds a cheap schedule of one model whose states are all simulated secure.

Cuts are learnt where they are cheap: on the LP, with the integers relaxed or fixed. The secure set
is not convex, so a cut can exclude secure states. Two things keep that from costing much. No cut
may exclude a schedule that is known to be secure, and cuts that prove too strict are dropped.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import SolveError
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.hook.rounding import ROUNDING_CUTS
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.lp.logs import inner_solve
from pypsa_regfreq.optimization import branching, cuts, live
from pypsa_regfreq.optimization.live import LiveLp, Solved, StateMap
from pypsa_regfreq.optimization.loop import solve_until_secure
from pypsa_regfreq.system.tables import Amended

logger = logging.getLogger(__name__)

_PASSES = 4  # of dropping cuts that are too strict
_WORTHWHILE = 1e-4  # share of the cost that a pass must be able to save, and save for another
_WORTHWHILE_IF_LARGE = 1e-2  # there, a pass takes as long as all before it
_REPAIRS = 3  # schedules that are repaired with their integers fixed, before the best one stands
_CLOSE = 1e-3  # share of the cost by which a repair may exceed the insecure schedule, and stand
_FILES = ("problem_fn", "solution_fn", "basis_fn", "warmstart_fn", "keep_files", "remote")


class Trial(Amended):
    """A solution and the states that the model gives it, before it is written to the network."""

    def __init__(self, search: "Search", solved: Solved) -> None:
        super().__init__(search.frame.tables)
        self.solved = solved
        self.vectors = search.system.swing.layout.without_rounding(search.states(solved.x))
        self.cost = solved.objective * (1 if search.frame.model.sense == "min" else -1)
        for fleet in search.system.fleets:  # what is built moves the regions' centres
            labels = search.frame.labels(f"{fleet.component}-p_nom", fleet.names)
            self.amend(fleet.component, "p_nom_opt", fleet.names, solved.x[labels] * (labels >= 0))
        self.after = search.system.states(self, self.vectors)


class Search:
    """A model with security constraints, and the cuts that it has gathered."""

    def __init__(
        self,
        frame: Frame,
        formulation: Formulation,
        states: Sequence[Expression],
        options: dict[str, Any],
        log_level: int = logging.INFO,
    ) -> None:
        self.frame, self.formulation, self.system = frame, formulation, formulation.system
        self.states, self.options = StateMap(frame.model, states), options
        self.cuts: list[Cut] = []
        self._seen: set[Cut] = set()
        self._in_model: Trial | None = None  # whose solution the linopy model holds
        self.known_secure: Array | None = None  # the states of a schedule, as (event, case, entry)
        self.lower_bound = -np.inf  # on the cost of any secure schedule
        self._milp_bound = np.nan  # on the cost of any schedule that keeps the last MILP's cuts
        self._minimises = frame.model.sense == "min"
        self.rounds, self._log_level = count(1), log_level
        model, highs = frame.model, options["solver_name"] == "highs"
        self._integer = bool(len(model.binaries) + len(model.integers))
        self._large = model.ncons > live.LARGE
        # HiGHS stands in for another solver on an LP that is sure to be quick.
        self._has_lp = live.has_lp(model) and (highs or not self._large)
        plain = highs and not any(options.get(keyword) for keyword in _FILES)
        self._lp_is_all = self._has_lp and plain and not self._integer
        self._cold_lp = live.has_lp(model) and not (self._integer or self._has_lp)
        linear = self._has_lp and self._minimises and not model.is_quadratic
        self.own_search = plain and linear and branching.suits(frame, self.system, options)
        self._learnt = formulation.method.ranged  # a fit has little left to learn

    def add(self, cuts_so_far: Sequence[Cut]) -> None:
        """Take those of the cuts that are new."""
        self.cuts += self._take([cut for cut in cuts_so_far if cut not in self._seen])
        self._seen.update(cuts_so_far)

    def _take(self, new: list[Cut]) -> list[Cut]:
        """Return what new cuts become: tilted, where they would exclude a known secure schedule."""
        if (known := self.known_secure) is None:
            return new
        return [cuts.sparing(self.system, cut, known[cut.event, cut.case]) for cut in new]

    def run(self) -> Trial:
        """Return a schedule whose states are secure. Raise `Infeasible` if the cuts leave none."""
        if self._lp_is_all or self._cold_lp:
            return self.relaxed()
        if self._has_lp and not self._learnt:
            with self._without_tie_break():
                self.relaxed()
            self._learnt = True
            if self.known_secure is not None:  # later cuts spare only the relaxed schedule
                self.cuts = self._take(self.cuts)
        trial = self._with_integers()
        if np.isfinite(self._milp_bound):
            gap = max(trial.cost - self._milp_bound, 0) / max(abs(trial.cost), 1e-9)
            logger.log(self._log_level, "The MILP's gap is %.2f%%.", 100 * gap)
        return trial

    def relaxed(self, cut: bool = True) -> Trial:
        """Return a schedule with all integer variables relaxed: secure, if it may be `cut`."""
        if self._has_lp:
            self._lp.fix(None)
        else:
            self.frame.model.variables.relax()
        return self._improved(self._until_secure(self._solve_lp)) if cut else self._solve_lp()

    def write(self, trial: Trial) -> None:
        """Give the linopy model a trial's cuts and solution, as if it had just been solved."""
        model, solved = self.frame.model, trial.solved
        if trial is self._in_model:
            return
        highs, self._in_model = self._lp.highs if self._has_lp else None, trial
        live.write_cuts(model, self.states, solved.cuts)
        with inner_solve():
            compat.assign_solution(model, solved.x, solved.objective, solved.duals, highs)
        model.termination_condition = solved.condition

    @property
    def written(self) -> tuple[Cut, ...]:
        """The cuts that the linopy model holds with its solution, in their order."""
        return () if self._in_model is None else self._in_model.solved.cuts

    @cached_property
    def _lp(self) -> LiveLp:
        self._clear()
        return LiveLp(self.frame.model, self.states, live.highs_options(self.options))

    def _without_tie_break(self) -> AbstractContextManager[None]:
        if not self.own_search:
            return nullcontext()
        return self._lp.without_cost_of(branching.free_response(self.frame, self.system))

    def _clear(self) -> None:
        model, self._in_model = self.frame.model, None
        model.remove_constraints([c for c in (live.CUTS, ROUNDING_CUTS) if c in model.constraints])

    def _solve_lp(self) -> Trial:
        trial = Trial(self, self._lp.solve(self.cuts)) if self._has_lp else self._solve_cold()
        if not self.cuts and self.formulation.coefficients is None and not self._learnt:
            self.lower_bound = trial.cost
        return trial

    def _solve_cold(self) -> Trial:
        self._clear()
        live.write_cuts(self.frame.model, self.states, self.cuts)
        if "regfreq-missing-inertia" not in self.frame.model.variables:
            self.formulation.define_rounding(self.frame, self.cuts)
        if self.own_search:
            return Trial(self, branching.solve(self.frame, self.system, self.cuts, self.options))
        self._in_model = Trial(self, live.solve_cold(self.frame.model, self.cuts, self.options))
        return self._in_model

    def _until_secure(self, solve: Callable[[], Trial]) -> Trial:
        def with_cuts(added: Sequence[Cut]) -> Trial:
            self.add(added)
            return solve()

        return solve_until_secure(
            self.formulation, with_cuts, self._log_level, lambda trial: trial.after, self.rounds
        )

    def _improved(self, best: Trial) -> Trial:
        """Look for a cheaper schedule without the cuts that hold a secure one back."""
        known, worthwhile = self.known_secure, _WORTHWHILE_IF_LARGE if self._large else _WORTHWHILE
        # Beside a MILP the LP is cheap, and a fresh start may find a better local optimum.
        if (
            self._integer
            and not self._large
            and self.cuts
            and self.formulation.coefficients is None
        ):
            best = self._without(set(self.cuts), best)
        for _ in range(_PASSES):
            strict = cuts.too_strict(self.system, best, best.after, self.cuts)
            promising = best.solved.saving(strict) > _WORTHWHILE * abs(best.cost)
            if not promising or self._within(worthwhile, best.cost, self.lower_bound):
                break
            before, best = best, self._without(set(strict), best)
            if self._within(worthwhile, before.cost, best.cost):
                break
        self.known_secure = known
        return best

    def _without(self, dropped: set[Cut], best: Trial) -> Trial:
        """Drop cuts and secure the LP again. Go on with the cheaper of the two schedules."""
        self.known_secure, self.cuts = best.vectors, [c for c in self.cuts if c not in dropped]
        with suppress(SolveError):  # out of rounds or of time, but a secure schedule is at hand
            best = min(self._until_secure(self._solve_lp), best, key=lambda trial: trial.cost)
        self.cuts = list(best.solved.cuts)
        return best

    @staticmethod
    def _within(share: float, cost: float, lower: float) -> bool:
        return cost - lower <= share * abs(cost)

    def _with_integers(self) -> Trial:
        """Solve the full problem. Before solving it again, try to secure it on the LP alone."""
        insecure: list[Trial] = []
        repaired: list[Trial] = []

        def solve() -> Trial:
            if insecure and (trial := self._repair(insecure[-1])):
                repaired.append(trial)
                best = min(repaired, key=lambda trial: trial.cost)
                if len(repaired) == _REPAIRS or self._within(_CLOSE, best.cost, insecure[-1].cost):
                    return best
                self.known_secure, self.cuts = trial.vectors, list(trial.solved.cuts)
            insecure.append(self._solve_cold())
            self._milp_bound = insecure[-1].solved.bound * (1 if self._minimises else -1)
            return insecure[-1]

        return min([self._until_secure(solve), *repaired], key=lambda trial: trial.cost)

    def _repair(self, insecure: Trial) -> Trial | None:
        """Return a secure schedule with the same integers, if the cuts leave one."""
        if not (self._has_lp and self._integer):
            return None
        self._lp.fix(insecure.solved.x)
        try:
            trial = self._until_secure(self._solve_lp)
        except SolveError:
            return None
        # Its duals are found later, on the model as it is written.
        trial.solved = replace(trial.solved, condition=insecure.solved.condition, duals=None)
        return trial
