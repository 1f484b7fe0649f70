"""A copy of the user's network that can be operated window by window."""

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.solving import detached_copy
from pypsa_regfreq.system import System
from pypsa_regfreq.system.providers import refuse
from pypsa_regfreq.system.tables import static

_WHOLE_HORIZON = "which a window cannot keep. Put a price on it instead, or use rf.optimize."


def require_operable(n: pypsa.Network) -> None:
    """Refuse, by name, what a rolling window would get wrong."""
    if not isinstance(n, pypsa.Network):
        raise InputError(f"Expected a pypsa.Network, not a {type(n).__name__}. Load it first.")
    if n.has_scenarios:
        raise InputError(
            "The network has scenarios, and the scheduler builds its own tree. Schedule each one: "
            "rf.rolling_horizons({s: dict(n=n.get_scenario(s), hook=hook) for s in n.scenarios})."
        )
    caps, generators = static(n, "GlobalConstraint"), static(n, "Generator")
    summed = caps["type"].isin(["primary_energy", "operational_limit"])
    refuse("GlobalConstraint", caps, summed, f"limits a total over time, {_WHOLE_HORIZON}")
    summed = np.isfinite(generators[["e_sum_min", "e_sum_max"]].astype(float)).any(axis=1)
    refuse("Generator", generators, summed, f"has an e_sum_min or e_sum_max, {_WHOLE_HORIZON}")
    for component, capacity in nominal_attrs.items():
        _refuse_unscheduled(n, component, capacity)


def _refuse_unscheduled(n: pypsa.Network, component: str, capacity: str) -> None:
    c, table = n.components[component], static(n, component)
    no = np.zeros(len(table), bool)
    curves = [name for curve in c.piecewise.values() for name in curve.columns.get_level_values(0)]
    quadratic = c.dynamic.get("marginal_cost_quadratic", pd.DataFrame())
    unplanned = (table[f"{capacity}_opt"] < table[f"{capacity}_min"] - 1e-6) | (not n.is_solved)
    for chosen, reason in (
        (
            table[f"{capacity}_extendable"] & ~is_free(table, capacity) & unplanned,
            "is extendable, and the scheduler only operates what is built. Solve the plan first "
            "with rf.optimize, or fix its capacity.",
        ),
        (
            (table.get("marginal_cost_quadratic", no) != 0) | table.index.isin(quadratic.columns),
            "has a quadratic cost, and the scheduler's windows are linear. Give it a linear one.",
        ),
        (table.index.isin(curves), "has a piecewise curve. Give the scheduler a plain value."),
        (table.get("maintainable", no), "is maintainable. Give its outages as p_max_pu instead."),
        (
            table.filter(regex=r"^delay\d*$").gt(0).any(axis=1),
            "has a delay, which the scheduler does not carry between windows. Set it to 0.",
        ),
    ):
        refuse(component, table, chosen, reason)


def is_free(table: pd.DataFrame, capacity: str) -> pd.Series:
    """Return which assets extend at no cost: a supply of fuel, say, that is meant to be endless."""
    costs = table[["capital_cost", "fom_cost", "overnight_cost"]].astype(float).fillna(0)
    bounded = np.isfinite(table[f"{capacity}_max"]) | ~table.get("committable", np.False_)
    return table[f"{capacity}_extendable"] & (costs == 0).all(axis=1) & bounded


def secured_assets(system: System | None, component: str) -> list[str]:
    """Return the assets whose data enter the security rows: providers, and units that can trip."""
    if system is None:
        return []
    names = [name for f in system.fleets if f.component == component for name in f.names]
    names += [e.unit.name for e in system.events if e.unit and e.unit.component == component]
    if component == "Store":
        names += [name for fleet in system.fleets for name in fleet.store if name]
    return names


def operable_copy(n: pypsa.Network, system: System | None) -> pypsa.Network:
    """Copy a network without its results, with its capacities fixed as they were planned."""
    copy = detached_copy(n)
    copy.remove("GlobalConstraint", copy.global_constraints.index)
    for c in copy.components.values():
        for attribute, series in c.dynamic.items():
            if is_result(c, attribute):
                c.dynamic[attribute] = series.iloc[:, :0]
    for component, capacity in nominal_attrs.items():
        table = copy.components[component].static
        planned = table[f"{capacity}_extendable"].astype(bool)
        built = table[f"{capacity}_opt"].clip(lower=0)
        built = built.mask(is_free(table, capacity), table[f"{capacity}_max"])
        modular = table[f"{capacity}_mod"] > 0
        module = table[f"{capacity}_mod"].where(modular)
        built = built.where(~modular, (built / module).round() * module)
        for column in (capacity, f"{capacity}_min", f"{capacity}_max"):
            table[column] = table[column].where(~planned, built)
        # The security rows were bound to a fleet whose capacity is a variable.
        table[f"{capacity}_extendable"] = planned & table.index.isin(
            secured_assets(system, component)
        )
        table[["capital_cost", "fom_cost", "overnight_cost"]] = 0.0, 0.0, np.nan
    return copy


def is_result(c: pypsa.Components, attribute: str) -> bool:
    """Whether a time series of a component is an output of PyPSA or of the hook."""
    if attribute in c.defaults.index:
        return str(c.defaults.at[attribute, "status"]).startswith("Output")
    return attribute == "online" or f"{attribute}_max" in c.static
