"""Optimises a network until simulation finds its schedule secure."""

import logging
from collections.abc import Sequence
from typing import Any

import pypsa

from pypsa_regfreq import compat
from pypsa_regfreq.errors import SecurityError
from pypsa_regfreq.hook import one_of, read_security
from pypsa_regfreq.hook.commitment import define_stated_commitment
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.optimization import diagnosis, schedule_file, solving
from pypsa_regfreq.optimization.duals import assign_duals
from pypsa_regfreq.optimization.loop import solve_until_secure
from pypsa_regfreq.readers.security import Security
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.checks.soundness import require_sound
from pypsa_regfreq.system.notices import warns_once
from pypsa_regfreq.system.units import read_history, read_units
from pypsa_regfreq.verification import Verification, verify_tables, warn_of_caveats
from pypsa_regfreq.verification.evidence import Evidence

logger = logging.getLogger(__name__)


class Problem:
    """A network and a hook, checked against each other, from which models are built."""

    def __init__(
        self,
        n: pypsa.Network,
        security: Any,
        snapshots: Any,
        extra: solving.Extra | None,
        options: dict[str, Any],
    ) -> None:
        self.n, self.tables, self.extra = n, Tables(n, snapshots), extra
        self.build_options, self.solver_options = solving.split_options(options)
        require_sound(self.tables)
        for units in read_units(n):
            read_history(units, self.tables)
        self.formulation = Formulation.bind_for_cuts(n, read_security(security), self.tables)

    def build(
        self, added: Sequence[Cut] = (), elastic: bool = False, rounding: bool = False
    ) -> Frame:
        """Create `n.model` anew."""
        model = self.n.optimize.create_model(self.tables.snapshots, **self.build_options)
        snapshots = compat.snapshots_of(model)
        frame = Frame(self.n, snapshots)
        define_stated_commitment(frame)
        self.formulation.define(frame, added, elastic, rounding)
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
    hook: Security | None = None,
    snapshots: Any = None,
    *,
    spec: Security | None = None,
    extra_functionality: solving.Extra | None = None,
    **options: Any,
) -> Verification:
    """Optimise a network so that simulation finds every snapshot secure.

    Where a snapshot fails, a constraint (a cut) is added that excludes its state, and the model is
    solved again. The results land in `n`, as after `n.optimize`. After an error, `n` is unchanged.

    Parameters
    ----------
    n : pypsa.Network
        The network, with the columns that describe its inertia and response.
    hook : FrequencySecurity
        The security constraints, fitted for this network.
    snapshots : sequence, optional
        The snapshots to optimise. By default, all.
    extra_functionality : callable, optional
        A function of `(n, snapshots)` that adds your own constraints. It runs after the hook.
    **options
        The other keywords of `n.optimize`, such as `solver_name`.

    Returns
    -------
    Verification
        The simulation of every contingency in every snapshot, all within the limits.

    Raises
    ------
    InputError
        If the network is unsound, or is not the one that the hook was fitted for.
    SecurityError
        If no secure schedule is found. The message says what is missing, where and when.
    SolveError
        If there is no schedule even without security, or the solver stops without one.

    Notes
    -----
    `buses_t.marginal_price` and the other duals come from the LP with every integer variable fixed
    at the schedule's value. If that LP cannot be solved, they are NaN, with a warning.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> n = rf.gb2030()
    >>> hook = rf.FrequencySecurity(rf.shipped("gb2030_both.json"))
    >>> rf.optimize(n, hook, n.snapshots[:2]).secure
    True
    """
    problem = Problem(n, one_of(hook, spec), snapshots, extra_functionality, options)
    formulation, tables = problem.formulation, problem.tables

    def solve(added: Sequence[Cut]) -> Tables:
        undo()  # each round starts from the network as it came
        problem.build(added, rounding=True)
        if (condition := problem.solve(added)) != "optimal":
            logger.warning("The solver stopped with '%s': a cheaper schedule may exist.", condition)
        solving.assign(n)
        return Evidence(formulation.system, tables).shown

    with solving.scratch(n, keep=True) as undo:
        solve_until_secure(formulation, solve, logging.INFO)
        verification = verify_tables(formulation.system, tables)
        if not verification.secure:
            raise _unproven(formulation, verification)
        warn_of_caveats(verification)
        assign_duals(n, tables.snapshots, problem.solver_options)
        schedule_file.record(n, formulation, tables.snapshots)
    return verification


def _unproven(formulation: Formulation, verification: Verification) -> SecurityError:
    why = verification.explain(1)
    if formulation.repaired:
        return SecurityError(f"The schedule fails its final proof. {why}")
    return SecurityError(
        f"The single-frequency schedule is insecure. {why} This baseline is never repaired: fit "
        "with method='planes' to secure every region."
    )
