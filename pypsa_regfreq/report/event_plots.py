"""Plots of the frequency in each region in the seconds after a loss."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.report import style, tightness
from pypsa_regfreq.report.summary import require_verification
from pypsa_regfreq.simulation import trace_in
from pypsa_regfreq.spec import HORIZON, SecuritySpec
from pypsa_regfreq.spec.limits import NADIR, QSS, ROCOF, ZENITH, Limit, enforced
from pypsa_regfreq.verification import Verification

_MOST_EVENTS = 4
_MOST_NAMED = 16
_LEGEND_COLUMNS = 4
_EVENT_HEIGHT = 2.7
_ROCOF_SECONDS = 3.0

_STILL = 1e-9  # Hz

Entries = list[tuple[Line2D, str]]


class _View(NamedTuple):
    """The limits to draw, on a fall (`sign` 1) or on a rise (-1)."""

    spec: SecuritySpec
    limits: dict[Limit, float]
    sign: int
    reached: Array | None = None  # 1 for the regions to draw, if not all


def plot_worst_event(verification: Verification) -> Figure:
    """Plot the frequency after each loss in its worst snapshot, for the four worst losses.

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
    >>> figure = rf.report.plot_worst_event(result)
    """
    require_verification(verification)
    system = verification.system
    worst = tightness.worst_events(verification, _MOST_EVENTS)
    figure, rows = _event_rows(len(worst), system.size)
    entries: Entries = []
    for row, (case, event) in zip(rows, worst, strict=False):
        unbounded = bool(verification.operation.after[event].loss_without_inertia[case].any())
        trace, own = trace_in(verification, case, event), system.events[event]
        island = verification.system_at(case).events[event].island
        view = _View(system.spec, own.limits, own.sign, island)
        entries += _draw_event(row, trace, view, unbounded)
        row.suptitle(_caption(verification, case, event), x=0.01, ha="left", fontsize=10)
    _add_legend(rows[-1], entries)
    return figure


def plot_trace(trace: pd.DataFrame, spec: SecuritySpec) -> Figure:
    """Plot each region's frequency after a loss, and its RoCoF, against the limits.

    Parameters
    ----------
    trace : pandas.DataFrame
        The frequency in Hz, by time (s) and region, as `Simulation.trace` returns it.
    spec : SecuritySpec
        The limits to draw.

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
    >>> spec = rf.SecuritySpec(rf.Contingency("a", 60))
    >>> result = rf.simulate(n, spec, spec.contingencies[0], {"a": 5000}, {"pfr": {"a": 400}})
    >>> figure = rf.report.plot_trace(result.trace(), spec)
    """
    if not isinstance(trace, pd.DataFrame) or len(trace) < 2 or trace.empty:
        raise InputError("Expected frequency by time and region. Pass rf.simulate(...).trace().")
    first = np.nan_to_num(trace.to_numpy(float)[1] - spec.frequency)
    signs = [sign for sign in (1, -1) if (-sign * first > _STILL).any()]
    # Beside a fall, only a rise that the spec secures is one in its own right.
    signs = signs if any(map(spec.secures_rise, spec.contingencies)) and signs else [1]
    figure, (*rows, below) = _event_rows(len(signs), len(trace.columns))
    entries: Entries = []
    for row, sign in zip(rows, signs, strict=True):
        entries += _draw_event(row, trace, _View(spec, enforced(spec, rises=sign < 0), sign))
    _add_legend(below, entries)
    return figure


def _event_rows(events: int, regions: int) -> tuple[Figure, list[SubFigure]]:
    """Return a figure with a row for each event, and a last one for the legend."""
    legend_lines = np.ceil((min(regions, _MOST_NAMED + 1) + 2) / _LEGEND_COLUMNS)
    heights = [_EVENT_HEIGHT] * events + [0.1 + 0.2 * legend_lines]
    figure = style.new_figure(sum(heights))
    return figure, list(figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat)


def _add_legend(place: SubFigure, entries: Entries) -> None:
    handles = {(label, str(line.get_color())): line for line, label in entries}
    handles = dict(sorted(handles.items(), key=lambda item: item[0][1] == "black"))
    labels = [label for label, _ in handles]
    place.legend(
        list(handles.values()),
        labels,
        loc="center",
        ncols=_LEGEND_COLUMNS,
        frameon=False,
        fontsize=style.SMALL,
    )


def _caption(verification: Verification, case: int, event: int) -> str:
    """Name an event, and the limit that it breaks most or comes closest to."""
    system = verification.system
    own, when = system.events[event], verification.tables.name(case)
    way = "rise" if own.rises else "fall"
    heading = f"The {way} after '{style.plain(own.label, 40)}', at {style.plain(when, 64)}"
    spare = tightness.spare_share(verification)[case, event]
    position, region = np.unravel_index(spare.argmin(), spare.shape)
    limit = system.limits[position]
    if (allowed := own.limits.get(limit)) is None:
        return heading
    word, unit = limit.word_for(own.rises), limit.unit
    margin = tightness.margin(verification, limit)[case, event, region]
    value = f"{allowed - margin:.4f} {unit}" if np.isfinite(margin) else "unbounded"
    return (
        f"{heading}\n{'BROKEN' if margin < 0 else 'Nearest its limit'}: the {word} in "
        f"{style.plain(system.regions.names[region])} is {value} (limit {allowed:g} {unit})"
    )


def _draw_event(
    place: SubFigure, trace: pd.DataFrame, view: _View, unbounded: bool = False
) -> Entries:
    left, right = place.subplots(1, 2, width_ratios=(3, 2))
    times, frequency = trace.index.to_numpy(float), trace.to_numpy(float)
    finite = np.isfinite(frequency)
    drawn = finite if view.reached is None else finite & (view.reached > 0)
    frequency = np.where(drawn, frequency, np.nan)
    entries = _draw_frequency(left, times, frequency, trace.columns, view)
    entries += _draw_rocof(right, times, frequency, trace.columns, view)
    # A region without inertia is drawn following its neighbours, which would look harmless.
    if unbounded or not finite.all():
        note = "No inertia is left where it strikes.\nThe change there is unbounded, and not drawn."
        left.text(0.5, 0.4, note, transform=left.transAxes, ha="center", color=style.BROKEN)
    else:
        _mark_extreme(left, times, frequency, view)
    return entries


def _draw_regions(axes: Axes, times: Array, values: Array, regions: pd.Index) -> Entries:
    entries: Entries = []
    for i, region in enumerate(regions):
        if np.isnan(values[:, i]).all():
            continue
        look = style.region_line(i) if i < _MOST_NAMED else {"color": style.GREY, "zorder": 1.8}
        label = style.plain(region, 22) if i < _MOST_NAMED else "other regions"
        entries.append((axes.plot(times, values[:, i], **look)[0], label))
    axes.set_xlabel("Time after the contingency (s)", fontsize=9)
    return entries


def _draw_frequency(
    axes: Axes, times: Array, frequency: Array, regions: pd.Index, view: _View
) -> Entries:
    style.dress(axes, unit="Frequency (Hz)")
    entries = _draw_regions(axes, times, frequency, regions)
    nominal, sign = view.spec.frequency, view.sign
    change = np.nan_to_num(sign * (nominal - frequency))
    worst = change.max(1)
    # Response stays at full power in the model, so what follows the extreme is not real.
    end = min(times[-1], max(1.6 * times[worst.argmax()], 5.0))
    if view.spec.swing_max:  # a curve goes on acting, and may keep a swing going
        end = times[-1]
    extreme, qss = view.limits.get(NADIR if sign > 0 else ZENITH), view.limits.get(QSS)
    depth = max(worst.max(), extreme or 0.0, 0.01)
    if extreme is not None:
        entries.append((axes.axhline(nominal - sign * extreme, **style.LIMIT_LINE), "limit"))
    if qss is not None and end == HORIZON:
        settled = axes.axhline(nominal - sign * qss, xmin=0.7, **style.LIMIT_LINE)
        settled.set_linestyle(":")
        entries.append((settled, "limit once settled"))
        depth = max(depth, qss)
    axes.set_xlim(0, end)
    back = min(change[: worst.argmax() + 1].min(), 0.0) - 0.08 * depth
    axes.set_ylim(*sorted([nominal - sign * 1.08 * depth, nominal - sign * back]))
    axes.ticklabel_format(axis="y", useOffset=False)
    return entries


def _mark_extreme(axes: Axes, times: Array, frequency: Array, view: _View) -> None:
    """Ring the nadir or the zenith, and write its value in the band that is added for it."""
    worst = np.nan_to_num(view.sign * (view.spec.frequency - frequency)).max(1)
    if (change := worst.max()) <= _STILL:
        return
    time = times[worst.argmax()]
    word, side = (NADIR.word, "below") if view.sign > 0 else (ZENITH.word, "above")
    point = time, view.spec.frequency - view.sign * change
    axes.scatter(*point, s=45, facecolors="none", edgecolors="black", zorder=3, clip_on=False)
    low, high = axes.get_ylim()
    room = 0.12 * (high - low)
    axes.set_ylim(low - room * (view.sign > 0), high + room * (view.sign < 0))
    axes.annotate(
        f"{word}: {change:.3f} Hz {side} {view.spec.frequency:g} Hz, at {time:.1f} s",
        point,
        (0.5, 0.03 if view.sign > 0 else 0.97),
        textcoords="axes fraction",
        ha="center",
        va="bottom" if view.sign > 0 else "top",
        fontsize=style.SMALL,
        arrowprops={"arrowstyle": "-", "linewidth": 0.5, "shrinkB": 4},
    )


def _draw_rocof(
    axes: Axes, times: Array, frequency: Array, regions: pd.Index, view: _View
) -> Entries:
    over = f" over {window:g} s" if (window := view.spec.rocof_window) else ""
    style.dress(axes, unit=f"RoCoF{over} (Hz/s)")
    if window:
        earlier = np.column_stack([np.interp(times - window, times, f) for f in frequency.T])
        rate = view.sign * (earlier - frequency) / window
    else:
        rate = -view.sign * np.gradient(frequency, times, axis=0)
    steepest = times[np.nan_to_num(rate).max(1).argmax()]
    shown = times <= max(_ROCOF_SECONDS, 1.5 * steepest, times[1])
    _draw_regions(axes, times[shown], rate[shown], regions)
    axes.set_xlim(0, times[shown][-1])
    if ROCOF not in view.limits:
        return []
    return [(axes.axhline(view.limits[ROCOF], **style.LIMIT_LINE), "limit")]
