"""The linear parts of the model, stepped exactly over a block of equal time steps.

Within each step, an input is taken as the parabola through its latest three samples. A block thus
takes two samples from before it, and is one product of matrices however stiff the system is.
"""

import numpy as np

from pypsa_regfreq.dynamics.curves import Complex
from pypsa_regfreq.dynamics.modes import Modes
from pypsa_regfreq.dynamics.reduction import Array

PAST = 2
"""How many samples of an input a block takes from before its first step."""


def _weights(rate: Complex, step: float, steps: int) -> Complex:
    """Solve dz/dt = rate·z + u: z after each step, as a mix of z at the start and the samples."""
    x = rate * step
    small = np.abs(x) < 1e-3
    safe = np.where(small, 1, x)
    third = np.where(small, 1 / 6 + x / 24, ((np.expm1(safe) / safe - 1) / safe - 1 / 2) / safe)
    second = 1 / 2 + x * third
    first = np.where(small, 1 + x * second, np.expm1(safe) / safe)
    bend = third - second / 2
    samples = step * np.stack([bend, first - second - 2 * bend, second + bend], axis=-1)
    weights = np.zeros((*rate.shape, steps + 1, 1 + PAST + steps), complex)
    weights[..., 0, 0], decay = 1, np.exp(x)[..., None]
    for k in range(steps):
        weights[..., k + 1, :] = weights[..., k, :] * decay
        weights[..., k + 1, k + 1 : k + 4] += samples
    return weights[..., 1:, :]


def lag_block(lag: float, step: float, steps: int) -> tuple[Array, Array]:
    """Return a first-order lag's output after each step, for its start and for its samples."""
    if not lag:
        return np.zeros((steps, 1)), np.eye(steps, PAST + steps, PAST)
    weights = _weights(np.array(-1 / lag + 0j), step, steps).real
    return weights[:, :1], weights[:, 1:] / lag


def delay_block(delay: float, step: float, steps: int) -> tuple[int, Array]:
    """Return how to read a block's samples `delay` seconds late, with cubics between them.

    That is how many steps before the block to begin reading, and the matrix to apply there.
    """
    late = round(delay / step, 9)
    if late == int(late):
        return int(late), np.eye(steps)
    back = max(int(late) + 2, 3)
    nodes = np.arange(4.0)
    taps = np.linalg.solve(np.vander(nodes).T, np.vander([back - late], 4)[0])
    return back, np.sum([tap * np.eye(steps, steps + 3, k) for k, tap in enumerate(taps)], axis=0)


def grid_block(modes: Modes, step: float, steps: int, with_slope: bool) -> Array:
    """Return each state's matrix from (modes, deficit) to (modes, fall and perhaps its slope).

    The modes are their real and then their imaginary parts. The others run by step and region.
    """
    into, out = modes.into_modes, modes.into_regions
    states, count, regions = into.shape
    weights = _weights(modes.rate, step, steps)
    own = weights[:, :, -1, :1] * np.eye(count)
    driven = (weights[:, :, -1, 1:, None] * into[:, :, None]).reshape(states, count, -1)
    after = np.concatenate([own, 1j * own, driven], axis=-1)
    rows = [after.real, after.imag, _seen(weights, into, out)]
    if with_slope:
        rows.append(_seen(weights, into, out * modes.rate[:, None]))
        at_once = np.kron(np.eye(steps), modes.slope_per_mw)
        rows[-1][..., 2 * count + PAST * regions :] += at_once
    return np.concatenate(rows, axis=1)


def _seen(weights: Complex, into: Complex, out: Complex) -> Array:
    """Return the rows of Re(out·z), by step and region."""
    (states, count, steps, _), regions = weights.shape, out.shape[1]
    own = weights[..., 0].swapaxes(1, 2)[:, :, None] * out[:, None]
    paths = (out.swapaxes(1, 2)[..., None] * into[:, :, None]).reshape(states, count, -1)
    driven = (weights[..., 1:].reshape(states, count, -1).swapaxes(1, 2) @ paths).real
    driven = driven.reshape(states, steps, -1, regions, regions).swapaxes(2, 3)
    parts = [own.real, -own.imag, driven.reshape(states, steps, regions, -1)]
    return np.concatenate(parts, axis=-1).reshape(states, steps * regions, -1)
