"""Lines a model's variables up with plain arrays, so that rows are built on one index.

linopy adds equally long expressions by position, and PyPSA's variables each cover a different
subset of assets. Every operand therefore comes from here, already on the same labels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import LinearExpression, Variable

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import Tables

TIE_BREAK = 1e-5
"""Cost of what is otherwise free, such as response without a price, so that the least is chosen."""


class Frame:
    """A network's model, over its cases: snapshots, and scenarios if it has any."""

    def __init__(self, n: pypsa.Network, snapshots: pd.Index) -> None:
        self.n, self.model = n, n.model
        self.tables = Tables(n, list(snapshots) if n.has_periods else snapshots)
        self.dims = ("scenario", "snapshot") if n.has_scenarios else ("snapshot",)
        labels = next(v.labels for v in self.model.variables.data.values() if "snapshot" in v.dims)
        others = {dim: 0 for dim in labels.dims if dim not in self.dims}
        self._cases = self._in_order(labels.isel(others, drop=True)).transpose(*self.dims)
        self._costs: list[LinearExpression] = []

    def _in_order(self, labels: xr.DataArray) -> xr.DataArray:
        """Order scenarios as the tables do, since arrays meet variables by position."""
        return labels.sel(scenario=self.tables.scenarios) if "scenario" in labels.dims else labels

    def array(self, values: Any, **axes: Any) -> xr.DataArray:
        """Label values that are (case, *axes), or that broadcast to it."""
        sizes = [len(labels) for labels in axes.values()]
        flat = np.broadcast_to(values, (len(self.tables), *sizes))
        array = xr.DataArray(
            flat.reshape(*self._cases.shape, *sizes), self._cases.coords, (*self.dims, *axes)
        )
        return array.assign_coords({dim: pd.Index(list(v), name=dim) for dim, v in axes.items()})

    def new(
        self, name: str, where: xr.DataArray, lower: Any = 0.0, upper: Any = np.inf, **kind: bool
    ) -> Variable:
        """Add a variable wherever the labelled mask `where` is true."""
        bounds = {} if kind.get("binary") else {"lower": lower, "upper": upper}
        return self.model.add_variables(
            coords=where.coords, name=name, mask=where.astype(bool), **bounds, **kind
        )

    def labels(self, name: str, assets: Sequence[str] | pd.Index | np.ndarray) -> np.ndarray:
        """Return a variable's labels as (case, asset), with -1 where it has none."""
        if name not in self.model.variables:
            return np.full((len(self.tables), len(assets)), -1)
        labels = self._in_order(self.model.variables[name].labels)
        columns = labels.indexes["name"].get_indexer(assets)
        spread = labels.expand_dims([dim for dim in self.dims if dim not in labels.dims])
        values = spread.transpose(*self.dims, "name").to_numpy()[..., columns]
        values = np.broadcast_to(values, (*self._cases.shape, len(assets)))
        return np.where(columns >= 0, values, -1).reshape(len(self.tables), len(assets))

    def of(self, name: str, assets: Any, called: Any = None) -> LinearExpression:
        """Return a variable for `assets`, zero where it has none; `called` renames them."""
        labels = self.labels(name, assets)[..., None]
        return self.expression(labels, 1.0, name=assets if called is None else called)

    def expression(
        self, labels: np.ndarray, weights: Any, constant: Any = 0.0, **axes: Any
    ) -> LinearExpression:
        """Return constant + Σ weight·variable, from arrays that are (case, *axes, term)."""
        const = self.array(constant, **axes).astype(float)
        dims, shape = (*const.dims, "_term"), (*const.shape, labels.shape[-1])
        weights = np.where(labels >= 0, weights, 0.0)
        terms = {"vars": (dims, labels.reshape(shape)), "coeffs": (dims, weights.reshape(shape))}
        return LinearExpression(xr.Dataset({**terms, "const": const}), self.model)

    def terms(self, expression: LinearExpression) -> tuple[np.ndarray, Array, Array]:
        """Return labels and weights as (case, entry, term), and the constant as (case, entry)."""
        data = expression.data.transpose(*self.dims, ..., "_term")
        constant = data["const"].to_numpy().reshape(len(self.tables), -1)
        shape = (*constant.shape, data.sizes["_term"])
        return data["vars"].values.reshape(shape), data["coeffs"].values.reshape(shape), constant

    def by_region(
        self, expression: LinearExpression, region: np.ndarray, regions: Sequence[str]
    ) -> LinearExpression:
        """Sum an expression over the assets of each region; a region may have none."""
        return self.grouped(expression, region, region=regions)

    def grouped(
        self, expression: LinearExpression, group: np.ndarray, /, **axis: Any
    ) -> LinearExpression:
        """Sum an expression's entries into the positions `group` of a new axis."""
        (size,) = map(len, axis.values())
        labels, weights, constant = self.terms(expression)
        members = np.full((size, max(np.bincount(group).max(), 1)), -1)
        for position in np.unique(group):
            assets = np.flatnonzero(group == position)
            members[position, : len(assets)] = assets
        shape = (len(labels), size, -1)
        return self.expression(
            np.where(members[..., None] >= 0, labels[:, members], -1).reshape(shape),
            weights[:, members].reshape(shape),
            constant @ np.eye(size)[group],
            **axis,
        )

    def stack(self, parts: Sequence[LinearExpression], **axis: Any) -> LinearExpression:
        """Put the entries of several expressions end to end, along a new axis."""
        labels, weights, constants = zip(*map(self.terms, parts), strict=True)
        width = max(part.shape[-1] for part in labels)

        def joined(arrays: Sequence[np.ndarray], fill: float) -> np.ndarray:
            pads = [((0, 0), (0, 0), (0, width - part.shape[-1])) for part in arrays]
            return np.hstack(
                [np.pad(a, pad, constant_values=fill) for a, pad in zip(arrays, pads, strict=True)]
            )

        return self.expression(joined(labels, -1), joined(weights, 0), np.hstack(constants), **axis)

    def require(
        self, name: str, lhs: LinearExpression, sign: str, rhs: Any = 0.0, where: Any = None
    ) -> None:
        """Add the rows `lhs sign rhs` under the plugin's prefix, if `where` leaves any."""
        if where is None or where.any():
            self.model.add_constraints(lhs, sign, rhs, name=f"regfreq-{name}", mask=where)

    def hourly_weight(self) -> Array:
        """Return the weight in the objective of a cost for each hour, as (case, 1)."""
        weight = self.tables.weight("objective") * self.tables.probability()
        if self.n.has_periods and self.n._multi_invest:
            periods = self.tables.snapshots.get_level_values(0)
            years = self.n.investment_period_weightings["objective"].loc[periods].to_numpy()
            weight = weight * np.tile(years, len(self.tables.scenarios))
        return weight[:, None]

    def charge(self, amount: LinearExpression, price: xr.DataArray) -> None:
        """Add the cost of `amount` to the objective, once `close` is called."""
        if price.any():
            self._costs.append((amount * price).sum())

    def close(self) -> None:
        """Write the costs into the objective, which takes no constant."""
        if self._costs:
            total = sum(self._costs[1:], self._costs[0]).reset_const()
            self.model.objective = self.model.objective.expression + total
            self._costs = []
