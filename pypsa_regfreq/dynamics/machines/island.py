"""One AC island just after an event, with a node for each machine.

With falls counted positive, and the columns of `sites` sharing each responder among the nodes:

    M dΔf/dt = loss − (D + C) Δf − T ∫Δf dτ − Σ sites·response
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pypsa_regfreq.dynamics.reduction import Array, swing_damping_matrix
from pypsa_regfreq.dynamics.state import BALANCED

Step = Callable[[int, Array], Array]
"""From a step's number and the fall (Hz) in its middle, to the mean MW of each responder in it."""

_DEEPEST = 1e4  # Hz; a settled fall beyond it counts as none at all
_BISECTIONS = 48


class Law(Protocol):
    """How responders of one kind answer. `data` is (parameter, responder), with their MW first."""

    def start(self, data: Array, step: float, steps: int) -> Step:
        """Return the function that takes them through the steps, in order."""

    def gain(self, data: Array, step: float) -> Array:
        """Return the most MW that each gives for each Hz, within a `step`."""

    def settled(self, data: Array, fall: float, deepest: Array) -> Array:
        """Return the MW that each gives in the end, having seen the `deepest` fall on the way."""


@dataclass(frozen=True, eq=False)
class Responders:
    """Providers that answer by one law."""

    law: Law
    sites: Array  # (responder, node): the mix of frequencies that each sees, and feeds
    data: Array  # (parameter, responder)


@dataclass(frozen=True, eq=False)
class Island:
    """The nodes of one island, and all that acts on them."""

    mass: Array  # (node), 2H/f0 in MWs per Hz
    stiffness: Array  # (node, node), MW per Hz and second
    damping: Array  # (node, node), MW/Hz, of loads and machines
    swing_damping: float  # the damping ratio that each swing gets besides
    loss: Array  # (node), MW
    responders: tuple[Responders, ...]
    regions: Array  # (region, node): each region's frequency as a mix of the nodes'

    @cached_property
    def _squares(self) -> Array:
        """The squared angular frequency of each mode, from the least."""
        scale = self.mass**-0.5
        return np.asarray(np.linalg.eigvalsh(scale[:, None] * self.stiffness * scale), float)

    @property
    def fastest(self) -> float:
        """The angular frequency of the fastest swing, in rad/s."""
        return float(np.sqrt(self._squares[-1].clip(min=0)))

    @property
    def restoring(self) -> bool:
        """Whether the grid pulls every swing back. A series capacitor can push machines apart."""
        return bool(self._squares[0] >= -1e-6 - 1e-13 * self._squares[-1])

    @cached_property
    def all_damping(self) -> Array:
        """D + C, in MW/Hz."""
        return self.damping + swing_damping_matrix(self.stiffness, self.mass, self.swing_damping)

    @cached_property
    def sites(self) -> Array:
        """The sites of all responders in their order, as (responder, node)."""
        return np.vstack([np.empty((0, len(self.mass))), *(r.sites for r in self.responders)])

    @property
    def unmoved(self) -> list[Array]:
        """The deepest falls of responders that have seen none."""
        return [np.zeros(len(group.sites)) for group in self.responders]

    def uncovered(self, fall: float, deepest: list[Array]) -> float:
        """Return the MW of the loss that response and damping leave, once settled at a `fall`.

        `deepest` holds the greatest fall that the responders of each law have seen.
        """
        pairs = zip(self.responders, deepest, strict=True)
        given = sum(r.law.settled(r.data, fall, seen).sum() for r, seen in pairs)
        return float(self.loss.sum() - given - self.damping.sum() * fall)

    def settled(self, deepest: list[Array]) -> float:
        """Return the least fall (Hz) at which response and damping cover the loss."""

        def covers(fall: float) -> bool:
            return self.uncovered(fall, deepest) <= BALANCED

        low, high = 0.0, _DEEPEST
        if covers(low) or not covers(high):
            return 0.0 if covers(low) else np.inf
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if covers(middle) else (middle, high)
        return high
