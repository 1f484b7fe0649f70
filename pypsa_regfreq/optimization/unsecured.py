"""Solves a network without security, to tell what security costs."""

import logging
from functools import cached_property
from typing import Any

import pypsa

from pypsa_regfreq import compat
from pypsa_regfreq.accounts.security_cost import compared
from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.errors import SolveError
from pypsa_regfreq.hook.commitment import define_stated_commitment
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.optimization import schedule_file, solving
from pypsa_regfreq.optimization.duals import assign_duals
from pypsa_regfreq.optimization.search import Search
from pypsa_regfreq.optimization.sensitivity import marginal_costs
from pypsa_regfreq.verification import Verification

logger = logging.getLogger(__name__)


class _WithoutLimits(Formulation):
    """The variables for inertia and response, with nothing that asks for either."""

    @cached_property
    def constraints(self) -> list[list[Constraint]]:
        return [[] for _ in self.system.events]


def with_cost_of_security(
    secured: Verification,
    search: Search,
    n: pypsa.Network,
    extra: solving.Extra | None,
    options: dict[str, Any],
) -> Verification:
    """Solve `n`, a copy of the network as it came, and add the comparison to a verification."""
    build, solver = solving.split_options(options)
    snapshots = secured.tables.snapshots
    model = n.optimize.create_model(snapshots, **build)
    define_stated_commitment(frame := Frame(n, compat.snapshots_of(model)))
    if extra is not None:  # the user's constraints may name our variables
        _WithoutLimits(secured.system).define(frame)
        extra(n, compat.snapshots_of(model))
    direct = {"io_api": "direct"} if solver["solver_name"] == "highs" else {}
    try:
        condition = solving.solve(model, direct | solver)
    except SolveError as error:
        logger.warning("The schedule stands, but the case without security failed. %s", error)
        return secured
    if condition != "optimal":
        logger.warning(
            "Without security the solver stopped with '%s', so security may cost more than is "
            "reported.",
            condition,
        )
    solving.assign(n)
    assign_duals(n, snapshots, solver)
    schedule_file.record(n, None, snapshots)
    return compared(secured, n, marginal_costs(search, secured))
