"""The plot of margins over time, and of the limits that bind."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pypsa_regfreq.accounts import wording
from pypsa_regfreq.accounts.security_cost import BINDS
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.report import style, tightness
from pypsa_regfreq.report.summary import require_verification
from pypsa_regfreq.report.timeline import MOST_LINES, Timeline
from pypsa_regfreq.spec.limits import Limit
from pypsa_regfreq.verification import Verification

_MOST_ROWS = 8
_NEAREST, _BINDING, _BROKEN = 1, 2, 3
_STATES = {
    _BROKEN: (style.BROKEN, "broken"),
    _BINDING: (style.BINDS, f"binds (within {BINDS:.0%})"),
    _NEAREST: (style.GREY, "nearest, but slack"),
}


def plot_margins(verification: Verification) -> Figure:
    """Plot each region's margin to each limit after its worst loss, and which limit binds.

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
    >>> figure = rf.report.plot_margins(result)
    """
    require_verification(verification)
    limits = verification.system.enforced
    if not limits:
        figure = style.new_figure(0.6)
        figure.text(0.5, 0.5, "The spec sets no limit.", ha="center", va="center")
        return figure
    timeline = Timeline.of(verification.tables)
    states, labels = _binding(verification, timeline)
    figure, panels = style.stacked_panels([0.75] * len(limits) + [0.2 + 0.14 * len(labels)])
    for axes, limit in zip(panels[:-1], limits, strict=True):
        _draw_margin(axes, timeline, verification, limit)
    _draw_binding(panels[-1], timeline, states, labels)
    timeline.label(panels[-1], "worst")
    return figure


def _draw_margin(axes: Axes, timeline: Timeline, verification: Verification, limit: Limit) -> None:
    allowed = wording.allowed(verification.system, limit)
    word = wording.quantity(verification.system, limit)
    style.dress(axes, f"Margin of the {word} to its limit of {allowed}", limit.unit)
    steps = timeline.least(tightness.margin(verification, limit).min(1))
    finite = np.where(np.isfinite(steps), steps, np.nan)
    regions = verification.system.regions.names
    entries: list[tuple[Artist, str]]
    if len(regions) <= MOST_LINES:
        entries = [
            (timeline.line(axes, finite[:, i], **style.region_line(i)), style.plain(region))
            for i, region in enumerate(regions)
        ]
    else:
        low, high = np.fmin.reduce(finite, 1), np.fmax.reduce(finite, 1)
        entries = [
            (timeline.band(axes, low, high, style.PALE), f"all {len(regions)} regions"),
            (timeline.line(axes, low, color=style.BINDS), "worst region"),
        ]
    entries.append((axes.axhline(0, **style.LIMIT_LINE), "limit"))
    if len(unbounded := np.flatnonzero(np.isneginf(steps).any(1))):
        entries.append((_mark_unbounded(axes, timeline, unbounded), "unbounded"))
    style.legend(axes, entries)


def _mark_unbounded(axes: Axes, timeline: Timeline, steps: np.ndarray) -> Artist:
    middles = ((timeline.edges[:-1] + timeline.edges[1:]) / 2)[steps]
    low, high = axes.get_ylim()
    floor = low - 0.15 * (high - low)
    return axes.plot(middles, np.full(len(middles), floor), "v", color=style.BROKEN, ms=4)[0]


def _binding(verification: Verification, timeline: Timeline) -> tuple[Array, list[str]]:
    """Return the state, as (step, row), and the label of each loss and limit that ever matters."""
    spare = timeline.least(
        tightness.spare_share(verification).min(3).reshape(len(verification.tables), -1)
    )
    nearest = np.arange(spare.shape[1]) == spare.argmin(1)[:, None]
    states = np.select([spare < 0, spare <= BINDS, nearest], [_BROKEN, _BINDING, _NEAREST])
    labels = [
        f"{limit.word_for(event.rises)} after\n{style.plain(event.name, 36)}"
        for event in verification.system.events
        for limit in verification.system.limits
    ]
    ranking = np.lexsort((-states.sum(0), -states.max(0)))[: states.any(0).sum()]
    if len(ranking) <= _MOST_ROWS:
        return states[:, ranking], [labels[row] for row in ranking]
    shown, rest = np.split(ranking, [_MOST_ROWS - 1])
    return (
        np.column_stack([states[:, shown], states[:, rest].max(1)]),
        [*(labels[row] for row in shown), f"{len(rest)} others"],
    )


def _draw_binding(axes: Axes, timeline: Timeline, states: Array, labels: list[str]) -> None:
    style.dress(axes, "The limit that binds")
    colours = ListedColormap(["white", *(_STATES[state][0] for state in sorted(_STATES))])
    timeline.rows(axes, states, labels, cmap=colours, vmin=-0.5, vmax=_BROKEN + 0.5)
    for boundary in range(1, len(labels)):
        axes.axhline(boundary - 0.5, color="white", linewidth=3)
    present = [look for state, look in _STATES.items() if (states == state).any()]
    style.legend(axes, [(Patch(color=colour), label) for colour, label in present])
    axes.figure.align_ylabels(axes.figure.axes[:-1])
