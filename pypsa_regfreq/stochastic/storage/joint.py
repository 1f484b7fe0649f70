"""The levels that storage needs when it shares supply, from an LP of the energy balances alone.

The LP has the ratings of Links and lines, but no ramps, commitment or security.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import milp

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.stochastic.storage.exchange import ENDLESS, Balance, storage_unit_flows
from pypsa_regfreq.stochastic.storage.levels import NOISE, Levels, spread, within

_LARGEST = 100_000  # variables; a larger LP would hold up the run
_Flow = tuple[np.ndarray, float, Array | float]  # variables; for each MW, dispatch and level gained


class JointLevels:
    """The LP over all snapshots. The assets of all `storage` stand side by side in its arrays."""

    def __init__(self, balance: Balance, storage: Sequence[Levels]) -> None:
        self._bounds: list[Array] = []
        self._sides: list[Array] = []
        self._terms: list[list[np.ndarray]] = []
        flows: dict[str, list[_Flow]] = {}
        for c, ends in balance.dispatch.items():
            if c not in ("Generator", "Load"):
                parts = (
                    storage_unit_flows(balance.tables) if c == "StorageUnit" else [(ends, 1, -1)]
                )
                flows[c] = [(_numbered(self._bounds, b), given, gain) for b, given, gain in parts]
        nodes = _numbered(self._sides, -balance.sums("Generator", "Load")[::-1])
        for port in balance.ports:
            for flow, given, _ in flows.get(port.component, ()):
                self._add(nodes[:, port.node], flow, given * port.factor * (port.node >= 0))
        levels = [self._define_level(s, flows[s.component]) for s in storage]
        self._level, self._carried, self._closes, self._cycles = map(
            np.hstack, zip(*levels, strict=True)
        )

    def _add(self, rows: np.ndarray, variables: np.ndarray, weights: Array | float) -> None:
        if sum(part.shape[1] for part in self._bounds) <= _LARGEST:
            self._terms.append([a.ravel() for a in np.broadcast_arrays(weights, rows, variables)])

    def _define_level(self, s: Levels, flows: list[_Flow]) -> tuple[np.ndarray, ...]:
        """Add PyPSA's balance of the levels of one component."""
        level = _numbered(self._bounds, within(s.capacity, s.fixed))
        hours, initial = s.tables.weight("stores")[:, None], s.opens & ~s.cyclic
        inflow = hours * s.tables.get(s.component, "inflow", s.table.index, 0)
        sides = np.stack([inflow.clip(max=0), inflow]) + np.where(initial, s.initial, 0)
        carried = _numbered(self._sides, np.where(s.built, sides, np.nan))
        before = np.where(s.opens, spread(level, s.closes, back=True), np.roll(level, 1, axis=0))
        self._add(carried, level, 1.0)
        self._add(carried, before, -s.kept * ~initial)
        for flow, _, gain in flows:
            self._add(carried, flow, -hours * gain)
        return level, carried, s.closes, s.closes & s.cyclic & s.built

    def starts(self, guess: Array) -> Array:
        """Return where each stretch begins: a cycle as near to its `guess` as has a schedule."""
        if not self._cycles.any():
            return guess
        ends = guess[None, self._cycles].repeat(2, axis=0)
        self._add(near := _numbered(self._sides, ends), self._level[self._cycles], 1.0)
        away = _numbered(self._bounds, np.stack([0 * ends, np.inf + ends]))
        self._add(near, away, np.array([[1.0], [-1.0]]))
        levels = self._solve(away, 1.0, _joined(self._bounds), _joined(self._sides))
        found = spread(np.where(self._cycles, levels, np.nan), self._closes, back=True)
        return np.where(np.abs(found - guess) > NOISE, found, guess)

    def corridor(self, began: Array) -> Array:
        """Return the lowest and the highest course of the levels that has a schedule, or NaN."""
        bounds, courses = _joined(self._bounds), []
        bounds[:, self._level[self._cycles]] = began[self._cycles]
        for end, sign in enumerate((1, -1)):
            # Energy may vanish from the one and appear in the other, so each shows only a need.
            sides = _joined(self._sides)
            sides[end, self._carried] = -sign * np.inf
            limited = np.isfinite(bounds[end, self._level])
            levels = self._solve(self._level[limited], sign, bounds, sides)
            courses.append(np.where(limited & ~self._closes, levels, np.nan))
        return np.stack(courses)

    def _solve(self, paid: np.ndarray, cost: float, bounds: Array, sides: Array) -> Array:
        """Return the levels, or NaN if the LP is too large, lacks data or has no solution."""
        shape, x = (sides.shape[1], bounds.shape[1]), None
        if shape[1] <= _LARGEST and all(np.isfinite(term[0]).all() for term in self._terms):
            weights, *places = map(np.concatenate, zip(*self._terms, strict=True))
            matrix = sparse.csc_array((weights, tuple(places)), shape)
            costs = cost * np.isin(np.arange(shape[1]), paid)
            x = milp(costs, bounds=tuple(bounds), constraints=(matrix, *sides)).x
        return np.full(self._level.shape, np.nan) if x is None else x[self._level]


def _numbered(known: list[Array], ends: Array) -> np.ndarray:
    """Add variables or constraints by their lower and upper `ends`, and return their numbers."""
    first = sum(part.shape[1] for part in known)
    known.append(ends.reshape(2, -1))
    return first + np.arange(ends[0].size).reshape(ends.shape[1:])


def _joined(known: list[Array]) -> Array:
    ends = np.hstack(known)
    return np.where(np.abs(ends) < ENDLESS / 2, ends, [[-np.inf], [np.inf]])
