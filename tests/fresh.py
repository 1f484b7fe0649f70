"""Fresh states at the edge of a coefficient file's rows, drawn without the fitting code."""

import numpy as np
import pandas as pd

import pypsa_regfreq as rf


def keeps(rows, inertia, response, damping, loss):
    kept = np.ones(len(loss), bool)
    for row in rows:
        offered = inertia @ row.inertia + (response * row.response).sum((1, 2))
        kept &= row.loss * loss <= offered + damping @ row.damping + row.constant
    return kept


def in_an_interval(loss, *state):
    return np.any([keeps(interval.rows, *state) for interval in loss.intervals] or [True], axis=0)


def draw(fitted, number, count, rng, smallest=500):
    """Return states, uniform in the file's range, and the least inertia after the loss.

    A region that has plant has at least its `smallest` unit (MWs) online.
    """
    loss, span = fitted.losses[number], fitted.range
    inertia = np.array(span.inertia)
    inertia[fitted.regions.index(loss.region)] -= fitted.spec.contingencies[number].inertia
    floor = inertia[:, 0].clip(smallest, inertia[:, 1])
    spans = np.c_[floor, inertia[:, 1]], span.response, span.demand, loss.loss
    lows_and_highs = (np.moveaxis(np.array(part), -1, 0) for part in spans)
    h, r, demand, size = (rng.uniform(a, b, (count, *a.shape)) for a, b in lows_and_highs)
    return (h, r, fitted.spec.damping * demand, size), floor


def at_the_edge(n, fitted, number=0, count=4000, smallest=500):
    """Lower inertia or response until a row binds, and simulate.

    Returns the worst region's margins, and whether the nadir rows or the RoCoF rows alone bind.
    """
    loss, spec = fitted.losses[number], fitted.spec
    rng = np.random.default_rng(2030)
    (h, r, d, size), floor = draw(fitted, number, count, rng, smallest)
    by_inertia = rng.random(count) < 0.5

    def state(share):
        inertia = floor + (h - floor) * np.where(by_inertia, share, 1)[:, None]
        return inertia, r * np.where(by_inertia, 1, share)[:, None, None], d, size

    def admitted(share):
        return keeps(loss.rows, *state(share)) & in_an_interval(loss, *state(share))

    low, high = np.zeros(count), np.ones(count)
    crosses = admitted(high) & ~admitted(low)
    for _ in range(30):
        middle = (low + high) / 2
        inside = admitted(middle)
        low, high = np.where(inside, low, middle), np.where(inside, middle, high)
    inertia, response, damping, lost = (part[crosses] for part in state(high))

    def by_region(values):
        return dict(zip(fitted.regions, values.T, strict=True))

    result = rf.simulate(
        n,
        spec,
        spec.contingencies[number],
        by_region(inertia),
        {service.name: by_region(response[:, s]) for s, service in enumerate(spec.services)},
        by_region(damping / (spec.damping or 1)),
        loss=lost,
    )
    table = pd.DataFrame({"secure": result.secure})
    for limit in ("nadir", "rocof"):
        table[limit] = (spec.limit(limit) or np.nan) - getattr(result, limit).max(axis=1)
    others = [row for row in loss.rows if row.limit != "nadir"]
    table["nadir_binds"] = keeps(others, *state(low))[crosses]
    fitted_rocof = [row for row in loss.rows if row.limit == "rocof" and not row.exact]
    table["rocof_binds"] = ~keeps(fitted_rocof, *state(low))[crosses]
    return table
