"""Solve, verify, cut and solve again, until the schedule is secure."""

import logging
from collections.abc import Sequence
from typing import Any

import pypsa

from pypsa_regfreq import compat
from pypsa_regfreq.errors import SecurityError
from pypsa_regfreq.hook import FrequencySecurity, define_all, require_hook
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.optimization import cuts, diagnosis, schedule_file, solving
from pypsa_regfreq.optimization.duals import assign_duals
from pypsa_regfreq.spec.methods import METHODS
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.checks.soundness import require_sound
from pypsa_regfreq.system.notices import warns_once
from pypsa_regfreq.system.units import read_history, read_units
from pypsa_regfreq.verification import Verification, verify_tables, warn_of_caveats

logger = logging.getLogger(__name__)


class Problem:
    """A network and a hook, checked against each other, from which models are built."""

    def __init__(
        self,
        n: pypsa.Network,
        hook: FrequencySecurity,
        snapshots: Any,
        extra: solving.Extra | None,
        options: dict[str, Any],
    ) -> None:
        self.n, self.tables, self.extra = n, Tables(n, snapshots), extra
        self.build_options, self.solver_options = solving.split_options(options)
        require_sound(self.tables)
        for units in read_units(n):
            read_history(units, self.tables)
        self.formulation = Formulation.bind(n, require_hook(hook).coefficients, self.tables)

    def build(
        self, added: Sequence[Cut] = (), elastic: bool = False, rounding: bool = False
    ) -> Frame:
        """Create `n.model` anew."""
        model = self.n.optimize.create_model(self.tables.snapshots, **self.build_options)
        snapshots = compat.snapshots_of(model)
        frame = Frame(self.n, snapshots)
        define_all(frame, self.formulation, added, elastic, rounding)
        if self.extra is not None:
            self.extra(self.n, snapshots)
        return frame

    def solve(self, added: Sequence[Cut] = ()) -> str:
        """Solve `n.model`; if it is infeasible, raise an error that says what is missing."""
        try:
            return solving.solve(self.n.model, self.solver_options)
        except solving.Infeasible:
            frame = self.build(added, elastic=True)
            system = self.formulation.system
            raise diagnosis.why_infeasible(frame, system, self.solver_options) from None


@warns_once
def optimize(
    n: pypsa.Network,
    hook: FrequencySecurity,
    snapshots: Any = None,
    *,
    extra_functionality: solving.Extra | None = None,
    **options: Any,
) -> Verification:
    """Optimise `n` so that simulation finds every snapshot secure, and return that proof.

    Where a snapshot fails, a row is added that excludes it, and the model is solved again. If no
    secure schedule is found, an error says why, and `n` stays as it was. `extra_functionality` runs
    after the hook, and the other keywords are those of `n.optimize`.

    `buses_t.marginal_price` and the other duals come from the LP with every integer variable fixed
    at the schedule's value. If that LP cannot be solved, they are NaN, with a warning.
    """
    problem = Problem(n, hook, snapshots, extra_functionality, options)
    system = problem.formulation.system
    added: list[Cut] = []
    for _ in range(cuts.ROUNDS):
        with solving.scratch(n) as keep:
            problem.build(added, rounding=True)
            if (condition := problem.solve(added)) != "optimal":
                logger.warning(
                    "The solver stopped with '%s': a cheaper schedule may exist.", condition
                )
            solving.assign(n)
            verification = verify_tables(system, problem.tables)
            grids = system.grids(problem.tables)
            if verification.secure:
                warn_of_caveats(verification)
                assign_duals(n, problem.tables.snapshots, problem.solver_options)
                schedule_file.record(n, hook.spec, hook.coefficients.method)
                keep()
                return verification
        if not METHODS[hook.coefficients.method].repaired:
            raise SecurityError(
                f"The single-frequency schedule is insecure. {verification.explain(1)} This "
                "baseline is never repaired: fit with method='planes' to secure every region."
            )
        logger.info("%s: cutting, and solving again.", verification)
        for built, cases in grids:
            added += cuts.cuts_for(built, verification.operation.after, cases)
    raise SecurityError(
        f"The schedule is still insecure after {cuts.ROUNDS} rounds of cuts. "
        f"{verification.explain(1)} Fit again for this network."
    )
