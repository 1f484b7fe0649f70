"""The runs that the studies compare: a system, the losses, a method and the prices of services."""

from dataclasses import dataclass, replace
from typing import Literal

from pypsa_regfreq.spec.methods import DEFAULT_METHOD

PENALTIES = {"inertia": 5.0, "pfr": 250.0}
"""Section III-D: GBP an hour for each MWs of inertia and each MW of response."""

Losses = Literal["england", "scotland", "both", "four-regions"]


@dataclass(frozen=True)
class Case:
    """One run. Without a `method`, only energy is scheduled, and then verified against `losses`."""

    losses: Losses
    method: str | None = DEFAULT_METHOD
    penalised: bool = True
    doubled: tuple[str, str] | None = None  # a service, and the region where it costs double
    thermal_limit: bool = True

    @property
    def name(self) -> str:
        """The name of the run's folder."""
        words: list[str] = [self.losses, self.method or "unsecured"]
        words += ["penalised"] * self.penalised
        words += ["double", *self.doubled] if self.doubled else []
        words += ["no-thermal-limit"] * (not self.thermal_limit)
        return "-".join(words).lower()

    def penalty(self, service: str, region: str) -> float:
        """Return the hourly price of a MWs of "inertia" or a MW of "pfr" in a region."""
        return PENALTIES[service] * self.penalised * (2 if self.doubled == (service, region) else 1)


ENGLAND, SCOTLAND, BOTH, RING = (
    Case("england"),
    Case("scotland"),
    Case("both"),
    Case("four-regions"),
)

# The paper brings in its penalties in section III-D, and its later sections compare with that one.
COMPARED: dict[str, dict[str, Case]] = {
    "english-loss": {
        "no security": replace(ENGLAND, method=None, penalised=False),
        "uniform": replace(ENGLAND, method="uniform", penalised=False),
        "regional": replace(ENGLAND, penalised=False),
    },
    "procurement": {
        "base": ENGLAND,
        "inertia x2 in England": replace(ENGLAND, doubled=("inertia", "England")),
        "inertia x2 in Scotland": replace(ENGLAND, doubled=("inertia", "Scotland")),
        "PFR x2 in England": replace(ENGLAND, doubled=("pfr", "England")),
        "PFR x2 in Scotland": replace(ENGLAND, doubled=("pfr", "Scotland")),
    },
    "scottish-loss": {
        "uniform": replace(SCOTLAND, method="uniform"),
        "regional": SCOTLAND,
        "regional, no thermal limit": replace(SCOTLAND, thermal_limit=False),
    },
    "both-losses": {"both losses": BOTH},
    "four-regions": {"four regions": RING},
}

TIMED = {
    "English loss": ENGLAND,
    "Scottish loss": SCOTLAND,
    "both losses": BOTH,
    "four regions": RING,
}
"""The columns of Table III."""
