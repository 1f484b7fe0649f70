"""The page's plots of what happens in each region and between them. None means nothing to show."""

from math import ceil

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_regfreq.accounts import energy, regional, wording
from pypsa_regfreq.report import panels, style
from pypsa_regfreq.report.panels import Quantity
from pypsa_regfreq.report.plots import unused_power
from pypsa_regfreq.report.timeline import MOST_LINES, Timeline
from pypsa_regfreq.verification import Verification

_MOST_PANELS = 12
_MOST_TIES = 16


def plot_dispatch_by_region(verification: Verification) -> Figure | None:
    """Plot supply and demand in each region; of too many, in those with the most demand."""
    system, tables = verification.system, verification.tables
    if system.size < 2:
        return None
    timeline, demand = Timeline.of(tables), system.demand.load(tables)
    shown = np.sort(np.argsort(-demand.sum(0), kind="stable")[:_MOST_PANELS])
    columns, colours = 2 if len(shown) <= 4 else 3, panels.carrier_colours(verification)
    rows = ceil(len(shown) / columns)
    figure = style.new_figure(1.6 * rows + 1.1)
    entries: dict[str, Artist] = {}
    for position, region in enumerate(shown):
        axes = figure.add_subplot(rows, columns, position + 1)
        style.dress(
            axes, style.plain(system.regions.names[region]), "MW" * (position % columns == 0)
        )
        supply = energy.supply_by_carrier(system, tables, region)
        drawn = panels.draw_supply(axes, timeline, supply, demand[:, region], colours)
        entries |= {label: handle for handle, label in drawn}
        timeline.label_briefly(axes, shown=position + columns >= len(shown))
    figure.legend(
        list(entries.values()),
        entries,
        loc="outside lower center",
        ncols=6,
        frameon=False,
        fontsize=style.SMALL,
    )
    if len(shown) < system.size:
        title = f"The {len(shown)} of {system.size} regions with the most demand"
        figure.suptitle(title, x=0.01, ha="left", fontsize=10)
    return figure


def plot_units_online(verification: Verification) -> Figure | None:
    """Plot the number of committable units that are online in each region."""
    system, tables = verification.system, verification.tables
    if (online := regional.units_online(system, tables)).empty:
        return None
    names = system.regions.names
    counts = online.T.groupby(level="region").sum().reindex(names, fill_value=0).T.to_numpy(float)
    return panels.plot(Timeline.of(tables), [Quantity("Units online", "units", names, counts)])


def plot_curtailment_share(verification: Verification) -> Figure:
    """Plot curtailment, also as a share of what was available, and what else is lost."""
    system, tables = verification.system, verification.tables
    curtailed, *others = unused_power(verification)
    available = energy.available(system, tables)
    title = "Curtailment as a share of what was available"
    share = Quantity(title, "%", curtailed.regions, 100 * curtailed.values, available)
    return panels.plot(Timeline.of(tables), [curtailed, *[share] * bool(available.any()), *others])


def plot_energy_prices(verification: Verification) -> Figure | None:
    """Plot each region's marginal price of energy."""
    system, tables = verification.system, verification.tables
    if (prices := regional.energy_prices(system, tables)) is None:
        return None
    unit = style.plain(wording.per(tables.n, "MWh"))
    quantity = Quantity("Price of energy", unit, system.regions.names, prices)
    return panels.plot(Timeline.of(tables), [quantity])


def plot_flows(verification: Verification) -> Figure | None:
    """Plot the flow of each tie against its rating; of many ties, how full the fullest are."""
    if not (ties := regional.ties(verification.system, verification.tables)):
        return None
    timeline = Timeline.of(verification.tables)
    if len(ties) > MOST_LINES:
        shown = sorted(ties, key=lambda tie: -tie.loading.mean())[:_MOST_TIES]
        which = f": the fullest {len(shown)} of {len(ties)} ties" * (len(shown) < len(ties))
        title, names = f"Flow as a share of the rating{which}", [tie.name for tie in shown]
        loading = 100 * np.column_stack([tie.loading for tie in shown])
        return panels.plot(timeline, [Quantity(title, "%", names, loading)])
    figure, stacked = style.stacked_panels([0.65] * len(ties))
    for axes, tie in zip(stacked, ties, strict=True):
        _draw_flow(axes, timeline, tie)
    timeline.label(stacked[-1])
    return figure


def _draw_flow(axes: Axes, timeline: Timeline, tie: regional.Tie) -> None:
    style.dress(axes, style.plain(tie.name, 64), "MW")
    parts = (tie.flows, tie.lowest, tie.highest)
    flow, *bounds = timeline.mean(np.column_stack([part.sum(1) for part in parts])).T
    entries = [(timeline.band(axes, 0 * flow, flow, style.GREY), "flow")]
    lines = [timeline.line(axes, b, **style.LIMIT_LINE) for b in bounds if np.isfinite(b).all()]
    style.legend(axes, entries + [(line, "rating") for line in lines[:1]])
    axes.yaxis.set_major_formatter(style.numbers())
