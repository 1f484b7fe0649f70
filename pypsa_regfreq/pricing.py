"""Marginal values of inertia and response, by region."""

import logging
from typing import Any

import pandas as pd
import pypsa

from pypsa_regfreq import solving
from pypsa_regfreq.errors import SolveError
from pypsa_regfreq.hook import FrequencySecurity
from pypsa_regfreq.optimization import Problem

logger = logging.getLogger(__name__)


def prices(
    n: pypsa.Network,
    hook: FrequencySecurity,
    snapshots: Any = None,
    *,
    extra_functionality: solving.Extra | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return what one more unit of inertia or response would save, leaving `n` as it is.

    The columns are (product, region): "inertia" for each MWs and hour, and each service for each
    MW and hour. They are duals of the problem with all integers relaxed, because a MILP has none,
    and with commitment fixed inertia has no price. `attrs["objective"]` is that problem's cost.
    """
    problem = Problem(n, hook, snapshots, extra_functionality, options)
    if any(loss.intervals for loss in hook.coefficients.losses):
        logger.warning(
            "With their binaries relaxed, the paper's nadir rows barely bind, so these prices "
            "understate the nadir's share. Fit with method='planes' for prices."
        )
    regions = problem.formulation.system.regions.names
    with solving.scratch(n):
        frame = problem.build()
        frame.model.variables.relax()
        if (condition := problem.solve()) != "optimal":
            raise SolveError(f"Prices need an optimum, but the solver stopped with '{condition}'.")
        products = {}
        for product in ("inertia", *(service.name for service in hook.spec.services)):
            dual = frame.model.constraints[f"regfreq-{product}"].dual
            saved = -dual.transpose(*frame.dims, "region").to_numpy().reshape(-1, len(regions))
            hourly = saved / frame.hourly_weight() + 0.0
            products[product] = pd.DataFrame(hourly, problem.tables.index, regions)
        table = pd.concat(products, axis=1, names=["product", "region"])
        table.attrs["objective"] = float(frame.model.objective.value)
    return table
