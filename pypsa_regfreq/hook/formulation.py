"""The one formulation, which plain solves and the scheduler's windows share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pypsa

from pypsa_regfreq.coefficients import Coefficients, Constraint
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook import bounds, checks, security
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.hook.losses import define_state_after
from pypsa_regfreq.hook.provision import define_provision
from pypsa_regfreq.hook.regional import define_regional_totals
from pypsa_regfreq.hook.rounding import Rounding, define_rounding_cuts, read_rounding
from pypsa_regfreq.spec.methods import METHODS
from pypsa_regfreq.system import System, Tables, read_system
from pypsa_regfreq.system.checks.soundness import require_known_buses
from pypsa_regfreq.system.checks.spelling import require_spelling
from pypsa_regfreq.system.grid import read_regions
from pypsa_regfreq.system.grid.branches import require_ratings


@dataclass(frozen=True)
class Formulation:
    """Coefficients, bound to a system that they were checked against."""

    system: System
    coefficients: Coefficients

    @classmethod
    def bind(cls, n: pypsa.Network, coefficients: Coefficients, tables: Tables) -> "Formulation":
        """Read the network, and refuse it if the coefficients cannot secure these snapshots."""
        require_known_buses(n)
        require_spelling(n, coefficients.spec)
        require_ratings(n, coefficients.spec)
        if set(names := read_regions(n).names) != set(coefficients.regions):
            raise checks.other_regions(coefficients, names)
        system = read_system(n, coefficients.spec, coefficients.regions)
        checks.require_same_grid(system, coefficients)
        checks.require_containable(system, coefficients, tables)
        checks.require_within_range(system, coefficients, tables)
        return cls(system, coefficients)

    @property
    def repaired(self) -> bool:
        """Whether an insecure schedule is cut and solved again. A baseline's is left as it is."""
        return METHODS[self.coefficients.method].repaired

    @cached_property
    def _constraints(self) -> list[list[Constraint]]:
        return bounds.needed_constraints(self.coefficients, self.system.events)

    @cached_property
    def _big_m(self) -> list[Array]:
        return [
            bounds.big_m(self.coefficients, event, list(loss.rows), loss.all_rows[len(loss.rows) :])
            for event, loss in zip(self.system.events, self.coefficients.losses, strict=True)
        ]

    def define(
        self,
        frame: Frame,
        cuts: Sequence[security.Cut] = (),
        elastic: bool = False,
        rounding: bool = False,
    ) -> None:
        """Add providers, regional totals and the security constraints of every loss.

        `elastic` lets inertia and response come from nowhere, to measure what is missing.
        `rounding` adds cuts that speed up branch and bound. They change with demand, and they
        distort a relaxed problem's prices.
        """
        system = self.system
        offers = [define_provision(frame, fleet, system.spec) for fleet in system.fleets]
        totals = define_regional_totals(frame, system, self.coefficients, offers, elastic)
        for e, event in enumerate(system.events):
            state = define_state_after(frame, system, event, totals, offers)
            security.define_security_constraints(frame, event, state, self._constraints[e])
            if intervals := self.coefficients.losses[e].intervals:
                security.define_nadir_intervals(frame, event, state, intervals, self._big_m[e])
            if own := [cut for cut in cuts if cut.event == e]:
                security.define_cuts(frame, event, state, own)
        if rounding and not elastic and (prepared := self.rounding(frame)):
            define_rounding_cuts(frame, prepared, system.demand.load(frame.tables))

    def rounding(self, frame: Frame) -> Rounding | None:
        """Return the rounding cuts for a model, if it has any."""
        return read_rounding(frame, self.system, self._constraints)
