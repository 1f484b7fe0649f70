"""Operating states just after a loss, by named part and as vectors.

A state's vector is (H, R, D, PL, 1): inertia by region, response by service and region, damping by
region, the loss, and a constant. A linear constraint is a vector of coefficients in that order,
and holds where the product of the two is not negative. Only this module knows the order.

If a spec has a split, transit by region follows: the imbalance that adds up to nothing, because
power came into a side at one place and left it at another.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_regfreq.dynamics.reduction import Array

NO_INERTIA = 1e-3
"""MWs up to which a region counts as having none."""

BALANCED = 1e-6
"""MW up to which a deficit counts as a rounding error."""


def in_order(
    inertia: Any, response: Iterable, damping: Any, loss: Any, constant: Any, *transit: Any
) -> list:
    """List the parts of a vector in their order. `response` has one entry for each service."""
    return [inertia, *response, damping, loss, constant, *transit]


@dataclass(frozen=True)
class States:
    """Operating states just after a loss."""

    inertia: Array  # (state, region), MWs that are left
    response: Array  # (state, service, region), MW
    damping: Array  # (state, region), MW/Hz
    loss: Array  # (state, region), MW

    def __len__(self) -> int:
        return len(self.inertia)

    def __getitem__(self, index: Any) -> "States":
        return States(*(part[index] for part in vars(self).values()))

    @staticmethod
    def join(parts: Sequence["States"]) -> "States":
        """Put batches of states end to end."""
        return States(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))

    @property
    def vectors(self) -> Array:
        """The vector of each state, as (state, entry), after a loss in one region."""
        loss, response = self.loss.max(1, keepdims=True), self.response.swapaxes(0, 1)
        return np.hstack(in_order(self.inertia, response, self.damping, loss, np.ones_like(loss)))

    @property
    def loss_without_inertia(self) -> np.ndarray:
        """Where a region loses infeed and has no inertia left, as (state, region)."""
        return (self.loss > BALANCED) & (self.inertia <= NO_INERTIA)


class Layout:
    """Where each part stands in a vector, so that `vector[layout.inertia]` is its inertia.

    `amounts` covers H, R and D, and `variables` those and the loss.
    """

    def __init__(self, regions: int, services: int, transit: bool = False) -> None:
        self.regions, self.services = regions, services
        self.inertia = slice(0, regions)
        self.response = slice(regions, regions * (1 + services))
        self.damping = slice(self.response.stop, self.response.stop + regions)
        self.loss, self.constant = self.damping.stop, self.damping.stop + 1
        self.transit = slice(self.constant + 1, self.constant + 1 + regions * transit)
        self.size, self.has_transit = self.transit.stop, transit
        self.amounts, self.variables = slice(0, self.loss), slice(0, self.constant)

    def vector(self, **parts: Any) -> Array:
        """Return the vector of the named parts, with 0 in the others. Each part is broadcast."""
        vector = np.zeros(self.size)
        for name, value in parts.items():
            shape = (self.services, self.regions) if name == "response" else np.shape(value)
            vector[getattr(self, name)] = np.broadcast_to(value, shape).reshape(-1).squeeze()
        return vector

    def by_service(self, vectors: Array) -> Array:
        """Return the response in vectors, as (..., service, region)."""
        return vectors[..., self.response].reshape(*vectors.shape[:-1], self.services, self.regions)

    def states(self, vectors: Array, shares: Array) -> States:
        """Return the states of vectors, with the loss spread over the regions by `shares`."""
        inertia, damping = vectors[:, self.inertia], vectors[:, self.damping]
        loss = vectors[:, [self.loss]] * shares
        loss += vectors[:, self.transit] if self.has_transit else 0
        return States(inertia, self.by_service(vectors), damping, loss)

    def without_rounding(self, vectors: Array) -> Array:
        """Return a solver's vectors with no amount below 0. A split's flow has either sign."""
        vectors = vectors.copy()
        vectors[..., self.amounts] = vectors[..., self.amounts].clip(min=0)
        return vectors
