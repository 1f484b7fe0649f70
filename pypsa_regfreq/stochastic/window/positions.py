"""Where a window's named variables and constraints sit in its matrices."""

from typing import Any

import numpy as np
import xarray as xr

from pypsa_regfreq import compat
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.system.tables import Names


class MatrixIndex:
    """A position is -1 where a variable or a constraint does not cover an asset or a case."""

    def __init__(self, frame: Frame) -> None:
        self._frame, model = frame, frame.model
        self._column, self._row = map(compat.matrix_positions, (model.variables, model.constraints))

    def of_labels(self, labels: np.ndarray) -> np.ndarray:
        """Return the columns of variables, given their labels."""
        return self._column[labels]

    def columns(self, variable: str, assets: Names) -> np.ndarray:
        """Return a variable's columns as (case, asset)."""
        return self._column[self._frame.labels(variable, assets)]

    def rows(self, constraint: str, assets: Names) -> np.ndarray:
        """Return a constraint's rows as (case, asset), or as (case, region). It must exist."""
        frame = self._frame
        labels = compat.constraint(frame.model, constraint).labels.transpose(*frame.dims, ...)
        found = labels.indexes[labels.dims[-1]].get_indexer(assets)
        rows = self._row[labels.to_numpy().reshape(len(frame.tables), -1)[:, found]]
        return np.where(found >= 0, rows, -1)

    def balance_rows(self, buses: Names) -> np.ndarray:
        """Return the nodal balances, which PyPSA splits into several constraints."""
        names = [name for name in self._frame.model.constraints if name.endswith("nodal_balance")]
        return np.max([self.rows(name, buses) for name in names or ["Bus-nodal_balance"]], 0)

    def column_places(self) -> tuple[np.ndarray, np.ndarray]:
        """Return how many snapshots after the root each column lies, and its family."""
        return _places(self._frame.model.variables, self._column)

    def row_places(self) -> tuple[np.ndarray, np.ndarray]:
        """Return how many snapshots after the root each row lies, and its family."""
        return _places(self._frame.model.constraints, self._row)


def _places(items: Any, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the time and the family of each column or row.

    A family is one variable or constraint of one asset, in all branches, over either the first
    quarter of the window or the rest. As the window slides, its members matter together.
    """
    times, families = np.zeros((2, position.max() + 2), int)
    count = 0
    for _, item in items.items():
        labels: xr.DataArray = item.labels
        labels = labels.expand_dims([d for d in ("scenario", "snapshot") if d not in labels.dims])
        values = labels.transpose(..., "scenario", "snapshot").to_numpy()
        found = position[values.reshape(-1, *values.shape[-2:])]
        ahead = np.arange(found.shape[-1])
        times[found] = ahead
        families[found] = (
            count + 2 * np.arange(len(found))[:, None, None] + (4 * ahead < len(ahead))
        )
        count += 2 * len(found)
    return times[:-1], families[:-1]
