"""Seconds for a later step on other people's fleets, against a release, on one core.

Each case runs in a process of its own, once with each checkout. The first two steps are left out of
a step's time, but every later build is in it. The largest cases are set beside one cold solve of
their first window by PyPSA, with no security and without the time to build it.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gb

import pypsa_regfreq as rf

HERE = Path(__file__).resolve().parent
ONE_BRANCH = {"uncertain": []}
# For each case: the later steps to time here and in the release, and the scheduler's keywords.
# A day of pglib has its hard steps at noon, so a few hours would flatter it.
CASES: dict[str, tuple[int, int, dict[str, Any]]] = {
    "gb": (336, 336, {}),
    "gb_with_series": (168, 3, {}),
    "pglib": (22, 22, ONE_BRANCH),
    "ring8": (23, 23, {}),
    "ring16": (8, 8, {}),
    "scigrid": (3, 0, ONE_BRANCH | {"look_ahead": 20}),  # of its 24 snapshots, so that it moves
    "pglib610": (22, 0, ONE_BRANCH),
}
OWN = ("gb", "ring8", "ring16")  # these need no other people's networks


def load(case: str, networks: Path | None, series: str | None) -> tuple[Any, Any]:
    """Return a case's network, and its spec or its hook."""
    if case == "gb":
        return gb.network(series), gb.hook()
    if case.startswith("ring"):
        from pypsa_regfreq.cases.gb import ring, ring_spec

        count = int(case.removeprefix("ring"))
        return ring(count, series, gb.DEMAND_RANGE), ring_spec(count)
    sys.path.insert(0, str(networks))
    import cases

    if case == "pglib610":
        return cases.pglib(Path(str(networks)) / "pglib_ca_2014-09-01.json")
    return getattr(cases, case)()


def fitted(n: Any, spec: Any, path: Path) -> Any:
    """Return the hook of a fit that both checkouts share. The first to need it makes it."""
    if not isinstance(spec, rf.SecuritySpec):
        return spec
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        rf.fit(n, spec).save(path)
    return rf.FrequencySecurity(path)


def timed(work: Callable[[], Any]) -> float:
    """Return the CPU seconds that some work takes."""
    began = time.process_time()
    work()
    return time.process_time() - began


def measure(arguments: argparse.Namespace) -> dict[str, float]:
    """Time one case with whichever checkout this process has imported."""
    from pypsa_regfreq.stochastic.job import Options, read_job
    from pypsa_regfreq.stochastic.stepping import Stepper

    (case,), steps = arguments.cases, arguments.measure
    n, spec = load(case, arguments.networks, arguments.series)
    hook = fitted(n, spec, arguments.fits / f"{case}.json")
    start = 2000 if case.startswith("ring") else 0  # the hours that scaling.py times
    job = read_job(n, hook, n.snapshots[start : start + steps + 2], Options(**CASES[case][2]))
    records = Stepper(job).run(job.horizon.hours, job.start)
    first = timed(lambda: next(records))
    # Cyclic storage has a first window of its own, so the second step builds too.
    first += timed(lambda: next(records))
    figures = {"first": first, "step": timed(lambda: list(records)) / steps}
    figures |= {"MB": gb.peak_megabytes(), "plain": float("nan")}
    if not CASES[case][1]:
        model = n.optimize.create_model(n.snapshots[: job.horizon.look_ahead])
        options = {"io_api": "direct", "mip_rel_gap": job.options.mip_gap, "output_flag": False}
        figures["plain"] = timed(lambda: model.solve("highs", **options))
    return figures


def run(checkout: Path, case: str, steps: int) -> dict[str, float]:
    """Measure a case in a new process, which imports the package from `checkout`."""
    command = [sys.executable, __file__, *sys.argv[1:], "--cases", case, "--measure", str(steps)]
    environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode:
        return dict.fromkeys(("first", "step", "MB", "plain"), float("nan"))
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    parser = gb.parser(__doc__)
    parser.add_argument("--networks", type=Path, help="the folder with cases.py and its data")
    parser.add_argument("--release", type=Path, help="a checkout to compare with")
    parser.add_argument("--cases", nargs="+", choices=CASES, help="all that can run if left out")
    parser.add_argument("--steps", type=int, help="later steps to time, in both checkouts")
    parser.add_argument("--fits", type=Path, default=HERE.parent / "results" / "fits")
    parser.add_argument("--measure", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(arguments)))
        return
    cases = arguments.cases or (CASES if arguments.networks else OWN)
    if not arguments.networks and (others := [case for case in cases if case not in OWN]):
        parser.error(f"{others[0]} needs --networks.")
    print(
        f"{'':<16}{'first two s':>12}{'step s':>9}{'peak MB':>9}{'release s':>11}{'speed-up':>10}"
        f"{'plain s':>9}"
    )
    for case in cases:
        steps, released, _ = CASES[case]
        before = float("nan")
        if arguments.release and released:  # first, so that the fit is in a format that both read
            before = run(arguments.release, case, arguments.steps or released)["step"]
        now = run(HERE.parent, case, arguments.steps or steps)
        print(
            f"{case:<16}{now['first']:12.1f}{now['step']:9.4f}{now['MB']:9.0f}{before:11.4f}"
            f"{before / now['step']:10.1f}{now['plain']:9.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
