"""Marginal values of inertia and response, by region."""

import logging
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq import compat
from pypsa_regfreq.coefficients import Coefficients
from pypsa_regfreq.errors import SolveError, some
from pypsa_regfreq.hook import one_of
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.optimization import Problem, solving
from pypsa_regfreq.optimization.duals import lp_options
from pypsa_regfreq.optimization.search import Search
from pypsa_regfreq.readers.security import Security
from pypsa_regfreq.spec.methods import ORIGINS
from pypsa_regfreq.system import System
from pypsa_regfreq.system.notices import warns_once

logger = logging.getLogger(__name__)


@warns_once
def prices(
    n: pypsa.Network,
    hook: Security | None = None,
    snapshots: Any = None,
    *,
    spec: Security | None = None,
    extra_functionality: solving.Extra | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return what one more MWs of inertia, or MW of response, would save in each region.

    The prices are duals of the problem with all integers relaxed, because a MILP has none, and with
    commitment fixed inertia has no price. The cost of a start falls on the snapshot that needs the
    most units, so read each hour together with the mean over its day. `n` is left as it is.

    Parameters
    ----------
    n, hook, snapshots, spec, extra_functionality, **options
        As in `optimize`.

    Returns
    -------
    pandas.DataFrame
        Prices by snapshot, with columns (product, region). That of "inertia" is for each MWs and
        hour, and that of a service for each MW and hour. A price is NaN where the region's amount
        could not vary in the fit. `attrs["objective"]` is the cost of the relaxed problem.

    Raises
    ------
    SolveError
        If the relaxed problem has no optimum. It is a `SecurityError` if security is the cause.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> n = rf.gb2030()
    >>> hook = rf.FrequencySecurity(rf.shipped("gb2030_both.json"))
    >>> sorted(rf.prices(n, hook, n.snapshots[:2])["inertia"])
    ['England', 'Scotland']
    """
    problem = Problem(n, one_of(hook, spec), snapshots, extra_functionality, options)
    problem.solver_options = lp_options(problem.solver_options)
    note, fitted = problem.formulation.method.price_note, problem.formulation.coefficients
    if note and fitted and any(loss.intervals for loss in fitted.losses):
        logger.warning("%s", note)

    def attempt(search: Search) -> pd.DataFrame:
        search.write(trial := search.relaxed(cut=not search.formulation.method.ranged))
        if (condition := trial.solved.condition) != "optimal":
            raise SolveError(f"Prices need an optimum, but the solver stopped with '{condition}'.")
        return _read_prices(search.frame, search.system, problem.tables.index)

    with solving.scratch(n) as undo:
        table = problem.solve(attempt, undo)
    fitted = problem.formulation.coefficients
    if fitted and (unknown := _never_varied(fitted, problem.formulation.system)):
        table[unknown] = np.nan
        logger.warning(
            "There is no price for %s, because the fleet there gives no more or less of it. For "
            "one, add an extendable provider there and fit again.",
            some(f"{product} in {region}" for product, region in unknown),
        )
    return table


def _read_prices(frame: Frame, system: System, index: pd.Index) -> pd.DataFrame:
    products, regions = {}, system.regions.names
    for product in ("inertia", *(service.name for service in system.spec.services)):
        dual = compat.constraint(frame.model, f"regfreq-{product}").dual
        saved = -dual.transpose(*frame.dims, "region").to_numpy().reshape(-1, len(regions))
        products[product] = pd.DataFrame(saved / frame.hourly_weight() + 0.0, index, regions)
    table = pd.concat(products, axis=1, names=["product", "region"])
    table.attrs["objective"] = float(frame.model.objective.value)
    return table


def _never_varied(coefficients: Coefficients, system: System) -> list[tuple[str, str]]:
    """Return each (product, region) whose amount had only one value in the fit."""
    if not (method := ORIGINS[coefficients.method]).regional or not method.ranged:
        return []
    fitted = {
        region
        for event, loss in zip(system.events, coefficients.losses, strict=True)
        for region in np.flatnonzero(event.island)
        if not all(one.exact for one in loss.all_rows)
    }
    services = (service.name for service in system.spec.services)
    span = coefficients.range
    spans = {"inertia": span.inertia, **dict(zip(services, span.response, strict=True))}
    return [
        (product, coefficients.regions[region])
        for product, by_region in spans.items()
        for region, (low, high) in enumerate(by_region)
        if region in fitted and low == high
    ]
