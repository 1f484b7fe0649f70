"""A map of how close each region comes to a limit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pypsa_regfreq.accounts.security_cost import BINDS
from pypsa_regfreq.report import style, tightness
from pypsa_regfreq.system.grid.branches import BRANCHES
from pypsa_regfreq.system.tables import static
from pypsa_regfreq.verification import Verification

_MOST_NAMED = 30
_NEAR = 0.25
_CLASSES = (
    (style.BROKEN, "broken"),
    (style.BINDS, f"binds (within {BINDS:.0%})"),
    (style.GREY, f"within {_NEAR:.0%}"),
    ("white", "further from every limit"),
)


def plot_margin_map(verification: Verification) -> Figure | None:
    """Plot each region's least margin as a share of its limit; None without coordinates."""
    system, n = verification.system, verification.tables.n
    places = static(n, "Bus").loc[system.regions.of_bus.index, ["x", "y"]].astype(float)
    places = places[np.isfinite(places).all(axis=1)]
    # PyPSA puts a bus without coordinates at (0, 0).
    if (unplaced := (places == 0).all(axis=1)).sum() > 1:
        places = places[~unplaced]
    region = system.regions.of_bus[places.index]
    centres = places.groupby(region).mean()
    if len(centres.drop_duplicates()) < 2 or not system.enforced:
        return None
    least = tightness.spare_share(verification).min((0, 1, 2))
    reached = np.isin(system.regions.names, verification.worst.index.unique("region"))
    looks = np.select([least < 0, least <= BINDS, least <= _NEAR], [0, 1, 2], 3)
    colours = np.array([colour for colour, _ in _CLASSES])[looks]

    figure = style.new_figure(3.2 if len(places) <= 4 else 5.5)
    axes = figure.subplots()
    axes.set_title(
        "Each region's least margin to any limit, as a share of that limit", loc="left", fontsize=10
    )
    links = _draw_branches(axes, verification, places)
    dots = {"edgecolors": "black", "linewidths": 0.4}
    # Large dots lie above the names, and the many small ones below.
    size, dots["zorder"] = (150, 2) if len(places) <= _MOST_NAMED else (14, 1.2)
    axes.scatter(places["x"], places["y"], size, list(colours[region]), **dots)  # type: ignore[arg-type]
    for position in np.argsort(least, kind="stable")[:_MOST_NAMED]:
        if position in centres.index:
            said = _percent(least[position]) if reached[position] else "not reached"
            label = f"{style.plain(system.regions.names[position], 20)}\n{said}"
            _name(axes, label, centres.loc[position])
    entries = [
        (Line2D([], [], marker="o", ls="", ms=8, mfc=colour, mec="black", mew=0.4), label)
        for look, (colour, label) in enumerate(_CLASSES)
        if look in looks
    ]
    style.legend(axes, entries + [(Line2D([], [], color=style.GREY, ls=":"), "link")] * links)
    _frame(axes, places)
    return figure


def _percent(share: float) -> str:
    if np.isinf(share):
        return "unbounded" if share < 0 else "not limited"
    if share < -1:
        return "below -100%"
    return f"{share:.1%}" if share >= 0 or share <= -1e-3 else "just below 0%"


def _draw_branches(axes: Axes, verification: Verification, places: pd.DataFrame) -> bool:
    """Draw lines and links between the buses. Return whether there is a link."""
    for component in (*BRANCHES, "Link"):
        ends = static(verification.tables.n, component)[["bus0", "bus1"]]
        ends = ends[ends.isin(list(places.index)).all(axis=1)]
        segments = np.stack([places.loc[ends[port]].to_numpy() for port in ends], 1)
        dashes = ":" if component == "Link" else "-"
        axes.add_collection(LineCollection(list(segments), color=style.GREY, ls=dashes, zorder=1))
    return not ends.empty


def _name(axes: Axes, label: str, place: pd.Series) -> None:
    box = {"facecolor": "white", "alpha": 0.85, "edgecolor": "none", "pad": 0.8}
    point = place["x"], place["y"]
    axes.annotate(
        label,
        point,
        (9, 0),
        textcoords="offset points",
        va="center",
        size=7.5,
        bbox=box,
        zorder=1.5,
    )


def _frame(axes: Axes, places: pd.DataFrame) -> None:
    """Keep shapes true, taking coordinates for degrees where they could be."""
    degrees = (places.abs().max() <= [180, 85]).all()
    axes.set_aspect(1 / np.cos(np.radians(places["y"].mean())) if degrees else 1, "datalim")
    axes.margins(0.15, 0.08)
    axes.autoscale_view()
    axes.set_axis_off()
