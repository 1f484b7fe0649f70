"""The look that all plots share, and how they are saved."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, StrMethodFormatter

from pypsa_regfreq.accounts.wording import printable
from pypsa_regfreq.errors import InputError, suggestion
from pypsa_regfreq.files import PathLike, replacing

WIDTH = 8.0
"""Inches. At this width the text is still legible in a README."""
PANEL_HEIGHT = 2.1
DPI = 150
SMALL = 8.5
"""Points, for legends and ticks."""

# Okabe and Ito's palette, then Tol's "muted": both are made for colour-blind readers.
COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#332288", "#999933", "#882255"),
    *("#44AA99", "#DDCC77", "#117733", "#AA4499", "#88CCEE", "#CC6677", "#777777", "#F0E442"),
)
BROKEN = "#D55E00"
"""Kept for what breaks a limit."""
BINDS, GREY, PALE = "#3C3C3C", "#BBBBBB", "#E3E3E3"
"""Greys, from a limit that binds to one that is far away."""
AMOUNTS = "PuBu"
"""The colour map of amounts, where regions are too many for a line each."""
# Carriers are pale areas, so that none is taken for a region. Each goes to its usual carrier first.
FILLS = {
    "#A9DCEB": "wind",
    "#FBEA9B": "solar|pv",
    "#F5BFA3": "ccgt|gas",
    "#E7B4DC": "nuclear",
    "#9DB4E8": "hydro|ror|river",
    "#B5AEA8": "coal",
    "#CDB38B": "lignite|brown",
    "#B9E0A5": "batter|stor",
    "#F2A0A8": "ocgt|oil",
    "#A3D9C9": "phs|pump",
    "#CBBDF0": "dc|link",
    "#D8DE8F": "bio|waste",
    "#F9DCC4": "shed",
    "#C9D6DF": "surplus",
}
LIMIT_LINE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.0, "zorder": 2.5}

_DASHES = ("-", (0, (5, 1.5)), (0, (1.5, 1)))
_LONGEST_LABEL = 28


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def new_figure(height: float = 2 * PANEL_HEIGHT) -> Figure:
    """Return an empty figure, `height` inches tall, that pyplot knows nothing of."""
    return NotebookFigure(figsize=(WIDTH, height), layout="constrained", facecolor="white")


def stacked_panels(heights: Sequence[float]) -> tuple[Figure, list[Axes]]:
    """Return a figure of panels that share their x axis, with heights in PANEL_HEIGHTs."""
    figure = new_figure(PANEL_HEIGHT * sum(heights) + 0.5)
    grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    return figure, list(grid[:, 0])


def dress(axes: Axes, title: str = "", unit: str = "") -> None:
    """Give a panel its title, the unit of its y axis and a light grid."""
    axes.set_title(title, loc="left", fontsize=10)
    axes.set_ylabel(unit, fontsize=9)
    axes.tick_params(labelsize=SMALL)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#E5E5E5", linewidth=0.6)
    axes.set_axisbelow(True)


def region_colour(position: int) -> str:
    """Return the colour of the region at `position` among the system's regions."""
    return COLOURS[position % len(COLOURS)]


def region_line(position: int) -> dict[str, Any]:
    """Return the style of a region's line. Dashes tell regions apart where colours run short."""
    dashes = _DASHES[position // 6 % len(_DASHES)]
    # The first is wider, so that it still shows where another lies on top of it.
    width = 1.9 if position == 0 else 1.1
    return {"color": region_colour(position), "linestyle": dashes, "linewidth": width}


def fills(carriers: Sequence[str]) -> list[str]:
    """Return a colour of its own for each carrier."""
    chosen: dict[str, str] = {}
    for colour, usual in FILLS.items():
        left = [carrier for carrier in carriers if carrier not in chosen]
        named = [c for word in usual.split("|") for c in left if word in str(c).lower()]
        chosen |= dict.fromkeys(named[:1], colour)
    free = (colour for colour in FILLS if colour not in chosen.values())
    return [chosen.get(carrier) or next(free) for carrier in carriers]


def numbers() -> Formatter:
    """Return a formatter that writes an axis's numbers in full, so that no unit needs a prefix."""
    return StrMethodFormatter("{x:,.10g}")


def plain(name: object, longest: int = _LONGEST_LABEL) -> str:
    """Return a user's name as a label that is never read as mathtext, nor crowds out the plot."""
    text = printable(name)
    if len(text) > longest:
        text = f"{text[: longest - 10]}…{text[-9:]}"
    return text.replace("$", r"\$")


def legend(axes: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Put a legend to the right of a panel. Unlike matplotlib's own, it shows names like "_a"."""
    axes.legend(
        [handle for handle, _ in entries],
        [label for _, label in entries],
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        frameon=False,
        fontsize=SMALL,
        labelspacing=0.3,
    )


def png(figure: Figure, dpi: int = DPI) -> bytes:
    """Return a figure as a PNG image."""
    image = BytesIO()
    figure.savefig(image, format="png", dpi=dpi)
    return image.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, in the format that the path's suffix names (PNG without one)."""
    kind = Path(path).suffix.removeprefix(".").lower() or "png"
    if kind not in (known := figure.canvas.get_supported_filetypes()):
        raise InputError(f"Cannot save a figure as '{kind}'. {suggestion(kind, known)}")
    with replacing(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=DPI)
