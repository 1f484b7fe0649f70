"""Whether a step's time and the memory stay flat, from one week to the year repeated ten times."""

import tempfile

import gb
import numpy as np
import pandas as pd

import pypsa_regfreq as rf
from pypsa_regfreq.cases.synthetic import synthetic_year

WEEK = 168


def main() -> None:
    parser = gb.parser(__doc__)
    parser.add_argument("--years", type=int, default=10)
    arguments = parser.parse_args()
    year = rf.read_series(arguments.series) if arguments.series else synthetic_year()
    years = pd.concat([year] * arguments.years)
    years.index = pd.date_range(year.index[0], periods=len(years), freq="h")

    for series, hours in ((year, WEEK), (years, len(years))):
        n = gb.network(series)
        with tempfile.TemporaryDirectory() as folder:
            run = rf.rolling_horizon(n, gb.hook(), n.snapshots[:hours], out=folder, progress=False)
        milliseconds = 1000 * run.steps["seconds"].to_numpy()
        print(f"{run}\n  peak memory: {gb.peak_megabytes():.0f} MB")
        print(
            f"  median step in the first week: {np.median(milliseconds[:WEEK]):.1f} ms", flush=True
        )
    by_year = np.median(milliseconds.reshape(arguments.years, -1), axis=1)
    print(f"  median step in each year: {by_year.round(1).tolist()} ms")


if __name__ == "__main__":
    main()
