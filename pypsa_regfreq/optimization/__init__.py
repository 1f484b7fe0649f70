"""Optimises a network until simulation finds its schedule secure."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pypsa

from pypsa_regfreq import compat, files
from pypsa_regfreq.coefficients import Coefficients
from pypsa_regfreq.dynamics import States
from pypsa_regfreq.errors import InputError, SecurityError, SolveError
from pypsa_regfreq.hook import one_of, read_security
from pypsa_regfreq.hook.commitment import define_stated_commitment
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.optimization import detailed, diagnosis, schedule_file, solving
from pypsa_regfreq.optimization.duals import assign_duals
from pypsa_regfreq.optimization.keywords import require_usable
from pypsa_regfreq.optimization.learnt import SharingSearch, as_coefficients
from pypsa_regfreq.optimization.loop import solve_until_secure
from pypsa_regfreq.optimization.search import Search
from pypsa_regfreq.optimization.unsecured import with_cost_of_security
from pypsa_regfreq.readers.security import Security, spec_of
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.spec.methods import ORIGINS
from pypsa_regfreq.system import Tables, read_system
from pypsa_regfreq.system.checks.soundness import require_sound
from pypsa_regfreq.system.notices import warns_once
from pypsa_regfreq.system.units import read_history, read_units
from pypsa_regfreq.verification import Verification, verify_tables, warn_of_caveats
from pypsa_regfreq.verification.detail import Detail, by_machine
from pypsa_regfreq.verification.evidence import Evidence

logger = logging.getLogger(__name__)

Result = TypeVar("Result")


class Problem:
    """A network and what to secure it against, both checked, from which models are built."""

    log_level = logging.INFO

    def __init__(
        self,
        n: pypsa.Network,
        security: Any,
        snapshots: Any,
        extra: solving.Extra | None,
        options: dict[str, Any],
    ) -> None:
        self.n, self.tables, self.extra = n, Tables(n, snapshots), extra
        require_usable(n, security, extra, options)
        self.build_options, self.solver_options = solving.split_options(options)
        require_sound(self.tables)
        for units in read_units(n):
            read_history(units, self.tables)
        security = read_security(security)
        try:
            self.formulation = Formulation.bind_for_cuts(n, security, self.tables)
        except SecurityError as refusal:
            raise self._with_remedy(refusal, security) from None

    def _with_remedy(
        self, refusal: SecurityError, security: Coefficients | SecuritySpec
    ) -> SecurityError:
        """Add what is missing in all to a refusal, which is about one loss in one snapshot."""
        if isinstance(security, Coefficients) and not ORIGINS[security.method].repaired:
            return refusal
        system = read_system(self.n, spec_of(security))
        if system.doubts or not any(fleet.inertia_constant.any() for fleet in system.fleets):
            return refusal  # the data are the likelier cause, and that needs no solve
        logger.warning("%s. Solving for what is missing.", str(refusal).partition(": ")[0])
        self.formulation = Formulation(system)
        # The refusal stands if that fails, as where PyPSA builds no model for want of any cost.
        with suppress(SolveError, ValueError), solving.scratch(self.n):
            remedy = diagnosis.remedy(*self.build(elastic=True), self.solver_options)
            return SecurityError(f"{refusal} {remedy}".rstrip())
        return refusal

    def build(self, elastic: bool = False) -> tuple[Frame, Formulation, list[Expression]]:
        """Create `n.model` anew, with the state after each loss."""
        model = self.n.optimize.create_model(self.tables.snapshots, **self.build_options)
        snapshots = compat.snapshots_of(model)
        frame = Frame(self.n, snapshots)
        define_stated_commitment(frame)
        states = self.formulation.define(frame, elastic=elastic)
        if self.extra is not None:
            self.extra(self.n, snapshots)
        return frame, self.formulation, states

    def solve(self, attempt: Callable[[Search], Result], undo: Callable[[], None]) -> Result:
        """Return what `attempt` makes of a new model, or raise an error that says what is missing.

        Fitted constraints and cuts can exclude secure schedules. So where they leave none, the fit
        is dropped, and then the cuts are made anew around any secure schedule that can be found.
        `undo` puts the network back as it came.
        """
        known = None
        while True:
            undo()
            search = Search(*self.build(), self.solver_options, self.log_level)
            search.known_secure = known
            with suppress(solving.Infeasible):
                return attempt(search)
            undo()
            if known is not None:
                raise diagnosis.only_just()
            if self.formulation.coefficients is not None and self.formulation.repaired:
                self.formulation = self.formulation.without_fit()
            else:
                known = diagnosis.secure_states(*self.build(elastic=True), self.solver_options)

    def learnt_coefficients(self, secure: Verification) -> Coefficients:
        """Learn cuts that secure the network while each holds in all snapshots."""
        with solving.scratch(self.n):
            self.formulation = Formulation(self.formulation.system)
            spared = secure.operation.vectors(secure.system)
            search = SharingSearch(*self.build(), self.solver_options, logging.DEBUG, spared=spared)
            try:
                search.run()
            except SolveError:
                logger.warning(
                    "No one set of cuts was found that secures all snapshots. Those that are saved "
                    "admit this schedule, but some insecure ones too."
                )
                search.shared = [
                    c for c in search.shared if (spared[c.event] @ c.vector >= 0).all()
                ]
        return as_coefficients(search.system, self.tables, search.shared)


def secure_relaxation(
    n: pypsa.Network, spec: SecuritySpec, snapshots: Any = None
) -> tuple[States, ...]:
    """Return the states after each event, in a secure schedule whose integers are relaxed."""
    problem = Problem(n, spec, snapshots, None, {"solver_name": "highs", "solver_options": {}})
    problem.log_level = logging.DEBUG
    with solving.scratch(n) as undo:
        return problem.solve(Search.relaxed, undo).after


@warns_once
def optimize(
    n: pypsa.Network,
    hook: Security | None = None,
    snapshots: Any = None,
    *,
    spec: Security | None = None,
    extra_functionality: solving.Extra | None = None,
    save_cuts: files.PathLike | None = None,
    cost_of_security: bool = False,
    detail: Detail = "regions",
    **options: Any,
) -> Verification:
    """Optimise a network so that simulation finds every snapshot secure.

    The model is solved and every snapshot is simulated. Where one fails, a constraint (a cut) is
    added that excludes its state, and the model is solved again. So a spec is enough, and no fit is
    needed. The results land in `n`, as after `n.optimize`. After an error, `n` is unchanged.

    Parameters
    ----------
    n : pypsa.Network
        The network, with the columns that describe its inertia and response.
    hook : SecuritySpec, Coefficients, FrequencySecurity, str or Path
        What to secure against: a spec, coefficients or their hook, or the path of either file.
        Coefficients are dropped, with a warning, if they leave no schedule.
    snapshots : sequence, optional
        The snapshots to optimise. By default, all.
    spec : optional
        Another name for `hook`.
    extra_functionality : callable, optional
        A function of `(n, snapshots)` that adds your own constraints. It runs after the security
        constraints are added, and once for each model that is built.
    save_cuts : str or Path, optional
        Where to save cuts for this network as a coefficient file, which `FrequencySecurity` loads.
        In the hook each cut holds in every snapshot, so they are learnt in a second search.
    cost_of_security : bool, default False
        Whether to solve a copy of the network without security too. The result's
        `cost_of_security` then holds the difference, and the limits that drive it.
    detail : {"regions", "machines"}, default "regions"
        With "machines", cuts are added until the schedule also passes
        `verify(n, spec, detail="machines")`, and that verification is returned.
    **options
        The other keywords of `n.optimize`, such as `solver_name`.

    Returns
    -------
    Verification
        The simulation of every contingency in every snapshot, all within the limits.

    Raises
    ------
    InputError
        If the network is unsound, or is not the one that the coefficients were fitted for.
    SecurityError
        If no secure schedule is found. The message says what is missing, where and when.
    SolveError
        If there is no schedule even without security, or the solver stops without one.

    Notes
    -----
    Each round is logged at the level INFO. The secure set is not convex, so the schedule is a local
    optimum.

    `buses_t.marginal_price` and the other duals come from the LP with every integer variable fixed
    at the schedule's value. If that LP cannot be solved, they are NaN, with a warning.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> n = rf.gb2030()
    >>> spec = rf.SecuritySpec(rf.Contingency(region="England", loss=1800))
    >>> rf.optimize(n, spec, n.snapshots[:2]).secure
    True
    """
    if (machines := by_machine(detail)) and save_cuts is not None:
        raise InputError(
            "Saved cuts hold in every snapshot, and those for machines only in their own. Leave "
            "out save_cuts, or use detail='regions'."
        )
    if save_cuts is not None:
        files.require_writable(save_cuts, "save_cuts")
    problem = Problem(n, one_of(hook, spec), snapshots, extra_functionality, options)
    tables = problem.tables
    unsecured = solving.detached_copy(n) if cost_of_security else None

    def attempt(search: Search) -> Search:
        def solve(added: Sequence[Cut]) -> Tables:
            search.add(added)
            search.write(trial := search.run())
            if (condition := trial.solved.condition) != "optimal":
                logger.warning(
                    "The solver stopped with '%s': a cheaper schedule may exist.", condition
                )
            solving.assign(n)
            return Evidence(search.system, tables).shown

        # The search goes by the model's own states. Verification has the last word.
        solve_until_secure(search.formulation, solve, logging.INFO, rounds=search.rounds)
        return search

    def proven(search: Search) -> Verification:
        if not (verification := verify_tables(search.system, tables)).secure:
            raise _unproven(search.formulation, verification)
        return verification

    with solving.scratch(n, keep=True) as undo:
        search = problem.solve(attempt, undo)
        verification = proven(search)
        if machines:
            verification = detailed.tighten(search, lambda: proven(attempt(search)), tables)
        _log_result(search, n.model.objective.value)
        warn_of_caveats(verification)
        assign_duals(n, tables.snapshots, problem.solver_options)
        schedule_file.record(n, search.formulation, tables.snapshots)
        if save_cuts is not None:
            problem.learnt_coefficients(verification).save(save_cuts)
        if unsecured is not None:
            return with_cost_of_security(
                verification, search, unsecured, extra_functionality, options
            )
    return verification


def _log_result(search: Search, cost: float) -> None:
    bound = search.lower_bound
    known = np.isfinite(bound) and search.frame.model.sense == "min"
    logger.info(
        "SECURE in all %d snapshots after %d rounds of cuts, at a cost of %s.%s",
        *(len(search.frame.tables), next(search.rounds) - 1, f"{cost:,.0f}"),
        f" No secure schedule costs less than {bound:,.0f}." if known else "",
    )


def _unproven(formulation: Formulation, verification: Verification) -> SecurityError:
    why = verification.explain(1)
    if formulation.repaired:
        return SecurityError(f"The schedule fails its final proof. {why}")
    return SecurityError(
        f"The single-frequency schedule is insecure. {why} This baseline is never repaired: fit "
        "with method='planes' to secure every region."
    )
