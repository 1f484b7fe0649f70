"""The branches of one AC island: how they tie machines together, and what they lose."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pypsa_regfreq.dynamics.reduction import Array

_PASSES = 4  # of each fixed point; one shrinks the error about tenfold
_LOWEST_VOLTAGE = 0.9  # per unit; a real grid has the compensation to keep it


@dataclass(frozen=True, eq=False)
class Grid:
    """Buses that are all joined by branches. Per-unit values are on 1 MVA, as in PyPSA."""

    buses: int
    start: NDArray[np.intp]  # by branch
    end: NDArray[np.intp]
    reactance: Array
    resistance: Array

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        unit = sparse.eye_array(self.buses, format="csr")
        return unit[self.start] - unit[self.end]

    @cached_property
    def _ends(self) -> sparse.csr_array:
        """The matrix that puts half of a branch's value at each end, as (bus, branch)."""
        return sparse.csr_array(abs(self._incidence).T / 2)

    @cached_property
    def _susceptance(self) -> sparse.csc_array:
        weighted = sparse.diags_array(1 / self.reactance) @ self._incidence
        return sparse.csc_array(self._incidence.T @ weighted)

    @cached_property
    def _grounded(self) -> SuperLU:
        return splu(self._susceptance[1:, 1:])

    def reduced(self, bus: NDArray[np.intp], reactance: Array) -> tuple[NDArray, Array, Array]:
        """See the grid from machines that stand at `bus`, each behind a `reactance`.

        Returns each machine's node, the stiffness between nodes (MW per Hz and second), and each
        bus's frequency as a mix of the nodes', as (bus, node). The same mix shares a bus's
        imbalance among the nodes. Machines without reactance share the node of their bus.
        """
        behind = reactance > 0
        own, at = int(behind.sum()), bus[behind]
        node = np.cumsum(behind) - 1
        direct, place = np.unique(bus[~behind], return_inverse=True)
        node[~behind] = own + place
        tie = 1 / reactance[behind]
        grid = self._susceptance + sparse.diags_array(np.bincount(at, tie, self.buses) * 1.0)
        mix = np.zeros((self.buses, own + len(direct)))
        mix[direct, own + np.arange(len(direct))] = 1
        pull = -(grid @ mix)
        pull[at, np.arange(own)] += tie
        if len(rest := np.setdiff1d(np.arange(self.buses), direct)):
            mix[rest] = splu(sparse.csc_array(grid[rest][:, rest])).solve(pull[rest])
        across = mix[at] - np.eye(own, mix.shape[1])
        stiffness = mix.T @ (self._susceptance @ mix) + across.T @ (tie[:, None] * across)
        return node, np.pi * (stiffness + stiffness.T), mix

    def flows(self, injection: Array) -> Array:
        """Return the DC flows (MW) of injections that sum to zero."""
        if self.buses == 1:
            return np.zeros(len(self.start))
        angle = np.r_[0, self._grounded.solve(injection[1:])]
        return (angle[self.start] - angle[self.end]) / self.reactance

    def scheduled_flows(self, injection: Array, stated: Array) -> Array:
        """Return the `stated` flows, corrected to carry injections whose surplus branches lose."""
        lost, uncarried = np.ones(self.buses), injection - self._incidence.T @ stated
        for _ in range(_PASSES):
            flows = stated + self.flows(uncarried - injection.sum() * lost / lost.sum())
            if not (lost := self._ends @ (self.resistance * flows**2)).sum() > 0:
                break
        return flows

    def line_losses(self, flows: Array, held: NDArray[np.intp]) -> Array:
        """Return the MW that the branches lose, by bus. Machines hold the voltage at `held` buses.

        They also supply the reactive power that the branches take, which adds to the currents.
        """
        squares, voltage = flows**2, np.ones(self.buses)
        free = np.setdiff1d(np.arange(self.buses), held)
        if len(held) and len(free):
            factors = splu(sparse.csc_array(self._susceptance[free][:, free]))
            for _ in range(_PASSES):
                drop = factors.solve((self._ends @ (self.reactance * squares))[free])
                voltage[free] = (1 - drop).clip(_LOWEST_VOLTAGE, 1)
                start, end = voltage[self.start], voltage[self.end]
                reactive = (start - end) / self.reactance
                squares = (flows**2 + reactive**2) / ((start + end) / 2) ** 2
        return self._ends @ (self.resistance * squares)

    def losses_after(self, flows: Array, change: Array, pickup: Array, held: NDArray) -> Array:
        """Return the line losses by bus, once the injections `change` and `pickup` makes that up.

        `pickup` is each bus's share, and also supplies the rise in the losses themselves.
        """
        before = losses = self.line_losses(flows, held)
        for _ in range(2):
            net = change - (losses - before)
            losses = self.line_losses(flows + self.flows(net - net.sum() * pickup), held)
        return losses
