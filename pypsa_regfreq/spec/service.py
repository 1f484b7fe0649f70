"""The services that respond to a change of frequency."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from pypsa_regfreq.spec.record import NonNegative, Positive, Record

HORIZON = 60.0
"""Seconds after a loss within which the nadir and RoCoF are taken."""

# A service's name becomes a result table, so it must not be one that PyPSA or the hook writes.
_TAKEN_NAMES = {
    *("p", "q", "e", "p0", "p1", "p2", "p3", "p4", "p_nom", "n_mod", "p_set", "q_set", "spill"),
    *("status", "start_up", "shut_down", "p_store", "p_dispatch", "state_of_charge", "inflow"),
    *("p_min_pu", "p_max_pu", "efficiency", "marginal", "capital", "stand_by", "maintenance"),
    *("inertia", "online", "demand", "loss", "response"),
}


class Service(Record):
    """A frequency response service, which ramps up linearly after a loss.

    Parameters
    ----------
    name : str
        The start of the service's columns, as "pfr" is of `pfr_max`.
    delay : float, default 0
        When response begins, in s after the loss.
    delivery : float, default 10
        When response is full, in s after the loss.
    duration : float, default 1800
        For how long storage must have the energy to hold it, in s.
    direction : {"up", "down"}, default "up"
        "up" adds power against a fall of frequency, and "down" takes it away against a rise.
    offered_as : str, optional
        Another service, whose columns stand in for a provider that states no maximum for this one.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> rf.Service("ffr", delivery=1).delivery
    1.0
    """

    _positional = ("name",)
    _in_version_1 = "name delay delivery duration"

    name: str = Field(description="the start of the service's columns, as pfr is of pfr_max")
    delay: NonNegative = Field(default=0.0, description="when response begins, in s")
    delivery: Positive = Field(default=10.0, description="when response is full, in s")
    duration: NonNegative = Field(default=1800.0, description="how long it is held, in s")
    direction: Literal["up", "down"] = Field(default="up", description="the change in power")
    offered_as: str | None = Field(default=None, description="another service's name")

    @field_validator("name")
    @classmethod
    def _names_columns(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name.strip()):
            plain = re.sub(r"^[\d_]+", "", "_".join(re.findall(r"[A-Za-z0-9]+", name))) or "ffr"
            raise ValueError(f"Use a letter and then letters, digits or _, as in '{plain}'")
        return name.strip()

    @model_validator(mode="after")
    def _ramps(self) -> Self:
        if not self.delay < self.delivery <= HORIZON:
            raise ValueError(
                f"service '{self.name}' needs delay < delivery <= {HORIZON:g} s, but has a delay "
                f"of {self.delay:g} and a delivery of {self.delivery:g}. Give both in seconds "
                "after the loss"
            )
        if self.name in _TAKEN_NAMES:
            raise ValueError(f"'{self.name}' already names a network column; rename the service")
        return self
