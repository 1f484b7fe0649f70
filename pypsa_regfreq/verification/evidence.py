"""What a schedule's tables show when they are held against each other.

A level counts as far as the flows leave it, a unit as far as its down time lets it be online, and
a plant as far as its fuel arrives.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_regfreq.system import flows
from pypsa_regfreq.system.capacity import is_free
from pypsa_regfreq.system.components import COMMITTABLE, STORAGE
from pypsa_regfreq.system.model import System
from pypsa_regfreq.system.providers.supply import Supply
from pypsa_regfreq.system.tables import Amended, Tables, static
from pypsa_regfreq.verification import leftovers, timing
from pypsa_regfreq.verification.credit import all_offered
from pypsa_regfreq.verification.deficits import missing_charge, withdraw_unfuelled
from pypsa_regfreq.verification.levels import SLACK_MWH, Stored, level_bounds, recomputed, slack
from pypsa_regfreq.verification.past import WithPast, energy_left


class Evidence:
    """The findings on one schedule, each worked out once."""

    def __init__(self, system: System, tables: Tables, count_headroom: bool = False) -> None:
        self.system, self.tables, self.count_headroom = system, tables, count_headroom
        self._free: dict[str, np.ndarray] = {}

    def names(self, component: str) -> pd.Index:
        """Return a component's active assets."""
        return static(self.tables.n, component).index

    def free(self, component: str) -> np.ndarray:
        """Return which of those extend at no cost."""
        if component not in self._free:
            names = self.names(component)
            free = is_free(self.tables.n, component)[names] if len(names) else []
            self._free[component] = np.asarray(free, bool)
        return self._free[component]

    def present(self, *components: str) -> list[str]:
        """Return those of `components` that have active assets."""
        return [component for component in components if len(self.names(component))]

    @cached_property
    def levels(self) -> dict[str, Stored]:
        """The levels that the flows leave, by component, with the charging that can arrive."""
        if not (present := self.present(*STORAGE)):
            return {}
        past = WithPast(self.tables)
        found = {c: recomputed(past, c, self.names(c), self.free(c)) for c in present}
        overdrawn = self._overdrawn(past, found)
        for c, missing in missing_charge(past, self._supplies, self.free, overdrawn).items():
            found[c] = recomputed(past, c, self.names(c), self.free(c), missing)
        return {c: Stored(past.present(x.start), past.present(x.end)) for c, x in found.items()}

    @property
    def _supplies(self) -> list[Supply]:
        return [f.supply for f in self.system.fleets if f.supply and len(f.supply.upstream)]

    @cached_property
    def commitments(self) -> list[timing.Commitment]:
        """The commitment of each component that has any."""
        committed = [c for c in COMMITTABLE if static(self.tables.n, c)["committable"].any()]
        return [timing.read_commitment(self.tables, component) for component in committed]

    @cached_property
    def left_over(self) -> list[tuple[str, str, np.ndarray, bool]]:
        """The hook's tables that the last solve did not write."""
        return list(leftovers.left_over(self.tables, self.system.spec))

    def _overdrawn(self, tables: Tables, levels: dict[str, Stored]) -> dict[str, np.ndarray]:
        """Return where storage and generators give energy that they do not have, by component."""
        names = self.names("Generator")
        running = flows.dispatch(tables, "Generator", names) > 0
        found = {"Generator": running & (energy_left(tables, names) < -SLACK_MWH)}
        for c, left in levels.items():
            lowest = level_bounds(tables, c, self.names(c), self.free(c))[0]
            found[c] = (left.end < lowest - slack(left.start)) & (left.end < left.start)
        return found

    @cached_property
    def shown(self) -> Tables:
        """The tables, with all that they cannot show taken out."""
        tables, shown = self.tables, Amended(self.tables)
        for component, attribute, cases, certain in self.left_over:
            stated = tables.get(component, attribute, names := self.names(component))
            shown.amend(component, attribute, names, stated * ~(cases & certain)[:, None])
        for fleet in self.system.fleets if self.count_headroom else ():
            offers = all_offered(fleet, tables)
            for s, service in enumerate(self.system.spec.services):
                shown.amend(fleet.component, service.name, fleet.names, offers[:, s])
        for units in self.commitments:
            shown.amend(
                units.component, "status", units.names, np.minimum(units.status, units.most)
            )
        for component, left in self.levels.items():
            level, names = STORAGE[component].name, self.names(component)
            stated = flows.result(tables, component, level, names)
            shown.amend(component, level, names, np.minimum(stated, left.end))
        overdrawn = self._overdrawn(tables, self.levels)
        for c in overdrawn.keys() - {"Store"}:
            highest = tables.get(c, "p_max_pu", self.names(c))
            shown.amend(c, "p_max_pu", self.names(c), highest * ~overdrawn[c])
        for supply in self._supplies:
            withdraw_unfuelled(shown, supply, self.free, overdrawn)
        return shown
