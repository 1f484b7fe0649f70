"""The kinds of machine: how much of a provider is online, and what that adds to the model.

A provider is, in each snapshot, the first kind in `MACHINES` that claims it. Verification has its
own account of each kind, in verification/machines.py.
"""

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.system.providers.fleet import Fleet, Machine, Model
from pypsa_regfreq.system.tables import Tables


class Inverter(Machine):
    """No spinning mass. All of it is connected, and it chooses how much forms the grid."""

    def candidates(self, fleet: Fleet) -> np.ndarray:
        return ~fleet.synchronous

    def chooses_online(self, fleet: Fleet) -> np.ndarray:
        return fleet.grid_forming

    def define(self, model: Model, members: np.ndarray) -> tuple[Expression, Expression]:
        return model.capacity, model.variable("online")


class Committed(Machine):
    """Online unit by unit: size·status."""

    def candidates(self, fleet: Fleet) -> np.ndarray:
        return fleet.committable

    def chooses_online(self, fleet: Fleet) -> np.ndarray:
        return np.zeros(len(fleet), bool)

    def define(self, model: Model, members: np.ndarray) -> tuple[Expression, Expression]:
        return model.capacity, model.capacity


class MustRun(Machine):
    """Online whole: a condenser, or plant whose p_min_pu keeps all of it stable."""

    always_online = True

    def claims(self, fleet: Fleet, tables: Tables) -> np.ndarray:
        lowest, stable = (
            fleet.get(tables, "p_min_pu"),
            np.nan_to_num(fleet.columns["min_stable_pu"]),
        )
        forced = ((lowest > 0) & (lowest >= stable)) | fleet.condenser
        return np.asarray(forced & (fleet.available(tables) > 0))

    def define(self, model: Model, members: np.ndarray) -> tuple[Expression, Expression]:
        """online ≥ capacity."""
        online = model.variable("online")
        model.require("online-lower", online - model.capacity, ">=", members)
        return online, online


class Tied(Machine):
    """Online as far as its dispatch needs, and can keep stable."""

    def most_output(self, fleet: Fleet, tables: Tables) -> Array:
        """A plant with too little water or fuel to keep all of it stable runs fewer machines."""
        return np.maximum(fleet.get(tables, "p_max_pu"), fleet.min_stable)

    def stable_output(self, fleet: Fleet) -> Array:
        return fleet.min_stable

    def define(self, model: Model, members: np.ndarray) -> tuple[Expression, Expression]:
        """min_stable·online ≤ p ≤ most_output·online, and what pumps cannot also generate."""
        fleet, online = model.fleet, model.variable("online")
        output = model.variable(fleet.source.generation)
        least, most = (
            model.label(fleet.min_stable),
            model.label(self.most_output(fleet, model.tables)),
        )
        model.require("online-min_stable", output - online * least, ">=", members)
        model.require("online-output", output - online * most, "<=", members)
        if fleet.source.pumps:
            pumping = model.variable("p_store") * model.label(fleet.per_mw_pumped(model.tables))
            model.require("online-pumping", online + pumping - model.capacity, "<=", members)
        return online, online


MACHINES = (Inverter(), Committed(), MustRun(), Tied())
