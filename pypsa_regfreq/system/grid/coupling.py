"""The grid between the regions' centres: how it shares a loss, and what a split leaves of it."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_regfreq.dynamics import Array, islands
from pypsa_regfreq.system.grid import Regions, regional_stiffness

_NEGLIGIBLE = 1e-9  # share


@dataclass(frozen=True)
class Coupling:
    """The regions' stiffness, and the buses' from which it follows unless the spec states it."""

    regions: Regions
    stiffness: Array  # (region, region), MW per Hz and second
    nodal: Array | None = None  # (bus, bus)
    spread: Array | None = None  # (bus, region), each bus's share of its region's centre

    def centred(self, spread: Array) -> "Coupling":
        """Return the same grid between other centres."""
        assert self.nodal is not None
        stiffness = regional_stiffness(self.nodal, self.regions, spread)
        return replace(self, stiffness=stiffness, spread=spread)

    def parted(self, side: np.ndarray) -> "Coupling":
        """Return the grid without its branches between the regions in `side` and the others."""
        if self.nodal is None or self.spread is None:
            return replace(self, stiffness=_parted(self.stiffness, side))
        nodal = _parted(self.nodal, side[self.regions.of_bus.to_numpy()])
        return replace(self, nodal=nodal).centred(self.spread)

    def shares(self, bus: str) -> Array:
        """Return the share of a sudden imbalance at a bus that each region meets.

        The machines' angles cannot jump, so the shares are those that move no centre against
        another. Where the spec states the corridors, the bus's own region meets it all.
        """
        shares = self.regions.members(np.array([bus], object))[0]
        if self.nodal is None or self.spread is None:
            return shares
        at = self.regions.of_bus.index.get_loc(bus)
        buses = next(buses for buses in islands(self.nodal) if at in buses)
        within = np.flatnonzero(self.spread[buses].any(0))
        nodal, spread = self.nodal[np.ix_(buses, buses)], self.spread[np.ix_(buses, within)]
        transfers = np.eye(len(within))[:, 1:] - np.eye(len(within))[:, :1]
        grounded = nodal + np.abs(nodal).max(initial=1.0) / len(buses)
        angles = np.linalg.solve(grounded, spread @ transfers).T
        moved = angles @ ((buses == at) - spread @ shares[within])
        shares[within] += transfers @ np.linalg.solve(angles @ spread @ transfers, moved)
        shares[np.abs(shares) < _NEGLIGIBLE] = 0
        return np.asarray(shares / shares.sum())


def _parted(stiffness: Array, side: np.ndarray) -> Array:
    ties = stiffness * (side[:, None] == side) * (1 - np.eye(len(side)))
    return np.asarray(ties - np.diag(ties.sum(1)))
