"""The services that respond to a change of frequency."""

import re
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from pypsa_regfreq.spec.presets import service_fields
from pypsa_regfreq.spec.record import NonNegative, Number, Positive, Record

HORIZON = 60.0
"""Seconds after a loss within which the nadir and RoCoF are taken."""

_DELIVERY = 10.0  # s
_FURTHEST = 10.0  # Hz; a deviation beyond this is a frequency, or in mHz

# A service's name becomes a result table, so it must not be one that PyPSA or the hook writes.
_TAKEN_NAMES = {
    *("p", "q", "e", "p0", "p1", "p2", "p3", "p4", "p_nom", "n_mod", "p_set", "q_set", "spill"),
    *("status", "start_up", "shut_down", "p_store", "p_dispatch", "state_of_charge", "inflow"),
    *("p_min_pu", "p_max_pu", "efficiency", "marginal", "capital", "stand_by", "maintenance"),
    *("inertia", "online", "demand", "loss", "response"),
}


class Service(Record):
    """A frequency response service.

    By default it ramps up linearly after a loss. With a `curve` it follows the frequency of its own
    region, and with a `trigger` its ramp waits for that frequency.

    Parameters
    ----------
    name : str
        The start of the service's columns, as "pfr" is of `pfr_max`.
    delay : float, default 0
        When response begins, in s after the loss or the trigger. A curve acts so much later.
    delivery : float, default 10
        When a ramp is full, in s after the loss or the trigger.
    duration : float, default 1800
        For how long storage must have the energy to hold it, in s. A service with a trigger that is
        held for less than 60 s is also withdrawn in the simulation.
    direction : {"up", "down"}, default "up"
        "up" adds power against a fall of frequency, and "down" takes it away against a rise.
    offered_as : str, optional
        Another service, whose columns stand in for a provider that states no maximum for this one.
    curve : list of (float, float), optional
        Points of the deviation from nominal (Hz) and the share of the scheduled MW that it calls
        for, from a share of 0 up to at most 1. The curve is straight between them, and flat beyond.
    lag : float, default 0
        The time constant with which response follows its curve, in s.
    trigger : float, optional
        The deviation from nominal, in Hz, at which the ramp's clock starts.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> rf.Service("ffr", delivery=1).delivery
    1.0
    >>> rf.Service("droop", curve=[(0.01, 0), (0.2, 1)], lag=4).curve
    ((0.01, 0.0), (0.2, 1.0))
    """

    _positional = ("name",)
    _in_version_1 = "name delay delivery duration"

    name: str = Field(description="the start of the service's columns, as pfr is of pfr_max")
    delay: NonNegative = Field(default=0.0, description="when response begins, in s")
    delivery: Positive = Field(default=_DELIVERY, description="when response is full, in s")
    duration: NonNegative = Field(default=1800.0, description="how long it is held, in s")
    direction: Literal["up", "down"] = Field(default="up", description="the change in power")
    offered_as: str | None = Field(default=None, description="another service's name")

    curve: tuple[tuple[Number, Number], ...] | None = None
    lag: NonNegative = Field(default=0.0, description="the time constant of a curve, in s")
    trigger: Positive | None = Field(
        default=None, description="the deviation that starts it, in Hz"
    )

    @classmethod
    def preset(cls, preset: str, /, **overrides: Any) -> Self:
        """Return a service as a system operator defines it.

        Parameters
        ----------
        preset : str
            For GB, "dc", "dm", "dr" (Dynamic Containment, Moderation and Regulation) or "sffr"
            (static firm frequency response). For Continental Europe, "fcr". For the Nordic fast
            frequency reserve, by its trigger, "ffr_497", "ffr_496" or "ffr_495".
        **overrides
            Other fields, which take the place of the preset's. The `name` is the preset's own.

        Returns
        -------
        Service

        Examples
        --------
        >>> import pypsa_regfreq as rf
        >>> rf.Service.preset("dc", delay=0.25).curve
        ((0.015, 0.0), (0.2, 0.05), (0.5, 1.0))
        """
        return cls(**service_fields(preset) | overrides)

    @property
    def follows_frequency(self) -> bool:
        """Whether it has a curve or a trigger, and so does not go by the clock alone."""
        return self.curve is not None or self.trigger is not None

    @property
    def withdrawn(self) -> bool:
        """Whether it has a trigger, and is held too briefly to count once frequency settles."""
        return self.trigger is not None and self.duration < HORIZON

    @field_validator("curve", mode="before")
    @classmethod
    def _pairs(cls, curve: Any) -> Any:
        if curve is None:
            return None
        try:
            points = [(deviation, share) for deviation, share in curve]
        except (TypeError, ValueError):
            points = []
        if len(points) < 2:
            raise ValueError(
                "Give two or more points of (deviation in Hz, share), as in [[0.015, 0], [0.5, 1]]"
            )
        return points

    @field_validator("curve")
    @classmethod
    def _rises(cls, curve: tuple[tuple[float, float], ...] | None) -> Any:
        if curve is None:
            return None
        for deviation, share in curve:
            _require_deviation(deviation)
            if not 0 <= share <= 1:
                raise ValueError(
                    "Give each share from 0 to 1, and not in MW or %. For 5%, give 0.05"
                )
        for (low, less), (high, more) in pairwise(curve):
            if high <= low:
                raise ValueError(
                    f"Its deviations go from {low:g} to {high:g} Hz. List each once, from the "
                    "smallest. For a step, give a trigger instead"
                )
            if more < less:
                raise ValueError(
                    f"It falls from {less:g} to {more:g} at {high:g} Hz. Give each point at least "
                    "the share of the one before"
                )
        if curve[0][1] or not curve[-1][1]:
            raise ValueError(
                "Begin with a share of 0 where the deadband ends, as in (0.015, 0), and end with a "
                "share above 0"
            )
        return curve

    @field_validator("trigger")
    @classmethod
    def _is_deviation(cls, trigger: float | None) -> float | None:
        _require_deviation(trigger or 0)
        return trigger

    @field_validator("name")
    @classmethod
    def _names_columns(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name.strip()):
            plain = re.sub(r"^[\d_]+", "", "_".join(re.findall(r"[A-Za-z0-9]+", name))) or "ffr"
            raise ValueError(f"Use a letter and then letters, digits or _, as in '{plain}'")
        return name.strip()

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        start = f"service '{self.name}' has"
        if self.curve is None:
            if self.lag:
                raise ValueError(f"{start} a lag but no curve. Give a curve, or use delivery")
        elif self.trigger is not None:
            raise ValueError(f"{start} a curve and a trigger. Give one, or make two services")
        elif self.delivery != _DELIVERY:
            raise ValueError(
                f"{start} a curve, which takes no delivery. To be 95% full {self.delivery:g} s "
                f"after a step, give lag={max(self.delivery - self.delay, 0) / 3:.2g} instead"
            )
        elif max(self.delay, self.lag) >= HORIZON:
            raise ValueError(f"{start} a delay or a lag of {HORIZON:g} or more. Give both in s")
        return self

    @model_validator(mode="after")
    def _ramps(self) -> Self:
        if self.curve is None and not self.delay < self.delivery <= HORIZON:
            raise ValueError(
                f"service '{self.name}' needs delay < delivery <= {HORIZON:g} s, but has a delay "
                f"of {self.delay:g} and a delivery of {self.delivery:g}. Give both in seconds "
                f"after the {'loss' if self.trigger is None else 'trigger'}"
            )
        if self.name in _TAKEN_NAMES:
            raise ValueError(f"'{self.name}' already names a network column; rename the service")
        return self


def _require_deviation(deviation: float) -> None:
    if not 0 <= deviation <= _FURTHEST:
        raise ValueError(
            "Give the distance from the nominal frequency, in Hz and without a sign. For 49.7 Hz, "
            "or 300 mHz, give 0.3"
        )
