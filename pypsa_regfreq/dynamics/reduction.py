"""Stiffness matrices: building them, and seeing them from fewer nodes."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

Array = NDArray[np.float64]


def laplacian(size: int, ties: Iterable[tuple[int, int, float]]) -> Array:
    """Return the stiffness matrix of ties (from, to, MW per Hz and second)."""
    matrix = np.zeros((size, size))
    for i, j, stiffness in ties:
        if i != j:
            matrix[[i, j, i, j], [i, j, j, i]] += stiffness * np.array([1, 1, -1, -1])
    return matrix


def islands(stiffness: Array) -> list[NDArray[np.intp]]:
    """Return the nodes of each synchronous island."""
    count, label = connected_components(stiffness != 0, directed=False)
    return [np.flatnonzero(label == island) for island in range(count)]


def followers(stiffness: Array, kept: NDArray[np.bool_]) -> Array:
    """Return each node's frequency as a mix of the kept nodes' (Kron reduction), in one island.

    `kept` may be a stack of masks, if each keeps equally many nodes.
    """
    order, size = np.argsort(~kept, axis=-1, kind="stable"), kept.sum(-1).max()
    leaders, rest = order[..., None, :size], order[..., size:, None]
    led = -np.linalg.solve(stiffness[rest, rest.swapaxes(-1, -2)], stiffness[rest, leaders])
    own = np.broadcast_to(np.eye(size), (*kept.shape[:-1], size, size))
    return np.take_along_axis(np.concatenate([own, led], -2), order.argsort(-1)[..., None], -2)


def between_centres(stiffness: Array, spread: Array) -> Array:
    """Return the stiffness between regions of one island.

    Column r of `spread` shares region r's injection among the buses, and sums to one.
    """
    buses, regions = spread.shape
    # Adding a constant matrix makes the Laplacian invertible, and balanced injections ignore it.
    grounded = stiffness + np.abs(stiffness).max(initial=1.0) / buses
    transfers = np.eye(regions)[:, 1:] - np.eye(regions)[:, :1]
    injections = spread @ transfers
    compliance = injections.T @ np.linalg.solve(grounded, injections)
    return transfers @ np.linalg.solve(compliance, transfers.T)


def swing_modes(stiffness: Array, inertia: Array, frequency: float) -> tuple[Array, Array]:
    """Return one island's undamped modes, slowest first: Hz, and shapes as (node, mode).

    The first mode is the common fall, at 0 Hz.
    """
    kept = inertia > 0
    mix = followers(stiffness, kept)
    scale = np.sqrt(frequency / (2 * inertia[kept]))
    squares, shapes = np.linalg.eigh(scale[:, None] * (mix.T @ stiffness @ mix) * scale)
    return np.sqrt(squares.clip(min=0)) / (2 * np.pi), mix @ (scale[:, None] * shapes)


def swing_damping_matrix(stiffness: Array, mass: Array, ratio: float) -> Array:
    """Return C (MW/Hz), which gives each swing mode a damping `ratio` and the common fall none.

    The nodes form one island, and each has a `mass` 2H/f0 above 0. Both arrays may be stacks.
    """
    root = np.sqrt(mass)
    squares, shapes = np.linalg.eigh(stiffness / root[..., None] / root[..., None, :])
    shapes = root[..., None] * shapes[..., 1:]
    rates = 2 * ratio * np.sqrt(squares[..., None, 1:].clip(min=0))
    return np.asarray((shapes * rates) @ shapes.swapaxes(-1, -2))
