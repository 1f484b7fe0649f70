"""Refuses, before any solver starts, a network that the coefficients do not cover."""

from collections.abc import Sequence

import numpy as np

from pypsa_regfreq.coefficients import Coefficients, Constraint
from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.errors import InputError, SecurityError, some
from pypsa_regfreq.spec.limits import enforced
from pypsa_regfreq.spec.methods import ORIGINS
from pypsa_regfreq.system import Event, System, Tables
from pypsa_regfreq.system.checks.bounded import require_bounded
from pypsa_regfreq.verification import judgement

_FIT_AGAIN = (
    "Fit again for this network, with rf.fit or `regfreq fit`, or do without a fit: give the spec "
    "in place of the coefficients."
)
_SAME = 1e-3  # relative difference in stiffness that still counts as the same grid
# For each MW lost, the MWs and the MW that are simulated in place of an amount without limit.
_AMPLE_INERTIA, _AMPLE_RESPONSE = 1e5, 100.0


def require_same_grid(system: System, coefficients: Coefficients) -> None:
    """Refuse coefficients that were made for other regions, coupling or losses."""
    names = system.regions.names
    if names != coefficients.regions:
        raise other_regions(coefficients, names)
    fitted = np.array(coefficients.stiffness)
    differs = np.abs(system.stiffness - fitted) > _SAME * np.abs(np.diag(fitted))[:, None]
    for i, j in np.argwhere(differs & ~np.eye(len(names), dtype=bool))[:1]:
        raise InputError(
            f"The coefficients were fitted for another grid: the stiffness between '{names[i]}' "
            f"and '{names[j]}' was {abs(fitted[i, j]):,.0f} MW per Hz and second, and is now "
            f"{abs(system.stiffness[i, j]):,.0f}. {_FIT_AGAIN}"
        )
    ours = [
        (e.name, names[e.region], None if e.source is None else names[e.source])
        for e in system.events
    ]
    if ours != [(loss.name, loss.region, loss.source) for loss in coefficients.losses]:
        raise InputError(
            "The coefficients were fitted for other losses, or for losses in other regions, than "
            f"{some(event.name for event in system.events)}. {_FIT_AGAIN}"
        )


def other_regions(coefficients: Coefficients, names: tuple[str, ...]) -> InputError:
    """Return the error for a file whose regions are not the network's."""
    return InputError(
        f"The coefficients were fitted for another grid, with the regions "
        f"{some(coefficients.regions)}; this network has {some(names)}. {_FIT_AGAIN}"
    )


def holds_in_range_only(coefficients: Coefficients) -> bool:
    """Whether security rests on the fit, as it does even if the fit found no constraint needed."""
    if not ORIGINS[coefficients.method].ranged:
        return False
    coupled, limits = bool(np.any(coefficients.stiffness)), enforced(coefficients.spec)
    return coefficients.has_fitted_rows or any(
        x.needs_fit(coupled) or x.is_averaged(coefficients.spec) for x in limits
    )


def require_within_range(system: System, coefficients: Coefficients, tables: Tables) -> None:
    """Refuse a fleet, a loss or a demand that could take a fitted constraint outside its range."""
    load = system.demand.load(tables)
    if not holds_in_range_only(coefficients):
        return
    require_bounded(system, tables)
    span, response = coefficients.range, system.most_response(tables)
    amounts = [("the fleet's inertia", "MWs", system.most_inertia(tables), span.inertia)]
    for s, service in enumerate(system.spec.services):
        amounts.append((f"the fleet's {service.name}", "MW", response[:, s], span.response[s]))
    if system.spec.damping:
        amounts.append(("demand", "MW", load, span.demand))
    for amount in amounts:
        _require_within(*amount, system, tables)
    for event, loss in zip(system.events, coefficients.losses, strict=True):
        if event.most > loss.loss[1] * (1 + 1e-9) or event.least < loss.loss[0] * (1 - 1e-9):
            raise InputError(
                f"The loss '{event.name}' can be {event.least:,.0f} to {event.most:,.0f} MW, but "
                f"was fitted for {loss.loss[0]:,.0f} to {loss.loss[1]:,.0f} MW. {_FIT_AGAIN}"
            )


def _require_within(
    what: str, unit: str, values: Array, spans: tuple, system: System, tables: Tables
) -> None:
    """Check (case, region) values against each region's span."""
    low, high = np.array(spans).T
    outside = (values < low * (1 - 1e-9)) | (values > high * (1 + 1e-9))
    for case, region in np.argwhere(outside)[:1]:
        raise InputError(
            f"At {tables.name(case)}, {what} in region '{system.regions.names[region]}' is "
            f"{values[case, region]:,.0f} {unit}, outside the fitted range of "
            f"{spans[region][0]:,.0f} to {spans[region][1]:,.0f} {unit}. Check that value. "
            + _FIT_AGAIN
        )


def require_containable(
    system: System, constraints: Sequence[Sequence[Constraint]], tables: Tables
) -> None:
    """Refuse a snapshot in which the constraints of a loss fail with the whole fleet online."""
    damping = system.spec.damping * system.demand.load(tables)
    inertia, response = system.most_inertia(tables), system.most_response(tables)
    for event, own in zip(system.events, constraints, strict=True):
        if not (event.fixed or (event.unit and event.unit.must_run and event.least)):
            continue
        left = (inertia - event.location * event.inertia).clip(min=0)
        imbalance = np.tile(event.least * event.shares, (len(tables), 1))
        ample = (
            np.nan_to_num(left, posinf=_AMPLE_INERTIA * event.least),
            np.nan_to_num(response, posinf=_AMPLE_RESPONSE * event.least),
        )
        best, weights = event.felt(States(*ample, damping, imbalance)), _at_best(event, own).T
        endless = np.isinf(event.vectors(event.felt(States(left, response, damping, imbalance))))
        broken = (event.vectors(best) @ weights < -1e-6) & ~(endless @ (weights > 0))
        if (hopeless := broken.any(1)).any():
            case = int(hopeless.argmax())
            lacking = _lacking(event, own, best[[case]])
            error = judgement.cannot_secure(system, event, best[[case]], tables, case, lacking)
            failing = [tables.name(int(at)) for at in np.flatnonzero(hopeless)]
            others = f" It fails in {len(failing)} of {len(tables)} snapshots: {some(failing)}."
            raise SecurityError(f"{error}{others * (len(failing) > 1)}")


def _at_best(event: Event, constraints: Sequence[Constraint]) -> Array:
    """Return the constraints' vectors without the amounts that hurt, since those can be 0."""
    at = event.swing.layout
    vectors = np.reshape([c.vector for c in constraints], (-1, at.size))
    vectors[:, at.amounts] = vectors[:, at.amounts].clip(min=0)
    return vectors


def _lacking(event: Event, constraints: Sequence[Constraint], state: States) -> dict[str, float]:
    """Return the inertia, or the response, in the loss's region that keeps every constraint."""
    at, vectors = event.swing.layout, _at_best(event, constraints)
    deficit = -vectors @ event.vectors(state)[0]
    broken, deficit = vectors[deficit > 1e-6], deficit[deficit > 1e-6]
    weights = {"inertia": broken[:, at.inertia]}
    if any(event.serving):
        weights["response"] = at.by_service(broken)[:, event.serving.index(True)]
    return {
        part: float(np.ceil((deficit / weight[:, event.region]).max()))
        for part, weight in weights.items()
        if (weight[:, event.region] > 0).all()
    }
