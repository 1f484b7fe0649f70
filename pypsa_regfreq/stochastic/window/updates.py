"""The numbers of a built window that can change without building it again, and how they do."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.hook.commitment import history_constraints, history_sides
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.storage import LIMITS
from pypsa_regfreq.stochastic.window.inputs import InputSeries, varying_inputs
from pypsa_regfreq.stochastic.window.model import energy_weight, limited_cases
from pypsa_regfreq.stochastic.window.operable import secured_assets
from pypsa_regfreq.stochastic.window.positions import MatrixIndex
from pypsa_regfreq.system.components import COMMITTABLE
from pypsa_regfreq.system.tables import static

# For each limit: its variable, its rating, and the sign with which it bounds that from each end.
_LIMITS = {
    **{(c, "p_max_pu"): ("p", "p_nom", {"upper": 1}) for c in COMMITTABLE},
    **{(c, "p_min_pu"): ("p", "p_nom", {"lower": 1}) for c in COMMITTABLE},
    **{(c, "s_max_pu"): ("s", "s_nom", {"upper": 1, "lower": -1}) for c in ("Line", "Transformer")},
}
_BOTH_SIDES = ("row_lower", "row_upper")


@dataclass(frozen=True)
class WindowData:
    """The data of one window. Beyond its `length`, its last snapshot is repeated."""

    positions: np.ndarray  # of its snapshots in the network
    length: int
    branches: Array  # the forecast, as (branch, snapshot, generator)
    initial: InitialConditions


def read_window(job: Job, hour: int, initial: InitialConditions, length: int = 0) -> WindowData:
    """Return the data of the window at `hour`, padded to `length` snapshots if that is given."""
    own = job.horizon.window(hour)
    padded = np.arange(length or len(own)).clip(max=len(own) - 1)
    return WindowData(own[padded], len(own), job.forecast.branches(own)[:, padded], initial)


Update = Callable[[Program, WindowData], None]


def updatable(job: Job, component: str, attribute: str, names: pd.Index) -> np.ndarray:
    """Return for which assets an input enters only bounds, right-hand sides or costs."""
    supplies = [f.supply for f in job.system.fleets if f.supply] if job.system else []
    supplying = names.isin([name for supply in supplies for name in supply.assets(component)])
    if (component, attribute) not in _LIMITS:
        demand = ((component, attribute) == ("Load", "p_set")) & ~supplying
        return (attribute == "marginal_cost") | demand
    table = static(job.n, component).loc[names]
    rating = _LIMITS[component, attribute][1]
    fixed = np.isfinite(table[rating].to_numpy(float))
    fixed &= ~table[f"{rating}_extendable"].to_numpy(bool)
    committed = np.asarray(table.get("committable", False), bool)
    return fixed & ~committed & ~supplying & ~names.isin(secured_assets(job.system, component))


def changing_inputs(job: Job) -> dict[tuple[str, str], pd.Index]:
    """Return the assets of each input that differs from window to window."""
    changing = {(c, a): names for c, a, names in varying_inputs(job.n, job.horizon.span)}
    if len(uncertain := job.forecast.names):
        key = ("Generator", "p_max_pu")
        changing[key] = uncertain.append(changing.get(key, uncertain).difference(uncertain))
    return changing


def changing_values(
    job: Job, component: str, attribute: str, names: pd.Index
) -> Callable[[WindowData], Array]:
    """Return a function that gives an input as (branch, snapshot, asset)."""
    series, count = InputSeries(job.n, component, attribute, names), len(job.probabilities)
    found = job.forecast.names.get_indexer(names)
    uncertain = (found >= 0) & ((component, attribute) == ("Generator", "p_max_pu"))

    def values(data: WindowData) -> Array:
        result = series.at(data.positions)[None].repeat(count, axis=0)
        result[..., uncertain] = data.branches[..., found[uncertain]]
        return result

    return values


@dataclass(frozen=True)
class Updates:
    """Yields the updates of a program that was `built` from the data `then`.

    Each shifts some numbers by the change in one input, and so keeps what else the model adds.
    """

    job: Job
    frame: Frame
    at: MatrixIndex
    built: Program
    then: WindowData

    def __iter__(self) -> Iterator[Update]:
        for (component, attribute), changing in changing_inputs(self.job).items():
            names = changing[updatable(self.job, component, attribute, changing)]
            if not len(names):
                continue
            values = changing_values(self.job, component, attribute, names)
            if attribute == "p_set":
                yield from self._loads(names, values)
            elif attribute == "marginal_cost":
                yield self._costs(component, names, values)
            else:
                yield from self._limits(component, attribute, names, values)
        for k in range(len(self.job.ledger.units)):
            yield self._history(k)
        for k in range(len(self.job.ledger.storage)):
            yield from self._storage(k)

    def _follow(
        self, parts: tuple[str, ...], where: np.ndarray, values: Callable[[WindowData], Array]
    ) -> Update:
        """Return the update that moves some numbers of the program along with `values`."""
        exists = np.flatnonzero(where.ravel() >= 0)
        where = where.ravel()[exists]
        rest = getattr(self.built, parts[0])[where] - values(self.then).ravel()[exists]

        def update(program: Program, data: WindowData) -> None:
            numbers = rest + values(data).ravel()[exists]
            for part in parts:
                getattr(program, part)[where] = numbers

        return update

    def _loads(self, names: pd.Index, load: Callable[[WindowData], Array]) -> Iterator[Update]:
        table = static(self.job.n, "Load").loc[names]
        by_bus = pd.get_dummies(table["bus"]).mul(-table["sign"], axis=0)
        shares = by_bus.to_numpy(float)
        rows = self.at.balance_rows(by_bus.columns)
        yield self._follow(_BOTH_SIDES, rows, lambda data: load(data) @ shares)
        if (cut_off := (rows < 0).any(0)).any():

            def refuse(program: Program, data: WindowData) -> None:
                for bus in by_bus.columns[cut_off & (load(data) @ shares).any((0, 1))]:
                    raise InputError(f"Bus '{bus}' has a load and nothing else. Connect it.")

            yield refuse
        if (system := self.job.system) is not None:
            regional = pd.DataFrame(system.demand.load_shares, system.demand.loads)
            members = regional.reindex(names, fill_value=0.0).to_numpy()
            rows = self.at.rows("regfreq-demand", system.regions.names)
            yield self._follow(_BOTH_SIDES, rows, lambda data: load(data) @ members)

    def _costs(
        self, component: str, names: pd.Index, price: Callable[[WindowData], Array]
    ) -> Update:
        paid_on = "p_dispatch" if component == "StorageUnit" else "p"
        columns = self.at.columns(f"{component}-{paid_on}", names)
        weight = self.frame.hourly_weight().reshape(len(self.job.probabilities), -1, 1)
        return self._follow(("cost",), columns, lambda data: weight * price(data))

    def _limits(
        self, component: str, attribute: str, names: pd.Index, share: Callable[[WindowData], Array]
    ) -> Iterator[Update]:
        variable, rating, ends = _LIMITS[component, attribute]

        def limit(end: str) -> Update:
            size = ends[end] * static(self.job.n, component).loc[names, rating].to_numpy(float)
            rows = self.at.rows(f"{component}-fix-{variable}-{end}", names)
            return self._follow((f"row_{end}",), rows, lambda data: size * share(data))

        return map(limit, ends)

    def _history(self, k: int) -> Update:
        units, length = self.job.ledger.units[k], len(self.then.positions)
        places = {}
        sides = history_sides(units, self.then.initial.histories[k], length)
        for name in history_constraints(self.frame, units):
            assets = units.ramping if "p_before" in name else units.names
            rows = self.at.rows(f"regfreq-{name}", assets)
            entry = np.resize(np.arange(sides[name].size), rows.shape)  # the branches share a past
            end = "row_lower" if name.endswith("lower") else "row_upper"
            places[name] = end, rows[rows >= 0], entry[rows >= 0]

        def update(program: Program, data: WindowData) -> None:
            sides = history_sides(units, data.initial.histories[k], length)
            for name, (end, rows, entry) in places.items():
                getattr(program, end)[rows] = sides[name].ravel()[entry]

        return update

    def _storage(self, k: int) -> Iterator[Update]:
        job, storage, length = self.job, self.job.ledger.storage[k], len(self.then.positions)
        c, names, count = storage.component, storage.names, len(job.probabilities)

        def opening(data: WindowData) -> Array:
            return -np.tile(storage.opening(data.positions[0], data.initial.levels[k]), count)

        first_balances = self.at.rows(f"{c}-energy_balance", names)[::length]
        yield self._follow(_BOTH_SIDES, first_balances, opening)
        exists, weight = limited_cases(self.frame, storage), energy_weight(self.frame)
        rows = np.full(exists.shape, -1)
        for i in np.flatnonzero(exists.any((1, 2))):
            rows[i] = self.at.rows(f"regfreq-{c}-final_{list(LIMITS)[i]}", names)
        misses = np.stack([self.at.columns(f"regfreq-{c}-miss_{name}", names) for name in LIMITS])
        signs, ahead = np.array([*LIMITS.values()])[:, None], np.tile(np.arange(length), count)

        def update(program: Program, data: WindowData) -> None:
            limits = signs * storage.final_limits(data.positions, data.initial.chosen[k])
            sides = np.where((ahead == data.length - 1)[:, None], limits[:, None], -np.inf)
            program.row_lower[rows[exists]] = sides[exists]
            prices = storage.final_prices(data.positions)[:, None] * weight
            program.cost[misses[exists]] = prices[exists]

        yield update
