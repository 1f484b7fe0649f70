"""Rounding cuts: constraints that every integer commitment keeps, and that fractions break.

A fitted constraint asks for, say, 47.3 units of a cluster. The solver cannot see that through the
regional totals, and would branch for minutes to learn that it takes 48, or 47 and two smaller ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.system import Fleet, System, Tables

ROUNDING_CUTS = "regfreq-rounding"

_ROUNDING = 1e-6  # units; a need this close above an integer counts as that number
_DIVISORS = 2  # each constraint is rounded in units of this many assets, those that can give most


class Cases(Protocol):
    """What the cuts need to know of a model. A `Frame` is one."""

    @property
    def tables(self) -> Tables:
        """The inputs of every case."""

    def labels(self, name: str, assets: Any) -> np.ndarray:
        """Return a variable's labels as (case, asset), with -1 where it has none."""

    def is_integer(self, name: str) -> bool:
        """Whether there is such a variable, and the solver keeps it integer."""


@dataclass(frozen=True)
class Knapsacks:
    """Σ_j weight_j·u_j ≥ need, for integers 0 ≤ u_j ≤ count_j of units online."""

    weight: Array  # (case, constraint, asset)
    need: Array  # (case, constraint)
    count: Array  # (asset,)

    def __getitem__(self, kept: np.ndarray) -> "Knapsacks":
        return Knapsacks(self.weight[:, kept], self.need[:, kept], self.count)


@dataclass(frozen=True)
class Rounding:
    """The cuts of a model, for whatever load it has."""

    unloaded: Knapsacks  # with no load to damp the fall
    relief: Array  # (case, constraint, region), by how much a MW of load lowers the need
    fitted: np.ndarray  # (constraint,); exact ones are left alone, so that relaxing stays exact
    status: np.ndarray  # (case, asset), the labels of the statuses

    def cuts(self, load: Array) -> tuple[Array, Array]:
        """Return weights (case, cut, asset) and needs (case, cut), for a load (case, region)."""
        sums = replace(
            self.unloaded, need=self.unloaded.need - np.vecdot(self.relief, load[:, None])
        )
        fewest, ranks = fewest_units(sums), range(min(_DIVISORS, len(sums.count)))
        cuts = [rounded(sums[self.fitted], fewest, rank) for rank in ranks]
        weight, need = (np.concatenate(parts, axis=1) for parts in zip(*cuts, strict=True))
        weight = weight * (self.status[:, None] >= 0)
        return weight, np.where(weight.any(-1), need, np.nan)


def read_rounding(
    frame: Cases,
    system: System,
    constraints: Sequence[Sequence[Constraint]],
    cuts: Sequence[Cut] = (),
) -> Rounding | None:
    """Prepare cuts for clusters, from the fixed losses' fitted `constraints` and learnt `cuts`."""
    fixed = {e for e, event in enumerate(system.events) if event.fixed}
    always = [(e, c) for e, own in enumerate(constraints) for c in own if e in fixed]
    by_case = [[(e, c.vector) for e, c in always] for _ in range(len(frame.tables))]
    for cut in cuts:
        by_case[cut.case] += [(cut.event, cut.vector)] * (cut.event in fixed)
    fitted = np.ones(max(map(len, by_case)), bool)
    fitted[: len(always)] = [not c.exact for _, c in always]
    counted = [fleet[is_counted(frame, fleet)] for fleet in system.fleets]
    if not fitted.any() or not any((fleet.most_capacity > fleet.size).any() for fleet in counted):
        return None
    if any(np.isinf(fleet.most_capacity).any() for fleet in system.fleets):
        return None  # what extends without limit may stand in for every unit
    vectors = _before_the_loss(system, by_case, len(fitted))
    relief = system.spec.damping * vectors[..., system.swing.layout.damping].clip(min=0)
    status = np.hstack([frame.labels(f"{f.component}-status", f.names) for f in counted])
    return Rounding(_knapsacks(frame, system, vectors), relief, fitted, status)


def define_rounding_cuts(frame: Frame, rounding: Rounding, load: Array) -> None:
    """Add the cuts of each case, for its load (MW) by region."""
    weight, need = rounding.cuts(load)
    axis = {"cut": range(need.shape[1])}
    lhs = frame.expression(np.where(weight != 0, rounding.status[:, None], -1), weight, **axis)
    useful = frame.array(np.isfinite(need), **axis)
    frame.require("rounding", lhs, ">=", frame.array(np.nan_to_num(need), **axis), useful)


def fewest_units(sums: Knapsacks) -> Array:
    """Return the units that each asset needs online even with all others, as (case, asset)."""
    most = sums.weight.clip(min=0) * sums.count
    left = sums.need[..., None] - (most.sum(-1, keepdims=True) - most)
    units = np.divide(left, sums.weight, out=np.zeros_like(left), where=sums.weight > 0)
    return np.ceil(units.max(1) - _ROUNDING).clip(0, sums.count)


def rounded(sums: Knapsacks, fewest: Array, rank: int = 0) -> tuple[Array, Array]:
    """Return the weights and needs of mixed-integer rounding cuts; NaN needs where none helps.

    Counted from `fewest`, and in units of the asset of that `rank`, a constraint is Σ a·x ≥ b. With
    f the fraction of b, integer x ≥ 0 also keep Σ (⌊a⌋ + min((a − ⌊a⌋) / f, 1))·x ≥ ⌈b⌉.
    """
    fewest = fewest[:, None]
    main = np.argsort(-sums.weight * (sums.count - fewest), axis=-1)[..., [rank]]
    unit = np.take_along_axis(sums.weight, main, -1)
    usable, unit = unit > 0, np.where(unit > 0, unit, 1.0)
    a = sums.weight / unit
    b = sums.need[..., None] / unit - (a * fewest).sum(-1, keepdims=True) - _ROUNDING
    fraction = b - np.floor(b)
    weight = np.floor(a) + np.minimum((a - np.floor(a)) / fraction.clip(min=1e-12), 1)
    need = np.ceil(b) + (weight * fewest).sum(-1, keepdims=True)
    return weight, np.where(usable & (b > 0) & (fraction > 0), need, np.nan)[..., 0]


def is_counted(frame: Cases, fleet: Fleet) -> np.ndarray:
    """Return which providers have a status that the solver keeps integer."""
    integer = frame.is_integer(f"{fleet.component}-status")
    return fleet.committable & np.isfinite(fleet.size) & (fleet.most_capacity > 0) & integer


def _before_the_loss(system: System, by_case: list[list[tuple[int, Array]]], count: int) -> Array:
    """Return (case, constraint, entry), with what each event takes counted in the constant."""
    at = system.swing.layout
    taken = [at.vector(inertia=-e.inertia * e.location, loss=e.most) for e in system.events]
    vectors = np.zeros((len(by_case), count, at.size))
    for part, own in zip(vectors, by_case, strict=True):
        for k, (e, vector) in enumerate(own):
            part[k] = vector
            part[k, at.constant] += vector @ taken[e]
    return vectors


def _knapsacks(frame: Cases, system: System, vectors: Array) -> Knapsacks:
    """Write constraints in statuses alone, with every other amount at its most helpful bound."""
    tables, at = frame.tables, system.swing.layout
    inertia, response = vectors[..., at.inertia], at.by_service(vectors).clip(min=0)
    need = -vectors[..., at.constant]
    weights, counts = [], []
    for fleet in system.fleets:
        counted, most = is_counted(frame, fleet), fleet.most_inertia(tables)
        least = np.where(counted & fleet.synchronous, most, fleet.least_inertia(tables))
        price = inertia[..., fleet.region]
        gives = price * np.where(price > 0, most[:, None], least[:, None])
        gives += np.einsum(
            "crsa,csa->cra", response[..., fleet.region], fleet.most_response(tables)
        )
        need -= gives[..., ~counted].sum(-1)
        counts.append(fleet.most_capacity[counted] / fleet.size[counted])
        weights.append(gives[..., counted] / counts[-1])
    return Knapsacks(np.concatenate(weights, -1), need, np.ceil(np.concatenate(counts) - _ROUNDING))
