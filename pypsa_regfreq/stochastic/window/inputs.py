"""Reads inputs and the kept snapshots' decisions without pandas, which is slower than the solve."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.stochastic.ledger import Ledger
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.tables import Names, snapshot_name


class InputSeries:
    """One input attribute of some assets."""

    def __init__(
        self, n: pypsa.Network, component: str, attribute: str, names: Names, absent: float = np.nan
    ) -> None:
        self._constant = Tables(n, n.snapshots[:1]).get(component, attribute, names, absent)
        table = n.components[component].dynamic.get(attribute, pd.DataFrame())
        self._varying = np.flatnonzero(pd.Index(names).isin(table.columns))
        self._values = Tables(n).get(component, attribute, pd.Index(names)[self._varying])

    def at(self, positions: np.ndarray) -> Array:
        """Return the values at these snapshot positions, as (snapshot, asset)."""
        values = self._constant.repeat(len(positions), axis=0)
        if len(self._varying):
            values[:, self._varying] = self._values[positions]
        return values


class RootTables(Tables):
    """The tables of the snapshots that a window keeps, whose results are their `records`."""

    def __init__(self, n: pypsa.Network, ledger: Ledger) -> None:
        super().__init__(n, n.snapshots[:1])
        self._ledger = ledger
        self._has_periods = n.has_periods
        self._readers: dict[tuple, Any] = {}
        self._hours = {k: v.to_numpy(float) for k, v in n.snapshot_weightings.items()}

    def move_to(self, hour: int, records: Array) -> "RootTables":
        """Show the snapshots from position `hour` on, with the decisions in `records`."""
        self._rows, self.records = hour + np.arange(len(records)), records
        if self._has_periods or len(records) != len(self):
            self.snapshots = self.n.snapshots[self._rows]
        return self

    def name(self, case: int) -> str:
        return f"snapshot {snapshot_name(self.n.snapshots[self._rows[case]])}"

    def weight(self, kind: str) -> Array:
        return self._hours[kind][self._rows]

    def get(self, component: str, attribute: str, names: Names, absent: float = np.nan) -> Array:
        key = (component, attribute, repr(absent), *names)
        if key not in self._readers:
            self._readers[key] = self._reader(component, attribute, names, absent)
        return self._readers[key]()

    def _reader(self, component: str, attribute: str, names: Names, absent: float) -> Any:
        if (component, attribute) == ("StorageUnit", "p"):
            out, into = (
                self._reader(component, a, names, absent) for a in ("p_dispatch", "p_store")
            )
            return lambda: out() - into()
        variable = "p" if (component, attribute) == ("Link", "p0") else attribute
        if (entry := self._ledger.entries.get((component, variable, 0))) is None:
            series = InputSeries(self.n, component, attribute, names, absent)
            return lambda: series.at(self._rows)
        found = entry.names.get_indexer(names)
        return lambda: np.where(found >= 0, self.records[:, entry.place][:, found], absent)
