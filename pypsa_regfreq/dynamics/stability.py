"""Whether small swings grow, where response follows frequency with a delay and a lag."""

from collections.abc import Sequence
from math import comb, factorial

import numpy as np

from pypsa_regfreq.dynamics.modes import Modes
from pypsa_regfreq.dynamics.reduction import Array
from pypsa_regfreq.dynamics.shapes import Curve

_ORDER = 6  # of the Padé approximant: true for a delay of up to 1.3 periods of a swing
_SLOWEST = 1e-3  # rad/s; anything slower is a drift
_FASTEST_DECAY = -1.0  # 1/s; stands for a system that has no swing at all


def growth_rate(modes: Modes, gains: Sequence[tuple[Curve, Array]]) -> Array:
    """Return the rate (1/s) at which each state's worst swing grows; negative if all die away.

    Each curve comes with its gain (MW/Hz) as (state, region).
    """
    into = np.concatenate([modes.into_modes.real, modes.into_modes.imag], axis=1)
    out = np.concatenate([modes.into_regions.real, -modes.into_regions.imag], axis=2)
    loops = [
        (_delay_and_lag(curve), into[:, :, region] * gain[:, [region]], out[:, region])
        for curve, gain in gains
        for region in np.flatnonzero(gain.any(0))
    ]
    end = grid = into.shape[1]
    size = grid + sum(len(a) for (a, *_), _, _ in loops)
    system = np.zeros((len(into), size, size))
    rate = modes.rate[..., None] * np.eye(grid // 2)
    system[:, :grid, :grid] = np.block([[rate.real, -rate.imag], [rate.imag, rate.real]])
    for (a, b, c, d), pushes, fall in loops:
        own, end = slice(end, end + len(a)), end + len(a)
        system[:, own, own] = a
        system[:, own, :grid] = b[:, None] * fall[:, None]
        system[:, :grid, own] = -pushes[..., None] * c
        system[:, :grid, :grid] -= d * pushes[..., None] * fall[:, None]
    roots = np.linalg.eigvals(system)
    return np.asarray(roots.real.max(1, where=roots.imag > _SLOWEST, initial=_FASTEST_DECAY))


def _delay_and_lag(curve: Curve) -> tuple[Array, Array, Array, float]:
    """Return (a, b, c, d) of dx/dt = a·x + b·u and y = c·x + d·u, with y the late and lagged u."""
    powers = np.arange(_ORDER + 1 if curve.delay else 1)
    pade = np.array([comb(_ORDER, k) * factorial(2 * _ORDER - k) for k in powers], float)
    below = np.convolve(pade * curve.delay**powers, [1, curve.lag] if curve.lag else [1])
    above = np.pad(pade * (-curve.delay) ** powers, (0, len(below) - len(pade)))
    above, below = above / below[-1], below / below[-1]
    size = len(below) - 1
    last = 1.0 * (np.arange(size) == size - 1)
    a = np.eye(size, k=1) - np.outer(last, below[:-1])
    return a, last, (above - above[-1] * below)[:-1], above[-1]
