"""Time `rf.optimize` without a fit beside a plain solve, and bound its distance from the optimum.

    python benchmarks/cuts.py FOLDER [CASE ...] [--nonlinear]

FOLDER holds `cases.py`, whose functions ring, europe, scigrid and pglib return (network, spec).
A MILP is solved to a gap of 1%, with security and without.
Times are CPU seconds in this process, so that their ratio holds on a busy machine too.
"""

import argparse
import importlib
import logging
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pypsa
from scipy.optimize import minimize

import pypsa_regfreq as rf
from pypsa_regfreq.optimization import Problem, solving
from pypsa_regfreq.optimization.search import Search
from pypsa_regfreq.spec.limits import enforced
from pypsa_regfreq.verification import judgement

Case = tuple[pypsa.Network, rf.SecuritySpec]


def everywhere(case: Case, loss: float, **limits: float) -> Case:
    """Return a case with a loss of `loss` MW in each region."""
    n, spec = case
    losses = [rf.Contingency(region=bus, loss=loss) for bus in n.buses.index]
    return n, rf.SecuritySpec(**spec.model_dump() | {"contingencies": losses} | limits)


CASES = {
    "ring": lambda cases: cases.ring(),
    "europe": lambda cases: cases.europe(),
    "scigrid": lambda cases: cases.scigrid(),
    "ring32": lambda cases: everywhere(cases.ring(32), 900),
    # With less inertia held for RoCoF, the nadir binds in each region.
    "ring32-nadir": lambda cases: everywhere(cases.ring(32), 900, rocof_max=8),
    "pglib": lambda cases: cases.pglib(),
}
OPTIONS = {"mip_rel_gap": 0.01}


def timed(function: Callable, *args: Any, **options: Any) -> tuple[Any, float]:
    began = time.process_time()
    return function(*args, **options), time.process_time() - began


def plain_solve(n: pypsa.Network, **options: Any) -> None:
    n.optimize(log_to_console=False, progress=False, include_objective_constant=False, **options)


class Gaps(logging.Handler):
    """Keeps the gap (%) that `rf.optimize` last logged for a MILP."""

    last = np.nan

    def __init__(self) -> None:
        super().__init__()
        logger = logging.getLogger("pypsa_regfreq")
        logger.setLevel(logging.INFO)
        logger.handlers, logger.propagate = [self], False

    def emit(self, record: logging.LogRecord) -> None:
        if record.msg.startswith("The MILP's gap"):
            (self.last,) = record.args


def lower_bound(n: pypsa.Network, spec: rf.SecuritySpec) -> float:
    """Return the cost with the necessary constraints alone, which exclude no secure schedule."""
    problem = Problem(n, spec, None, None, {})
    with solving.scratch(n) as undo:
        return problem.solve(lambda search: search.relaxed(cut=False), undo).cost


def nonlinear_optimum(n: pypsa.Network, spec: rf.SecuritySpec, snapshot: Any, starts: int) -> float:
    """Return the least secure cost of one snapshot that SLSQP finds, on the simulator itself."""
    problem = Problem(n, spec, [snapshot], None, {})
    with solving.scratch(n):
        search = Search(*problem.build(), problem.solver_options)
        m, system = search.frame.model.matrices, search.system
        first, ours = search.relaxed(cut=False), search.relaxed()
    a, b, c, unit = m.A.toarray(), m.b, m.c, 1e3
    sign, equal = np.where(m.sense == "<", -1, 1), m.sense == "="
    allowed = enforced(spec)

    def margins(points: np.ndarray) -> np.ndarray:
        x = np.zeros((len(points), len(ours.solved.x)))
        x[:, m.vlabels] = points * unit
        vectors = np.stack([search.states(one)[:, 0] for one in x], axis=1).clip(min=0)
        after = [
            event.swing.layout.states(own, event.shares)
            for event, own in zip(system.events, vectors, strict=True)
        ]
        found = judgement.enforced_margins(system, after)
        # The settled fall has an exact linear constraint.
        parts = [found[limit] / allowed[limit] for limit in found if limit.exact_in != "island"]
        return np.concatenate(parts).swapaxes(0, 1).reshape(len(points), -1).clip(min=-10)

    still = search.states(0 * ours.solved.x)
    units = np.eye(len(ours.solved.x))[m.vlabels]
    moves = np.flatnonzero([(search.states(one) != still).any() for one in units])

    def slopes(x: np.ndarray, step: float = 1e-3) -> np.ndarray:
        values = margins(x + np.vstack([0 * x, step * np.eye(len(x))[moves]]))
        jacobian = np.zeros((values.shape[1], len(x)))
        jacobian[:, moves] = (values[1:] - values[0]).T / step
        return jacobian

    def linear(kind: str, chosen: np.ndarray) -> dict[str, Any]:
        matrix, side = (sign[:, None] * a)[chosen], (sign * b)[chosen] / unit
        return {"type": kind, "fun": lambda x: matrix @ x - side, "jac": lambda _: matrix}

    constraints = [
        linear("eq", equal),
        linear("ineq", ~equal),
        {"type": "ineq", "fun": lambda x: margins(x[None])[0], "jac": slopes},
    ]
    scale, best = unit / ours.cost * 100, np.inf
    for share in np.linspace(1, 0, starts):
        start = (share * ours.solved.x + (1 - share) * first.solved.x)[m.vlabels] / unit
        x = minimize(
            lambda x: c @ x * scale,
            start,
            jac=lambda _: c * scale,
            method="SLSQP",
            bounds=np.c_[m.lb, m.ub] / unit,
            constraints=constraints,
            options={"maxiter": 60, "ftol": 1e-4},
        ).x
        broken = (
            np.abs(constraints[0]["fun"](x)).max(),
            *(-k["fun"](x).min() for k in constraints[1:]),
        )
        if max(broken) < 1e-4:
            best = min(best, c @ x * unit)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("case", nargs="*", metavar="|".join(CASES))
    parser.add_argument("--nonlinear", action="store_true", help="also solve ring by SLSQP")
    arguments = parser.parse_args()
    sys.path.insert(0, arguments.folder)
    cases = importlib.import_module("cases")
    gaps = Gaps()
    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    plain_solve(cases.ring()[0])  # the first solve also pays for imports
    for name in arguments.case or CASES:
        n, spec = CASES[name](cases)
        _, plain = timed(plain_solve, n.copy(), **OPTIONS)
        proof, seconds = timed(rf.optimize, solved := n.copy(), spec, **OPTIONS)
        if n.generators.committable.any():
            quality = f"at a gap of {gaps.last:.2f}%"
        else:
            bound = lower_bound(n, spec)
            quality = f"{solved.objective / bound - 1:.2%} above the lower bound of {bound:,.0f}"
        print(
            f"{name}: {proof} in {seconds:.1f} s, {seconds / plain:.1f} times a plain solve of "
            f"{plain:.1f} s; cost {solved.objective:,.0f}, {quality}",
            flush=True,
        )
        if arguments.nonlinear and name == "ring":  # its snapshots are independent
            costs = np.array([nonlinear_optimum(n, spec, at, starts=3) for at in n.snapshots])
            print(
                f"  SLSQP secures {np.isfinite(costs).sum()} of {len(costs)} snapshots for "
                f"{costs.sum():,.0f}; cuts cost {solved.objective / costs.sum() - 1:+.2%} more"
            )


if __name__ == "__main__":
    main()
