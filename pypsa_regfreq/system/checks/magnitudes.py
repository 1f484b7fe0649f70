"""Finds numbers that can be used, but whose size suggests another unit."""

from collections.abc import Iterator

import numpy as np
import pypsa

from pypsa_regfreq.compat import nominal_attrs
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import some
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.tables import Tables, static
from pypsa_regfreq.system.units import RAMP_LIMITS

_PERCENT_OR_MW = "per cent or MW", "per unit of the rating"
_PERCENT = "per cent", "as a share, such as 0.9"
# The largest size that each attribute plausibly has, what a larger one looks like, and its unit.
_SHARES = {
    **dict.fromkeys(("p_max_pu", "p_min_pu", "s_max_pu"), (3, *_PERCENT_OR_MW)),
    **dict.fromkeys(("e_max_pu", "e_min_pu"), (3, "per cent or MWh", "per unit of e_nom")),
    **dict.fromkeys(RAMP_LIMITS, (15, *_PERCENT_OR_MW)),
    **dict.fromkeys(("efficiency_store", "efficiency_dispatch"), (3, *_PERCENT)),
    "standing_loss": (1, *_PERCENT),
}
_RATINGS = {c: rating for c, rating in nominal_attrs.items() if c != "Process"}
_LARGEST_IN_GW = 10.0
_LONGEST_IN_SECONDS = 20.0
_HIGHEST_DAMPING = 0.1  # share of demand for each Hz
_HIGHEST_EFFICIENCY = 10.0


def loss_doubts(spec: SecuritySpec, demand: float) -> Iterator[str]:
    """Yield what is odd in the spec, for a network whose peak `demand` is given in MW."""
    for c in spec.contingencies:
        if (size := c.size) is None:
            continue
        kind = "surplus" if c.surplus else "loss"
        beside = f"The {kind} '{c.label}' is {size:,g} MW, beside a peak demand of {demand:,g} MW."
        # In GW, even the loss of half of all supply comes to less than this.
        if size < min(_LARGEST_IN_GW, demand / 2000):
            yield f"{beside} If it is in GW, give {kind}={1000 * size:g}."
        elif 0 < demand < size / 3:
            yield f"{beside} Is the {kind} in kW, or are the loads in GW? Give both in MW."
        if 0 < c.inertia <= _LONGEST_IN_SECONDS and c.inertia < size:
            yield (
                f"The {kind} '{c.label}' takes only {c.inertia:g} MWs of inertia with it. If that "
                f"is an inertia constant in seconds, multiply it by the plant's MW: "
                f"inertia={c.inertia * size:g}. If it is in GWs, multiply it by 1,000."
            )
    if spec.damping > _HIGHEST_DAMPING:
        yield (
            f"damping is {spec.damping:g}, so {spec.damping:.0%} of demand falls away for each Hz. "
            f"If it is in per cent, give damping={spec.damping / 100:g}."
        )


def share_doubts(tables: Tables) -> Iterator[str]:
    """Yield the per-unit inputs that are far above 1."""
    for component, rating in _RATINGS.items():
        table = static(tables.n, component)
        if table.empty:
            continue
        # A rating of 1 is a known way to give a profile in MW.
        names = table.index[(table[rating] != 1).to_numpy()]
        for attribute in table.columns.intersection(list(_SHARES)):
            most, likely, unit = _SHARES[attribute]
            values = tables.get(component, attribute, names)
            sizes = np.abs(np.where(np.isfinite(values), values, 0))
            if (high := (sizes > most).any(0)).any():
                first = int(high.argmax())
                yield (
                    f"'{attribute}' of {component} {some(names[high])} reaches "
                    f"{values[sizes[:, first].argmax(), first]:g}, which looks like {likely}. Give "
                    f"it {unit}."
                )


def unit_sizes(fleet: Fleet, tables: Tables) -> Array:
    """Return the electrical MW of one unit of each provider; infinite if it has no limit."""
    size = np.where(np.isinf(fleet.size), fleet.most_capacity, fleet.size)
    return size * fleet.efficiency(tables).max(0)


def offer_doubts(fleet: Fleet, spec: SecuritySpec, tables: Tables) -> Iterator[str]:
    """Yield the offers of response that do not fit the size of their unit."""
    c, size = fleet.component, unit_sizes(fleet, tables)
    # Storage can also stop charging.
    reach = size * (1 + (-fleet.get(tables, "p_min_pu")).max(0).clip(min=0))
    reach += _charging(tables.n, fleet)
    stated = np.where(fleet.response_max > 0, fleet.columns["{service}_max"], 0)
    for service, most in zip(spec.services, stated, strict=True):
        for odd, advice in (
            (
                (size > 0) & (most > reach * (1 + 1e-6)),
                "Is it in kW, or for the whole plant? Give the MW of one unit.",
            ),
            (
                (most > 0) & (most <= 1) & (most < size / 100),
                "If it is per unit or in GW, give the MW of one unit instead, or the share as "
                f"{service.name}_max_pu.",
            ),
        ):
            if odd.any():
                unit = f"{size[odd][0]:,g} MW" if np.isfinite(size[odd][0]) else "any size"
                yield (
                    f"'{service.name}_max' of {c} {some(fleet.names[odd])} is {most[odd][0]:,g} "
                    f"MW, for a unit of {unit}. {advice}"
                )
    efficiency = fleet.efficiency(tables).max(0)
    if (odd := efficiency > _HIGHEST_EFFICIENCY).any():
        yield (
            f"The efficiency of {c} {some(fleet.names[odd])} is {efficiency[odd][0]:g}, which "
            "multiplies its inertia and headroom. If it is in per cent, give it as a share."
        )


def _charging(n: pypsa.Network, fleet: Fleet) -> Array:
    """Return the most MW that other links can put into each link's bus0."""
    if fleet.component != "Link":
        return np.zeros(len(fleet))
    links = static(n, "Link")
    most = links["p_nom"].mask(links["p_nom_extendable"].astype(bool), links["p_nom_max"])
    return links["bus0"][fleet.names].map(most.groupby(links["bus1"]).sum()).fillna(0).to_numpy()
