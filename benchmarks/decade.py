"""Whether a step's time and the memory stay flat, from one week to the year repeated ten times."""

import tempfile
import threading
import time
from pathlib import Path

import gb
import numpy as np
import pandas as pd

import pypsa_regfreq as rf
from pypsa_regfreq.cases.synthetic import synthetic_year

WEEK = 168


def watch(folder: Path, log: list[tuple[int, float, float]], stop: threading.Event) -> None:
    """Note the hours that are saved, the CPU seconds and the peak memory, as a run goes."""
    while not stop.wait(0.2):
        start = log[-1][0] if log else 0
        if (part := folder / "checkpoint" / f"hours-{start:08d}.npz").exists():
            log.append(
                (start + len(np.load(part)["rows"]), time.process_time(), gb.peak_megabytes())
            )


def main() -> None:
    parser = gb.parser(__doc__)
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--light", action="store_true", help="two branches and 6 hours ahead")
    arguments = parser.parse_args()
    options = {"look_ahead": 6, "quantiles": (0.1, 0.9)} if arguments.light else {}
    year = rf.read_series(arguments.series) if arguments.series else synthetic_year()
    years = pd.concat([year] * arguments.years)
    years.index = pd.date_range(year.index[0], periods=len(years), freq="h")

    for series, hours in ((year, WEEK), (years, len(years))):
        n, log, stop = gb.network(series), [], threading.Event()
        with tempfile.TemporaryDirectory() as folder:
            threading.Thread(target=watch, args=(Path(folder), log, stop), daemon=True).start()
            run = rf.rolling_horizon(
                n, gb.hook(), n.snapshots[:hours], out=folder, progress=False, **options
            )
            stop.set()
        done, seconds, memory = np.array(log).T

        def step(
            first: int, last: int, done: np.ndarray = done, spent: np.ndarray = seconds
        ) -> str:
            ends = np.clip([first, last], done[0], done[-1])
            return f"{1000 * np.ptp(np.interp(ends, done, spent)) / np.ptp(ends):.1f} ms"

        print(f"{run}\n  first week: {step(0, WEEK)} of CPU for each step", flush=True)
        for first in range(0, hours - len(year) + 1, len(year)):
            peak = np.interp(first + len(year) - WEEK, done, memory)
            print(
                f"  year {first // len(year) + 1}: {step(first, first + len(year))}, {peak:.0f} MB"
            )
        print(f"  peak memory, with the final proof and the file: {gb.peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
