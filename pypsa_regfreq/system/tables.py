"""A network's tables as plain arrays, whether or not it has scenarios or periods."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import AssetError, InputError, some

Names: TypeAlias = Sequence[str] | pd.Index | np.ndarray


def require_network(n: object) -> None:
    """Refuse anything but a network."""
    if not isinstance(n, pypsa.Network):
        raise InputError(f"Expected a pypsa.Network, not a {type(n).__name__}. Load it first.")


def static(n: pypsa.Network, component: str, active: bool = True) -> pd.DataFrame:
    """Return a component's table by name, as the first scenario has it."""
    table = n.components[component].static
    if isinstance(table.index, pd.MultiIndex):
        table = table[table.index.get_level_values(0) == n.scenarios[0]].droplevel(0)
    return table[table["active"].astype(bool)] if active and "active" in table else table


def require_same_in_scenarios(
    n: pypsa.Network, component: str, columns: Sequence[str], names: Names | None = None
) -> None:
    """Refuse columns that differ between scenarios, since one fit serves them all."""
    table = n.components[component].static
    if not n.has_scenarios or table.empty:
        return
    counts = table[table.columns.intersection(columns)].groupby(level=1).nunique(dropna=False)
    for column, count in (counts if names is None else counts.loc[names]).items():
        if (count > 1).any():
            raise AssetError(
                f"'{column}' of {component} {some(count.index[count > 1])} differs between "
                "scenarios. Give it one value, and vary time series such as p_max_pu instead.",
                component,
                count.index[count > 1],
            )


def snapshot_name(label: Any) -> str:
    """Name a snapshot in a message, with its investment period if it has one."""
    if isinstance(label, tuple) and len(label) == 2:
        return f"{label[1]} of period {label[0]}"
    return str(label)


def select_snapshots(n: pypsa.Network, snapshots: Any = None) -> pd.Index:
    """Return `snapshots` as part of the network's own index; all of it for None."""
    require_network(n)
    if snapshots is None:
        return n.snapshots
    if isinstance(snapshots, slice):
        snapshots = n.snapshots[snapshots]
    wanted = snapshots if pd.api.types.is_list_like(snapshots) else [snapshots]
    if isinstance(wanted, tuple) and n.has_periods:
        wanted = [wanted]
    if not len(wanted):
        raise InputError("No snapshots were given. Pass some of n.snapshots, or None for all.")
    positions = n.snapshots.get_indexer(wanted if isinstance(wanted, pd.Index) else list(wanted))
    if (positions < 0).any():
        first, last, lacking = (snapshot_name(wanted[k]) for k in (0, -1, int(positions.argmin())))
        raise InputError(
            f"The snapshots asked for run from {first} to {last}, but the network's run from "
            f"{snapshot_name(n.snapshots[0])} to {snapshot_name(n.snapshots[-1])} and lack "
            f"{lacking}. Ask for fewer, or give longer series."
        )
    return n.snapshots[positions]


def breaks(n: pypsa.Network) -> tuple[np.ndarray, np.ndarray]:
    """Return the snapshots that open an investment period, and those that follow a gap in time."""
    opens = np.zeros(len(n.snapshots) - 1, bool)
    if n.has_periods:
        opens = np.diff(n.snapshots.get_level_values(0)) != 0
    times = n.snapshots.get_level_values(-1)
    gap = np.zeros_like(opens)
    if isinstance(times, pd.DatetimeIndex) and not opens.all():
        hours = np.diff(times.to_numpy()) / np.timedelta64(1, "h")
        usual = np.maximum(hours[~opens].min(), n.snapshot_weightings["stores"].to_numpy()[:-1])
        gap = ~opens & ((hours > usual * 1.001) | (hours <= 0))
    return np.flatnonzero(opens) + 1, np.flatnonzero(gap) + 1


class Tables:
    """Reads attributes as (case, asset) arrays. A case is one snapshot of one scenario."""

    def __init__(self, n: pypsa.Network, snapshots: Any = None) -> None:
        self.n = n
        self.snapshots = select_snapshots(n, snapshots)
        self.scenarios = list(n.scenarios) if n.has_scenarios else [None]
        self._rows = n.snapshots.get_indexer(self.snapshots)

    def __len__(self) -> int:
        return len(self.scenarios) * len(self.snapshots)

    @property
    def index(self) -> pd.Index:
        """The label of each case."""
        if not self.n.has_scenarios:
            return self.snapshots
        cases = pd.concat(dict.fromkeys(self.scenarios, self.snapshots.to_series()))
        return cases.index.set_names("scenario", level=0)

    def name(self, case: int) -> str:
        """Name a case in a message."""
        scenario, snapshot = divmod(case, len(self.snapshots))
        within = f" in scenario '{self.scenarios[scenario]}'" if self.n.has_scenarios else ""
        return f"snapshot {snapshot_name(self.snapshots[snapshot])}{within}"

    def get(self, component: str, attribute: str, names: Names, absent: float = np.nan) -> Array:
        """Return an asset's series where it has one, else its static value, else `absent`."""
        c = self.n.components[component]
        series = c.dynamic.get(attribute)
        values = np.full((len(self.scenarios), len(self.snapshots), len(names)), absent, float)
        for part, scenario in zip(values, self.scenarios if len(names) else [], strict=False):
            keys = names if scenario is None else [(scenario, name) for name in names]
            if attribute in c.static:
                part[:] = c.static[attribute].to_numpy()[c.static.index.get_indexer(keys)]
            if series is not None and not series.empty:
                columns = series.columns.get_indexer(keys)
                found = columns >= 0
                aligned = self._aligned(series, f"{c.list_name}_t.{attribute}")
                part[:, found] = aligned[np.ix_(self._rows, columns[found])]
        return values.reshape(len(self), len(names))

    def finite(self, component: str, attribute: str, names: Names) -> Array:
        """Return `get`, refusing missing values."""
        values = self.get(component, attribute, names)
        if not np.isfinite(values).all():
            case, asset = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"'{attribute}' of {component} '{names[asset]}' is {values[case, asset]} at "
                f"{self.name(case)}. Give it a number in every snapshot."
            )
        return values

    def built(self, component: str, names: Names) -> Array:
        """Return 1 where an asset exists in a case's investment period, else 0."""
        if not self.n.has_periods:
            return np.ones((len(self), len(names)))
        period = np.tile(self.snapshots.get_level_values(0), len(self.scenarios))[:, None]
        first = self.get(component, "build_year", names, 0)
        end = first + self.get(component, "lifetime", names, np.inf)
        return ((first <= period) & (period < end)).astype(float)

    def weight(self, kind: str) -> Array:
        """Return the hours that each case stands for: a column of the snapshot weightings."""
        hours = self.n.snapshot_weightings[kind].to_numpy(float)[self._rows]
        return np.tile(hours, len(self.scenarios))

    def probability(self) -> Array:
        """Return the weight of each case's scenario."""
        weights = self.n.scenario_weightings["weight"] if self.n.has_scenarios else [1.0]
        return np.repeat(np.asarray(weights, float), len(self.snapshots))

    def _aligned(self, series: pd.DataFrame, name: str) -> Array:
        if not series.index.equals(self.n.snapshots):
            series = series.reindex(self.n.snapshots)
        try:
            return series.to_numpy(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} holds more than numbers ({error}). Correct it.") from None


class Amended(Tables):
    """Tables in which some values stand in for the network's, which stays as it is."""

    def __init__(self, tables: Tables) -> None:
        super().__init__(tables.n, tables.snapshots)
        self._base = tables
        self._amended: dict[tuple[str, str], tuple[pd.Index, Array]] = {}

    def amend(self, component: str, attribute: str, names: Names, values: Array) -> None:
        """Let `values`, as (case, asset), stand for an attribute of some assets."""
        self._amended[component, attribute] = pd.Index(names), values

    def get(self, component: str, attribute: str, names: Names, absent: float = np.nan) -> Array:
        stated = self._base.get(component, attribute, names, absent)
        if (amended := self._amended.get((component, attribute))) is not None and len(amended[0]):
            found = amended[0].get_indexer(names)
            return np.where(found >= 0, amended[1][:, found], stated)
        return stated
