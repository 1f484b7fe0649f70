"""One object for each limit on frequency, with all that differs from one limit to another.

The spec, the simulator and the events come later in the order of imports, so they are typed `Any`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pypsa_regfreq.spec.ramps import Fall, most_energies, settled_shares

_DEEPEST_FALL = 0.2  # share of the nominal frequency


@dataclass(frozen=True, eq=False)
class Limit:
    """A quantity that no region may exceed after a loss. The spec's field `NAME_max` bounds it.

    Attributes
    ----------
    name : str
        What result columns, coefficient files and constraints call it.
    word, unit : str
        What messages and plots call it, and its unit.
    measure : callable
        Takes a `SwingModel` and `States`, and returns the quantity as (state, region).
    mended_by : tuple of str
        The parts of a state of which more can restore the limit. A limit that inertia mends is
        broken wherever a loss meets none, since the first swing there grows without bound.
    exact : callable, optional
        Takes the allowed value, the spec and an event. Returns the coefficients, by part of the
        state, of a constraint PL ≤ inertia·H + response·R + damping·D that needs no fit.
    exact_in : {"region", "island"}, optional
        Where that constraint is enough: in the region of the loss, or in all of its island. A
        window on RoCoF or a trigger can make it fall short there too.
    planes : int
        The most planes that the default method fits. That needs a quantity which is proportional
        to loss and response together. With 0, `rf.fit` refuses a limit that needs a fit.
    direction : {"fall", "rise"}, optional
        The only change of frequency that it limits. A rise is measured as the mirror of a fall.
    """

    name: str
    word: str
    unit: str
    measure: Callable[[Any, Any], Any]
    mended_by: tuple[Literal["inertia", "response"], ...] = ("inertia", "response")
    exact: Callable[[float, Any, Any], dict[str, Any]] = lambda *_: {}
    exact_in: Literal["region", "island", None] = None
    planes: int = 0
    direction: Literal["fall", "rise", None] = None

    def __reduce__(self) -> tuple[Callable[[str], "Limit"], tuple[str]]:
        # Limits are compared by identity, so a worker must get its own and not a copy.
        return _named, (self.name,)

    def applies(self, rises: bool) -> bool:
        """Whether it limits a rise of frequency, or else a fall."""
        return self.direction != ("fall" if rises else "rise")

    def word_for(self, rises: bool) -> str:
        """Return the word for it after a rise, or else after a fall."""
        return self.word.replace("fall", "rise") if rises else self.word

    @property
    def field(self) -> str:
        """The spec's field that holds the allowed value."""
        return f"{self.name}_max"

    @property
    def title(self) -> str:
        """The word with a capital, to start a heading."""
        return self.word[0].upper() + self.word[1:]

    def is_averaged(self, spec: Any) -> bool:
        """Whether it is a mean over the spec's window, for which no exact constraint is enough."""
        return self is ROCOF and spec.rocof_window > 0

    def needs_fit(self, coupled: bool) -> bool:
        """Whether the exact constraint falls short, with or without `coupled` regions."""
        return self.exact_in is None or (self.exact_in == "region" and coupled)

    def require_plausible(self, allowed: float, frequency: float) -> None:
        """Refuse a value given as a frequency or in mHz, which every schedule would keep."""
        start = f"{self.field} is {allowed:g}, but it is"
        if self.unit == "Hz" and allowed > _DEEPEST_FALL * frequency:
            change, by = ("rise above", 0.5) if self.direction == "rise" else ("fall below", -0.5)
            raise ValueError(
                f"{start} the {change} {frequency:g} Hz, in Hz. "
                f"For {frequency + by:g} Hz, or 500 mHz, give 0.5"
            )
        if allowed > frequency:
            raise ValueError(f"{start} in {self.unit}. For 500 m{self.unit}, give 0.5")


def allowed_fall(spec: Any, event: Any) -> Fall:
    """Return how far and how fast any region may go after an event."""
    extreme = event.limits.get(ZENITH if event.rises else NADIR, np.inf)
    return Fall(extreme, event.limits.get(ROCOF, np.inf), spec.rocof_window)


def energy_balance(spec: Any, event: Any, fall: Fall, depth: float, time: float) -> dict[str, Any]:
    """PL·t ≤ (2·ΣH / f0)·depth + Σ_s ΣR_s·∫share_s + ΣD·∫Δf, summed over the island.

    No region is further than `depth` from nominal at that time, and `fall` bounds both integrals.
    """
    return {
        "inertia": 2 * depth / spec.frequency / time * event.island,
        "response": np.outer(most_energies(spec, fall, time) / time, event.island),
        "damping": fall.mean(time) * event.island,
    }


def first_slope(allowed: float, spec: Any, event: Any) -> dict[str, Any]:
    """PL ≤ 2·H·rocof_max / f0, with H the inertia that is left in the region of the loss."""
    return {"inertia": 2 * allowed / spec.frequency * event.first_felt}


def _first_window(allowed: float, spec: Any, event: Any) -> dict[str, Any]:
    """The first slope, or with a window the island's balance of energy over the first of them."""
    if not (window := spec.rocof_window):
        return first_slope(allowed, spec, event)
    parts = energy_balance(spec, event, Fall(np.inf, allowed, window), allowed * window, window)
    return parts if event.source is None else {}


def _settled_balance(allowed: float, spec: Any, event: Any) -> dict[str, Any]:
    """PL ≤ Σ_s ΣR_s·share_s + ΣD·qss_max over the island. A link within it leaves no deficit."""
    shares = settled_shares(spec, allowed_fall(spec, event), allowed)
    parts = {"response": np.outer(shares, event.island), "damping": allowed * event.island}
    return parts if event.source is None else {}


ROCOF = Limit(
    "rocof",
    "RoCoF",
    "Hz/s",
    lambda swing, states: swing.rocof(states),
    mended_by=("inertia",),
    exact=_first_window,
    exact_in="region",
    planes=6,
)
NADIR = Limit(
    "nadir", "nadir", "Hz", lambda swing, states: swing.nadir(states), planes=12, direction="fall"
)
QSS = Limit(
    "qss",
    "settled fall",
    "Hz",
    lambda swing, states: swing.qss(states),
    mended_by=("response",),
    exact=_settled_balance,
    exact_in="island",
)
ZENITH = Limit("zenith", "zenith", "Hz", NADIR.measure, direction="rise")
SWING = Limit("swing", "lasting swing", "p.u.", lambda swing, states: swing.swing(states), ())
"""The share of a swing that is left after 15 s. It holds wherever a service has a curve."""
LIMITS = (ROCOF, NADIR, QSS, ZENITH, SWING)
BY_NAME = {limit.name: limit for limit in LIMITS}
BY_FIELD = {limit.field: limit for limit in LIMITS if limit is not SWING}
"""The limits that a user sets."""


def _named(name: str) -> Limit:
    return BY_NAME[name]


def enforced(spec: Any, contingency: Any = None, rises: bool = False) -> dict[Limit, float]:
    """Return the allowed value of each limit on a fall, or on a rise, that a spec sets.

    A contingency's own limits take the place of the spec's.
    """
    own = getattr(contingency, "limits", None) or {}
    values = {x: own.get(x.field, getattr(spec, x.field)) for x in LIMITS if x.applies(rises)}
    return {limit: value for limit, value in values.items() if value is not None}
