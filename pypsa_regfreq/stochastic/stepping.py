"""One step of the scheduler: solve a window, simulate its root, and cut until that is secure."""

import time
from collections.abc import Iterator

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import SecurityError, SolveError
from pypsa_regfreq.hook.commitment import outages
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.lp.search import Search, relative_gap
from pypsa_regfreq.lp.solvers import make_solver
from pypsa_regfreq.optimization import cuts, diagnosis
from pypsa_regfreq.spec.methods import METHODS
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import STEP, InitialConditions
from pypsa_regfreq.stochastic.window.inputs import RootTables
from pypsa_regfreq.stochastic.window.model import build_window
from pypsa_regfreq.stochastic.window.template import Structure, Template, moment_of
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.tables import snapshot_name
from pypsa_regfreq.verification import judgement
from pypsa_regfreq.verification.operation import read_operation


class Stepper:
    """Schedules the hours of a job, keeping the window and the solver from one to the next."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._structure = Structure(job)
        self._solver, self._gap = make_solver(job.solver, job.options.mip_gap)
        self._root = RootTables(job.n, job.ledger)
        self._template: Template | None = None

    @property
    def slow_causes(self) -> list[str]:
        """What keeps the job from the kept, warm-started solver."""
        name = self.job.solver["solver_name"]
        return self._structure.causes + [f"the solver '{name}' cannot be kept"] * (name != "highs")

    def run(self, hours: range, state: InitialConditions) -> Iterator[Array]:
        """Yield the ledger's row for each hour, starting from `state`."""
        for hour in hours:
            try:
                row = self.step(hour, state)
            except SolveError as error:
                kind = SecurityError if isinstance(error, SecurityError) else SolveError
                ends = self.job.n.snapshots[self.job.horizon.window(hour)[[0, -1]]]
                first, last = map(snapshot_name, ends)
                raise kind(
                    f"The window at {first} has no schedule; it looks ahead to {last}. {error}"
                ) from error
            yield row
            state = self.job.state_after(state, hour, row[None])

    def step(self, hour: int, state: InitialConditions) -> Array:
        """Return the row of a secure hour. The single-frequency baseline is never repaired."""
        began, job = time.perf_counter(), self.job
        template, program = self.window(hour, state)
        added: list[Cut] = []
        trips = False
        for _ in range(cuts.ROUNDS):
            figures = self._solve(template, program)
            if figures is None and not trips and self._sees_outage(hour):
                # Earlier windows did not see it, and may have left no orderly way to stop.
                trips = True
                template = Template(job, build_window(job, hour, state, added, trips=True), state)
                figures = self._solve(template, template.built)
            if figures is None:
                raise self._why_infeasible(hour, state, added, trips)
            row = np.r_[figures, len(added), 0.0]
            if not (needed := self._cuts(hour, row)):
                row[STEP.index("seconds") - len(STEP)] = time.perf_counter() - began
                return row
            added += needed
            template = Template(job, build_window(job, hour, state, added, trips=trips), state)
            program = template.built
        raise SecurityError(
            f"It is still insecure after {cuts.ROUNDS} rounds of cuts. Fit again for this network."
        )

    def window(self, hour: int, state: InitialConditions) -> tuple[Template, Program]:
        """Return the window at `hour`: the kept one updated if it can be, or else a new one."""
        job, template, options = self.job, self._template, self.job.options
        if any(storage.chooses[hour - storage.first].any() for storage in job.ledger.storage):
            cyclic = Template(job, build_window(job, hour, state), state)  # it serves no other hour
            return cyclic, cyclic.built
        if template is not None:
            moment = moment_of(job, hour, state, template.length)
            same_stretch = job.horizon.end(hour) == job.horizon.end(template.then.rows[0])
            # The user's rows may reach over the whole window, so they cannot be cut short.
            fits = moment.length <= template.length
            if options.extra_functionality is not None:
                fits = options.extra_is_constant and moment.length == template.length
            if same_stretch and fits and self._structure.same(template.then, moment):
                return template, template.updated(moment)
        self._template = Template(job, build_window(job, hour, state), state)
        return self._template, self._template.built

    def _sees_outage(self, hour: int) -> bool:
        """Whether an asset with commitment or ramp limits is out at some time in the window."""
        tables = Tables(self.job.n, self.job.n.snapshots[self.job.horizon.window(hour)])
        return any(
            outages(tables, units.component, units.names.union(units.ramping)).any()
            for units in self.job.ledger.units
        )

    def _solve(self, template: Template, program: Program, firm: bool = True) -> Array | None:
        """Return the root's decisions, prices and cost, the gap, and whether it had to branch."""
        if (reduced := template.reduce(program, firm)) is None:
            return None
        self._solver.load(reduced, template.integer)
        if self.job.options.exact:
            solution, branched = self._solver.branch(template.integer, None), True
        else:
            search = Search(self._solver, template.optional, self._gap)
            solution, branched = search.run(), search.branched
        if solution is None:
            gives_way = firm and template.has_firm_limits
            return self._solve(template, program, firm=False) if gives_way else None
        decisions, cost = template.root(program, solution.x)
        prices = template.prices(self._solver, reduced, solution.x)
        return np.r_[decisions, prices, cost, relative_gap(solution), branched]

    def _cuts(self, hour: int, row: Array) -> list[Cut]:
        """Simulate every loss at the root, and return a cut for each limit that is broken."""
        formulation = self.job.formulation
        if formulation is None or not METHODS[formulation.coefficients.method].repaired:
            return []
        root = self._root.move_to(hour, row)
        system = formulation.system.as_built(root)
        after = read_operation(system, root).after
        if judgement.is_secure(system, after).all():
            return []
        return cuts.cuts_for(system, after)

    def _why_infeasible(
        self, hour: int, state: InitialConditions, added: list[Cut], trips: bool
    ) -> SolveError:
        if (system := self.job.system) is None:
            return diagnosis.energy_infeasible()
        frame = build_window(self.job, hour, state, added, elastic=True, trips=trips).frame
        return diagnosis.why_infeasible(frame, system, self.job.solver)
