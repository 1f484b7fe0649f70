"""Panels over time: a quantity by region, and supply by carrier."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, to_hex
from matplotlib.figure import Figure

from pypsa_regfreq.accounts import energy
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.report import style
from pypsa_regfreq.report.timeline import MOST_LINES, Timeline
from pypsa_regfreq.system.tables import static
from pypsa_regfreq.verification import Verification

_DISPATCH_HEIGHT = 1.4
NOTHING = 1e-3  # MW that are a solver's rounding


@dataclass(frozen=True)
class Quantity:
    """What one panel shows by region."""

    title: str
    unit: str
    regions: Sequence[object]
    values: Array  # (case, region)
    whole: Array | None = None  # what the values are shares of

    def steps(self, timeline: Timeline) -> Array:
        """Return what is drawn, as (step, region). A share is of the whole of its step."""
        if self.whole is None:
            return timeline.mean(self.values)
        whole = timeline.mean(self.whole)
        return timeline.mean(self.values) / np.where(whole > NOTHING, whole, np.nan)

    @property
    def as_lines(self) -> bool:
        """Whether the regions are few enough for a line each."""
        return len(self.regions) <= MOST_LINES

    @property
    def height(self) -> float:
        """The panel's height, in those of a standard one."""
        return 0.85 if self.as_lines else 0.5 + min(len(self.regions), 16) / 20


def power(title: str, unit: str, regions: Sequence[str], values: Array) -> Quantity:
    """Return a panel of MW or MWs, without the solver's rounding."""
    return Quantity(title, unit, regions, np.where(np.abs(values) > NOTHING, values, 0.0))


def plot(
    timeline: Timeline, quantities: list[Quantity], dispatch_of: Verification | None = None
) -> Figure:
    """Return a panel for each quantity, on one time axis and below the dispatch if it is given."""
    on_top = [] if dispatch_of is None else [_DISPATCH_HEIGHT]
    figure, panels = style.stacked_panels(on_top + [quantity.height for quantity in quantities])
    if dispatch_of is not None:
        _draw_dispatch(panels[0], timeline, dispatch_of)
    for axes, quantity in zip(panels[len(on_top) :], quantities, strict=True):
        draw = _draw_lines if quantity.as_lines else _draw_heat_map
        draw(axes, timeline, quantity)
    timeline.label(panels[-1])
    return figure


def _draw_lines(axes: Axes, timeline: Timeline, quantity: Quantity) -> None:
    style.dress(axes, quantity.title, quantity.unit)
    steps = quantity.steps(timeline)
    entries = [
        (timeline.line(axes, steps[:, i], **style.region_line(i)), style.plain(region))
        for i, region in enumerate(quantity.regions)
    ]
    style.legend(axes, entries)
    low, high = _range_from_zero(steps)
    axes.set_ylim(low - 0.03 * (high - low), high + 0.05 * (high - low))
    axes.yaxis.set_major_formatter(style.numbers())


def _draw_heat_map(axes: Axes, timeline: Timeline, quantity: Quantity) -> None:
    style.dress(axes, quantity.title)
    steps = quantity.steps(timeline)
    low, high = _range_from_zero(steps)
    labels = [style.plain(region, 24) for region in quantity.regions]
    mesh = timeline.rows(axes, steps, labels, cmap=style.AMOUNTS, vmin=low, vmax=high)
    scale = axes.figure.colorbar(
        mesh, cax=axes.inset_axes((1.02, 0, 0.025, 1)), format=style.numbers()
    )
    scale.set_label(quantity.unit, fontsize=9)
    scale.ax.tick_params(labelsize=style.SMALL)


def _range_from_zero(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = float(finite.min(initial=0)), float(finite.max(initial=0))
    return low, high if high > low else 1.0


def _draw_dispatch(axes: Axes, timeline: Timeline, verification: Verification) -> None:
    system, tables = verification.system, verification.tables
    supply, colours = energy.supply_by_carrier(system, tables), carrier_colours(verification)
    style.dress(axes, "Dispatch", "MW")
    style.legend(
        axes, draw_supply(axes, timeline, supply, system.demand.load(tables).sum(1), colours)
    )


def draw_supply(
    axes: Axes, timeline: Timeline, supply: pd.DataFrame, demand: Array, colours: dict[str, Any]
) -> list[tuple[Artist, str]]:
    """Stack the carriers that have `colours`, and any others as one. Return their legend."""
    rest = supply.drop(columns=list(colours), errors="ignore")
    supply = supply.reindex(columns=list(colours), fill_value=0.0)
    labels, fills = [*map(style.plain, colours)], [*colours.values()]
    if (rest.abs() > NOTHING).any(axis=None):
        supply = pd.concat([supply, rest.sum(axis=1)], axis=1)
        labels, fills = [*labels, "links and others"], [*fills, style.PALE]
    # Giving and taking are averaged apart, or storage would vanish from a daily mean.
    for part in (supply.clip(upper=0), supply.clip(lower=0)):
        steps = timeline.mean(part.to_numpy(float))
        tops = steps.cumsum(1)
        bands = [
            timeline.band(axes, tops[:, i] - steps[:, i], tops[:, i], colour)
            for i, colour in enumerate(fills)
        ]
    line = timeline.line(axes, timeline.mean(demand[:, None])[:, 0], color="black", linewidth=0.9)
    axes.yaxis.set_major_formatter(style.numbers())
    return [(line, "demand"), *reversed(list(zip(bands, labels, strict=True)))]


def carrier_colours(verification: Verification) -> dict[str, Any]:
    """Return the colour of each of the largest carriers, from the steadiest, which lies lowest.

    They are the network's own, unless two are alike or one already stands for something else.
    """
    system, tables = verification.system, verification.tables
    supply = energy.supply_by_carrier(system, tables)
    size = supply.abs().mean()[supply.abs().max() > NOTHING].nlargest(len(style.FILLS))
    carriers = (supply[size.index].std(ddof=0) / size).sort_values(kind="stable").index
    given = list(static(tables.n, "Carrier")["color"].reindex(carriers, fill_value=""))
    taken = set(map(to_hex, [style.BROKEN, *style.COLOURS[: system.size]]))
    if not all(map(is_color_like, given)) or len(set(map(to_hex, given)) - taken) < len(given):
        given = style.fills(list(carriers))
    return dict(zip(carriers, given, strict=True))
