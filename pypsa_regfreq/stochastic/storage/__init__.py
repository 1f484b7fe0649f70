"""Storage between windows: the level that carries over, and the level to end a window with."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import some
from pypsa_regfreq.hook.frame import TIE_BREAK
from pypsa_regfreq.stochastic.horizon import Horizon
from pypsa_regfreq.stochastic.storage.exchange import Balance, read_exchange
from pypsa_regfreq.stochastic.storage.joint import JointLevels
from pypsa_regfreq.stochastic.storage.levels import (
    NOISE,
    TARGET,
    Levels,
    opening_level,
    read_target,
    spread,
)
from pypsa_regfreq.system import Tables, columns
from pypsa_regfreq.system.checks.spelling import require_spelt
from pypsa_regfreq.system.components import CONVERTERS, STORAGE
from pypsa_regfreq.system.tables import static

logger = logging.getLogger(__name__)

LIMITS = {"target": 1, "ceiling": -1, "lowest": 1, "highest": -1}
"""The limits on the level at a window's end: 1 for a lower one, and -1 for an upper one."""

FIRM = ("lowest", "highest", "start", "cycle", "served")
"""What gives way only if a window has no schedule otherwise; the last three as a cycle opens."""

ADVICE = (
    f" If earlier windows left the storage too empty or too full, give it a '{TARGET}', or use a "
    "longer look-ahead."
)

WORTH = 200 * TIE_BREAK
"""What a stored MWh is worth at the least: more than the tie-breaks on all that brings it there."""


@dataclass(frozen=True)
class Storage:
    """The storage of one component. Arrays are (snapshot, asset), from the snapshot `first` on."""

    component: str
    names: pd.Index
    first: int
    opens: np.ndarray  # where no level carries over, so that it starts at `began`
    began: Array  # MWh; a cycle's is before the standing loss, and a window may move it
    kept: Array  # the share of the level before that the standing loss leaves
    chooses: np.ndarray  # where a cycle opens
    whole: np.ndarray  # where a window sees a full cycle, and so chooses its start as PyPSA does
    limits: Array  # (limit, snapshot, asset) in MWh, for a window that ends there
    prices: Array  # (limit, snapshot, asset), of each MWh beyond a limit
    worth_keeping: np.ndarray  # by asset
    origin: int  # the snapshot at which the schedule, and the next three, begin
    levels: Levels
    guess: Array  # all of `began`
    joint: Array  # the lowest and the highest level that the other storage leaves it
    _moved: dict[bytes, Array] = field(default_factory=dict)

    @property
    def level(self) -> str:
        """The name of the level, as a variable and as a result."""
        return STORAGE[self.component].name

    def opening(self, position: int, level: Array) -> Array:
        """Apply the standing loss, which PyPSA leaves out in a model's first snapshot."""
        at = position - self.first
        anew = self.opens[at]
        kept = np.where(anew & ~self.levels.cyclic, 1.0, self.kept[at])
        return np.where(anew, self.began[at], level) * kept

    def start_from(self, window: pypsa.Network, position: int, level: Array | None) -> None:
        """Make the storage of the window at `position` go on from `level`; with None, from 0."""
        _, initial, cyclic = STORAGE[self.component]
        table = window.components[self.component].static
        table[[f"{cyclic}_per_period", f"{initial}_per_period", cyclic]] = False
        table[initial] = 0.0
        if level is not None:
            cycles = self.whole[position - self.first]
            table.loc[self.names, cyclic] = cycles
            table.loc[self.names, initial] = self.opening(position, level) * ~cycles

    def moved(self, position: int, result: Callable[[str], Array]) -> Array:
        """Return how far from `began` a cycle started, given the results of its first snapshot."""
        at, n = position - self.first, self.levels.tables.n
        opening = opening_level(Tables(n, n.snapshots[[position]]), self.component, result)[0]
        return _shift(opening, self.began[at], self.kept[at])

    def final_limits(self, positions: np.ndarray, chosen: Array) -> Array:
        """Return the limits at a window's end, as (limit, asset).

        A cycle must end at its start, which an earlier window has moved by `chosen`.
        """
        opening = self.chooses[positions[0] - self.first]
        chosen = np.where(opening, 0.0, chosen)
        limits = self._limits(chosen)[:, positions[-1] - self.first].copy()
        if opening.any():  # this window closes the cycle at whatever start it takes
            limits[2:] = self._limits(np.where(opening, np.nan, chosen))[
                2:, positions[-1] - self.first
            ]
        return limits

    def _limits(self, shift: Array) -> Array:
        if shift.any() and shift.tobytes() not in self._moved:
            # What an asset needs by itself follows its start, so only the rest of `joint` stays.
            alone = self.levels.limits(self.guess, np.nan * self.joint)[2:]
            joint = np.where(np.abs(self.joint - alone) > NOISE, self.joint, np.nan)
            limits = self.levels.limits(self.guess + shift, joint)
            self._moved[shift.tobytes()] = limits[:, self.first - self.origin :]
        return self._moved.get(shift.tobytes(), self.limits)

    def final_prices(self, positions: np.ndarray) -> Array:
        """Return the price of a MWh beyond each limit, from the dearest snapshot of a window."""
        return self.prices[:, positions - self.first].max(1)

    def warn_of_open_cycles(self, n: pypsa.Network, stop: int) -> None:
        """Warn if a cycle of the schedule in `n`, up to the snapshot `stop`, could not close."""
        levels, done = self.levels, stop - self.origin
        level = Tables(n, n.snapshots[self.origin : stop]).get(
            self.component, self.level, self.names
        )
        gap = np.abs(level - _as_scheduled(levels, self.guess.copy(), n, done)[:done])
        gap = np.where((levels.closes & levels.cyclic & levels.built)[:done], gap, 0).max(0)
        if (unclosed := gap > 100 * NOISE).any():
            logger.warning(
                "Cyclic %s %s ends up to %g MWh from where it began: no schedule was left that "
                "closes the cycle.%s",
                *(self.component, some(self.names[unclosed]), gap.max(), ADVICE),
            )

    def limited(self) -> np.ndarray:
        """Return which assets ever have each limit, as (limit, asset)."""
        return np.logical_or(np.isfinite(self.limits).any(1), self.chooses.any(0))


def read_storage(
    copy: pypsa.Network, n: pypsa.Network, horizon: Horizon, origin: int, uncertain: pd.Index
) -> tuple[Storage, ...]:
    """Return the storage of each component of the operable `copy` that has any.

    The schedule began at the snapshot `origin`, and `n` holds it as far as the run's first.
    """
    if all(static(copy, component).empty for component in STORAGE):
        return ()
    tables, span = Tables(copy, copy.snapshots[origin:]), horizon.span
    seen = slice(span.start - origin, span.stop - origin)
    costs = _energy_costs(Tables(copy, copy.snapshots[span.start : span.stop]))
    storage = [Levels(tables, *item) for item in read_exchange(tables, uncertain).items()]
    for levels in storage:
        _check_target(levels)
    lp, found = JointLevels(Balance(tables, uncertain, lines=True), storage), []
    parts = [len(storage[0].table)]
    starts = np.hsplit(lp.starts(np.hstack([levels.began() for levels in storage])), parts)
    starts = [_as_scheduled(s, b, n, seen.start) for s, b in zip(storage, starts, strict=False)]
    corridors = np.dsplit(lp.corridor(np.hstack(starts)), parts)
    for levels, began, joint in zip(storage, starts, corridors, strict=False):
        cycles = levels.opens & levels.cyclic & levels.built
        found.append(
            Storage(
                component=levels.component,
                names=levels.table.index,
                first=span.start,
                opens=levels.opens[seen],
                began=began[seen],
                kept=levels.kept[seen],
                chooses=cycles[seen],
                whole=_whole_cycles(levels, cycles, horizon, origin)[seen],
                limits=levels.limits(began, joint)[:, seen],
                prices=_prices(levels, *costs),
                worth_keeping=levels.exchange.drains & np.isfinite(levels.capacity[1]).all(0),
                origin=origin,
                levels=levels,
                guess=began,
                joint=joint,
            )
        )
    return tuple(found)


def _check_target(levels: Levels) -> None:
    """Refuse a misspelt `level_target`, and warn of one that looks like another unit."""
    c, names = levels.tables.n.components[levels.component], levels.table.index
    target, size = read_target(levels.tables, c.name), levels.capacity[1].max(0)
    require_spelt(levels.tables.n, c.name, [TARGET], [])
    most = np.nan_to_num(target).max(0)
    for odd, why in (
        (most > size * (1 + 1e-6), "is above its capacity, so it aims to be full"),
        ((most > 0) & (most <= 1) & (size >= 20), "is at most 1, as a share would be"),
    ):
        if odd.any():
            logger.warning("'%s' of %s %s %s. It is in MWh.", TARGET, c.name, some(names[odd]), why)


def _as_scheduled(levels: Levels, began: Array, n: pypsa.Network, done: int) -> Array:
    """Return where each stretch begins; a cycle that is under way began as `n` has it."""
    c, names = levels.component, levels.table.index
    if not done or not levels.cyclic.any():
        return began
    past = Tables(n, levels.tables.snapshots[:done])
    opening = opening_level(past, c, lambda result: np.nan_to_num(past.get(c, result, names)))
    began[:done] += np.where(levels.cyclic, _shift(opening, began[:done], levels.kept[:done]), 0)
    return spread(began, levels.opens)


def _shift(opening: Array, guess: Array, kept: Array) -> Array:
    """Return how far from its guess a cycle starts, given what the standing loss left of it."""
    gap = opening - guess * kept
    return np.where(np.abs(gap) > NOISE, gap / kept.clip(min=1e-9), 0.0)


def _whole_cycles(levels: Levels, cycles: np.ndarray, horizon: Horizon, origin: int) -> np.ndarray:
    """Return where a cycle begins whose end lies within the same window."""
    chooses = cycles.copy()
    for at in np.flatnonzero(chooses.any(1)):
        chooses[at] &= levels.closes[horizon.window(origin + int(at))[-1] - origin]
    return chooses


def _energy_costs(tables: Tables) -> tuple[Array, Array]:
    """Return for each snapshot the most that plant could ask for a MWh, and each shedder's cost."""

    def values(component: str, attribute: str) -> Array:
        names = static(tables.n, component).index
        stated = tables.get(component, attribute, names)
        if not (c := tables.n.components[component]).has_piecewise(attribute):
            return stated
        most = c.piecewise[attribute].xs(attribute, axis=1, level="attribute").max().reindex(names)
        return np.where(most.isna(), stated, most)

    generators = static(tables.n, "Generator")
    sheds = generators.index.isin(columns.shedders(generators).index)
    generating = values("Generator", "marginal_cost") / generators["sign"].abs().to_numpy(float)
    sources = [generating[:, ~sheds], *(values(c, "marginal_cost") for c in STORAGE)]
    # The dearest fuel, through the dearest and least efficient link.
    dearest = np.abs(np.hstack(sources)).max(1, initial=1.0)
    converting = np.hstack([values(c, "marginal_cost") for c in CONVERTERS])
    dearest += np.abs(converting).max(1, initial=0.0)
    efficiency = np.hstack([values("Link", "efficiency"), values("Process", "rate1")])
    return dearest / efficiency.min(1, initial=1.0, where=efficiency > 0), generating[:, sheds]


def _prices(levels: Levels, dearest: Array, shedding: Array) -> Array:
    """Price a miss above any plant but below shedding; that of a firm limit above shedding too."""
    soft = np.minimum(5 * dearest, shedding.min(1, initial=np.inf) / 2)
    firm = 20 * np.maximum(5 * dearest, shedding.max(1, initial=0.0))
    prices = np.multiply.outer([soft, soft, firm, firm], levels.table["sign"].abs().to_numpy(float))
    # Room that may never be needed is no reason to spill.
    spills = (levels.tables.get(levels.component, "inflow", levels.table.index, 0) > 0).any(0)
    prices[1][:, spills] = 2 * WORTH
    return prices
