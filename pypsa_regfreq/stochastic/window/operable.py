"""A copy of the user's network that can be operated window by window."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.compat import nominal_attrs
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.optimization.solving import detached_copy
from pypsa_regfreq.system import System, attributes
from pypsa_regfreq.system.capacity import built_capacity, is_free
from pypsa_regfreq.system.components import delayed, on_curve
from pypsa_regfreq.system.providers import refuse
from pypsa_regfreq.system.tables import static

_OVER_ALL_TIME = (
    "which a window cannot keep. Put a price on it instead, or use rf.optimize (regfreq optimize)."
)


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
    refuse("GlobalConstraint", caps, summed, f"limits a total over time, {_OVER_ALL_TIME}")
    summed = np.isfinite(generators[["e_sum_min", "e_sum_max"]].astype(float)).any(axis=1)
    refuse("Generator", generators, summed, f"has an e_sum_min or e_sum_max, {_OVER_ALL_TIME}")
    for component, capacity in nominal_attrs.items():
        _refuse_unscheduled(n, component, capacity)


def _refuse_unscheduled(n: pypsa.Network, component: str, capacity: str) -> None:
    c, table = n.components[component], static(n, component)
    no = np.zeros(len(table), bool)
    quadratic = c.dynamic.get("marginal_cost_quadratic", pd.DataFrame())
    unplanned = (table[f"{capacity}_opt"] < table[f"{capacity}_min"] - 1e-6) | (not n.is_solved)
    unplanned &= table[f"{capacity}_set"].isna() & ~is_free(n, component)[table.index]
    for chosen, reason in (
        (
            table[f"{capacity}_extendable"] & unplanned,
            "is extendable, and the scheduler only operates what is built. Solve the plan first "
            "with rf.optimize (regfreq optimize), or fix its capacity.",
        ),
        (
            ~table[f"{capacity}_extendable"] & table[f"{capacity}_set"].notna(),
            f"has a {capacity}_set but is not extendable. Give its size as {capacity} instead.",
        ),
        (
            (table.get("marginal_cost_quadratic", no) != 0) | table.index.isin(quadratic.columns),
            "has a quadratic cost, and the scheduler's windows are linear. Give it a linear one.",
        ),
        (
            on_curve(n, component, table.index, "efficiency", "rate"),
            "has a piecewise efficiency or rate. Give the scheduler a plain value.",
        ),
        (table.get("maintainable", no), "is maintainable. Give its outages as p_max_pu instead."),
        (
            delayed(table),
            "has a delay, which the scheduler does not carry between windows. Set it to 0.",
        ),
    ):
        refuse(component, table, chosen, reason)


def secured_assets(system: System | None, component: str) -> list[str]:
    """Return the assets in the security constraints: providers, and units that can trip."""
    if system is None:
        return []
    names = [name for f in system.fleets if f.component == component for name in f.names]
    names += [e.unit.name for e in system.events if e.unit and e.unit.component == component]
    if component == "Store":
        names += [name for f in system.fleets if f.supply for name in f.supply.own_stores]
    return names


def operable_copy(n: pypsa.Network, system: System | None) -> pypsa.Network:
    """Copy a network without its results, with its capacities fixed as they were planned."""
    copy = detached_copy(n)
    try:
        copy.calculate_dependent_values()  # a type gives a rating, and a Link gains ports
    except ValueError as error:
        raise InputError(f"{error}. Add the type, or correct its name.") from None
    built = {component: built_capacity(copy, component) for component in nominal_attrs}
    # Limits on expansion have done their work in the plan.
    copy.remove("GlobalConstraint", copy.global_constraints.index)
    copy.carriers["max_growth"] = np.inf
    copy.buses.drop(columns=copy.buses.filter(regex="^nom_m(in|ax)_").columns, inplace=True)
    for c in copy.components.values():
        for attribute, series in c.dynamic.items():
            if is_result(c, attribute):
                c.dynamic[attribute] = series.iloc[:, :0]
    for component, capacity in built.items():
        _fix_capacity(copy, component, capacity, secured_assets(system, component))
    return copy


def _fix_capacity(n: pypsa.Network, component: str, built: pd.Series, secured: list[str]) -> None:
    table, rating = n.components[component].static, nominal_attrs[component]
    planned = table[f"{rating}_extendable"].astype(bool)
    table[f"{rating}_min"] = table[f"{rating}_min"].mask(planned, built.replace(np.inf, 0.0))
    table[f"{rating}_max"] = table[f"{rating}_max"].mask(planned, built)
    table[f"{rating}_set"] = np.nan
    table[["capital_cost", "fom_cost", "overnight_cost"]] = 0.0, 0.0, np.nan
    curves = n.components[component].piecewise
    curves["capital_cost"] = curves["capital_cost"].iloc[:0, :0]
    if component == "Transformer":  # its reactance is per unit of s_nom, which must stay
        return
    table[rating] = built
    # The security constraints were bound to a fleet whose capacity is a variable. A single unit
    # with commitment is never in such a fleet, and its big-M constraints would forget the past.
    single = table.get("committable", False) & (table[f"{rating}_mod"] == 0)
    table[f"{rating}_extendable"] = planned & table.index.isin(secured) & ~single


def is_result(c: pypsa.Components, attribute: str) -> bool:
    """Whether a time series of a component is an output of PyPSA or of the hook."""
    if attribute in c.defaults.index:
        return str(c.defaults.at[attribute, "status"]).startswith("Output")
    return attributes.is_result(c, attribute)
