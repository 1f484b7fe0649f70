"""One loss, simulated for operating states that the user states."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.dynamics.state import in_order
from pypsa_regfreq.errors import InputError, suggestion
from pypsa_regfreq.spec import HORIZON, Contingency, SecuritySpec
from pypsa_regfreq.system import Event, System, read_system
from pypsa_regfreq.system.checks import magnitudes
from pypsa_regfreq.system.model import swing_doubts
from pypsa_regfreq.system.notices import warns_once
from pypsa_regfreq.verification import Verification, judgement
from pypsa_regfreq.verification.table import as_html, leading, merged, worst

logger = logging.getLogger(__name__)

ByRegion: TypeAlias = Mapping[str, Any] | pd.Series | pd.DataFrame


@dataclass(frozen=True)
class Simulation:
    """The simulated frequency of each region after one loss, as `simulate` returns it.

    For one state, each quantity is a Series by region. For many it is a DataFrame of states by
    regions. Falls are positive.

    Attributes
    ----------
    nadir : pandas.Series or pandas.DataFrame
        The deepest fall, in Hz.
    rocof : pandas.Series or pandas.DataFrame
        The steepest fall, in Hz/s.
    qss : pandas.Series or pandas.DataFrame
        The fall that is left once frequency has settled, in Hz.
    swing : pandas.Series or pandas.DataFrame
        The share of a swing that a curve keeps going for 15 s. Above 0.5 it is insecure.
    secure : bool or pandas.Series
        Whether every region keeps every limit, for the one state or by state.
    zenith : pandas.Series or pandas.DataFrame
        The highest rise after a surplus, in Hz. `rocof` and `qss` are then those of the rise.

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> spec = rf.SecuritySpec(rf.Contingency("a", 60))
    >>> result = rf.simulate(n, spec, spec.contingencies[0], {"a": 5000}, {"pfr": {"a": 400}})
    >>> result.secure, result.trace(seconds=2, step=1).index.tolist()
    (True, [0.0, 1.0, 2.0])
    """

    nadir: pd.Series | pd.DataFrame
    rocof: pd.Series | pd.DataFrame
    qss: pd.Series | pd.DataFrame
    secure: bool | pd.Series
    _system: System = field(repr=False, compare=False)
    _events: Sequence[Event] = field(repr=False, compare=False)
    _after: Sequence[States] = field(repr=False, compare=False)
    zenith: pd.Series | pd.DataFrame = field(default=None, repr=False)
    swing: pd.Series | pd.DataFrame = field(default=None, repr=False)

    @property
    def worst(self) -> pd.DataFrame:
        """The worst `value` of all states, its `limit`, `margin`, `unit` and `state`, by region."""
        columns = merged(self._events, self._after, judgement.measure(self._events, self._after))
        found = worst(self._system, self._events, columns, range(len(self._after[0])))
        return found.rename(columns={"snapshot": "state"})

    def _repr_html_(self) -> str:
        return as_html("Secure" if np.all(self.secure) else "INSECURE", self.worst)

    def trace(self, state: int = 0, seconds: float = HORIZON, step: float = 0.01) -> pd.DataFrame:
        """Return the frequency of each region over time.

        Parameters
        ----------
        state : int, default 0
            The position of the state.
        seconds : float, default 60
            The length of the trace, in s.
        step : float, default 0.01
            The time between points, in s.

        Returns
        -------
        pandas.DataFrame
            The frequency in Hz, by time (s) and region.
        """
        if not 0 < step <= seconds <= HORIZON:
            raise InputError(f"A trace needs 0 < step <= seconds <= {HORIZON:g}.")
        times = np.linspace(0, seconds, round(seconds / step) + 1)
        after = [states[[state]] for states in self._after]
        lead, fall = leading(self._events, after)[0], np.zeros((self._system.size, len(times)))
        for e in np.unique(lead):
            event = self._events[e]
            fall[lead == e] = event.sign * event.swing.trace(after[e], times)[0, lead == e]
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
    """Simulate one loss, in one or many operating states that you give.

    Each amount maps regions to numbers, or to arrays for many states at once. A region that is left
    out has none.

    Parameters
    ----------
    n : pypsa.Network
        The network that gives the regions and their coupling.
    spec : SecuritySpec
        The limits, the services and the damping.
    contingency : Contingency
        The loss.
    inertia : mapping, pandas.Series or pandas.DataFrame
        The inertia that is left after the loss, in MWs by region.
    response : mapping, optional
        For each service's name, its response in MW by region.
    demand : mapping, pandas.Series or pandas.DataFrame, optional
        The demand that damps the fall, in MW by region.
    loss : float or array, optional
        The size of the loss in MW. By default it is the contingency's, which for a generator or
        link is one full unit. For a split, give what the named regions import: below 0 if they
        export.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> spec = rf.SecuritySpec(rf.Contingency("a", 60))
    >>> result = rf.simulate(n, spec, spec.contingencies[0], {"a": 5000}, {"pfr": {"a": 400}})
    >>> print(f"{result.rocof['a']:.3f} Hz/s, {result.nadir['a']:.3f} Hz")
    0.300 Hz/s, 0.225 Hz
    """
    if not isinstance(contingency, Contingency):
        raise InputError("Pass the loss as a Contingency, such as spec.contingencies[0].")
    alone = spec.model_copy(update={"contingencies": (contingency,)})
    system = read_system(n, alone, needs_offers=False)
    events = [event for event in system.events if event.label == system.labels[0]]
    services = [service.name for service in spec.services]
    response = {} if response is None else response
    if not hasattr(response, "items"):
        raise InputError(f"Give the response by service, as in {{'{services[0]}': {{...}}}}.")
    for name in response:
        if name not in services:
            raise InputError(f"The spec has no service '{name}'. {suggestion(name, services)}")

    sizes = _sizes(events, loss)
    loads = _by_region(system, "demand", {} if demand is None else demand)
    parts = in_order(
        _by_region(system, "inertia", inertia),
        [_by_region(system, name, response.get(name, {})) for name in services],
        [spec.damping * load for load in loads],
        sizes,
        [1.0],
    )
    try:
        entries = np.stack(np.broadcast_arrays(*chain(*parts)), axis=-1)
    except ValueError:
        raise InputError(
            "The arrays differ in length. Give each one value for every state."
        ) from None
    at, given = system.swing.layout, np.atleast_2d(entries)
    after = []
    for e, event in enumerate(events):
        vectors = np.zeros((len(given), at.size))
        vectors[:, at.amounts], vectors[:, at.loss] = given[:, at.amounts], given[:, at.loss + e]
        after.append(event.states(vectors))
    doubts = swing_doubts(n, system, after[0].inertia.max(0, initial=0), stated_state=True)
    if loss is None:
        doubts += magnitudes.loss_doubts(alone, np.max(sum(loads), initial=0))
    for doubt in doubts:
        logger.warning("%s", doubt)
    index = inertia.index if isinstance(inertia, pd.DataFrame) else pd.RangeIndex(len(given))
    return simulate_states(system, events, after, index if entries.ndim > 1 else None)


def _sizes(events: Sequence[Event], loss: Any) -> list[Array]:
    """Return the MW that each of one contingency's events loses."""
    first = events[0]
    if first.split is None:
        if loss is None and np.isinf(first.most):
            raise InputError(f"'{first.label}' can extend without limit. Give the `loss` in MW.")
        size = _amounts("loss", first.most if loss is None else loss)
        # What a link takes at one end exceeds what it delivers at the other.
        return [size * (1 if np.isinf(e.most) else e.most / first.most) for e in events]
    if len({e.region for e in events}) > 2 or any(e.has_transit for e in events):
        raise InputError(
            f"The outcome of '{first.label}' depends on the flow of each branch that it opens. "
            "Give a schedule to rf.verify instead."
        )
    if loss is None:
        raise InputError(
            f"Give the `loss` of '{first.label}': the MW that the regions it names import, or a "
            "negative number for what they export."
        )
    flow = _amounts("loss", loss, least=-np.inf)
    return [flow * e.sign * (1 if e.region in first.split.regions else -1) for e in events]


def simulate_states(
    system: System, events: Sequence[Event], after: Sequence[States], index: pd.Index | None = None
) -> Simulation:
    """Simulate states after one contingency's events: many that `index` labels, or a single one."""
    measured = judgement.measure(events, after)
    columns = merged(events, after, measured)
    secure = columns["secure"].all(1)
    verdict = bool(secure[0]) if index is None else pd.Series(secure, index, name="secure")
    found = {}
    for name in (limit.name for limit in measured):
        table = pd.DataFrame(columns[name], index, pd.Index(system.regions.names, name="region"))
        found[name] = table.iloc[0].rename(name) if index is None else table
    fields = found["nadir"], found["rocof"], found["qss"]
    simulation = Simulation(*fields, verdict, system, events, after)
    vars(simulation).update(found)  # so that any further limit is an attribute too
    return simulation


def trace_in(verification: Verification, case: int, event: int) -> pd.DataFrame:
    """Return the frequency (Hz) by time and region, after one event in one case of a schedule."""
    built, state = verification.system_at(case), verification.operation.after[event][[case]]
    trace = simulate_states(built, [built.events[event]], [state]).trace()
    model = verification.machines
    if model and (fall := model.trace(event, case, trace.index.to_numpy())) is not None:
        trace[:] = built.spec.frequency - built.events[event].sign * fall.T
    return trace


def _by_region(system: System, what: str, given: ByRegion) -> list[Array]:
    if not hasattr(given, "items"):
        raise InputError(f"Give the {what} by region, as in {{'{system.regions.names[0]}': 1000}}.")
    parts = [np.zeros(())] * system.size
    for region, value in given.items():
        position = system.regions.position(region, f"The {what}")
        parts[position] = _amounts(f"{what} of region '{region}'", value)
    return parts


def _amounts(what: str, value: Any, least: float = 0.0) -> Array:
    try:
        amounts = np.asarray(value, float)
    except (TypeError, ValueError):
        amounts = np.array(np.nan)
    if amounts.ndim > 1 or not (np.isfinite(amounts) & (amounts >= least)).all():
        raise InputError(
            f"The {what} is NaN, negative or not a number. Give a number of 0 or more, or a flat "
            "array of them."
        )
    return amounts
