"""The levels that storage starts from, aims for and must keep to, for each snapshot."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.stochastic.storage.exchange import Exchange
from pypsa_regfreq.system import Tables, attributes
from pypsa_regfreq.system.components import (
    STORAGE,
)
from pypsa_regfreq.system.tables import static

TARGET = "level_target"
NOISE = 1e-5  # MWh by which a solver may miss a level
_COUNTED_ON = 0.5  # the share of a rating on which the way to a stated level relies


@dataclass(frozen=True)
class Levels:
    """PyPSA's rules for the levels of one component. Arrays are (snapshot, asset), in MWh.

    A stretch is the snapshots through which an asset's level carries over.
    """

    tables: Tables
    component: str
    exchange: Exchange

    @cached_property
    def table(self) -> pd.DataFrame:
        """The component's active assets."""
        return static(self.tables.n, self.component)

    def _get(self, attribute: str) -> Array:
        return self.tables.get(self.component, attribute, self.table.index)

    @cached_property
    def _per_period(self) -> tuple[np.ndarray, np.ndarray]:
        """Which assets start anew in each investment period, and which of them are cyclic."""
        _, initial, cyclic = STORAGE[self.component]
        reset, cycles = (
            self.table[f"{column}_per_period"].to_numpy(bool) & self.tables.n.has_periods
            for column in (initial, cyclic)
        )
        return reset | cycles, cycles

    @cached_property
    def cyclic(self) -> np.ndarray:
        """Which assets must end a stretch as they began it."""
        return np.where(
            *self._per_period, self.table[STORAGE[self.component].cyclic].to_numpy(bool)
        )

    @cached_property
    def built(self) -> np.ndarray:
        """Where an asset exists."""
        return self.tables.built(self.component, self.table.index) > 0

    @cached_property
    def opens(self) -> np.ndarray:
        """Where a stretch begins. An asset that is not built has stretches of one snapshot."""
        built, period = self.built, self.tables.snapshots.get_level_values(0).to_numpy()[:, None]
        anew = (period[1:] != period[:-1]) & self._per_period[0]
        return np.vstack([np.ones_like(built[:1]), anew | ~built[1:] | ~built[:-1]])

    @cached_property
    def closes(self) -> np.ndarray:
        """Where a stretch ends."""
        return np.roll(self.opens, -1, axis=0)

    @cached_property
    def kept(self) -> Array:
        """The share of the level before that the standing loss leaves."""
        return np.nan_to_num(kept_share(self.tables, self.component), nan=1.0)

    @cached_property
    def capacity(self) -> Array:
        """The lowest and the highest level, as (2, snapshot, asset)."""
        if self.component == "Store":
            share, size = np.stack([self._get("e_min_pu"), self._get("e_max_pu")]), "e_nom"
        else:
            share, size = np.multiply.outer([0, 1], self._get("max_hours")), "p_nom"
        share = np.where(np.isnan(share), np.array([0, 1])[:, None, None], share)
        return share * np.where(share == 0, 0, self.table[size].to_numpy(float))

    @cached_property
    def fixed(self) -> Array:
        """The levels that the user set, and NaN elsewhere."""
        return self._get(f"{STORAGE[self.component].name}_set")

    @cached_property
    def initial(self) -> Array:
        """The level that the user stated for the start."""
        return self._get(STORAGE[self.component].initial)

    def began(self) -> Array:
        """Return the level with which each snapshot's stretch begins.

        Cyclic storage begins half full, or as near to that as lets it keep its bounds.
        """
        if not self.cyclic.any():
            return self.initial
        bounds, gains = within(self.capacity, self.fixed), self._gains
        endless = ~np.isfinite(self.capacity).all(0)
        half = np.where(endless, np.clip(0, *self.capacity), np.nan_to_num(self.capacity).mean(0))
        level = spread(half, self.opens).clip(*self.start_range)
        for cycle in (False, True):
            ends = within(bounds, self._closing(level).clip(*bounds)) if cycle else bounds
            needed = (self._corridor(ends, gains, self.kept) - gains[::-1]) / self._divisor
            level = level.clip(*spread(needed.clip(*self._widest), self.opens))
        return np.where(self.cyclic, level, self.initial)

    @cached_property
    def _widest(self) -> tuple[Array, Array]:
        return self.capacity[0].min(0), self.capacity[1].max(0)

    @cached_property
    def _gains(self) -> Array:
        """The least and the most that the level can gain; without limit where data are missing."""
        gains = np.stack([self.exchange.least, self.exchange.most])
        return np.where(np.isnan(gains), np.array([-np.inf, np.inf])[:, None, None], gains)

    def _closing(self, began: Array) -> Array:
        return np.where(self.closes & self.cyclic, began, np.nan)

    @cached_property
    def start_range(self) -> Array:
        """The lowest and the highest level at which a stretch can end, and so a cycle begin."""
        ends = within(self.capacity, self.fixed)
        for t in range(1, ends.shape[1]):
            reached = (ends[:, t - 1] * self._divisor[t] + self._gains[:, t]).clip(*ends[:, t])
            ends[:, t] = np.where(self.opens[t], ends[:, t], reached)
        return spread(ends, self.closes, back=True)

    def until_close(self, at: int) -> tuple[Array, Array]:
        """Return the share of a level that lasts to its stretch's end, and the range of gains."""
        ahead = ~np.logical_or.accumulate(self.closes[at:-1])
        lasts = np.where(ahead, self.kept[at + 1 :], 1)[::-1].cumprod(0)[::-1]
        lasts = np.vstack([lasts, np.ones_like(self.kept[:1])])
        gains = np.where(ahead & (lasts[1:] > 0), self._gains[:, at + 1 :], 0)
        return lasts[0], (gains * lasts[1:]).sum(1)

    @cached_property
    def _divisor(self) -> Array:
        return self.kept.clip(min=1e-9)

    def _corridor(self, bounds: Array, gains: Array, kept: Array) -> Array:
        """Return the lowest and the highest level from which all later `bounds` can be kept."""
        ends, kept = bounds.copy(), kept.clip(min=1e-9)
        with np.errstate(over="ignore"):
            for t in range(ends.shape[1] - 2, -1, -1):
                needed = ((ends[:, t + 1] - gains[::-1, t + 1]) / kept[t + 1]).clip(*ends[:, t])
                ends[:, t] = np.where(self.closes[t], ends[:, t], needed)
        return ends

    def limits(self, began: Array, joint: Array) -> Array:
        """Return the target, the ceiling, and the lowest and highest level at a window's end.

        The last two leave the later snapshots a schedule, as far as the asset alone and its `joint`
        corridor tell. Each is infinite where it asks no more than PyPSA's own constraints do.
        """
        own, exchange = within(self.capacity, self.fixed), self.exchange
        fixed = np.where(np.isnan(self.fixed), self._closing(began).clip(*own), self.fixed)
        bounds = within(self.capacity, fixed)
        lowest, highest = self._corridor(bounds, self._gains, self.kept)
        lowest = np.where(joint[0] > lowest + NOISE, np.minimum(joint[0], highest), lowest)
        highest = np.where(joint[1] < highest - NOISE, np.maximum(joint[1], lowest), highest)
        rates = np.stack([-exchange.discharge, exchange.charge]) * _COUNTED_ON
        kept = np.where(exchange.refills, 1.0, self.kept)
        floor, ceiling = self._corridor(bounds, np.nan_to_num(rates), kept)
        ceiling = np.where(exchange.discharge.any(0), np.maximum(ceiling, floor), np.inf)
        usual = np.where(exchange.refills, began, -np.inf)
        target = np.clip(self._way(began, fixed, usual), floor, ceiling)
        stated = read_target(self.tables, self.component)
        ceiling = np.where(np.isnan(stated), ceiling, np.inf)
        target = np.where(np.isnan(stated), target, stated).clip(lowest, highest)
        lower = np.stack([np.where(self.closes, -np.inf, target), lowest])
        upper = np.stack([np.where(self.closes, np.inf, ceiling), highest])
        lower[~np.isfinite(lower) | (lower <= own[0])] = -np.inf
        upper[~np.isfinite(upper) | (upper >= own[1])] = np.inf
        return np.stack([lower[0], upper[0], lower[1], upper[1]])

    def _way(self, began: Array, fixed: Array, otherwise: Array) -> Array:
        """Return the straight line in time from one fixed level, or the start, to the next."""
        hours = self.tables.weight("stores")[:, None] + 0 * began
        now, is_set = hours.cumsum(0), ~np.isnan(fixed)
        start, since = spread(
            np.stack([np.where(is_set, fixed, began), np.where(is_set, now, now - hours)]),
            is_set | self.opens,
        )
        end, until = spread(np.stack([fixed, now]), is_set | self.closes, back=True)
        way = start + (end - start) * (now - since) / (until - since).clip(min=1e-9)
        return np.where(np.isnan(way), otherwise, way)


def spread(values: Array, marked: np.ndarray, back: bool = False) -> Array:
    """Give each snapshot the value of the last marked one; with `back`, of the next."""
    if back:
        return spread(values[..., ::-1, :], marked[::-1])[..., ::-1, :]
    source = np.maximum.accumulate(np.arange(len(marked))[:, None] * marked, axis=0)
    return values[..., source, np.arange(marked.shape[1])]


def within(bounds: Array, fixed: Array) -> Array:
    """Return the bounds, which meet wherever a level is `fixed`."""
    return np.where(np.isnan(fixed), bounds, fixed)


def kept_share(tables: Tables, component: str) -> Array:
    """Return the share of the level before each snapshot that the standing loss leaves."""
    loss = tables.get(component, "standing_loss", static(tables.n, component).index)
    return (1 - loss) ** tables.weight("stores")[:, None]


def opening_level(tables: Tables, component: str, result: Callable[[str], Array]) -> Array:
    """Return the level, after the standing loss, from which a snapshot's results follow."""
    hours, level = tables.weight("stores")[:, None], result(STORAGE[component].name)
    if component == "Store":
        return level + hours * result("p")
    storing, dispatching, inflow = (
        tables.get(component, attribute, static(tables.n, component).index)
        for attribute in ("efficiency_store", "efficiency_dispatch", "inflow")
    )
    net = result("p_store") * storing - result("p_dispatch") / dispatching
    return level - hours * (net + inflow - result("spill"))


def read_target(tables: Tables, component: str) -> Array:
    """Return `level_target` in MWh, as (snapshot, asset). NaN means that none is stated."""
    c, table = tables.n.components[component], static(tables.n, component)
    constant = attributes.read(table, component, TARGET)
    series = c.dynamic.get(TARGET, pd.DataFrame())
    for name in series.columns.difference(c.static.index)[:1]:
        raise InputError(
            f"{c.list_name}_t.{TARGET} has a column '{name}', which is no {component}. Rename it."
        )
    if len(series.columns) and not series.index.isin(tables.n.snapshots).any():
        raise InputError(f"{c.list_name}_t.{TARGET} has none of the snapshots. Index it by them.")
    try:
        values = series.reindex(tables.snapshots, columns=table.index).to_numpy(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{c.list_name}_t.{TARGET} is not all MWh ({error}). Correct it."
        ) from None
    values = np.where(np.isnan(values), constant, values)
    signed = (tables.get(component, "e_min_pu", table.index, 0) < 0).any(0)
    for case, asset in np.argwhere(np.isinf(values) | (values < 0) & ~signed)[:1]:
        raise InputError(
            f"'{TARGET}' of {component} '{table.index[asset]}' is {values[case, asset]:g} at "
            f"{tables.name(case)}. Give a finite number of MWh, 0 or more."
        )
    return values
