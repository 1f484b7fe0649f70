"""Holds simulated states against the limits, and says what an insecure one lacks."""

from dataclasses import replace

import numpy as np

from pypsa_regfreq.dynamics import Array, Excursion, States
from pypsa_regfreq.system import Event, System, Tables
from pypsa_regfreq.system.checks import obstacles

LIMITS = ("rocof", "nadir", "qss")
WORDS = {"rocof": ("RoCoF", "Hz/s"), "nadir": ("nadir", "Hz"), "qss": ("settled fall", "Hz")}

ROUNDING = 1e-6
"""Hz or Hz/s by which a solver's rounding may pass a limit that binds exactly."""


def margins(system: System, excursion: Excursion) -> dict[str, Array]:
    """Return each limit less the simulated value, as (state, region); infinite with no limit."""
    values = dict(vars(excursion))
    # As the inertia at the loss vanishes, the first swing there grows without bound.
    values["nadir"] = np.where(np.isinf(excursion.rocof), np.inf, excursion.nadir)
    result = {}
    for name in LIMITS:
        limit = system.spec.limit(name)
        result[name] = np.full_like(values[name], np.inf) if limit is None else limit - values[name]
    return result


def within_limits(margins: dict[str, Array]) -> np.ndarray:
    """Return where all limits hold, as (state, region). NaN is never secure."""
    return np.all([margin >= -ROUNDING for margin in margins.values()], axis=0)


def is_secure(system: System, states: States) -> np.ndarray:
    """Simulate states, and return for each whether every region keeps every limit."""
    return np.asarray(within_limits(margins(system, system.swing.excursion(states))).all(1))


def shortfall(system: System, event: Event, state: States) -> str:
    """Say which limits one state breaks, where, and what would mend each; "" if it is secure."""
    names = system.regions.names
    sentences = []
    for limit, margin in margins(system, system.swing.excursion(state)).items():
        region = int(margin[0].argmin())
        if margin[0, region] >= -ROUNDING:
            continue
        word, unit = WORDS[limit]
        allowed = system.spec.limit(limit) or 0.0
        value = allowed - margin[0, region]
        reaches = f"reaches {value:.4f} {unit}" if np.isfinite(value) else "is unbounded"
        sentences.append(
            f"the {word} in region '{names[region]}' {reaches} (limit {allowed:g} {unit})"
            f"{_remedy(system, event, state, limit)}"
        )
    return f"after the loss '{event.name}', {'; '.join(sentences)}" if sentences else ""


def fleet_against_need(
    system: System,
    event: Event,
    best: States,
    tables: Tables,
    case: int | None = None,
    fitted: dict[str, float] | None = None,
) -> str:
    """Set what the whole fleet has beside what it needs, and name what may be holding it back.

    `best` is the state after the loss with the whole fleet online, in `case` or else at any time.
    `fitted` is the inertia or response that the fitted constraints lack, by its unit.
    """
    inertia, response = system.most_inertia(tables), system.most_response(tables)
    inertia, response = (a.max(0) if case is None else a[case] for a in (inertia, response))
    here, first = event.region, system.spec.services[0].name
    # What is missing comes on top of what the loss takes with it.
    has = {
        "MWs of inertia": best.inertia[0, here] + event.inertia,
        f"MW of {first}": response[0, here],
    }
    wanted = {
        WORDS[limit][0]: _wants(system, event, best, limit)
        for limit, margin in margins(system, system.swing.excursion(best)).items()
        if margin.min() < -ROUNDING
    }
    needs = []
    for purpose, wants in (wanted or {"fitted constraints": fitted or {}}).items():
        totals = " or ".join(f"{has[unit] + more:,.0f} {unit}" for unit, more in wants.items())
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
    return " ".join([*said, *obstacles.likely_slips(system, tables, here)])


def _remedy(system: System, event: Event, state: States, limit: str) -> str:
    options = [f"{more:,.0f} {unit}" for unit, more in _wants(system, event, state, limit).items()]
    place = system.regions.names[event.region]
    return f", for want of {' or '.join(options)} in '{place}'" if options else ""


def _wants(system: System, event: Event, state: States, limit: str) -> dict[str, float]:
    """Return each addition in the region of the loss that would restore a limit, by its unit."""
    here = np.eye(system.size)[event.region]
    first = np.eye(len(system.spec.services))[0][:, None] * here
    wants = {}
    if limit != "qss" and (more := _missing(system, state, limit, "inertia", here)):
        wants["MWs of inertia"] = more
    if limit != "rocof" and (more := _missing(system, state, limit, "response", first)):
        wants[f"MW of {system.spec.services[0].name}"] = more
    return wants


def _missing(system: System, state: States, limit: str, quantity: str, where: Array) -> float:
    """Return the least whole amount of one quantity that restores a limit; 0 if none does."""

    def holds(amounts: Array) -> np.ndarray:
        trials = state[np.zeros(len(amounts), int)]
        more = getattr(trials, quantity) + np.multiply.outer(amounts, where)
        excursion = system.swing.excursion(replace(trials, **{quantity: more}))
        return margins(system, excursion)[limit].min(1) >= -ROUNDING

    amounts = np.logspace(0, 13, 14, base=4).round()
    if not (enough := holds(amounts)).any():
        return 0.0
    high = amounts[enough.argmax()]
    low = high // 4
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(np.array([middle]))[0] else (middle, high)
    return float(high)
