"""What a slightly larger contingency would cost through each limit, from the duals of an LP."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pypsa_regfreq import compat
from pypsa_regfreq.accounts.security_cost import Marginal
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.optimization.live import CUTS, has_lp
from pypsa_regfreq.optimization.search import Search
from pypsa_regfreq.verification import Verification


def marginal_costs(search: Search, verification: Verification) -> Marginal:
    """Return the cost of 1% more of each contingency, by its label and the limit's name.

    There is none for a model with integers: with commitment fixed, inertia would seem to be free.
    """
    model, system = search.frame.model, search.system
    if len(model.binaries) + len(model.integers) or not has_lp(model):
        return {}
    if not any("dual" in constraint for _, constraint in model.constraints.items()):
        return {}
    at, states = system.swing.layout, verification.operation.vectors(system)
    size = at.vector(loss=1, **({"transit": 1} if at.has_transit else {}))
    costs: Marginal = defaultdict(float)
    for event, limit, cases, vector, dual in _duals(search):
        asked = -(states[event, cases] * size) @ vector
        costs[system.events[event].label, limit] += 0.01 * float(np.sum(np.abs(dual) * asked))
    return dict(costs)


def _duals(search: Search) -> Iterator[tuple[int, str, int | slice, Array, Array]]:
    """Yield the event, limit, cases, vector and dual of each security constraint and cut."""
    frame, formulation = search.frame, search.formulation
    for e, event in enumerate(search.system.events):
        for limit in dict.fromkeys(c.limit for c in formulation.constraints[e]):
            vectors = [c.vector for c in formulation.constraints[e] if c.limit == limit]
            dual = compat.constraint(frame.model, f"regfreq-{limit}-{event.name}").dual
            by_row = np.nan_to_num(dual.transpose("row", *frame.dims).to_numpy())
            for vector, own in zip(vectors, by_row, strict=True):
                yield e, limit, slice(None), vector, own.ravel()
    if search.written:
        duals = np.nan_to_num(compat.constraint(frame.model, CUTS).dual.to_numpy())
        for cut, dual_of_cut in zip(search.written, duals, strict=True):
            yield cut.event, cut.limit, cut.case, cut.vector, dual_of_cut
