"""The security constraints: RoCoF, nadir and quasi-steady state, for each loss and snapshot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.coefficients import Constraint, Interval
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.frame import Frame, axis
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.system import Event


@dataclass(frozen=True, eq=False)
class Cut:
    """A constraint for one loss in one case, where simulation found the schedule insecure."""

    event: int
    case: int
    vector: Array
    limit: str  # the one that was broken
    origin: Array  # the vector of the state that broke it
    region: int | None = None  # whose margin the cut linearises; None if it is exact
    scale: float = 0.0  # that margin for each MW of the cut's slack


def _slack(state: Expression, vectors: Sequence[Array]) -> Expression:
    return state.combined(np.array(vectors), axis(row=range(len(vectors))))


def define_security_constraints(
    frame: Frame, event: Event, state: Expression, constraints: Sequence[Constraint]
) -> None:
    """PL ≤ a·H + b·R + c·D + k for each constraint, with H and R what the loss leaves.

    The constraints are hard: with a price on their slack, insecure hours can come out cheapest.
    """
    for limit in dict.fromkeys(c.limit for c in constraints):
        vectors = [c.vector for c in constraints if c.limit == limit]
        frame.require(f"{limit}-{event.name}", _slack(state, vectors), ">=")


def define_nadir_intervals(
    frame: Frame, event: Event, state: Expression, intervals: Sequence[Interval], big_m: Array
) -> None:
    """Σ_k z_k = 1, and each constraint of interval k has slack ≥ −M·(1 − z_k)."""
    everywhere = frame.array(True, interval=range(len(intervals)))
    chosen = frame.new(f"regfreq-interval-{event.name}", everywhere, binary=True)
    frame.require(f"interval-{event.name}", chosen.total(), "=", 1)
    owner = [k for k, interval in enumerate(intervals) for _ in interval.rows]
    labels = chosen.labels[:, owner]
    relief = frame.expression(labels, -big_m[:, None], big_m, row=range(len(owner)))
    slack = _slack(state, [c.vector for interval in intervals for c in interval.rows])
    frame.require(f"interval_rows-{event.name}", slack + relief, ">=")
