"""Says why a model with frequency security is infeasible."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import SecurityError, SolveError, some
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.lp.expression import Expression
from pypsa_regfreq.optimization import solving
from pypsa_regfreq.optimization.causes import ENOUGH, causes_of_lack
from pypsa_regfreq.optimization.search import Search, Trial
from pypsa_regfreq.system import System
from pypsa_regfreq.system.checks import obstacles
from pypsa_regfreq.system.tables import snapshot_name
from pypsa_regfreq.verification import Verification, verify_tables

_FRESH_STARTS = 3
_BETTER = 0.99  # a fresh start that leaves more than this share missing is the last


def energy_infeasible() -> SolveError:
    """Return the error for a network that has no schedule, secure or not."""
    return SolveError(
        "The problem is infeasible even without frequency security. Check that supply can meet "
        "demand within the units' minimum output, ramp limits, start-up, up and down times and "
        "your own constraints, or add load shedding and a surplus sink."
    )


def secure_states(
    frame: Frame, formulation: Formulation, states: Sequence[Expression], options: dict[str, Any]
) -> Array:
    """Return the states of some secure schedule, or raise an error that says what is missing."""
    verification = _with_least_missing(frame, formulation, states, options)
    if verification.secure and formulation.repaired:
        return verification.operation.vectors(formulation.system)
    raise _cannot_secure(frame, verification)


def remedy(
    frame: Frame, formulation: Formulation, states: Sequence[Expression], options: dict[str, Any]
) -> str:
    """Say what would secure every loss in every snapshot; "" if nothing measurable is missing."""
    amounts = _missing(frame, _with_least_missing(frame, formulation, states, options))
    if not len(failing := _failing(frame, amounts)):
        return ""
    return (
        f"With all losses and limits together, security fails in {len(failing)} of "
        f"{len(frame.tables.snapshots)} snapshots, and none lacks more than "
        f"{_listed(formulation.system, amounts.max(0))}."
    )


def _with_least_missing(
    frame: Frame, formulation: Formulation, states: Sequence[Expression], options: dict[str, Any]
) -> Verification:
    """Solve an elastic model, in which inertia and response may come from nowhere.

    It is cut and solved for the least of those, and that schedule is simulated without them.
    """
    n, system = frame.n, formulation.system
    # A MWs is worth the MW of loss that it contains at 1 Hz/s.
    worth = {"inertia": 2 / system.spec.frequency} | {s.name: 1.0 for s in system.spec.services}
    n.model.objective = sum(
        price * n.model[f"regfreq-missing-{name}"].sum() for name, price in worth.items()
    )
    search = Search(frame, formulation, states, options, logging.DEBUG)
    try:
        search.write(_least(search))
    except solving.Infeasible:
        raise energy_infeasible() from None
    solving.assign(n)
    return verify_tables(system, frame.tables)


def _least(search: Search) -> Trial:
    """Run a search, and again without its cuts: they may exclude a schedule that lacks nothing."""
    best = search.run()
    with suppress(SolveError):  # out of rounds or of time, but an answer is at hand
        for _ in range(_FRESH_STARTS):
            if best.cost <= ENOUGH or not search.cuts:
                break
            search.cuts, search.known_secure = [], best.vectors
            before, best = best, min(best, search.run(), key=lambda trial: trial.cost)
            if best.cost > _BETTER * before.cost:
                break
    return best


def why_infeasible(
    frame: Frame, formulation: Formulation, states: Sequence[Expression], options: dict[str, Any]
) -> SolveError:
    """Return the error for a model that has no schedule, given its elastic twin."""
    try:
        secure_states(frame, formulation, states, options)
    except SolveError as error:
        return error
    return only_just()


def only_just() -> SolveError:
    """Return the error for a model that is infeasible though it lacks nothing measurable."""
    return SolveError(
        "The solver found the problem infeasible, by less than its tolerance. Add a little inertia "
        "or response."
    )


def _products(system: System) -> list[str]:
    return ["inertia", *(service.name for service in system.spec.services)]


def _by_case(frame: Frame, system: System, prefix: str) -> Array:
    """Return the solution of each product's regional variable, as (case, product, region)."""
    parts = [frame.model[f"{prefix}{name}"].solution.to_numpy() for name in _products(system)]
    return np.stack([part.reshape(len(frame.tables), -1) for part in parts], axis=1)


def _missing(frame: Frame, verification: Verification) -> Array:
    """Return what a solved elastic model takes from nowhere, as (case, product, region)."""
    amounts = _by_case(frame, verification.system, "regfreq-missing-")
    if not verification.secure:  # elsewhere, only a cut's room is missing
        amounts[~frame.tables.index.isin(verification.insecure_snapshots)] = 0
    return amounts


def _failing(frame: Frame, amounts: Array) -> pd.Index:
    """Return the snapshots that lack something. Scenarios and a tree's branches share theirs."""
    snapshots = frame.tables.snapshots
    return snapshots[np.unique(np.nonzero(amounts > ENOUGH)[0] % len(snapshots))]


def _cannot_secure(frame: Frame, verification: Verification) -> SolveError:
    """Return an error that says what a solved elastic model lacks, where and when."""
    system, tables, amounts = verification.system, frame.tables, _missing(frame, verification)
    if not len(short := np.argwhere(amounts > ENOUGH)):
        return only_just()
    case = int(short[0, 0])
    lacks = short[short[:, 0] == case, 1:]
    needed, when = _by_case(frame, system, "regfreq-")[case], f"At {tables.name(case)}"
    simulated = verification.explain(1).replace(when, "As it stands")
    said = [simulated] if simulated else []
    for region in np.unique(lacks[:, 1]):
        said.append(_fleet_against_need(frame, system, case, region, needed, amounts[case]))
        for fleet in obstacles.nearby(system, region):
            causes = causes_of_lack(frame, system, fleet, case, region, lacks)
            said += obstacles.sentences(fleet, causes)
        said += obstacles.likely_slips(system, frame.tables, region)
    if len(failing := _failing(frame, amounts)) > 1:
        said.append(f"No snapshot lacks more than {_listed(system, amounts.max(0))}.")
    return SecurityError(
        f"The schedule cannot be secured in {len(failing)} of {len(tables.snapshots)} snapshots "
        f"({some(map(snapshot_name, failing))}). {when} the constraints lack "
        f"{_listed(system, amounts[case])}. {' '.join(dict.fromkeys(said))} Add "
        "providers, or make room for those there are: lower minimum output, a surplus sink, load "
        "shedding, or units online before."
    )


def _listed(system: System, amounts: Array) -> str:
    """Name amounts that are (product, region), rounded up so that they are enough."""
    products = _products(system)
    return " and ".join(
        f"{np.ceil(amounts[k, region] - ENOUGH):,.0f} {'MW' if k else 'MWs'} of {products[k]} in "
        f"region '{system.regions.names[region]}'"
        for k, region in np.argwhere(amounts > ENOUGH)
    )


def _fleet_against_need(
    frame: Frame, system: System, case: int, region: int, needed: Array, missing: Array
) -> str:
    """Say what a region has and needs. The arrays are (inertia and then each service, region)."""
    most = system.most_inertia(frame.tables)[case], system.most_response(frame.tables)[case]
    units = ["MWs of inertia", *(f"MW of {service.name}" for service in system.spec.services)]
    needs = ", and ".join(
        f"{need:,.0f} {unit}, of which it can give {max(need - lack, 0):,.0f}"
        for need, lack, unit in zip(needed[:, region], missing[:, region], units, strict=True)
        if lack > ENOUGH
    )
    return f"{obstacles.fleet_has(system, region, *most)}; it needs {needs}."
