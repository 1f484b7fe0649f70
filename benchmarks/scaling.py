"""How the time of a step grows with regions, branches and units."""

import time
from pathlib import Path
from typing import Any

import gb
import numpy as np
import pypsa

import pypsa_regfreq as rf
from pypsa_regfreq.cases.gb import ring, ring_spec
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.stepping import Stepper


def split(n: pypsa.Network, parts: int) -> pypsa.Network:
    """Split each CCGT cluster into `parts` clusters, whose costs differ a little."""
    for name in n.generators.index[n.generators.carrier == "CCGT"]:
        cluster = n.generators.loc[name]
        n.remove("Generator", name)
        for k in range(parts):
            own = {"p_nom": cluster.p_nom / parts, "marginal_cost": cluster.marginal_cost + k / 4}
            n.add("Generator", f"{name} {k}", **cluster.to_dict() | own)
    return n


def measure(label: str, n: pypsa.Network, hook: Any, hours: int, **options: Any) -> None:
    """Print the CPU time to build the window, and that of a step on the kept solver."""
    job = read_job(n, hook, n.snapshots[2000 : 2001 + hours], Options(**options))
    stepper, began = Stepper(job), time.process_time()
    records = stepper.run(job.horizon.hours, job.start)
    next(records)
    built = time.process_time()
    steps = np.array(list(records))
    step = (time.process_time() - built) / len(steps)
    shape = stepper.window(2000, job.start)[1].pattern.matrix.shape
    print(
        f"{label:<28}{shape[0]:>9,}{shape[1]:>9,}{built - began:9.1f}{1000 * step:10.0f}",
        flush=True,
    )


def main() -> None:
    parser = gb.parser(__doc__)
    parser.add_argument("--hours", type=int, default=48)
    parser.add_argument("--fits", type=Path, help="a folder in which to keep the rings' fits")
    arguments = parser.parse_args()
    series, hours = arguments.series, arguments.hours
    print(f"{'':<28}{'rows':>9}{'columns':>9}{'first s':>9}{'step ms':>10}")
    for count in (1, 3, 5, 9, 17):
        quantiles = [0.5] if count == 1 else np.linspace(0.005, 0.995, count).tolist()
        measure(f"GB, {count} branches", gb.network(series), gb.hook(), hours, quantiles=quantiles)
    for parts in (1, 2, 5, 10):
        measure(f"GB, {2 * parts + 2} clusters", split(gb.network(series), parts), gb.hook(), hours)
    for count in (2, 4, 8, 16):
        n = ring(count, series, gb.DEMAND_RANGE)
        kept = arguments.fits and arguments.fits / f"ring{count}.json"
        fitted = kept if kept and kept.exists() else rf.fit(n, ring_spec(count))
        hook = rf.FrequencySecurity(fitted)
        if kept:
            hook.coefficients.save(kept)
        measure(f"ring of {count} regions", n, hook, hours)


if __name__ == "__main__":
    main()
