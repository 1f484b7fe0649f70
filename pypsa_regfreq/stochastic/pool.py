"""The cuts that a run without a fit carries from each snapshot to the next."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.coefficients import Coefficients
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.spec.limits import BY_NAME
from pypsa_regfreq.system import System

_PER_ENTRY = 4  # cuts of one loss for each entry of a state's vector
_LIMITS = list(BY_NAME)


@dataclass(frozen=True)
class Pool:
    """Cuts for every node of a window, in the order in which they last bound, the latest first."""

    cuts: tuple[Cut, ...] = ()

    @classmethod
    def of(cls, learnt: Coefficients) -> "Pool":
        """Return the cuts in a file that a run has saved. It does not say where they were made."""
        return cls(
            tuple(
                Cut(e, 0, c.vector, c.limit, np.zeros_like(c.vector))
                for e, loss in enumerate(learnt.losses)
                for c in loss.rows
                if not c.exact and c.limit in BY_NAME
            )
        )

    @classmethod
    def bounded(cls, cuts: Sequence[Cut]) -> "Pool":
        """Return the pool of the first `cuts` of each loss."""
        kept, count = [], Counter[int]()
        for cut in cuts:
            count[cut.event] += 1
            if count[cut.event] <= _PER_ENTRY * len(cut.vector):
                kept.append(cut)
        return cls(tuple(kept))

    @property
    def table(self) -> Array:
        """A row for each cut: its loss, limit and region by number, its vector and its origin."""
        numbers = [
            (cut.event, _LIMITS.index(cut.limit), -1 if cut.region is None else cut.region)
            for cut in self.cuts
        ]
        return np.hstack([numbers, [np.r_[cut.vector, cut.origin] for cut in self.cuts]])

    @classmethod
    def from_table(cls, table: Array, system: System) -> "Pool":
        """Return the pool whose `table` this is. Raise a ValueError if there can be none."""
        limits = [_LIMITS.index(limit.name) for limit in system.enforced]
        allowed = range(len(system.events)), limits, range(-1, system.size)
        if not (all(map(np.all, map(np.isin, table.T, allowed))) and np.isfinite(table).all()):
            raise ValueError("its cuts are not those of this run")
        parts = zip(table[:, :3].astype(int).tolist(), *np.hsplit(table[:, 3:], 2), strict=True)
        return cls(
            tuple(
                Cut(event, 0, vector, _LIMITS[limit], origin, None if region < 0 else region)
                for (event, limit, region), vector, origin in parts
            )
        )


def table_shape(system: System) -> tuple[int, int]:
    """Return the most rows that a pool's table can have, and its width."""
    size = system.swing.layout.size
    return _PER_ENTRY * size * len(system.events), 3 + 2 * size
