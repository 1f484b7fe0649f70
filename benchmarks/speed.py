"""Seconds for one step of the scheduler on one core, against two baselines on the same windows."""

import time
from dataclasses import replace

import gb
import numpy as np

from pypsa_regfreq.hook.rounding import define_rounding_cuts
from pypsa_regfreq.optimization import solving
from pypsa_regfreq.stochastic.job import Job, Options, read_job
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.stepping import Stepper
from pypsa_regfreq.stochastic.window.model import build_window


def rebuilt(job: Job, hour: int, initial: InitialConditions) -> None:
    """Build the window through PyPSA, and solve it as a MILP, with all that speeds the hook up."""
    frame = build_window(job, hour, initial).frame
    n = frame.n
    define_rounding_cuts(
        frame, job.formulation.rounding(frame), job.system.demand.load(frame.tables)
    )
    solving.solve(n.model, {"solver_name": "highs", "mip_rel_gap": job.options.mip_gap})
    solving.assign(n)


def main() -> None:
    parser = gb.parser(__doc__)
    parser.add_argument("--weeks", type=int, default=8, help="spread evenly over the year")
    arguments = parser.parse_args()
    job = read_job(gb.network(arguments.series), gb.hook(), None, Options())
    fast, exact = Stepper(job), Stepper(replace(job, options=Options(exact=True)))
    for stepper in (fast, exact):
        stepper.window(0, job.start)

    seconds: dict[str, list[float]] = {"rebuilt": [], "kept": [], "fast": []}
    for first in np.linspace(0, len(job.horizon.hours) - 200, arguments.weeks).astype(int):
        hours, began = range(first, first + 168), time.process_time()
        records = np.array(list(fast.run(hours, job.start)))
        seconds["fast"].append((time.process_time() - began) / len(hours))
        initial = job.conditions_after(job.start, first, records)
        for name, step in (("rebuilt", lambda *at: rebuilt(job, *at)), ("kept", exact.step)):
            began = time.process_time()
            step(hours.stop, initial)
            seconds[name].append(time.process_time() - began)

    mean = {name: np.mean(values) for name, values in seconds.items()}
    print(f"{'one step':<46}{'mean s':>9}{'median s':>10}{'speed-up':>10}")
    for name, label in (
        ("rebuilt", "rebuilt and solved as a MILP by PyPSA"),
        ("kept", "full MILP on the kept matrices (exact=True)"),
        ("fast", "default, verification included"),
    ):
        ratio = mean["rebuilt"] / mean[name]
        print(f"{label:<46}{mean[name]:9.4f}{np.median(seconds[name]):10.4f}{ratio:10.1f}")


if __name__ == "__main__":
    main()
