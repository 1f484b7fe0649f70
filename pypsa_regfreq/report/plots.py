"""Plots of a schedule over time: dispatch, inertia and response, curtailment and prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from pypsa_regfreq.accounts import energy
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.report import style
from pypsa_regfreq.report.summary import require_verification
from pypsa_regfreq.report.timeline import MOST_LINES, Timeline
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.tables import static
from pypsa_regfreq.verification import Verification

_MOST_CARRIERS = 14
_DISPATCH_HEIGHT = 1.4
_NOTHING = 1e-3  # MW that are a solver's rounding


@dataclass(frozen=True)
class _Quantity:
    """What one panel shows by region."""

    title: str
    unit: str
    regions: Sequence[object]
    values: Array  # (case, region)

    @property
    def height(self) -> float:
        return 0.85 if len(self.regions) <= MOST_LINES else 0.5 + min(len(self.regions), 16) / 20


def plot_dispatch(verification: Verification) -> Figure:
    """Plot what each carrier supplies to the AC grid, or takes from it, against demand.

    Parameters
    ----------
    verification : Verification
        The schedule, as `rf.verify` or `rf.optimize` returns it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> figure = rf.report.plot_dispatch(result)
    """
    return _plot(_timeline(verification), [], dispatch_of=verification)


def plot_services(verification: Verification) -> Figure:
    """Plot each region's inertia and deliverable response, before any loss.

    Parameters
    ----------
    verification : Verification
        The schedule, as `rf.verify` or `rf.optimize` returns it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> figure = rf.report.plot_services(result)
    """
    return _plot(_timeline(verification), _services(verification))


def plot_schedule(verification: Verification) -> Figure:
    """Plot dispatch above inertia and response, on one time axis.

    Parameters
    ----------
    verification : Verification
        The schedule, as `rf.verify` or `rf.optimize` returns it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> figure = rf.report.plot_schedule(result)
    """
    return _plot(_timeline(verification), _services(verification), dispatch_of=verification)


def plot_curtailment(verification: Verification) -> Figure:
    """Plot curtailment by region, and surplus and shed load where there is any.

    Parameters
    ----------
    verification : Verification
        The schedule, as `rf.verify` or `rf.optimize` returns it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> figure = rf.report.plot_curtailment(result)
    """
    require_verification(verification)
    system, tables = verification.system, verification.tables
    regions = system.regions.names
    quantities = [_power("Curtailment", "W", regions, energy.curtailment(system, tables))]
    for title, power in (
        ("Surplus", energy.surplus(system, tables)),
        ("Load shed", system.demand.shed(tables)),
    ):
        if (power > _NOTHING).any():
            quantities.append(_power(title, "W", regions, power))
    return _plot(Timeline.of(tables), quantities)


def plot_prices(prices: pd.DataFrame, currency: str = "") -> Figure:
    """Plot the prices of inertia and response over time.

    Parameters
    ----------
    prices : pandas.DataFrame
        By snapshot, with columns (product, region), as `rf.prices` returns them. "inertia" is
        priced for each MWs and hour, and a service for each MW and hour.
    currency : str, optional
        The currency to name on the axes.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pandas as pd, pypsa_regfreq as rf
    >>> figure = rf.report.plot_prices(pd.DataFrame({("inertia", "South"): [0.0, 2.5]}), "GBP")
    """
    _require_prices(prices)
    quantities = []
    for product in prices.columns.unique(0):
        unit = f"{style.plain(currency)} per {'MWs' if product == 'inertia' else 'MW'} and hour"
        table = prices[product]
        title = f"Price of {style.plain(product)}"
        quantities.append(_Quantity(title, unit.strip(), table.columns, table.to_numpy(float)))
    return _plot(Timeline(prices.index), quantities)


def _timeline(verification: Verification) -> Timeline:
    require_verification(verification)
    return Timeline.of(verification.tables)


def _require_prices(prices: object) -> None:
    if not (
        isinstance(prices, pd.DataFrame)
        and prices.columns.nlevels == 2
        and not prices.empty
        and all(map(pd.api.types.is_numeric_dtype, prices.dtypes))
    ):
        raise InputError(
            "Prices must be a DataFrame of numbers by snapshot, with columns (product, region). "
            "Pass the table that rf.prices gives."
        )


def _services(verification: Verification) -> list[_Quantity]:
    regions, operation = verification.system.regions.names, verification.operation
    return [_power("Inertia", "Ws", regions, operation.inertia)] + [
        _power(f"Response: {service.name}", "W", regions, operation.response[:, position])
        for position, service in enumerate(verification.system.spec.services)
    ]


def _power(title: str, unit: str, regions: Sequence[str], values: Array) -> _Quantity:
    prefix, size = _prefix(values)
    cleaned = np.where(np.abs(values) > _NOTHING, values, 0.0)
    return _Quantity(title, prefix + unit, regions, cleaned / size)


def _prefix(megawatts: Array) -> tuple[str, float]:
    return ("G", 1000.0) if np.abs(megawatts).max(initial=0) >= 10_000 else ("M", 1.0)


def _plot(
    timeline: Timeline, quantities: list[_Quantity], dispatch_of: Verification | None = None
) -> Figure:
    on_top = [] if dispatch_of is None else [_DISPATCH_HEIGHT]
    figure, panels = style.stacked_panels(on_top + [quantity.height for quantity in quantities])
    if dispatch_of is not None:
        _draw_dispatch(panels[0], timeline, dispatch_of)
    for axes, quantity in zip(panels[len(on_top) :], quantities, strict=True):
        draw = _draw_lines if len(quantity.regions) <= MOST_LINES else _draw_heat_map
        draw(axes, timeline, quantity)
    timeline.label(panels[-1])
    return figure


def _draw_lines(axes: Axes, timeline: Timeline, quantity: _Quantity) -> None:
    style.dress(axes, quantity.title, quantity.unit)
    steps = timeline.mean(quantity.values)
    entries = [
        (timeline.line(axes, steps[:, i], **style.region_line(i)), style.plain(region))
        for i, region in enumerate(quantity.regions)
    ]
    style.legend(axes, entries)
    low, high = _range_from_zero(steps)
    axes.set_ylim(low - 0.03 * (high - low), high + 0.05 * (high - low))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))


def _draw_heat_map(axes: Axes, timeline: Timeline, quantity: _Quantity) -> None:
    style.dress(axes, quantity.title)
    steps = timeline.mean(quantity.values)
    low, high = _range_from_zero(steps)
    labels = [style.plain(region, 16) for region in quantity.regions]
    mesh = timeline.rows(axes, steps, labels, cmap="YlGnBu", vmin=low, vmax=high)
    scale = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.025, 1)), format="{x:,g}")
    scale.set_label(quantity.unit, fontsize=9)
    scale.ax.tick_params(labelsize=style.SMALL)


def _range_from_zero(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = float(finite.min(initial=0)), float(finite.max(initial=0))
    return low, high if high > low else 1.0


def _draw_dispatch(axes: Axes, timeline: Timeline, verification: Verification) -> None:
    system, tables = verification.system, verification.tables
    supply = _in_stacking_order(energy.supply_by_carrier(system, tables))
    demand = system.demand.load(tables).sum(1, keepdims=True)
    prefix, size = _prefix(demand)
    style.dress(axes, "Dispatch", f"{prefix}W")
    colours = _carrier_colours(tables, supply.columns)
    # Giving and taking are averaged apart, or storage would vanish from a daily mean.
    for part in (supply.clip(upper=0), supply.clip(lower=0)):
        steps = timeline.mean(part.to_numpy(float)) / size
        tops = steps.cumsum(1)
        bands = [
            timeline.band(axes, tops[:, i] - steps[:, i], tops[:, i], colour)
            for i, colour in enumerate(colours)
        ]
    line = timeline.line(axes, timeline.mean(demand)[:, 0] / size, color="black", linewidth=0.9)
    carriers = list(zip(bands, map(style.plain, supply.columns), strict=True))
    style.legend(axes, [(line, "demand"), *reversed(carriers)])
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))


def _in_stacking_order(supply: pd.DataFrame) -> pd.DataFrame:
    """Put the steadiest carriers at the bottom, and the smallest of too many together."""
    supply = supply.loc[:, supply.abs().max() > _NOTHING]
    size = supply.abs().mean()
    shown = size.nlargest(len(size) if len(size) <= _MOST_CARRIERS else _MOST_CARRIERS - 1).index
    ordered = supply[(supply[shown].std(ddof=0) / size[shown]).sort_values(kind="stable").index]
    if len(rest := supply.columns.difference(shown)):
        return pd.concat([ordered, supply[rest].sum(axis=1).rename(f"{len(rest)} others")], axis=1)
    return ordered


def _carrier_colours(tables: Tables, carriers: pd.Index) -> list[Any]:
    """Return the network's own colours, if they tell all these carriers apart."""
    given = list(static(tables.n, "Carrier")["color"].reindex(carriers, fill_value=""))
    if all(map(is_color_like, given)) and len(set(map(to_hex, given))) == len(given):
        return given
    return list(style.COLOURS[: len(carriers)])
