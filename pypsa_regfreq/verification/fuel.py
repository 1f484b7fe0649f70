"""How much of the links' response a schedule's spare fuel and stored energy can deliver.

Response that is held for a time takes extra power at a link's bus. That power must come from spare
capacity or from storage, through links with room to spare, and leave every other flow as it is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import SolveError
from pypsa_regfreq.system import ratings
from pypsa_regfreq.system.components import STORAGE
from pypsa_regfreq.system.flows import dispatch
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.providers.supply import Supplier
from pypsa_regfreq.system.tables import Tables
from pypsa_regfreq.verification import levels
from pypsa_regfreq.verification.past import energy_left

_SHORT = 1e-4  # MW by which a solver's rounding may leave a claim short
_ENTRIES = 4_000_000  # of the dense blocks that are held at once


@dataclass(frozen=True)
class Claims:
    """What providers say that they hold, for each product: a service, or inertial power."""

    stated: Array  # (case, product, link), electrical MW
    possible: Array  # (case, product, link), as far as the link itself allows
    hours: Array  # (product,)
    charging: Array  # (case, link), MW of charging that can stop
    overlap: Array  # (case, 1), hours of scheduled output that overlap a held response


def spare(source: Supplier, tables: Tables, overlap: Array) -> tuple[Array, Array]:
    """Return the MW and the MWh by which each asset can change its dispatch, as (case, asset).

    Storage must also serve its scheduled flow for the hours of `overlap`.
    """
    component, names = source.component, source.names
    power = energy = np.full((len(tables), len(names)), np.inf)
    if component != "Store":
        lowest, highest = ratings.dispatch_bounds(tables, component, names, source.free)
        flow = dispatch(tables, component, names).clip(lowest, highest)
        power = highest - flow if source.direction > 0 else flow - lowest
    if component == "Generator":
        energy = energy_left(tables, names)
    if component in STORAGE:
        start, end = levels.usable(tables, component, names, source.free)
        energy = np.minimum(start - levels.drawn(tables, component, names) * overlap, end)
        energy = energy * tables.get(component, "efficiency_dispatch", names, 1)
    return np.nan_to_num(power, posinf=np.inf).clip(min=0), energy.clip(min=0)


def deliverable(fleet: Fleet, tables: Tables, claims: Claims) -> Array:
    """Return the MW that each link can deliver, as (case, product, link).

    Links on one bus get the same share of what they state. Between buses, the supply goes where it
    gives the most. So the total cannot rise when a resource is taken away.
    """
    if (supply := fleet.supply) is None:
        return 0 * claims.possible
    draws = supply.links.gains(tables, len(supply.buses)).clip(max=0)
    limited = draws.any((0, 1))
    cases = np.flatnonzero((claims.possible[..., limited] > _SHORT).any((1, 2)))
    credit = claims.possible.copy()
    if not len(cases):
        return credit
    nothing = np.zeros((len(tables), 0))
    room = [spare(source, tables, claims.overlap) for source in supply.suppliers]
    power, energy = (np.hstack([nothing, *(pair[k] for pair in room)]) for k in (0, 1))
    gains = [source.gains(tables, len(supply.buses)) for source in supply.suppliers]
    efficiency, own_bus = fleet.efficiency(tables), supply.links.ports["efficiency0"]
    at_own_bus = own_bus == np.arange(len(supply.buses))[:, None]
    spared = at_own_bus * (1 / efficiency - fleet.charging_efficiency(tables))[:, None]
    gained = np.concatenate([draws[..., :0], *gains], -1)
    program = _Program(claims, gained, -draws / efficiency[:, None], spared, power, energy, own_bus)
    for batch in np.array_split(
        cases, np.ceil(len(cases) * program.size / _ENTRIES).clip(1, len(cases))
    ):
        credit[batch] = program.solve(batch)
    return np.where(claims.possible - credit < _SHORT, claims.possible, credit)


class _Program:
    """For each case, an LP in the sources' changes x, the charging y that stops, the share λ of
    each bus's claims that is supplied, and the credit c."""

    def __init__(
        self,
        claims: Claims,
        gains: Array,
        taken: Array,
        spared: Array,
        power: Array,
        energy: Array,
        own: np.ndarray,
    ) -> None:
        """Take what each bus gains, loses and is spared for each MW of x, of response and of y."""
        self._claims, self._gains, self._taken, self._spared = claims, gains, taken, spared
        self._power, self._energy = power, energy
        # A link at an endless market shares nothing with the others there.
        self._group = pd.factorize(np.where(own >= 0, own, -1 - np.arange(len(own))))[0]
        products, count = claims.stated.shape[1:]
        shapes = [(products, gains.shape[-1]), (products, count), (products, count)]
        ends = np.cumsum([0, *map(np.prod, shapes), self._group.max() + 1])
        self._x, self._y, self._c = (
            np.arange(a, b).reshape(shape)
            for a, b, shape in zip(ends, ends[1:], shapes, strict=False)
        )
        self._share, self._width = ends[3] + self._group, ends[-1]
        self.size = products * gains.shape[1] * self._width

    def solve(self, cases: np.ndarray) -> Array:
        """Return the greatest credit in these cases."""
        blocks = list(self._constraints(cases))
        matrix = sparse.vstack([matrix for matrix, _ in blocks], format="csr")
        side = np.concatenate([side for _, side in blocks])
        cost, upper = (
            np.zeros((len(cases), self._width)),
            np.full((len(cases), self._width), np.inf),
        )
        cost[:, self._c], upper[:, self._c] = -1, self._claims.possible[cases]
        upper[:, self._share] = 1
        bounds = np.c_[np.zeros(upper.size), upper.ravel()]
        finite = np.isfinite(side)
        found = linprog(cost.ravel(), matrix[finite], side[finite], bounds=bounds)
        if not found.success:
            raise SolveError(f"The links' supply could not be checked: {found.message}")
        return found.x.reshape(cost.shape)[:, self._c].clip(min=0)

    def _constraints(self, cases: np.ndarray) -> Iterator[tuple[sparse.coo_array, Array]]:
        claims, x, y, c, share = self._claims, self._x, self._y, self._c, self._share
        stated, taken, spared = claims.stated[cases], self._taken[cases], self._spared[cases]

        def at_most(side: Any, *terms: tuple[np.ndarray, Any]) -> tuple[sparse.coo_array, Array]:
            return _at_most(len(cases), self._width, side, terms)

        for k in range(len(claims.hours)):
            # No bus gives more than it gains.
            yield at_most(
                0, (share, taken * stated[:, [k]]), (x[k], -self._gains[cases]), (y[k], -spared)
            )
            for part in (y[k], c[k]):
                yield at_most(0, (part[:, None], 1), (share[:, None], -stated[:, k, :, None]))
        yield at_most(self._power[cases], (x.T, 1))
        yield at_most(self._energy[cases], (x.T, claims.hours))
        yield at_most(claims.charging[cases], (y.T, 1))


def _at_most(
    cases: int, width: int, side: Any, terms: Sequence[tuple[np.ndarray, Any]]
) -> tuple[sparse.coo_array, Array]:
    """Return Σ weight·column ≤ side, from terms that broadcast to (case, constraint, term)."""
    parts = []
    for columns, weights in terms:
        first = width * np.arange(cases)[:, None, None]
        columns, weights = np.broadcast_arrays(first + columns, 1.0 * np.asarray(weights))
        count = weights.shape[1]
        case, row, term = np.nonzero(weights)
        parts.append((weights[case, row, term], case * count + row, columns[case, row, term]))
    weights, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.coo_array((weights, (rows, columns)), (cases * count, cases * width))
    return matrix, np.broadcast_to(side, (cases, count)).ravel()
