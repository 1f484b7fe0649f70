"""One step of the scheduler: solve a window until its root is secure, and record that root."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import SecurityError, SolveError
from pypsa_regfreq.hook.commitment import outages
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.optimization import diagnosis
from pypsa_regfreq.optimization.loop import solve_until_secure
from pypsa_regfreq.stochastic.batches import Batches
from pypsa_regfreq.stochastic.cutting import WindowCuts
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import STEP, InitialConditions
from pypsa_regfreq.stochastic.pool import Pool
from pypsa_regfreq.stochastic.storage import ADVICE
from pypsa_regfreq.stochastic.window.decisions import ROOT, Reach
from pypsa_regfreq.stochastic.window.inputs import RootTables
from pypsa_regfreq.stochastic.window.matrices import read_matrices
from pypsa_regfreq.stochastic.window.model import build_window
from pypsa_regfreq.stochastic.window.solving import WindowSolver
from pypsa_regfreq.stochastic.window.template import Template
from pypsa_regfreq.stochastic.window.windows import Windows
from pypsa_regfreq.system.ratings import ROUNDING
from pypsa_regfreq.system.tables import Tables, snapshot_name

_ROUNDS_AHEAD = 30  # after so many in one step, only the root is still cut


class _NoSchedule(Exception):
    """A window has no schedule, even though its cuts gave way."""


@dataclass(frozen=True)
class Outcome:
    """What a window decides."""

    records: Array  # of the snapshots that it keeps
    pool: Pool | None  # the cuts that it leaves, if it learns any
    commitment: Array  # by snapshot, as far as it is decided
    held: bool  # whether an earlier window decided that
    solved_by: "Stepper"
    trips: bool  # whether outages overrode the limits of units


class Stepper:
    """Schedules the snapshots of a job, keeping the window and the solver from one to the next.

    `pool` holds the cuts that the last step left, and that the next starts with.
    """

    def __init__(self, job: Job) -> None:
        self.job, self.pool = job, job.pool
        self._without_fit: Stepper | None = None  # for windows that a fit leaves no schedule
        self._warned = False
        self._windows = Windows(job)
        self._solver = WindowSolver(job)
        self._step_solver: WindowSolver | None = None  # for windows that decide more than a root
        self._root = RootTables(job.n, job.ledger)
        self._batches = Batches(job, self._windows, self._solver)

    @property
    def slow_causes(self) -> list[str]:
        """Why the job cannot use one kept window and a warm-started solver."""
        name = self.job.solver["solver_name"]
        return self._windows.causes + [f"the solver '{name}' cannot be kept"] * (name != "highs")

    def run(self, hours: range, initial: InitialConditions) -> Iterator[Array]:
        """Yield the record of each snapshot in turn."""
        while len(hours):
            if not len(records := self._batches.next(hours, initial)):
                with self.naming(hours[0]):
                    records = self.step(hours[0], initial)[None]
            yield from records
            initial = self.job.conditions_after(initial, hours[0], records)
            hours = hours[len(records) :]

    @contextmanager
    def naming(self, hour: int) -> Iterator[None]:
        """Let the error of a solve name the window at `hour`."""
        try:
            yield
        except SolveError as error:
            kind = SecurityError if isinstance(error, SecurityError) else SolveError
            ends = self.job.n.snapshots[self.job.horizon.window(hour)[[0, -1]]]
            first, last = map(snapshot_name, ends)
            raise kind(
                f"The window at {first} has no schedule; it looks ahead to {last}. {error}"
                + ADVICE * bool(self.job.ledger.storage)
            ) from error

    def step(self, hour: int, initial: InitialConditions) -> Array:
        """Return the record of one snapshot: secure, unless its method is never repaired."""
        began, outcome = time.perf_counter(), self.solve_root(hour, initial, self.pool)
        self.pool, record = outcome.pool or self.pool, outcome.records[0]
        cuts = record[STEP.index("cuts") - len(STEP)]
        self._batches.note_step(cuts > 0 or outcome.trips or outcome.solved_by is not self)
        record[STEP.index("seconds") - len(STEP)] = time.perf_counter() - began
        return record

    def solve_root(self, hour: int, initial: InitialConditions, pool: Pool) -> Outcome:
        """Solve a window that decides its root alone, or raise the reason why none can."""
        if (outcome := self.solve(hour, initial, pool)) is not None:
            return outcome
        *_, (stepper, trips) = self._attempts(hour)
        if (formulation := stepper.job.formulation) is None:
            raise diagnosis.energy_infeasible()
        window = build_window(stepper.job, hour, initial, elastic=True, trips=trips)
        raise diagnosis.why_infeasible(window.frame, formulation, window.states, self.job.solver)

    def solve(
        self,
        hour: int,
        initial: InitialConditions,
        pool: Pool,
        reach: Reach = ROOT,
        plan: Outcome | None = None,
    ) -> Outcome | None:
        """Solve a window, with the commitment of `plan` held. None means it has no schedule."""
        held = None if plan is None else plan.commitment
        for stepper, trips in self._attempts(hour):
            if plan is not None and (stepper is not plan.solved_by or trips > plan.trips):
                continue  # nothing gives way merely to hold a commitment
            learns = stepper.job.formulation and stepper.job.formulation.coefficients is None
            # Rather than loosen a cut, recommit while there is still time to start units.
            cuts = WindowCuts(pool if learns else None, firm=plan is not None)
            with suppress(_NoSchedule):
                outcome = stepper._secure(hour, initial, cuts, trips, reach, held)
                if stepper is not self and self.job.formulation is not None and not self._warned:
                    self._warned = bool(self.job.formulation.without_fit())
                outcome.records[0, STEP.index("cuts") - len(STEP)] = len(cuts.made)
                return outcome
        return None

    def _attempts(self, hour: int) -> Iterator[tuple["Stepper", bool]]:
        """Yield who is to solve a window, and whether outages trip units, until one succeeds."""
        formulation = self.job.formulation
        for trips in (False, True):
            # Earlier windows did not see an outage, and may have left no orderly way to stop.
            if trips and not self._sees_outage(hour):
                return
            yield self, trips
            if formulation and formulation.coefficients and formulation.repaired:
                unfitted = replace(self.job, formulation=Formulation(formulation.system))
                self._without_fit = self._without_fit or Stepper(unfitted)
                yield self._without_fit, trips

    def _secure(
        self,
        hour: int,
        initial: InitialConditions,
        cuts: WindowCuts,
        trips: bool,
        reach: Reach = ROOT,
        held: Array | None = None,
    ) -> Outcome:
        """Solve a window until the snapshots that it keeps are secure."""
        job, solver = self.job, self._solver
        if reach != ROOT:  # its matrix is another, so each keeps a basis of its own
            solver = self._step_solver = self._step_solver or WindowSolver(job)
        if trips:
            template = Template(read_matrices(build_window(job, hour, initial, trips=True)), reach)
        else:
            template = self._windows.at(hour, initial, reach)
        program = template.built if held is None else template.holding(held)
        solver.load(template, program, len(job.horizon.window(hour)))
        system = job.system if cuts.learns else None
        cut_ahead, rounds = False, 0

        def solve(at_root: Sequence[Cut]) -> RootTables:
            nonlocal cut_ahead, rounds
            cuts.add(at_root)
            if (figures := solver.solve(cuts)) is None:
                raise _NoSchedule
            root = self._root.move_to(hour, np.c_[figures, np.zeros((len(figures), 2))])
            cut_ahead, rounds = False, rounds + 1
            if system is not None:
                shedding = np.flatnonzero(system.demand.shed(root).sum(1) > ROUNDING)
                if len(shedding) and cuts.ease(system, solver.states[0], shedding):
                    return solve(at_root)
            if system is not None and rounds <= _ROUNDS_AHEAD:
                cut_ahead = cuts.learn(system.as_built(root), *solver.states)
            # Or the later of the kept snapshots would be cut twice for one fault.
            return solve(at_root) if cut_ahead and reach.kept > 1 else root

        while True:
            try:
                root = solve_until_secure(job.formulation, solve, logging.DEBUG)
            except SecurityError as error:
                # Cuts got nowhere: within a fit, which may be the cause, or for want of providers.
                raise _NoSchedule if cuts.root_tries or not cuts.learns else error from None
            if not cut_ahead:
                break
        pool = None if system is None else cuts.pool(system.as_built(root), *solver.states)
        commitment = solver.commitment if held is None else held
        return Outcome(root.records, pool, commitment, held is not None, self, trips)

    def window(self, hour: int, initial: InitialConditions) -> tuple[Template, Program]:
        """Return the window at `hour`, and its program."""
        template = self._windows.at(hour, initial)
        return template, template.built

    def _sees_outage(self, hour: int) -> bool:
        """Whether an asset with commitment or ramp limits is out at some time in the window."""
        tables = Tables(self.job.n, self.job.n.snapshots[self.job.horizon.window(hour)])
        return any(
            outages(tables, units.component, units.names.union(units.ramping)).any()
            for units in self.job.ledger.units
        )
