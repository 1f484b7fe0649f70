"""The numbers of a built window that can change without building it again, and how they do."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.hook.commitment import history_constraints, history_sides
from pypsa_regfreq.lp.program import Program
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.storage import LIMITS
from pypsa_regfreq.stochastic.window.inputs import Series, varying_inputs
from pypsa_regfreq.stochastic.window.model import Window, energy_weight, limited_cases
from pypsa_regfreq.stochastic.window.operable import secured_assets
from pypsa_regfreq.stochastic.window.positions import Positions
from pypsa_regfreq.system.tables import static

# For each limit: its variable, its rating, and the sign with which it bounds that from each end.
_LIMITS = {
    **{(c, "p_max_pu"): ("p", "p_nom", {"upper": 1}) for c in ("Generator", "Link", "Process")},
    **{(c, "p_min_pu"): ("p", "p_nom", {"lower": 1}) for c in ("Generator", "Link", "Process")},
    **{(c, "s_max_pu"): ("s", "s_nom", {"upper": 1, "lower": -1}) for c in ("Line", "Transformer")},
}
_PAID_ON = {
    "Generator": "p",
    "Link": "p",
    "Process": "p",
    "Store": "p",
    "StorageUnit": "p_dispatch",
}
_BOTH_SIDES = ("row_lower", "row_upper")


@dataclass(frozen=True)
class Moment:
    """The data of one window. Beyond its `length`, its last snapshot is repeated."""

    rows: np.ndarray
    length: int
    branches: Array
    state: InitialConditions


Update = Callable[[Program, Moment], None]


def updatable(job: Job, component: str, attribute: str, names: pd.Index) -> np.ndarray:
    """Return for which assets an input enters only bounds, right-hand sides or costs."""
    supplies = [f.supply for f in job.system.fleets if f.supply] if job.system else []
    supplying = names.isin([name for supply in supplies for name in supply.assets(component)])
    if (component, attribute) not in _LIMITS:
        demand = ((component, attribute) == ("Load", "p_set")) & ~supplying
        return (attribute == "marginal_cost") | demand
    table = static(job.n, component).loc[names]
    rating = _LIMITS[component, attribute][1]
    fixed = np.isfinite(table[rating].to_numpy(float)) & ~table[f"{rating}_extendable"].to_numpy(
        bool
    )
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
) -> Callable[[Moment], Array]:
    """Return a function that gives an input as (branch, snapshot, asset)."""
    series, count = Series(job.n, component, attribute, names), len(job.probabilities)
    found = job.forecast.names.get_indexer(names)
    uncertain = (found >= 0) & ((component, attribute) == ("Generator", "p_max_pu"))

    def values(moment: Moment) -> Array:
        result = series.at(moment.rows)[None].repeat(count, axis=0)
        result[..., uncertain] = moment.branches[..., found[uncertain]]
        return result

    return values


class Updates:
    """Builds the updates of one window. Each keeps whatever the model adds to its input."""

    def __init__(
        self, job: Job, window: Window, at: Positions, built: Program, then: Moment
    ) -> None:
        self._job, self._frame, self._at, self._built, self._then = (
            job,
            window.frame,
            at,
            built,
            then,
        )

    def __iter__(self) -> Iterator[Update]:
        for (component, attribute), changing in changing_inputs(self._job).items():
            names = changing[updatable(self._job, component, attribute, changing)]
            if not len(names):
                continue
            values = changing_values(self._job, component, attribute, names)
            if attribute == "p_set":
                yield from self._loads(names, values)
            elif attribute == "marginal_cost":
                yield self._costs(component, names, values)
            else:
                yield from self._limits(component, attribute, names, values)
        for k in range(len(self._job.ledger.units)):
            yield self._history(k)
        for k in range(len(self._job.ledger.storage)):
            yield from self._storage(k)

    def _follow(
        self, parts: tuple[str, ...], positions: np.ndarray, values: Callable[[Moment], Array]
    ) -> Update:
        """Return the update that moves some numbers of the program along with `values`."""
        exists = np.flatnonzero(positions.ravel() >= 0)
        positions = positions.ravel()[exists]
        rest = getattr(self._built, parts[0])[positions] - values(self._then).ravel()[exists]

        def update(program: Program, moment: Moment) -> None:
            numbers = rest + values(moment).ravel()[exists]
            for part in parts:
                getattr(program, part)[positions] = numbers

        return update

    def _loads(self, names: pd.Index, load: Callable[[Moment], Array]) -> Iterator[Update]:
        table = static(self._job.n, "Load").loc[names]
        by_bus = pd.get_dummies(table["bus"]).mul(-table["sign"], axis=0)
        shares = by_bus.to_numpy(float)
        rows = self._at.balance_rows(by_bus.columns)
        yield self._follow(_BOTH_SIDES, rows, lambda moment: load(moment) @ shares)
        if (cut_off := (rows < 0).any(0)).any():

            def refuse(program: Program, moment: Moment) -> None:
                for bus in by_bus.columns[cut_off & (load(moment) @ shares).any((0, 1))]:
                    raise InputError(f"Bus '{bus}' has a load and nothing else. Connect it.")

            yield refuse
        if (system := self._job.system) is not None:
            regional = pd.DataFrame(system.demand.load_shares, system.demand.loads)
            members = regional.reindex(names, fill_value=0.0).to_numpy()
            rows = self._at.rows("regfreq-demand", system.regions.names)
            yield self._follow(_BOTH_SIDES, rows, lambda moment: load(moment) @ members)

    def _costs(self, component: str, names: pd.Index, price: Callable[[Moment], Array]) -> Update:
        columns = self._at.columns(f"{component}-{_PAID_ON[component]}", names)
        weight = self._frame.hourly_weight().reshape(len(self._job.probabilities), -1, 1)
        return self._follow(("cost",), columns, lambda moment: weight * price(moment))

    def _limits(
        self, component: str, attribute: str, names: pd.Index, share: Callable[[Moment], Array]
    ) -> Iterator[Update]:
        variable, rating, ends = _LIMITS[component, attribute]

        def limit(end: str) -> Update:
            size = ends[end] * static(self._job.n, component).loc[names, rating].to_numpy(float)
            rows = self._at.rows(f"{component}-fix-{variable}-{end}", names)
            return self._follow((f"row_{end}",), rows, lambda moment: size * share(moment))

        return map(limit, ends)

    def _history(self, k: int) -> Update:
        units, length = self._job.ledger.units[k], len(self._then.rows)
        places = {}
        sides = history_sides(units, self._then.state.histories[k], length)
        for name in history_constraints(self._frame, units):
            assets = units.ramping if "p_before" in name else units.names
            rows = self._at.rows(f"regfreq-{name}", assets)
            entry = np.resize(np.arange(sides[name].size), rows.shape)  # the branches share a past
            end = "row_lower" if name.endswith("lower") else "row_upper"
            places[name] = end, rows[rows >= 0], entry[rows >= 0]

        def update(program: Program, moment: Moment) -> None:
            sides = history_sides(units, moment.state.histories[k], length)
            for name, (end, rows, entry) in places.items():
                getattr(program, end)[rows] = sides[name].ravel()[entry]

        return update

    def _storage(self, k: int) -> Iterator[Update]:
        job, storage, length = self._job, self._job.ledger.storage[k], len(self._then.rows)
        c, names, count = storage.component, storage.names, len(job.probabilities)

        def opening(moment: Moment) -> Array:
            return -np.tile(storage.opening(moment.rows[0], moment.state.levels[k]), count)

        yield self._follow(
            _BOTH_SIDES, self._at.rows(f"{c}-energy_balance", names)[::length], opening
        )
        exists, weight = limited_cases(self._frame, storage), energy_weight(self._frame)
        rows = np.full(exists.shape, -1)
        for i in np.flatnonzero(exists.any((1, 2))):
            rows[i] = self._at.rows(f"regfreq-{c}-final_{list(LIMITS)[i]}", names)
        misses = np.stack([self._at.columns(f"regfreq-{c}-miss_{name}", names) for name in LIMITS])
        signs, ahead = np.array([*LIMITS.values()])[:, None], np.tile(np.arange(length), count)

        def update(program: Program, moment: Moment) -> None:
            limits = signs * storage.final_limits(moment.rows, moment.state.chosen[k])
            sides = np.where((ahead == moment.length - 1)[:, None], limits[:, None], -np.inf)
            program.row_lower[rows[exists]] = sides[exists]
            prices = storage.final_prices(moment.rows)[:, None] * weight
            program.cost[misses[exists]] = prices[exists]

        yield update
