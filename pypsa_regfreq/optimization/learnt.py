"""The cuts that a run has learnt, as coefficients that the hook loads."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_regfreq.coefficients import Coefficients, Constraint, LossConstraints, Range
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.necessary import necessary_constraints
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.optimization import cuts
from pypsa_regfreq.optimization.search import Search, Trial
from pypsa_regfreq.spec.methods import CUTS
from pypsa_regfreq.system import System, Tables

_NEW_CUTS = 8  # in a round: shared, a few cuts do the work of many
_TILTS = 30


class SharingSearch(Search):
    """A search in which each cut holds in every case, as it will in the hook.

    One snapshot's cut may be too strict for another, so cuts are tilted to admit the states that
    are `spared`, given as (event, case, entry), wherever a plane can.
    """

    def __init__(self, *args: Any, spared: Array) -> None:
        super().__init__(*args)
        self.spared, self.shared = spared, list[Cut]()

    def _take(self, new: list[Cut]) -> list[Cut]:
        deepest = sorted(new, key=lambda cut: cut.vector @ cut.origin)[:_NEW_CUTS]
        self.shared += (taken := [self._tilted(cut) for cut in deepest])
        return [replace(cut, case=case) for cut in taken for case in range(len(self.frame.tables))]

    def _tilted(self, cut: Cut) -> Cut:
        tilted, states = cut, self.spared[cut.event]
        for _ in range(_TILTS):
            if (slack := states @ tilted.vector).min() >= 0:
                return tilted
            tilted = cuts.sparing(self.system, tilted, states[slack.argmin()])
        return cut

    def _improved(self, best: Trial) -> Trial:
        return best


def as_coefficients(system: System, tables: Tables, learnt: Sequence[Cut]) -> Coefficients:
    """Return the necessary constraints and the cuts, each of which then holds in every snapshot."""
    names, losses = system.regions.names, []
    for e, event in enumerate(system.events):
        own = (
            Constraint.from_vector(c.limit, c.vector, event.swing.layout)
            for c in learnt
            if c.event == e
        )
        losses.append(
            LossConstraints(
                name=event.name,
                region=names[event.region],
                source=None if event.source is None else names[event.source],
                loss=(event.least, event.most if np.isfinite(event.most) else event.least),
                rows=tuple(dict.fromkeys([*necessary_constraints(system.spec, event), *own])),
            )
        )
    # Nothing was checked over a range. This one only tells a reader what the run could reach.
    span = Range(
        inertia=_up_to(system.most_inertia(tables)),
        response=_up_to(system.most_response(tables)),
        demand=_up_to(system.demand.load(tables)),
    )
    return Coefficients(
        method=CUTS.name,
        seed=0,
        spec=system.spec,
        regions=names,
        stiffness=system.stiffness.tolist(),
        range=span,
        losses=tuple(losses),
    )


def _up_to(values: Array) -> Any:
    """Return spans from 0 to the greatest finite value over the cases."""
    most = np.where(np.isfinite(values), values, 0).max(0).clip(min=0)
    return np.stack([0 * most, most], axis=-1).tolist()
