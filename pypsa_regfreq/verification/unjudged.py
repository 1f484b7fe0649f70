"""What the simulation shows to be doubtful, though no limit judges it."""

from collections.abc import Iterator, Sequence

import numpy as np

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.dynamics.following import SteppedModel
from pypsa_regfreq.dynamics.state import NO_INERTIA
from pypsa_regfreq.spec import HORIZON, SecuritySpec
from pypsa_regfreq.system import Event, System, Tables
from pypsa_regfreq.system.providers.holding import steepest_allowed
from pypsa_regfreq.verification.operation import Operation

_TIMES = np.linspace(0, HORIZON, 241, dtype=np.float64)
_OVERLOAD = 1.01  # of the power held back, from which it is worth a word


def caveats(
    grids: Sequence[tuple[System, np.ndarray]], tables: Tables, operation: Operation
) -> Iterator[str]:
    """Yield a sentence on triggers that overshoot, and one on overloaded grid-forming inverters."""
    system = grids[-1][0]
    beyond = np.zeros((len(system.events), len(tables), system.size))
    for built, cases in grids:
        for e, event in enumerate(built.events):
            beyond[e, cases] = _overshoot(system.spec, event, operation.after[e][cases])
    if beyond.any():
        count, where = _worst(system, tables, beyond)
        yield (
            f"In {count} triggered response so far exceeds the imbalance that it drives frequency "
            f"past nominal, by up to {beyond.max():.2f} Hz {where}. The verdict does not cover "
            "that side. Hold less of it, or give the service a curve."
        )
    if (overload := _overload(system, operation)).any():
        count, where = _worst(system, tables, overload)
        yield (
            f"In {count} the first slope is steeper than rocof_max, so grid-forming inverters need "
            f"up to {overload.max():.2f} times the power that they hold back, {where}. The verdict "
            "holds only if they bear that for a moment. If they cannot, set rocof_window to 0."
        )


def _worst(system: System, tables: Tables, values: Array) -> tuple[str, str]:
    """Say in how many snapshots values by (event, case, region) are above 0, and where most."""
    e, case, region = map(int, np.unravel_index(values.argmax(), values.shape))
    name, event = system.regions.names[region], system.events[e]
    return (
        f"{values.any((0, 2)).sum()} of {len(tables)} snapshots",
        f"in '{name}' after {event.title} at {tables.name(case)}",
    )


def _overshoot(spec: SecuritySpec, event: Event, states: States) -> Array:
    """Return how far (Hz) triggers drive frequency the other way, where that passes its limit.

    Ramps are left out, since they stand for governors, which would back off.
    """
    beyond = np.zeros_like(states.loss)
    allowed = (spec.nadir_max if event.rises else spec.zenith_max) or spec.nadir_max
    if not isinstance(event.swing, SteppedModel) or allowed is None:
        return beyond
    triggers = np.array([service.trigger is not None for service in spec.services])
    held, loss = states.response[:, triggers].sum(1) @ event.island, states.loss.sum(1)
    if len(chosen := np.flatnonzero((held > loss.clip(min=0)) & (states.loss > 0).any(1))):
        trial, curves = states[chosen], np.c_[[s.curve is not None for s in spec.services]]
        fired = event.swing.fired(trial)
        trial.response[:] *= fired | curves
        if (acts := fired.any((1, 2))).any():
            beyond[chosen[acts]] = -event.swing.trace(trial[acts], _TIMES).min(-1)
    return beyond * (beyond > allowed)


def _overload(system: System, operation: Operation) -> Array:
    """Return the first slope over the one that inverters are ready for, where that is too steep."""
    spec, forming = system.spec, np.zeros_like(operation.inertia)
    for provision in operation.provisions:
        fleet = provision.fleet
        forming += (provision.inertia * fleet.grid_forming) @ np.eye(system.size)[fleet.region]
    if not (spec.rocof_window and forming.any()):
        return np.zeros(0)
    slopes = [
        spec.frequency
        / 2
        * states.loss
        / np.where(states.inertia > NO_INERTIA, states.inertia, np.inf)
        for states in operation.after
    ]
    ratio = np.array(slopes) / (steepest_allowed(spec) or np.inf)
    return np.asarray(ratio * (ratio > _OVERLOAD) * (forming > NO_INERTIA))
