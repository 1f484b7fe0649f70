"""One loss, simulated for operating states that the user states."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.errors import InputError, suggestion
from pypsa_regfreq.spec import HORIZON, Contingency, SecuritySpec
from pypsa_regfreq.system import Event, System, read_system
from pypsa_regfreq.system.checks import magnitudes
from pypsa_regfreq.system.model import swing_doubts
from pypsa_regfreq.system.notices import warns_once
from pypsa_regfreq.verification import Verification, judgement

logger = logging.getLogger(__name__)

ByRegion: TypeAlias = Mapping[str, Any] | pd.Series | pd.DataFrame


@dataclass(frozen=True)
class Simulation:
    """The `nadir` (Hz), `rocof` (Hz/s) and `qss` (Hz) of each region, with falls positive.

    For one state they are Series by region, and `secure` is a bool. For many they are DataFrames
    of states by regions, and `secure` is a Series.
    """

    nadir: pd.Series | pd.DataFrame = field(init=False)
    rocof: pd.Series | pd.DataFrame = field(init=False)
    qss: pd.Series | pd.DataFrame = field(init=False)
    secure: bool | pd.Series
    _system: System = field(repr=False, compare=False)
    _event: Event = field(repr=False, compare=False)
    _states: States = field(repr=False, compare=False)

    def trace(self, state: int = 0, seconds: float = HORIZON, step: float = 0.01) -> pd.DataFrame:
        """Return the frequency (Hz) by time (s) and region, for the state at position `state`."""
        if not 0 < step <= seconds <= HORIZON:
            raise InputError(f"A trace needs 0 < step <= seconds <= {HORIZON:g}.")
        times = np.linspace(0, seconds, round(seconds / step) + 1)
        fall = self._event.swing.trace(self._states[[state]], times)[0]
        regions = pd.Index(self._system.regions.names, name="region")
        return pd.DataFrame(
            self._system.spec.frequency - fall.T, pd.Index(times, name="time"), regions
        )


@warns_once
def simulate(
    n: pypsa.Network,
    spec: SecuritySpec,
    contingency: Contingency,
    inertia: ByRegion,
    response: Mapping[str, ByRegion] | None = None,
    demand: ByRegion | None = None,
    *,
    loss: Any = None,
) -> Simulation:
    """Simulate `contingency` on the grid of `n`.

    `inertia` (MWs, what is left after the loss), each service's `response` (MW) and `demand` (MW)
    map regions to numbers, or to arrays for many states at once. A region left out has none.
    `loss` (MW) overrides the contingency's size, which for a generator or link is one full unit.
    """
    if not isinstance(contingency, Contingency):
        raise InputError("Pass the loss as a Contingency, such as spec.contingencies[0].")
    alone = spec.model_copy(update={"contingencies": (contingency,)})
    system = read_system(n, alone, needs_offers=False)
    event = system.events[0]
    services = [service.name for service in spec.services]
    response = {} if response is None else response
    if not hasattr(response, "items"):
        raise InputError(f"Give the response by service, as in {{'{services[0]}': {{...}}}}.")
    for name in response:
        if name not in services:
            raise InputError(f"The spec has no service '{name}'. {suggestion(name, services)}")

    parts = [
        *_by_region(system, "inertia", inertia),
        *_by_region(system, "demand", {} if demand is None else demand),
        *(part for name in services for part in _by_region(system, name, response.get(name, {}))),
        _amounts("loss", event.most if loss is None else loss),
    ]
    try:
        values = np.stack(np.broadcast_arrays(*parts), axis=-1)
    except ValueError:
        raise InputError(
            "The arrays differ in length. Give each one value for every state."
        ) from None
    table = np.atleast_2d(values)
    regional = table[:, :-1].reshape(len(table), 2 + len(services), system.size)
    states = States(
        inertia=regional[:, 0],
        response=regional[:, 2:],
        damping=spec.damping * regional[:, 1],
        loss=table[:, -1:] * event.shares,
    )
    doubts = swing_doubts(n, system, states.inertia.max(0, initial=0), stated_state=True)
    if loss is None:
        doubts += magnitudes.loss_doubts(alone, regional[:, 1].sum(1).max(initial=0))
    for doubt in doubts:
        logger.warning("%s", doubt)
    index = inertia.index if isinstance(inertia, pd.DataFrame) else pd.RangeIndex(len(table))
    return simulate_states(system, event, states, index if values.ndim > 1 else None)


def simulate_states(
    system: System, event: Event, states: States, index: pd.Index | None = None
) -> Simulation:
    """Simulate states after an event: many that `index` labels, or a single one."""
    values = judgement.measure([event], [states])
    secure = judgement.within_limits(judgement.margins(system.spec, [states], values))[0].all(1)
    verdict = bool(secure[0]) if index is None else pd.Series(secure, index, name="secure")
    simulation = Simulation(verdict, system, event, states)
    for limit, (value,) in values.items():
        table = pd.DataFrame(value, index, pd.Index(system.regions.names, name="region"))
        # Each limit becomes an attribute, though the instance is frozen.
        vars(simulation)[limit.name] = table.iloc[0].rename(limit.name) if index is None else table
    return simulation


def trace_in(verification: Verification, case: int, event: int) -> pd.DataFrame:
    """Return the frequency (Hz) by time and region, after one event in one case of a schedule."""
    built, state = verification.system_at(case), verification.operation.after[event][[case]]
    return simulate_states(built, built.events[event], state).trace()


def _by_region(system: System, what: str, given: ByRegion) -> list[Array]:
    if not hasattr(given, "items"):
        raise InputError(f"Give the {what} by region, as in {{'{system.regions.names[0]}': 1000}}.")
    parts = [np.zeros(())] * system.size
    for region, value in given.items():
        position = system.regions.position(region, f"The {what}")
        parts[position] = _amounts(f"{what} of region '{region}'", value)
    return parts


def _amounts(what: str, value: Any) -> Array:
    try:
        amounts = np.asarray(value, float)
    except (TypeError, ValueError):
        amounts = np.array(np.nan)
    if amounts.ndim > 1 or not (np.isfinite(amounts) & (amounts >= 0)).all():
        raise InputError(
            f"The {what} is NaN, negative or not a number. Give a number of 0 or more, or a flat "
            "array of them."
        )
    return amounts
