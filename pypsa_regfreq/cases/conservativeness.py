"""How far below the limits the constraints keep frequency: the paper's sections II-B and II-D.

The paper gives two regions joined by 50 ohm at 400 kV, a loss of 1.2-1.8 GW in region 2, demand of
20-45 GW, and ranges of total inertia and response. It does not give their split. Here each region's
inertia, response and demand vary on their own, over a fixed share of the range of the total:

- Nadir: each region has half. RoCoF is not limited.
- RoCoF: region 2 has 30%, which puts the 30-45 GWs that its limit needs within reach.

With 110 GWs or more in all, region 1 cannot reach the RoCoF limit, whatever the split: its RoCoF
is about twice the centre of inertia's at most, 0.82 Hz/s. Its RoCoF constraint is therefore
assessed with half the published inertia, 55-85 GWs, of which each region has half. Those states are
marked as outside the published range.
"""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pypsa_regfreq.dynamics import Array, laplacian
from pypsa_regfreq.dynamics.state import in_order
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.fitting import edge, paper, planes
from pypsa_regfreq.fitting.domain import Domain, Fit
from pypsa_regfreq.spec import Contingency, SecuritySpec
from pypsa_regfreq.spec.limits import NADIR, ROCOF, Limit, enforced
from pypsa_regfreq.system import Event
from pypsa_regfreq.system.model import swing_model

logger = logging.getLogger(__name__)

REGIONS = ("region 1", "region 2")

_METHODS = {"paper": paper.fit_constraints, "planes": planes.fit_constraints}
_LOSS = (1200.0, 1800.0)  # MW
_DEMAND = (20_000.0, 45_000.0)  # MW
_STIFFNESS = 2 * np.pi * 400.0**2 / 50.0  # MW per Hz and second


@dataclass(frozen=True)
class _Case:
    limit: Limit
    inertia: tuple[float, float]  # MWs in all
    response: tuple[float, float]  # MW in all
    shares: tuple[float, float]
    regions: tuple[int, ...]  # for which margins are reported
    published_range: bool = True


_CASES = (
    _Case(ROCOF, (110_000, 170_000), (1600, 3000), (0.7, 0.3), regions=(0, 1)),
    _Case(ROCOF, (55_000, 85_000), (1600, 3000), (0.5, 0.5), regions=(0,), published_range=False),
    _Case(NADIR, (60_000, 125_000), (3000, 5200), (0.5, 0.5), regions=(0, 1)),
)


def conservativeness(seed: int = 0, samples: int = 2000) -> pd.DataFrame:
    """Fit "paper" and "planes", then simulate fresh states that exactly meet their constraints.

    Returns one record for each state, up to `samples` for each method and kind of constraint.
    `margin` is how far `region` stays below the `limit` ("rocof" in Hz/s, "nadir" in Hz); a
    negative one is insecure. The region is the one whose RoCoF constraint binds, or the one that
    falls deepest. `published_range` is False for states with less inertia than the paper's range.
    """
    for name, value, least in (("seed", seed, 0), ("samples", samples, 1)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} is {value!r}. Give an integer of {least} or more.")
    tables = []
    for method, fit_constraints in _METHODS.items():
        for number, case in enumerate(_CASES):
            fitting, fresh = np.random.default_rng([seed, number]).spawn(2)
            domain = _domain(case)
            with threadpool_limits(1):
                assess = _nadir_margins if case.limit is NADIR else _rocof_margins
                margins = assess(domain, fit_constraints(domain, fitting), fresh, samples)
            tables += [_table(method, case, region, margins[region]) for region in case.regions]
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def _domain(case: _Case) -> Domain:
    """Return the box of states, with only the limit that is assessed."""
    spec = SecuritySpec(
        contingencies=(Contingency(region=REGIONS[1], loss=_LOSS[1]),),
        rocof_max=1.0 if case.limit is ROCOF else None,
        nadir_max=0.8 if case.limit is NADIR else None,
        qss_max=None,
    )
    totals = case.inertia, case.response, spec.damping * np.array(_DEMAND)
    inertia, response, damping = (np.outer(case.shares, total) for total in totals)
    swing = swing_model(laplacian(2, [(0, 1, _STIFFNESS)]), spec)
    box = np.vstack(in_order(inertia, [response], damping, _LOSS, (1, 1)))
    low, high = box[swing.layout.variables].T
    return Domain(
        spec,
        Event("loss", 1, *_LOSS, swing, limits=enforced(spec)),
        low,
        high,
        smallest=np.zeros(2),
    )


def _rocof_margins(domain: Domain, fit: Fit, rng: np.random.Generator, count: int) -> list[Array]:
    """Return each region's margins (Hz/s) where its own constraints bind. Region 2's is exact."""
    constraints, _ = fit
    margins, admits = [], edge.admitted_by(constraints)
    for region in range(2):
        others = edge.admitted_by([c for c in constraints if c.exact != (region == 1)])
        states = edge.binding_states(domain, ROCOF, admits, others, rng, count)
        margins.append(domain.allowed[ROCOF] - domain.event.swing.rocof(states)[:, region])
    return margins


def _nadir_margins(domain: Domain, fit: Fit, rng: np.random.Generator, count: int) -> list[Array]:
    """Return the margins (Hz) where nadir constraints bind, by the region that falls most."""
    constraints, intervals = fit
    others = edge.admitted_by([c for c in constraints if c.exact])
    admits = edge.admitted_by(constraints, intervals)
    nadir = domain.event.swing.nadir(edge.binding_states(domain, NADIR, admits, others, rng, count))
    margin = domain.allowed[NADIR] - nadir.max(1)
    return [margin[nadir.argmax(1) == region] for region in range(2)]


def _table(method: str, case: _Case, region: int, margin: Array) -> pd.DataFrame:
    if not len(margin):
        logger.info(
            "With %g to %g MWs, no state drawn puts %s at the %s constraints of '%s'.",
            *(*case.inertia, REGIONS[region], case.limit.name, method),
        )
    labels = {"method": method, "limit": case.limit.name, "region": REGIONS[region]}
    return pd.DataFrame({**labels, "margin": margin, "published_range": case.published_range})
