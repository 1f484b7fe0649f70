"""The one formulation, which plain solves and the scheduler's windows share."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pypsa

from pypsa_regfreq.coefficients import Coefficients, Constraint, Interval
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import SecurityError
from pypsa_regfreq.hook import bounds, checks, security
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.hook.losses import define_state_after
from pypsa_regfreq.hook.necessary import necessary_constraints
from pypsa_regfreq.hook.provision import define_provision
from pypsa_regfreq.hook.regional import define_regional_totals
from pypsa_regfreq.hook.rounding import Rounding, define_rounding_cuts, read_rounding
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.readers.security import spec_of
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.spec.methods import CUTS, ORIGINS, Method
from pypsa_regfreq.system import System, Tables, read_system
from pypsa_regfreq.system.checks.soundness import require_known_buses
from pypsa_regfreq.system.checks.spelling import require_spelling
from pypsa_regfreq.system.coherency import warn_if_incoherent
from pypsa_regfreq.system.grid import read_regions
from pypsa_regfreq.system.grid.branches import require_ratings

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Formulation:
    """A system, and the coefficients that were checked against it.

    Without coefficients it has the necessary constraints alone, and cuts must do the rest.
    """

    system: System
    coefficients: Coefficients | None = None

    @classmethod
    def bind(
        cls, n: pypsa.Network, security: Coefficients | SecuritySpec, tables: Tables
    ) -> "Formulation":
        """Read the network, and refuse it if the constraints cannot secure these snapshots."""
        spec = spec_of(security)
        require_known_buses(n)
        require_spelling(n, spec)
        require_ratings(n, spec)
        if isinstance(security, SecuritySpec):
            formulation = cls(read_system(n, spec))
            warn_if_incoherent(n, formulation.system)
            checks.require_containable(formulation.system, formulation.constraints, tables)
            return formulation
        if set(names := read_regions(n).names) != set(security.regions):
            raise checks.other_regions(security, names)
        system = read_system(n, spec, security.regions)
        checks.require_same_grid(system, security)
        checks.require_containable(system, [loss.rows for loss in security.losses], tables)
        checks.require_within_range(system, security, tables)
        return cls(system, security)

    @classmethod
    def bind_for_cuts(
        cls, n: pypsa.Network, security: Coefficients | SecuritySpec, tables: Tables
    ) -> "Formulation":
        """Bind for a caller that can cut, and so can do without a fit that leaves no schedule."""
        try:
            return cls.bind(n, security, tables)
        except SecurityError:
            if isinstance(security, SecuritySpec) or not ORIGINS[security.method].repaired:
                raise
        return cls.bind(n, security.spec, tables).without_fit()

    def without_fit(self) -> "Formulation":
        """Say that the coefficients leave no schedule, and return the formulation without them."""
        logger.warning(
            "The coefficients leave no schedule, but they also exclude some secure ones. Going on "
            "without them, by cuts."
        )
        return Formulation(self.system)

    @property
    def method(self) -> Method:
        """Where the constraints come from."""
        return CUTS if self.coefficients is None else ORIGINS[self.coefficients.method]

    @property
    def repaired(self) -> bool:
        """Whether an insecure schedule is cut and solved again. A baseline's is left as it is."""
        return self.method.repaired

    @cached_property
    def constraints(self) -> list[list[Constraint]]:
        """The constraints that every case keeps, by event."""
        if self.coefficients is None:
            return [necessary_constraints(self.system.spec, e) for e in self.system.events]
        return bounds.needed_constraints(self.coefficients, self.system.events)

    @cached_property
    def _intervals(self) -> dict[int, tuple[Sequence[Interval], Array]]:
        """The nadir intervals of each event that has any, and their big M."""
        if (fitted := self.coefficients) is None:
            return {}
        found: dict[int, tuple[Sequence[Interval], Array]] = {}
        for e, (event, loss) in enumerate(zip(self.system.events, fitted.losses, strict=True)):
            if loss.intervals:
                always, chosen = list(loss.rows), loss.all_rows[len(loss.rows) :]
                found[e] = loss.intervals, bounds.big_m(fitted, event, always, chosen)
        return found

    def define(
        self,
        frame: Frame,
        elastic: bool = False,
    ) -> list[Expression]:
        """Add providers, regional totals and every loss's constraints. Return the state after each.

        `elastic` lets inertia and response come from nowhere, to measure what is missing.
        """
        system = self.system
        offers = [define_provision(frame, fleet, system.spec) for fleet in system.fleets]
        totals = define_regional_totals(frame, system, self.coefficients, offers, elastic)
        states = []
        for e, event in enumerate(system.events):
            states.append(state := define_state_after(frame, system, event, totals, offers))
            security.define_security_constraints(frame, event, state, self.constraints[e])
            if e in self._intervals:
                security.define_nadir_intervals(frame, event, state, *self._intervals[e])
        return states

    def define_rounding(self, frame: Frame, cuts: Sequence[security.Cut] = ()) -> None:
        """Add cuts that speed up branch and bound. They would distort relaxed prices."""
        if prepared := read_rounding(frame, self.system, self.constraints, cuts):
            define_rounding_cuts(frame, prepared, self.system.demand.load(frame.tables))

    def rounding(self, frame: Frame) -> Rounding | None:
        """Return the rounding cuts for a model, if it has any."""
        return read_rounding(frame, self.system, self.constraints)
