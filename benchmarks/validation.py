"""Compares both models with ANDES and with a recorded event, and draws docs/validation.md.

It needs the extra `validation`. ANDES takes about two minutes, and `--keep` saves its results.
"""

import argparse
import logging
import warnings
from pathlib import Path

import andes_events
import numpy as np
import pandas as pd
import pypsa
from andes_events import IEEE39, KUNDUR, NPCC, WECC, Event
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pypsa_regfreq as rf
from pypsa_regfreq.verification import Verification

WINDOW, SWING_DAMPING = 0.5, 0.05
# The model was written with the first six at hand. The others played no part in it.
EVENTS = {
    "Kundur, 200 MW at bus 7": Event(KUNDUR, bus=7, mw=200),
    "Kundur, the same with little headroom": Event(KUNDUR, bus=7, mw=200, headroom=60 / 900),
    "IEEE 39, machine 1": Event(IEEE39, trip="GENROU_1"),
    "IEEE 39, the same with little headroom": Event(IEEE39, trip="GENROU_1", headroom=0.055),
    "IEEE 39, machine 7": Event(IEEE39, trip="GENROU_7"),
    "NPCC, machine 26": Event(NPCC, trip="GENROU_26"),
    "Kundur, 80 MW at bus 8": Event(KUNDUR, bus=8, mw=80),
    "Kundur, 200 MW less at bus 7": Event(KUNDUR, bus=7, mw=-200),
    "IEEE 39, machine 5": Event(IEEE39, trip="GENROU_5"),
    "IEEE 39, machine 8": Event(IEEE39, trip="GENROU_8"),
    "IEEE 39, 300 MW at bus 16": Event(IEEE39, bus=16, mw=300),
    "NPCC, machine 34": Event(NPCC, trip="GENROU_34"),
    "NPCC, machine 43": Event(NPCC, trip="GENROU_43"),
    "WECC, machine 19": Event(WECC, trip="GENROU_19"),
    "WECC, machine 20": Event(WECC, trip="GENROU_20"),
}
DRAWN = (0, 1, 4, 5, 12, 14)
COLORS = ("#0072B2", "#D55E00", "#009E73")

# GB on 9 August 2019: MW lost by the second, and Hz by the second.
GB_LOSSES = {0.0: 150, 0.35: 737, 0.5: 594}
GB_RECORDED = {0.0: 49.995, 2.5: 49.633, 4.5: 49.468, 10.5: 49.274}


def reference(event: Event, kept: Path | None) -> tuple[pypsa.Network, pd.DataFrame]:
    """Return the network and what ANDES finds, from the files `kept` if they are there."""
    if kept and kept.with_suffix(".csv").exists():
        deviation = pd.read_csv(kept.with_suffix(".csv"), index_col=0)
        return pypsa.Network(kept.with_suffix(".nc")), deviation
    n, deviation = andes_events.simulate(event)
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        n.export_to_netcdf(kept.with_suffix(".nc"))
        deviation.to_csv(kept.with_suffix(".csv"))
    return n, deviation


def spec_for(event: Event, swing_damping: float) -> rf.SecuritySpec:
    return rf.SecuritySpec(
        contingencies=[event.contingency],
        services=[rf.Service("pfr"), rf.Service("high", direction="down")],
        **{"frequency": 60, "damping": 0, "rocof_window": WINDOW, "swing_damping": swing_damping},
    )


def figures(away: pd.DataFrame) -> pd.DataFrame:
    """Return each area's greatest deviation and RoCoF, from its trace in the event's direction."""
    times = np.arange(0, away.index[-1], 0.01)
    fine, steps = (
        np.array([np.interp(times, away.index, away[a]) for a in away]),
        round(WINDOW * 100),
    )
    slope = (fine[:, steps:] - fine[:, :-steps]) / WINDOW
    return pd.DataFrame({"nadir": fine.max(1), "rocof": slope.max(1)}, away.columns)


def errors(proof: Verification, found: pd.DataFrame, rises: bool) -> pd.DataFrame:
    """Return each area's errors in per cent. A negative one is on the unsafe side."""
    ours = proof.table.droplevel([0, 1])[["zenith" if rises else "nadir", "rocof"]]
    return 100 * (ours.set_axis(found.columns, axis=1) / found - 1)


def without_response(n: pypsa.Network) -> pypsa.Network:
    """Return the network for the regional model, which has no governors."""
    n = n.copy()
    for service in ("pfr", "high"):
        n.generators_t[service] *= 0
    return n


def course(proof: Verification) -> pd.DataFrame:
    """Return each region's fall (Hz) by time, in the machine model of the first event."""
    times = np.arange(1001) / 50
    return pd.DataFrame(proof.machines.trace(0, 0, times).T, times, proof.system.regions.names)


def draw(axes: Axes, title: str, theirs: pd.DataFrame, ours: pd.DataFrame) -> None:
    for area, color in zip(theirs, COLORS, strict=False):
        axes.plot(60 - theirs[area], color=color, lw=2.4, alpha=0.35, label=f"{area}, ANDES")
        axes.plot(60 - ours[area], color=color, lw=0.9, label=f"{area}, machine model")
    axes.set(title=title, xlim=(0, 20), xlabel="Seconds", ylabel="Hz")
    axes.legend(fontsize=7, frameon=False)


def against_andes(keep: Path | None, swing_damping: float) -> Figure:
    figure = Figure((9, 8.4), layout="constrained")
    panels = dict(zip(DRAWN, figure.subplots(3, 2).flat, strict=True))
    print("| Event | Nadir in ANDES (Hz) | Nadir | RoCoF | RoCoF by region |")
    for k, (name, event) in enumerate(EVENTS.items()):
        n, deviation = reference(event, keep and keep / f"event{k}")
        rises, spec = event.mw < 0, spec_for(event, swing_damping)
        found = figures(away := deviation if rises else -deviation)
        proof = rf.verify(n, spec, detail="machines")
        regional = rf.verify(without_response(n), spec)
        both = pd.concat(
            [errors(proof, found, rises), errors(regional, found, rises)["rocof"]], axis=1
        )
        spans = [
            f"{low:+.1f} to {high:+.1f}" for low, high in zip(both.min(), both.max(), strict=True)
        ]
        print(f"| {name} | {found['nadir'].max():.3f} | {' | '.join(spans)} |", flush=True)
        if k in panels:
            draw(panels[k], name, away, course(proof))
    return figure


def gb_frequency(losses: dict[float, float], damping: float, times: np.ndarray) -> np.ndarray:
    """Return the frequency of one region of 210 GWs and 29 GW, with 650 MW of response in 10 s.

    The model is linear, so losses at different times add up. The ramp starts with the last.
    """
    n = pypsa.Network()
    n.add("Bus", "GB")
    fall = np.zeros_like(times)
    for when, loss in losses.items():
        spec = rf.SecuritySpec(lost := rf.Contingency("GB", loss), damping=damping)
        response = {"pfr": {"GB": 650 * (when == max(losses))}}
        trace = rf.simulate(n, spec, lost, {"GB": 210_000}, response, {"GB": 29_000}).trace()["GB"]
        fall += np.interp(times - when, trace.index, 50 - trace, left=0)
    return GB_RECORDED[0] - fall


def against_gb() -> Figure:
    figure, times = Figure((6, 3.2), layout="constrained"), np.arange(221) / 20
    axes = figure.subplots()
    axes.axvspan(2.5, 11, color="0.94")
    timings = {"in turn": (GB_LOSSES, "-"), "at once": ({0.0: sum(GB_LOSSES.values())}, "--")}
    for timing, (losses, line) in timings.items():
        for damping, color in zip((0.005, 0.025), COLORS, strict=False):
            frequency = gb_frequency(losses, damping, times)
            label = f"Losses {timing}, load damping of {damping:.1%} per Hz"
            axes.plot(times, frequency, line, color=color, lw=1.1, label=label)
            print(f"{label}:", np.interp(list(GB_RECORDED), times, frequency).round(3))
    axes.plot(list(GB_RECORDED), list(GB_RECORDED.values()), "ko", label="Recorded")
    axes.set(title="GB, 9 August 2019", xlim=(-0.2, 11), xlabel="Seconds", ylabel="Hz")
    axes.legend(fontsize=8, frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a folder for the figures: docs/validation")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep ANDES's results")
    parser.add_argument("--swing-damping", type=float, default=SWING_DAMPING)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", FutureWarning)
    for name in ("pypsa", "pypsa_regfreq"):
        logging.getLogger(name).setLevel(logging.ERROR)
    drawn = {"andes": against_andes(arguments.keep, arguments.swing_damping), "gb": against_gb()}
    for name, figure in drawn.items() if arguments.out else ():
        arguments.out.mkdir(parents=True, exist_ok=True)
        figure.savefig(arguments.out / f"{name}.png", dpi=90)


if __name__ == "__main__":
    main()
