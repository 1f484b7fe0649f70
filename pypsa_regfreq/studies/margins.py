"""Sections II-B and II-D: the table and the box plots of how conservative the constraints are."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from pypsa_regfreq.report import style
from pypsa_regfreq.spec.limits import LIMITS, NADIR, ROCOF, Limit
from pypsa_regfreq.studies.outcome import Outcome
from pypsa_regfreq.studies.plots import finish
from pypsa_regfreq.verification.judgement import ROUNDING

_OUTSIDE = ", half the inertia"


def report(states: pd.DataFrame) -> Outcome:
    """Sum up the margins that `cases.conservativeness` returns."""
    states = states.assign(
        region=states["region"] + np.where(states["published_range"], "", _OUTSIDE)
    )
    figure = style.new_figure(3.6)
    entries: dict[str, Artist] = {}
    for axes, limit in zip(figure.subplots(1, 2), (ROCOF, NADIR), strict=True):
        entries |= _draw_boxes(axes, states[states["limit"] == limit.name], limit)
    title = "States that exactly meet the constraints, with the loss in region 2 (x marks the mean)"
    return Outcome(_table(states), finish(figure, title, entries))


def _table(states: pd.DataFrame) -> pd.DataFrame:
    named = states["limit"].map({x.name: f"{x.word} margin ({x.unit})" for x in LIMITS})
    return states.groupby([named, "region", "method"])["margin"].agg(
        states="size",
        insecure=lambda margin: (margin < -ROUNDING).sum(),
        least="min",
        mean="mean",
        median="median",
        greatest="max",
    )


def _draw_boxes(axes: Axes, states: pd.DataFrame, limit: Limit) -> dict[str, Artist]:
    style.dress(axes, unit=f"Margin to the {limit.word} limit ({limit.unit})")
    regions = sorted(states["region"].unique())
    entries: dict[str, Artist] = {}
    for i, (method, own) in enumerate(states.groupby("method")):
        boxes = axes.boxplot(
            [own.loc[own["region"] == region, "margin"] for region in regions],
            positions=np.arange(len(regions)) + 0.36 * (i - 0.5),
            widths=0.3,
            patch_artist=True,
            showmeans=True,
            boxprops={"facecolor": style.COLOURS[i]},
            medianprops={"color": "black"},
            meanprops={"marker": "x", "markeredgecolor": "black"},
            flierprops={"marker": ".", "markersize": 2, "markeredgecolor": "#777777"},
        )
        entries[str(method)] = boxes["boxes"][0]
    axes.set_xticks(range(len(regions)), [region.replace(", ", ",\n") for region in regions])
    return entries | {"limit": axes.axhline(0, **style.LIMIT_LINE)}
