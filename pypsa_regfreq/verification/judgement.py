"""Compares simulated states with the limits, and says what an insecure one lacks."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.dynamics.state import NO_INERTIA
from pypsa_regfreq.errors import SecurityError
from pypsa_regfreq.spec.limits import LIMITS, SWING, Limit
from pypsa_regfreq.system import Event, System, Tables
from pypsa_regfreq.system.checks import obstacles

ROUNDING = 1e-6
"""Hz or Hz/s by which a solver's rounding may pass a limit that binds exactly."""


ByLimit = dict[Limit, Array]


def measure(
    events: Sequence[Event], after: Sequence[States], limits: Iterable[Limit] = LIMITS
) -> ByLimit:
    """Simulate the states after each event, and return each quantity as (event, state, region)."""
    values = {limit: np.zeros((len(events), *after[0].loss.shape)) for limit in limits}
    # Events on the same grid are simulated in one batch, which is faster.
    for swing, rises in dict.fromkeys((event.swing, event.rises) for event in events):
        own = [e for e, event in enumerate(events) if (event.swing, event.rises) == (swing, rises)]
        states = States.join([after[e] for e in own])
        for limit, value in values.items():
            if limit.applies(rises):
                value[own] = limit.measure(swing, states).reshape(value[own].shape)
    return values


def margins(events: Sequence[Event], after: Sequence[States], values: ByLimit) -> ByLimit:
    """Return each limit less the `values` that were measured; infinite where none is set."""
    result = {limit: np.full(value.shape, np.inf) for limit, value in values.items()}
    for e, (event, states) in enumerate(zip(events, after, strict=True)):
        for limit, allowed in event.limits.items():
            broken = states.loss_without_inertia & ("inertia" in limit.mended_by)
            result[limit][e] = np.where(broken, -np.inf, allowed - values[limit][e])
    return result


def enforced_margins(system: System, after: Sequence[States]) -> ByLimit:
    """Simulate the states after each event, for the limits that the spec sets and no others."""
    return margins(system.events, after, measure(system.events, after, system.enforced))


def scale_of(system: System, limit: Limit) -> Array:
    """Return what margins are shares of, as (event, 1, 1): the limit, or 1 if it is 0 or off."""
    return np.array([event.limits.get(limit) or 1.0 for event in system.events])[:, None, None]


def margins_after(event: Event, states: States) -> ByLimit:
    """Simulate states after one event, and return the margin to each limit as (state, region)."""
    found = margins([event], [states], measure([event], [states]))
    return {limit: margin[0] for limit, margin in found.items()}


def within_limits(margins: ByLimit) -> np.ndarray:
    """Return where all limits hold. NaN is never secure."""
    return np.all([margin >= -ROUNDING for margin in margins.values()], axis=0)


def is_secure(system: System, after: Sequence[States]) -> np.ndarray:
    """Return, as (event, state), whether every region keeps every limit."""
    found = margins(system.events, after, measure(system.events, after))
    return np.asarray(within_limits(found).all(-1))


def shortfall(system: System, event: Event, state: States) -> str:
    """Say which limits one state breaks, where, and what would mend each; "" if it is secure."""
    names = system.regions.names
    sentences = []
    for limit, margin in margins_after(event, state).items():
        region = int(margin[0].argmin())
        if margin[0, region] >= -ROUNDING:
            continue
        if limit is SWING and np.isfinite(margin[0, region]):
            sentences.append(_lasting_swing(system, event, state, margin[0]))
            continue
        allowed = event.limits[limit]
        value = allowed - margin[0, region]
        reaches = f"reaches {value:.4f} {limit.unit}" if np.isfinite(value) else "is unbounded"
        options = _amounts(system, event, _lacking(system, event, state, limit))
        remedy = f", for want of {options} in '{names[event.region]}'" if options else ""
        sentences.append(
            f"the {limit.word_for(event.rises)} in region '{names[region]}' {reaches} "
            f"(limit {allowed:g} {limit.unit}){remedy}"
        )
    if sentences and not any(event.serving):
        way = "down" if event.rises else "up"
        sentences.append(f"the spec has no service with direction='{way}' to answer it")
    return f"after {event.title}, {'; '.join(sentences)}" if sentences else ""


def _lasting_swing(system: System, event: Event, state: States, margin: Array) -> str:
    """Say that a swing lasts, and name the curve that is held where it has the most leverage."""
    services, names = system.spec.services, system.regions.names
    held = np.outer([s.curve is not None for s in services], event.island) * state.response[0]
    leverage = held / np.where(state.inertia[0] > NO_INERTIA, state.inertia[0], np.inf)
    s, region = np.unravel_index((leverage + 1e-12 * held).argmax(), held.shape)
    left = event.limits[SWING] - margin.min()
    return (
        f"a swing of frequency {'grows' if left > 1.05 else 'lasts'} and does not die away "
        f"({left:.0%} of it is left after 15 s, and the limit is {event.limits[SWING]:.0%}), "
        f"because response comes late: hold less than {held[s, region]:,.0f} MW of "
        f"{services[s].name} in '{names[region]}', or more inertia, or shorten its delay and lag"
    )


def cannot_secure(
    system: System,
    event: Event,
    best: States,
    tables: Tables,
    case: int | None = None,
    fitted: dict[str, float] | None = None,
) -> SecurityError:
    """Return the error for a fleet that is too small: what it has, what it needs, and likely why.

    `best` is the state after the loss with the whole fleet online, in `case` or else at any time.
    `fitted` is the inertia or response that the fitted constraints lack, by part of the state.
    """
    inertia, response = system.most_inertia(tables), system.most_response(tables)
    inertia, response = (a.max(0) if case is None else a[case] for a in (inertia, response))
    here, first = event.region, int(np.argmax(event.serving))
    # What is missing comes on top of what the loss takes with it.
    has = {"inertia": best.inertia[0, here] + event.inertia, "response": response[first, here]}
    bounded = {
        "inertia": np.isfinite(inertia[here]),
        "response": np.isfinite(response[first, here]),
    }
    wanted = {
        limit.word_for(event.rises): _lacking(system, event, best, limit)
        for limit, margin in margins_after(event, best).items()
        if margin.min() < -ROUNDING
    }
    needs = []
    for purpose, lacking in (wanted or {"fitted constraints": fitted or {}}).items():
        limited = {part: has[part] + more for part, more in lacking.items() if bounded[part]}
        totals = _amounts(system, event, limited)
        needs.append(f"{totals or 'more, also in other regions,'} for the {purpose}")
    need = ", and ".join(needs)
    said = [f"{obstacles.fleet_has(system, here, inertia, response)}; it needs {need}."]
    for fleet in obstacles.nearby(system, here):
        at = 0 if case is None else case
        causes = obstacles.unavailable(fleet, tables, at)
        if case is None:
            never = ~fleet.most_inertia(tables).any(0) & ~fleet.most_response(tables).any((0, 1))
            causes = [(chosen & never, reason) for chosen, reason in causes]
        said += obstacles.sentences(fleet, causes)
    said += obstacles.likely_slips(system, tables, here)
    reason = shortfall(system, event, best) or (
        f"{event.title} comes closer to the limits than the fitted constraints allow"
    )
    when = "" if case is None else f" at {tables.name(case)}"
    return SecurityError(
        f"The whole fleet cannot secure region '{system.regions.names[here]}'{when}: {reason}. "
        f"{' '.join(said)} If the data are right, add providers (inertia_constant, "
        f"{system.spec.services[first].name}_max) or secure a smaller loss."
    )


def _amounts(system: System, event: Event, by_part: dict[str, float]) -> str:
    service = system.spec.services[int(np.argmax(event.serving))]
    units = {"inertia": "MWs of inertia", "response": f"MW of {service.name}"}
    return " or ".join(f"{value:,.0f} {units[part]}" for part, value in by_part.items())


def _lacking(system: System, event: Event, state: States, limit: Limit) -> dict[str, float]:
    """Return each addition in the region of the loss that would restore a limit, by part."""
    found = {part: _least_addition(system, event, state, limit, part) for part in limit.mended_by}
    return {part: more for part, more in found.items() if more}


def _least_addition(system: System, event: Event, state: States, limit: Limit, part: str) -> float:
    """Return the least integer amount of one part that restores a limit; 0 if none does."""
    # Response is added to the first service that acts.
    acts = np.broadcast_to(event.serving, len(system.spec.services))
    first = np.c_[acts & (acts.cumsum() == 1)] if part == "response" else 1

    def holds(amounts: Array) -> np.ndarray:
        trials = state[np.zeros(len(amounts), int)]
        more = getattr(trials, part) + np.multiply.outer(amounts, first * event.location)
        found = margins_after(event, replace(trials, **{part: more}))
        return found[limit].min(1) >= -ROUNDING

    amounts = np.logspace(0, 13, 14, base=4).round()
    if not (enough := holds(amounts)).any():
        return 0.0
    high = amounts[enough.argmax()]
    low = high // 4
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(np.array([middle]))[0] else (middle, high)
    return float(high)
