"""Which buses swing together, from the slow modes of the nodal grid."""

import logging

import numpy as np
import pandas as pd
import pypsa
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from pypsa_regfreq.dynamics import Array, islands
from pypsa_regfreq.dynamics.reduction import swing_modes
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.spec import Contingency, SecuritySpec
from pypsa_regfreq.system import grid
from pypsa_regfreq.system.checks.soundness import require_known_buses
from pypsa_regfreq.system.grid import branches
from pypsa_regfreq.system.model import System, inertia_by_bus
from pypsa_regfreq.system.notices import warns_once
from pypsa_regfreq.system.providers import read_fleets

logger = logging.getLogger(__name__)

_MODE_TOLERANCE = 0.2


@warns_once
def suggest_regions(n: pypsa.Network, k: int) -> pd.Series:
    """Propose regions whose buses swing together.

    The method is slow coherency. Of the k slowest modes, it takes the k machines that swing most
    unlike each other, and puts each bus with the one that it follows most. Regions are connected,
    and no region spans two synchronous islands.

    Parameters
    ----------
    n : pypsa.Network
        The network, with reactances and `inertia_constant`.
    k : int
        The number of regions.

    Returns
    -------
    pandas.Series
        The region of each AC bus, for `n.buses["region"]`.

    Raises
    ------
    InputError
        If `k` is below the number of AC islands, or above that of buses with inertia.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> rf.suggest_regions(rf.gb2030(), 2).to_dict()
    {'England': 'Region 1', 'Scotland': 'Region 2'}
    """
    require_known_buses(n)
    buses = grid.ac_buses(n)
    for doubt in branches.reactance_doubts(n):
        logger.warning("%s", doubt)
    spec = SecuritySpec(contingencies=(Contingency(region="all", loss=1),))
    _, inertia = inertia_by_bus(n, read_fleets(n, spec, grid.one_region(n)), buses)
    nodal = branches.nodal_stiffness(n, buses, doubtful=True)
    branches.require_restoring(n, nodal, inertia > 0)
    parts = islands(nodal)
    most = sum(max(int((inertia[part] > 0).sum()), 1) for part in parts)
    if not isinstance(k, int | np.integer) or not len(parts) <= k <= most:
        raise InputError(
            f"Cannot form {k} regions: each needs a bus with inertia, and each AC island needs a "
            f"region. Ask for {len(parts)} to {most}, or set inertia_constant on more plants."
        )
    modes = [_modes(nodal[np.ix_(part, part)], inertia[part]) for part in parts]
    swings = sorted((hertz, i) for i, (speeds, _) in enumerate(modes) for hertz in speeds[1:])
    extra = np.bincount([i for _, i in swings[: k - len(parts)]], minlength=len(parts))
    leader = np.zeros(len(buses), int)
    for part, (_, shapes), count in zip(parts, modes, extra + 1, strict=True):
        leader[part] = part[_leaders(shapes[:, :count], inertia[part], nodal[np.ix_(part, part)])]
    labels = [f"Region {code + 1}" for code in pd.factorize(leader)[0]]
    return pd.Series(labels, buses, name="region")


def _modes(nodal: Array, inertia: Array) -> tuple[Array, Array]:
    if not inertia.any():
        return np.zeros(1), np.ones((len(inertia), 1))
    return swing_modes(nodal, inertia, frequency=50)


def _leaders(shapes: Array, inertia: Array, nodal: Array) -> np.ndarray:
    """Return the reference machine of each bus of one island."""
    if shapes.shape[1] == 1:
        return np.zeros(len(shapes), int)
    machines = np.flatnonzero(inertia > 0)
    references = machines[qr(shapes[machines].T, pivoting=True)[2][: shapes.shape[1]]]
    leader = references[(shapes @ np.linalg.inv(shapes[references])).argmax(1)]
    # A bus that is cut off from its reference joins the neighbour that holds it most stiffly.
    _, piece = connected_components((nodal != 0) & (leader[:, None] == leader), directed=False)
    settled = piece == piece[leader]
    while not settled.all():
        ties = np.abs(nodal) * np.outer(~settled, settled)
        bus, neighbour = np.unravel_index(ties.argmax(), ties.shape)
        leader[bus], settled[bus] = leader[neighbour], True
    return leader


def warn_if_incoherent(n: pypsa.Network, system: System) -> None:
    """Warn where the regions' modes are far from the slowest modes of the nodal grid."""
    of_bus = system.regions.of_bus
    if system.spec.corridors is not None or len(of_bus) == system.size:
        return
    nodal = branches.nodal_stiffness(n, of_bus.index)
    least, most = inertia_by_bus(n, system.fleets, of_bus.index)
    inertia = np.where(np.bincount(of_bus, least)[of_bus] > 0, least, most)
    regional = np.bincount(of_bus, inertia, system.size)
    for buses in islands(nodal):
        regions = np.unique(of_bus.iloc[buses])
        if (regional[regions] > 0).sum() < 2:
            continue
        frequency = system.spec.frequency
        stiffness = system.stiffness[np.ix_(regions, regions)]
        ours = swing_modes(stiffness, regional[regions], frequency)[0][1:]
        true = swing_modes(nodal[np.ix_(buses, buses)], inertia[buses], frequency)[0][1:]
        true = true[: len(ours)]
        if (np.abs(ours / true - 1) > _MODE_TOLERANCE).any():
            logger.warning(
                "The regions swing at %s Hz, but the slowest modes of the nodal grid are %s Hz. "
                "Their buses do not move together, so regional results may miss local swings. "
                "Try rf.suggest_regions.",
                ours.round(2).tolist(),
                true.round(2).tolist(),
            )
