"""The plots that compare runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_regfreq.report import style, tightness
from pypsa_regfreq.report.event_plots import plot_trace
from pypsa_regfreq.simulation import trace_in
from pypsa_regfreq.spec.limits import NADIR, ROCOF, Limit
from pypsa_regfreq.studies.figures import hourly_worst
from pypsa_regfreq.verification import Verification

_BAR_HEIGHT = 0.24  # inches
_WHOLE_SYSTEM = "#777777"
_SHOWN = 1.5  # times the limit; an unsecured hour's RoCoF may be infinite
# Not the regions' colours. Each line is thinner than the last, so that none hides another.
_CASE_LINES: list[dict[str, Any]] = [
    {"color": style.COLOURS[colour], "linewidth": width}
    for colour, width in ((2, 2.4), (3, 1.8), (5, 1.1))
]


def plot_bars(title: str, panels: Mapping[str, pd.DataFrame | pd.Series]) -> Figure:
    """Plot panels of bars, two abreast, by case. A table has a bar for each of its columns."""
    tables = [pd.DataFrame(values) for values in panels.values()]
    rows = [tables[first : first + 2] for first in range(0, len(tables), 2)]
    heights = [max(len(t) * (t.shape[1] + 0.5) for t in row) * _BAR_HEIGHT for row in rows]
    figure = style.new_figure(sum(heights) + 0.55 * len(rows) + 0.65)
    grid = figure.subplots(
        len(rows), len(rows[0]), sharey="row", squeeze=False, height_ratios=heights
    )
    entries: dict[str, Artist] = {}
    for axes, (heading, values) in zip(grid.flat, panels.items(), strict=True):
        entries |= _draw_bars(axes, heading, values)
    return finish(figure, title, entries)


def _draw_bars(axes: Axes, heading: str, values: pd.DataFrame | pd.Series) -> dict[str, Artist]:
    table, several = pd.DataFrame(values), isinstance(values, pd.DataFrame)
    thickness = 1 / (table.shape[1] + 0.5)
    largest = np.nan_to_num(table.to_numpy()).max()
    integer = (table % 1 == 0).all(axis=None)
    decimals = 0 if integer else int(np.clip(3.5 - np.log10(max(largest, 1e-9)), 0, 4))
    entries: dict[str, Artist] = {}
    for i, (name, column) in enumerate(table.items()):
        places = np.arange(len(table)) + (i - (table.shape[1] - 1) / 2) * thickness
        colour = style.region_colour(i) if several else _WHOLE_SYSTEM
        bars = axes.barh(places, column, thickness, color=colour)
        axes.bar_label(bars, fmt=f"{{:,.{decimals}f}}", padding=3, fontsize=style.SMALL)
        entries |= {str(name): bars[0]} if several else {}
    style.dress(axes)
    axes.grid(False, axis="y")
    axes.set_yticks(range(len(table)), list(table.index))
    axes.tick_params(axis="y", length=0, labelsize=9)
    axes.set(xlim=(0, 1.2 * largest or 1), ylim=(len(table) - 0.5, -0.5))
    axes.set_xlabel(heading, fontsize=9)
    return entries


def plot_durations(title: str, proofs: Mapping[str, Verification]) -> Figure:
    """Plot each hour's worst nadir and RoCoF, sorted from the worst hour to the best."""
    figure = style.new_figure(3.4)
    entries: dict[str, Artist] = {}
    for axes, limit in zip(figure.subplots(1, 2), (NADIR, ROCOF), strict=True):
        entries |= _draw_durations(axes, proofs, limit)
    return finish(figure, title, entries)


def _draw_durations(
    axes: Axes, proofs: Mapping[str, Verification], limit: Limit
) -> dict[str, Artist]:
    word, unit = limit.word, limit.unit
    allowed = next(iter(proofs.values())).system.spec.limit(limit.name) or 0.0
    top = _SHOWN * allowed
    entries: dict[str, Artist] = {}
    notes = []
    for i, (label, proof) in enumerate(proofs.items()):
        values = np.sort(hourly_worst(proof, limit))[::-1]
        steps = np.r_[values[0], values].clip(max=2 * top)
        entries[label] = axes.plot(steps, drawstyle="steps-pre", **_CASE_LINES[i])[0]
        if beyond := (values > top).sum():
            notes.append(f"{label}: {beyond:,} h above {top:g} {unit}")
    style.dress(axes, unit=f"Worst {word} of any region ({unit})")
    axes.set_title("\n".join(notes), loc="right", fontsize=style.SMALL)
    axes.set(xlim=(0, len(values)), ylim=(0, top))
    axes.set_xlabel("Hours, the worst first", fontsize=9)
    return entries | {"limit": axes.axhline(allowed, **style.LIMIT_LINE)}


def plot_deepest_fall(proof: Verification) -> Figure:
    """Plot the event in which some region's frequency falls furthest."""
    nadir, system = tightness.by_event(proof, NADIR.name), proof.system
    case, event, region = map(int, np.unravel_index(nadir.argmax(), nadir.shape))
    figure = plot_trace(trace_in(proof, case, event), system.spec)
    loss, names = system.events[event], system.regions.names
    add_title(
        figure,
        f"The deepest fall in {len(nadir):,} scheduled hours: {names[loss.region]} loses "
        f"{loss.most:,.0f} MW, and {names[region]} falls to "
        f"{system.spec.frequency - nadir.max():.3f} Hz",
    )
    return figure


def add_title(figure: Figure, title: str) -> None:
    """Put a title at the top left of a figure."""
    figure.suptitle(title, x=0.01, ha="left", fontsize=10)


def finish(figure: Figure, title: str, entries: Mapping[str, Artist]) -> Figure:
    """Give a figure its title, and a legend below its panels."""
    add_title(figure, title)
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=len(entries),
        frameon=False,
        fontsize=9,
    )
    return figure
