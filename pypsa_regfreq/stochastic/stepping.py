"""One step of the scheduler: solve a window until its root is secure, and record that root."""

import logging
import time
from collections.abc import Iterator, Sequence

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import SecurityError, SolveError
from pypsa_regfreq.hook.commitment import outages
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.lp.search import Search, relative_gap
from pypsa_regfreq.lp.solvers import make_solver
from pypsa_regfreq.optimization import diagnosis
from pypsa_regfreq.optimization.loop import solve_until_secure
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import STEP, InitialConditions
from pypsa_regfreq.stochastic.storage import ADVICE
from pypsa_regfreq.stochastic.window.inputs import RootTables
from pypsa_regfreq.stochastic.window.model import build_window
from pypsa_regfreq.stochastic.window.template import Structure, Template
from pypsa_regfreq.stochastic.window.updates import read_window
from pypsa_regfreq.system.tables import Tables, snapshot_name


class Stepper:
    """Schedules the snapshots of a job, keeping the window and the solver from one to the next."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._structure = Structure(job)
        self._solver, self._gap = make_solver(job.solver, job.options.mip_gap)
        self._root = RootTables(job.n, job.ledger)
        self._template: Template | None = None

    @property
    def slow_causes(self) -> list[str]:
        """Why the job cannot use one kept window and a warm-started solver."""
        name = self.job.solver["solver_name"]
        return self._structure.causes + [f"the solver '{name}' cannot be kept"] * (name != "highs")

    def run(self, hours: range, initial: InitialConditions) -> Iterator[Array]:
        """Yield the record of each snapshot in turn."""
        for hour in hours:
            try:
                record = self.step(hour, initial)
            except SolveError as error:
                kind = SecurityError if isinstance(error, SecurityError) else SolveError
                ends = self.job.n.snapshots[self.job.horizon.window(hour)[[0, -1]]]
                first, last = map(snapshot_name, ends)
                raise kind(
                    f"The window at {first} has no schedule; it looks ahead to {last}. {error}"
                    + ADVICE * bool(self.job.ledger.storage)
                ) from error
            yield record
            initial = self.job.conditions_after(initial, hour, record[None])

    def step(self, hour: int, initial: InitialConditions) -> Array:
        """Return the record of one snapshot: secure, unless its method is never repaired."""
        began, job, trips = time.perf_counter(), self.job, False

        def solve(cuts: Sequence[Cut]) -> RootTables:
            nonlocal trips
            if cuts or trips:
                figures = self._solve(Template(build_window(job, hour, initial, cuts, trips=trips)))
            else:
                figures = self._solve(*self.window(hour, initial))
            if figures is not None:
                return self._root.move_to(hour, np.r_[figures, len(cuts), 0.0])
            if not trips and self._sees_outage(hour):
                # Earlier windows did not see it, and may have left no orderly way to stop.
                trips = True
                return solve(cuts)
            if job.formulation is None:
                raise diagnosis.energy_infeasible()
            window = build_window(job, hour, initial, elastic=True, trips=trips)
            raise diagnosis.why_infeasible(window.frame, job.formulation, window.states, job.solver)

        record = solve_until_secure(job.formulation, solve, logging.DEBUG).record
        record[STEP.index("seconds") - len(STEP)] = time.perf_counter() - began
        return record

    def window(self, hour: int, initial: InitialConditions) -> tuple[Template, Program]:
        """Return the window at `hour`: the kept one updated if it can be, or else a new one."""
        job, template, options = self.job, self._template, self.job.options
        # A window that chooses where cyclic storage starts serves no other snapshot.
        cyclic = any(storage.chooses[hour - storage.first].any() for storage in job.ledger.storage)
        if template is not None and not cyclic:
            data = read_window(job, hour, initial, template.length)
            same_stretch = job.horizon.end(hour) == job.horizon.end(template.then.positions[0])
            # The user's constraints may reach over the whole window, so it cannot be cut short.
            fits = data.length <= template.length
            if options.extra_functionality is not None:
                fits = options.extra_is_constant and data.length == template.length
            if same_stretch and fits and self._structure.same(template.then, data):
                return template, template.updated(data)
        new = Template(build_window(job, hour, initial))
        self._template = template if cyclic else new
        return new, new.built

    def _sees_outage(self, hour: int) -> bool:
        """Whether an asset with commitment or ramp limits is out at some time in the window."""
        tables = Tables(self.job.n, self.job.n.snapshots[self.job.horizon.window(hour)])
        return any(
            outages(tables, units.component, units.names.union(units.ramping)).any()
            for units in self.job.ledger.units
        )

    def _solve(
        self, template: Template, program: Program | None = None, firm: bool = True
    ) -> Array | None:
        """Return the root's decisions, prices and cost, the gap, and whether it had to branch."""
        program = program or template.built
        if (reduced := template.reduce(program, firm)) is None:
            return None
        if template.add_rounding_cuts is not None:
            reduced = template.add_rounding_cuts(reduced, program)
        self._solver.load(reduced, template.integer)
        if self.job.options.exact:
            solution, branched = self._solver.branch(template.integer, None), True
        else:
            search = Search(self._solver, template.optional, self._gap)
            solution, branched = search.run(), search.branched
        if solution is None:
            can_relax = firm and len(template.firm_misses)
            return self._solve(template, program, firm=False) if can_relax else None
        decisions, cost = template.root(program, solution.x)
        prices = template.prices(self._solver, reduced, solution.x)
        return np.r_[decisions, prices, cost, relative_gap(solution), branched]
