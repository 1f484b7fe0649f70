"""Draws trace.svg, the annotated frequency trace of concepts.md, from a simulation of GB 2030."""

from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

import pypsa_regfreq as rf

COLOURS = {"England": "#0072b2", "Scotland": "#d55e00"}


def draw() -> Figure:
    """Simulate a loss in Scotland, and mark what the limits measure."""
    loss = rf.Contingency(region="Scotland", loss=800)
    spec = rf.SecuritySpec([loss], damping=0.01, swing_damping=0.05)
    inertia = {"England": 78_000, "Scotland": 22_000}
    response = {"pfr": {"England": 600, "Scotland": 100}}
    demand = {"England": 36_000, "Scotland": 4_000}
    result = rf.simulate(rf.gb2030(), spec, loss, inertia, response, demand)
    trace, f0 = result.trace(seconds=60), spec.frequency

    figure = Figure(figsize=(8, 4.4), layout="constrained")
    first, later = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
    for axes in (first, later):
        for region, colour in COLOURS.items():
            axes.plot(trace[region], color=colour, linewidth=1.4, label=region)
        axes.axhline(f0 - spec.nadir_max, color="black", linestyle="--", linewidth=1)
        axes.spines[["top", "right"]].set_visible(False)
    first.set(xlim=(0, 14), ylim=(49.1, 50.08), xlabel="Time since the loss (s)")
    first.set_ylabel("Frequency (Hz)")
    first.legend(loc="upper right", frameon=False)
    later.set(xlim=(50, 60), xticks=[50, 55, 60])
    later.spines["left"].set_visible(False)
    later.tick_params(left=False)

    def note(text: str, point: tuple[float, float], place: tuple[float, float]) -> None:
        first.annotate(text, point, place, arrowprops={"arrowstyle": "->", "color": "0.3"})

    rocof, nadir, qss = (x["Scotland"] for x in (result.rocof, result.nadir, result.qss))
    first.plot([0, 0.55], [f0, f0 - 0.55 * rocof], color="black", linestyle=":")
    note(f"1  RoCoF, the steepest\nslope: {rocof:.2f} Hz/s", (0.5, f0 - 0.5 * rocof), (0.2, 49.26))
    note(
        "2  The regions swing\nagainst each other",
        (1.4, trace["Scotland"][1.4:].iloc[0]),
        (3, 49.85),
    )
    lowest = trace["Scotland"].idxmin(), f0 - nadir
    first.plot(*lowest, "o", color=COLOURS["Scotland"])
    note(f"3  Nadir, the deepest fall: {nadir:.2f} Hz", lowest, (5, 49.68))
    first.text(
        13.9, f0 - spec.nadir_max - 0.05, f"Limit of the nadir: {spec.nadir_max} Hz", ha="right"
    )
    later.text(55, f0 - qss + 0.1, f"4  Settled fall:\n{qss:.2f} Hz", ha="center")
    return figure


if __name__ == "__main__":
    with mpl.rc_context({"svg.hashsalt": "trace", "svg.fonttype": "none"}):
        draw().savefig(Path(__file__).with_suffix(".svg"), metadata={"Date": None, "Creator": None})
