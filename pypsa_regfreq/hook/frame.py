"""Lines a model's variables up with plain arrays, so that constraints are built on one index.

PyPSA's variables each cover a different subset of assets. Every operand therefore comes from here,
already on the same labels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.lp.expression import Expression, Values
from pypsa_regfreq.system import Tables

TIE_BREAK = 1e-5
"""Cost of what is otherwise free, such as response without a price, so that the least is chosen."""


def axis(**named: Any) -> pd.Index | None:
    """Return the one axis that is named, as in `axis(region=regions)`, or None."""
    for dim, labels in named.items():
        return pd.Index(list(labels), name=dim)
    return None


def period_weights(n: pypsa.Network, snapshots: pd.Index) -> Array:
    """Return the weight that the model's objective gives to each snapshot's investment period."""
    if not compat.is_multi_invest(n):
        return np.ones(len(snapshots))
    return n.investment_period_weightings["objective"][snapshots.get_level_values(0)].to_numpy()


class Frame:
    """A network's model, over its cases: snapshots, and scenarios if it has any."""

    def __init__(self, n: pypsa.Network, snapshots: pd.Index) -> None:
        self.n, self.model = n, n.model
        self.tables = Tables(n, list(snapshots) if n.has_periods else snapshots)
        self.dims = ("scenario", "snapshot") if n.has_scenarios else ("snapshot",)
        labels = next(v.labels for _, v in self.model.variables.items() if "snapshot" in v.dims)
        others = {dim: 0 for dim in labels.dims if dim not in self.dims}
        self._cases = self._in_order(labels.isel(others, drop=True)).transpose(*self.dims)
        self._labels: dict[str, tuple[pd.Index, np.ndarray]] = {}

    def _in_order(self, labels: xr.DataArray) -> xr.DataArray:
        """Order scenarios as the tables do, since arrays meet variables by position."""
        return labels.sel(scenario=self.tables.scenarios) if "scenario" in labels.dims else labels

    def array(self, values: Any, **named: Any) -> Values:
        """Label values that broadcast to (case, entry), or to (case,) if no axis is named."""
        if (entries := axis(**named)) is None:
            return Values(np.broadcast_to(values, len(self.tables))[:, None])
        return Values(np.broadcast_to(values, (len(self.tables), len(entries))), entries)

    def _dataset(self, entries: pd.Index | None, **arrays: np.ndarray) -> xr.Dataset:
        """Label arrays that are (case, entry) or (case, entry, term) as linopy does."""
        own = {} if entries is None else {entries.name: entries}
        dims, shape = (*self.dims, *own), (*self._cases.shape, *map(len, own.values()))
        variables = {
            name: (dims + (compat.TERM_DIM,) * (a.ndim - 2), a.reshape(*shape, *a.shape[2:]))
            for name, a in arrays.items()
        }
        return xr.Dataset(variables, self._cases.coords).assign_coords(own)

    def new(
        self,
        name: str,
        where: Values,
        lower: Values | float = 0.0,
        upper: Values | float = np.inf,
        binary: bool = False,
    ) -> Expression:
        """Add a variable wherever `where` is true."""
        ends = {"lower": lower, "upper": upper}
        arrays = {end: np.array(v.data, float) for end, v in ends.items() if isinstance(v, Values)}
        data = self._dataset(where.axis, mask=where.data.astype(bool), **arrays)
        bounds = {} if binary else {end: data.get(end, value) for end, value in ends.items()}
        variable = self.model.add_variables(
            coords=data["mask"].coords, name=name, mask=data["mask"], binary=binary, **bounds
        )
        labels = variable.labels.transpose(*data["mask"].dims).to_numpy()
        labels = labels.reshape(*where.data.shape, 1)
        return Expression(labels, 1.0 * (labels >= 0), np.zeros(where.data.shape), where.axis)

    def labels(self, name: str, assets: Sequence[str] | pd.Index | np.ndarray) -> np.ndarray:
        """Return a variable's labels as (case, asset), with -1 where it has none."""
        if name not in self.model.variables:
            return np.full((len(self.tables), len(assets)), -1)
        if name not in self._labels:
            labels = self._in_order(self.model.variables[name].labels)
            names, sizes = labels.indexes["name"], dict(self._cases.sizes)
            spread = labels.variable.set_dims(sizes | {"name": len(names)}).to_numpy()
            self._labels[name] = names, spread.reshape(len(self.tables), len(names))
        names, labels = self._labels[name]
        columns = names.get_indexer(assets)
        return np.where(columns >= 0, labels[:, columns], -1)

    def is_integer(self, name: str) -> bool:
        """Whether there is such a variable, and the solver keeps it integer."""
        variables = self.model.variables
        return name in variables and any(variables[name].attrs[k] for k in ("integer", "binary"))

    def of(self, name: str, assets: Any, called: Any = None) -> Expression:
        """Return a variable for `assets`, zero where it has none; `called` renames them."""
        labels = self.labels(name, assets)[..., None]
        return self.expression(labels, 1.0, name=assets if called is None else called)

    def expression(
        self, labels: np.ndarray, weights: Any, constant: Any = 0.0, **named: Any
    ) -> Expression:
        """Return constant + Σ weight·variable, from arrays that are (case, [entry,] term)."""
        const = self.array(constant, **named)
        shape = (*const.data.shape, labels.shape[-1])
        weights = np.where(labels >= 0, weights, 0.0).reshape(shape)
        return Expression(labels.reshape(shape), weights, const.data.astype(float), const.axis)

    def by_region(
        self, expression: Expression, region: np.ndarray, regions: Sequence[str]
    ) -> Expression:
        """Sum an expression over the assets of each region; a region may have none."""
        return expression.combined(np.eye(len(regions))[:, region], axis(region=regions))

    def require(
        self,
        name: str,
        lhs: Expression,
        sign: str,
        rhs: Values | float = 0.0,
        where: Values | None = None,
    ) -> None:
        """Add the constraints `lhs sign rhs` under the plugin's prefix, if `where` leaves any."""
        wanted = np.ones((1, 1), bool) if where is None else where.data.astype(bool)
        if not wanted.any():
            return
        net = lhs - rhs
        net = Expression(
            np.where(wanted[..., None], net.labels, -1), net.weights, net.constant, net.axis
        ).compact()
        mask = np.broadcast_to(wanted, net.constant.shape)
        # linopy would read NaN as "no constraint" or as a weight of 0.
        if np.isnan(net.constant[mask]).any() or not np.isfinite(net.weights).all():
            raise InputError(
                f"The constraint '{name}' has data that are NaN or infinite. Check the columns "
                "of the assets that it covers."
            )
        blank = ((0, 0), (0, 0), (0, int(not net.labels.shape[-1])))
        data = self._dataset(
            net.axis,
            vars=np.pad(net.labels, blank, constant_values=-1),
            coeffs=np.pad(net.weights, blank),
            sign=np.full(mask.shape, sign),
            rhs=np.where(mask, 0.0 - net.constant, 0.0),
            mask=mask,
        )
        compat.add_constraint(self.model, f"regfreq-{name}", data)

    def hourly_weight(self) -> Array:
        """Return the weight in the objective of a cost for each hour, as (case, 1)."""
        tables = self.tables
        periods = np.tile(period_weights(self.n, tables.snapshots), len(tables.scenarios))
        return (tables.weight("objective") * tables.probability() * periods)[:, None]

    def charge(self, amount: Expression, price: Values) -> None:
        """Add the cost of `amount` to the objective, less its constant, which linopy refuses."""
        cost = amount * price
        if (real := (cost.labels >= 0) & (cost.weights != 0)).any():
            terms = compat.expression(self.model, cost.labels[real], cost.weights[real])
            self.model.objective = self.model.objective.expression + terms
