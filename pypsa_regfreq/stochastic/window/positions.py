"""Where a model's named variables and constraints sit in its matrices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_regfreq import compat
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.system.tables import Names


@dataclass(frozen=True)
class Places:
    """The positions of a matrix's rows, or of its columns. -1 is none.

    A slot is one variable or constraint of one asset, in whatever branch and snapshot.
    """

    table: np.ndarray  # (branch, snapshot, slot)
    slots: dict[str, slice]  # by the name of the variable or constraint
    assets: np.ndarray  # by slot: its asset or its region
    timed: np.ndarray  # by slot; one that is not has the same position in every snapshot

    def of(self, name: str, assets: Names) -> np.ndarray:
        """Return the positions of a variable or a constraint, as (case, asset)."""
        own = self.slots.get(name, slice(0))
        found = pd.Index(self.assets[own]).get_indexer(assets)
        cases = self.table.shape[0] * self.table.shape[1]
        positions = np.full((cases, len(found)), -1)
        positions[:, found >= 0] = self.table[..., own][..., found[found >= 0]].reshape(cases, -1)
        return positions

    def named(self, *prefixes: str) -> np.ndarray:
        """Mark the slots whose names start with one of `prefixes`."""
        marked = np.zeros(len(self.timed), bool)
        for name, own in self.slots.items():
            marked[own] = name.startswith(prefixes)
        return marked

    def locate(self, count: int) -> np.ndarray:
        """Return the branch, the snapshot and the slot of each of `count` positions."""
        found = np.zeros((3, count + 1), np.int32)
        branch, snapshot, slot = np.ix_(*map(range, self.table.shape))
        for row, values in zip(found, (branch, snapshot * self.timed, slot), strict=True):
            row[self.table] = values
        return found[:, :-1]

    def families(self, count: int) -> np.ndarray:
        """Return the family of each position: a slot, in the window's first quarter or the rest.

        As the window slides, the members of a family matter together.
        """
        _, ahead, slot = self.locate(count)
        return 2 * slot + (4 * ahead < self.table.shape[1])

    def later(self, count: int, snapshots: int) -> np.ndarray:
        """Return for each position that of its slot so many `snapshots` later, or in the last."""
        length, named = self.table.shape[1], np.arange(count + 1)
        named[self.table] = self.table[:, (np.arange(length) + snapshots).clip(max=length - 1)]
        return named[:-1]

    def tiled(self, kept: np.ndarray, branches: int, length: int) -> "Places":
        """Return the places of a window that has the slots `kept` in every one of its cases."""
        sizes = kept * np.where(self.timed, branches * length, 1)
        cases = np.arange(branches * length).reshape(branches, length, 1)
        return replace(self, table=np.where(kept, sizes.cumsum() - sizes + cases * self.timed, -1))


@dataclass(frozen=True)
class MatrixIndex:
    """A position is -1 where a variable or a constraint does not cover an asset or a case."""

    variables: Places
    constraints: Places

    def columns(self, variable: str, assets: Names) -> np.ndarray:
        """Return a variable's columns as (case, asset)."""
        return self.variables.of(variable, assets)

    def rows(self, constraint: str, assets: Names) -> np.ndarray:
        """Return a constraint's rows as (case, asset), or as (case, region). It must exist."""
        compat.require_constraint(self.constraints.slots, constraint)
        return self.constraints.of(constraint, assets)

    def balance_rows(self, buses: Names) -> np.ndarray:
        """Return the nodal balances, which PyPSA splits into several constraints."""
        names = [name for name in self.constraints.slots if name.endswith("nodal_balance")]
        return np.max([self.rows(name, buses) for name in names or ["Bus-nodal_balance"]], 0)


def read_labels(frame: Frame, items: Any) -> Places:
    """Return the labels of a model's variables or constraints, in place of their positions."""
    tables, assets, slots = [], [], {}
    timed: list[bool] = []
    for name, item in items.items():
        table, names, in_time = _by_case(frame, item.labels)
        slots[name] = slice(len(timed), len(timed) + len(names))
        tables.append(table)
        assets.append(names)
        timed += [in_time] * len(names)
    return Places(np.dstack(tables), slots, np.concatenate(assets), np.array(timed, bool))


def read_places(frame: Frame, items: Any) -> Places:
    """Return the places of a model's variables or constraints."""
    labels = read_labels(frame, items)
    return replace(labels, table=compat.matrix_positions(items).astype(np.int32)[labels.table])


def _by_case(frame: Frame, labels: xr.DataArray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return labels as (branch, snapshot, slot), each slot's asset, and whether they have time."""
    scenarios, length = frame.tables.scenarios, len(frame.tables.snapshots)
    branched = "scenario" in frame.dims and "scenario" in labels.dims
    if branched and list(labels.indexes["scenario"]) != scenarios:
        labels = labels.reindex(scenario=scenarios, fill_value=-1)
    # The user's own may cover fewer snapshots.
    timed = labels.sizes.get("snapshot", length + 1) <= length
    cases = ["scenario"] * branched + ["snapshot"] * timed
    own = sorted((dim for dim in labels.dims if dim not in cases), key=lambda dim: dim == "name")
    values = labels.variable.transpose(*cases, *own).to_numpy()
    count = int(np.prod(values.shape[len(cases) :]))
    covered = labels.sizes["snapshot"] if timed else length
    table = np.full((len(scenarios), length, count), -1, np.int32)
    table[:, :covered] = values.reshape(len(scenarios) ** branched, covered**timed, count)
    names = labels.indexes[own[-1]] if own and own[-1] in labels.indexes else pd.Index([""])
    return table, np.resize(names.to_numpy(object), count), timed
