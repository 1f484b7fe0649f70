"""Time and margins of `rf.fit`: python benchmarks/fitting.py [CASE ...] [--save FOLDER].

`mean` and `worst` are the margins that the file records, where its fitted constraints bind.
`insecure` counts among those states, and among 10,000 more at the edge of all constraints, the
exact ones too. `least` is the smallest nadir margin among the latter.

With `--network NETWORK SPEC` it fits those files, and compares the hook's cost with that of cuts.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

import pypsa_regfreq as rf
from pypsa_regfreq.cases import gb
from pypsa_regfreq.fitting import edge
from pypsa_regfreq.fitting.domain import domain_of
from pypsa_regfreq.fitting.headroom import within_headroom
from pypsa_regfreq.spec.limits import NADIR
from pypsa_regfreq.system import Tables, read_system
from pypsa_regfreq.verification import judgement

FRESH = 10_000

# With the paper's 1 Hz/s, eight regions hold so much inertia that the nadir never binds.
LIGHT = rf.SecuritySpec(contingencies=gb.ring_spec(8).contingencies, rocof_max=2.0)
CASES = {
    "gb-planes": (gb.gb2030, gb.gb_spec("both"), "planes", gb.FITTED_DEMAND),
    "gb-paper": (gb.gb2030, gb.gb_spec("both"), "paper", gb.FITTED_DEMAND),
    "ring4": (gb.four_regions, gb.ring_spec(4), "planes", None),
    "ring8": (lambda: gb.ring(8), gb.ring_spec(8), "planes", None),
    "ring8-light": (lambda: gb.ring(8), LIGHT, "planes", None),
}


def fresh_margins(n: pypsa.Network, fitted: rf.Coefficients) -> Iterator[judgement.ByLimit]:
    """Simulate states at the edge of all constraints of each loss."""
    system = read_system(n, fitted.spec)
    rng, anything = np.random.default_rng(1), edge.admitted_by([])
    for event, loss in zip(system.events, fitted.losses, strict=True):
        domain = domain_of(system, event, fitted.range)
        if fitted.method == "planes":
            domain = within_headroom(domain, system, Tables(n))
        admits = edge.admitted_by(loss.rows, loss.intervals)
        count = FRESH // len(fitted.losses)
        states = edge.binding_states(domain, NADIR, admits, anything, rng, count)
        yield judgement.margins_after(event, states)


def measure(name: str, folder: Path | None) -> dict[str, object]:
    """Fit one case, and return its line of the table."""
    build, spec, method, demand_range = CASES[name]
    n, fit = build(), rf.fit
    wall, cpu = time.perf_counter(), time.process_time()
    fitted = fit(n, spec, method, demand_range=demand_range)
    line = {"wall s": round(time.perf_counter() - wall), "CPU s": round(time.process_time() - cpu)}
    if folder:
        fitted.save(folder / f"{name}.json")
    fresh = list(fresh_margins(n, fitted))
    recorded = [margin for loss in fitted.losses for margin in loss.margins.values()]
    line |= {
        "rows": sum(len(loss.all_rows) for loss in fitted.losses),
        "binaries": sum(len(loss.intervals) for loss in fitted.losses),
        "states": sum(m.samples for m in recorded) + sum(len(m[NADIR]) for m in fresh),
        "insecure": sum(m.insecure for m in recorded)
        + sum((~judgement.within_limits(m).all(1)).sum() for m in fresh),
        "nadir least": min(m[NADIR].min() for m in fresh),
    }
    for limit in ("nadir", "rocof"):
        margins = [loss.margins[limit] for loss in fitted.losses if limit in loss.margins]
        # Of several losses, the loosest stands for all.
        line[f"{limit} mean"] = max((m.mean for m in margins), default=np.nan)
        line[f"{limit} worst"] = max((m.worst for m in margins), default=np.nan)
    return line


def against_cuts(path: Path, spec: Path) -> str:
    """Fit a stored network, and compare the plain hook's cost with that of cuts."""
    n, cpu = pypsa.Network(path), time.process_time()
    fitted = rf.fit(n, rf.read_spec(spec))
    cpu, cut = time.process_time() - cpu, n.copy()
    rf.optimize(cut, fitted.spec)
    n.optimize(extra_functionality=rf.FrequencySecurity(fitted), log_to_console=False)
    secure, excess = rf.verify(n, fitted.spec).secure, n.objective / cut.objective - 1
    return f"Fitted in {cpu:.0f} CPU s. The hook costs {excess:.2%} more than cuts; {secure=}."


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="keep the coefficient files")
    parser.add_argument("--network", type=Path, nargs=2, metavar=("NETWORK", "SPEC"))
    arguments = parser.parse_args()
    if arguments.network:
        print(against_cuts(*arguments.network))
        return
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case {', '.join(sorted(unknown))}; choose from {', '.join(CASES)}")
    lines = {name: measure(name, arguments.save) for name in arguments.cases or CASES}
    table = pd.DataFrame.from_dict(lines, orient="index")
    print("Margins in Hz and Hz/s; '-' where no fitted constraint for that limit binds.")
    print(table.to_string(float_format="{:.4f}".format, na_rep="-"))


if __name__ == "__main__":
    main()
