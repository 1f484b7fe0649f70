"""A whole year of GB 2030 on one core and on several workers, with checks of the schedule."""

import sys
import time
from pathlib import Path

import gb
import numpy as np

import pypsa_regfreq as rf

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from rules import broken_times


def main() -> None:
    parser = gb.parser(__doc__)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    hook, seconds, runs = gb.hook(), [], []
    for workers in (1, arguments.workers):
        n, began = gb.network(arguments.series), time.perf_counter()
        runs.append(rf.rolling_horizon(n, hook, workers=workers, progress=False))
        seconds.append(time.perf_counter() - began)
        print(f"{workers} worker(s): {seconds[-1]:.1f} s, {runs[-1]}", flush=True)
        if workers == 1:
            print(f"peak memory: {gb.peak_megabytes():.0f} MB")
    print(f"speed-up: {seconds[0] / seconds[1]:.2f}")

    print("median step, ms:", [round(1000 * run.steps["seconds"].median(), 1) for run in runs])
    one, many = (run.network.generators_t.status for run in runs)
    print(f"hours whose commitment differs between the two: {(one != many).any(axis=1).sum()}")
    steps = runs[0].steps
    print(f"gap: mean {steps['gap'].mean():.3%}, worst {steps['gap'].max():.3%}")
    print(f"steps that branched: {steps['branched'].sum()}; cuts: {steps['cuts'].sum()}")
    for name, unit in n.generators[n.generators.committable].iterrows():
        times = max(unit.min_up_time, 1), max(unit.unit_min_down_time + unit.start_up_time, 1)
        count = unit.p_nom / unit.p_nom_mod
        broken = [broken_times(np.array(status[name]), count, *times) for status in (one, many)]
        print(f"{name}: first hour that breaks a start-up, up or down time: {broken}")
    print(rf.report.summarise(runs[0].verification))


if __name__ == "__main__":
    main()
