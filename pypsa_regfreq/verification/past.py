"""The schedule before the snapshots that are verified. It has used energy that they cannot."""

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system.flows import dispatch
from pypsa_regfreq.system.tables import Names, Tables
from pypsa_regfreq.system.units import holds_schedule
from pypsa_regfreq.verification.leftovers import last_solve_began


class WithPast(Tables):
    """The snapshots of `tables`, and every earlier one that holds a schedule."""

    def __init__(self, tables: Tables) -> None:
        n = tables.n
        wanted = n.snapshots.get_indexer(tables.snapshots)
        kept = np.isin(range(wanted.max() + 1), wanted)
        if not kept.all():
            kept |= holds_schedule(Tables(n)).reshape(-1, len(n.snapshots))[:, : len(kept)].any(0)
        positions = np.flatnonzero(kept)
        super().__init__(n, n.snapshots[positions])
        self.asked, self._wanted = np.isin(positions, wanted), positions.searchsorted(wanted)
        # A solve of its own opens anew, unless it is verified together with what came before.
        self.new_solve = (positions == last_solve_began(n)) & ~np.r_[False, self.asked[:-1]]
        self.opens = self.new_solve | np.r_[True, np.diff(positions) > 1]

    def by_time(self, values: Array) -> Array:
        """Turn (case, asset) into (snapshot, scenario, asset)."""
        return values.reshape(len(self.scenarios), len(self.snapshots), -1).swapaxes(0, 1)

    def by_case(self, values: Array) -> Array:
        """Turn (snapshot, scenario, asset) into (case, asset)."""
        return values.swapaxes(0, 1).reshape(len(values) * len(self.scenarios), -1)

    def present(self, values: Array) -> Array:
        """Cut (case, asset) down to the cases that were asked for."""
        return self.by_case(self.by_time(values)[self._wanted])


def energy_left(tables: Tables, names: Names) -> Array:
    """Return the MWh that generators have left of their `e_sum_max` after each snapshot."""
    most = tables.get("Generator", "e_sum_max", names)
    if np.isposinf(most).all():
        return most
    past = WithPast(tables)
    made = past.by_time(dispatch(past, "Generator", names) * past.weight("generators")[:, None])
    so_far, first = made.cumsum(0), past.new_solve.argmax()
    so_far[first:] -= made[:first].sum(0)  # PyPSA gives each solve the full amount
    return most - past.present(past.by_case(so_far))
