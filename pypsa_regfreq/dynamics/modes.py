"""The swing equation of one island, solved by its modes."""

import copy
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pypsa_regfreq.dynamics.curves import Complex, Curves
from pypsa_regfreq.dynamics.reduction import Array, followers, swing_damping_matrix

_SLOWEST_RATE = 1e-8  # 1/s; stands in for the zero rate of an undamped system
_WORST_CONDITION = 1e4


class Modes:
    """The modes of states that have inertia in equally many regions; the other regions follow.

    With M = 2H/f0 and stiffness BᵀB, the coordinates (√M·Δf, B·∫Δf) make the system matrix
    skew-symmetric but for damping, so its eigenvectors are well conditioned.

    Each mode z obeys dz/dt = rate·z + into_modes·deficit, and the fall is Re(into_regions·z).
    """

    def __init__(
        self, stiffness: Array, mass: Array, damping: Array, swing_damping: float = 0.0
    ) -> None:
        kept = mass > 0
        size = int(kept[0].sum())
        mix = followers(stiffness, kept[:1] if (kept == kept[0]).all() else kept)
        reduced = mix.transpose(0, 2, 1) @ stiffness @ mix
        squares, shapes = np.linalg.eigh(reduced)
        root = shapes[..., 1:] * np.sqrt(squares[:, None, 1:].clip(min=0))
        scale = mass[kept].reshape(-1, size) ** -0.5
        to_regions = mix * scale[:, None]

        system = np.zeros((len(mass), 2 * size - 1, 2 * size - 1))
        system[:, :size, :size] = -(to_regions.transpose(0, 2, 1) * damping[:, None]) @ to_regions
        if swing_damping:
            between = swing_damping_matrix(reduced, scale**-2, swing_damping)
            system[:, :size, :size] -= scale[..., None] * between * scale[:, None]
        system[:, :size, size:] = -scale[..., None] * root
        system[:, size:, :size] = -system[:, :size, size:].transpose(0, 2, 1)
        rate, vectors, inverse = _diagonalise(system)

        # Of each conjugate pair keep one, counted twice.
        order = np.argsort(-rate.imag, axis=1, kind="stable")
        order = order[:, : (rate.imag >= 0).sum(axis=1).max()]
        state = np.arange(len(mass))[:, None]
        rate = rate[state, order]
        count = 1 + np.sign(rate.imag)
        self.rate = np.where(np.abs(rate) < _SLOWEST_RATE, -_SLOWEST_RATE, rate)
        self.into_modes = inverse[state, order, :size] @ to_regions.transpose(0, 2, 1)
        shapes = vectors.transpose(0, 2, 1)[state, order, :size] * count[..., None]
        self.into_regions = to_regions @ shapes.transpose(0, 2, 1)

    def __getitem__(self, states: np.ndarray) -> "Modes":
        part = copy.copy(self)
        vars(part).update({name: values[states] for name, values in vars(self).items()})
        return part

    @property
    def slope_per_mw(self) -> Array:
        """The slope (Hz/s) that a MW of deficit gives at once, as (state, region, its region)."""
        return np.asarray((self.into_regions @ self.into_modes).real)

    def stretches(
        self, times: Array, deficit: Array, shown: np.ndarray
    ) -> Iterator[tuple[float, float, Curves]]:
        """Yield (begin, end, fall in Hz) in the regions `shown`.

        The deficit (state, region, time; MW) is linear between `times`.
        """
        forcing = self.into_modes @ deficit
        rate, into_regions = self.rate, self.into_regions[:, shown]
        modes = np.zeros_like(rate)
        for k, (begin, end) in enumerate(pairwise(times)):
            length = end - begin
            growth = (forcing[..., k + 1] - forcing[..., k]) / length
            weight = modes + (forcing[..., k] + growth / rate) / rate
            slope = -growth / rate
            yield (
                begin,
                end,
                Curves(
                    start=(into_regions @ modes[..., None])[..., 0].real,
                    slope=(into_regions @ slope[..., None])[..., 0].real,
                    weight=into_regions * weight[:, None],
                    rate=rate,
                ),
            )
            modes = modes + weight * np.expm1(rate * length) + slope * length


def _diagonalise(system: Array) -> tuple[Complex, Complex, Complex]:
    rate, vectors = (part.astype(complex) for part in np.linalg.eig(system))
    try:
        inverse = np.linalg.inv(vectors)
        defective = np.abs(inverse).max(axis=(1, 2)) > _WORST_CONDITION
    except np.linalg.LinAlgError:
        inverse, defective = np.empty_like(vectors), np.ones(len(system), dtype=bool)
    if defective.any():
        # At critical damping two modes merge. A hair less damping parts them.
        size = system.shape[-1]
        nudged = system[defective] * (1 - np.diag(np.linspace(1e-7, 2e-7, size)))
        rate[defective], vectors[defective] = np.linalg.eig(nudged)
        inverse[defective] = np.linalg.inv(vectors[defective])
    return rate, vectors, inverse
