"""What to secure against: the losses, the limits and the response services."""

from collections import Counter
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from pypsa_regfreq import limits
from pypsa_regfreq.errors import InputError, some, suggestion

HORIZON = 60.0
"""Seconds after a loss within which the nadir and RoCoF are taken."""

_DEEPEST_LIMIT = 0.2  # share of the nominal frequency

# A service's name becomes a result table, so it must not be one that PyPSA or the hook writes.
_TAKEN_NAMES = {
    *("p", "q", "e", "p0", "p1", "p2", "p3", "p4", "p_nom", "n_mod", "p_set", "q_set", "spill"),
    *("status", "start_up", "shut_down", "p_store", "p_dispatch", "state_of_charge", "inflow"),
    *("p_min_pu", "p_max_pu", "efficiency", "marginal", "capital", "stand_by", "maintenance"),
    *("inertia", "online", "demand", "loss", "response"),
}


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Input should be a number")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]


def _field_names(annotation: Any) -> set[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        return set(fields).union(*(_field_names(f.annotation) for f in fields.values()))
    return set().union(*map(_field_names, get_args(annotation)))


def _describe(error: ValidationError, model: type[BaseModel]) -> str:
    # A misspelt key comes first, because it often causes the other complaints.
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    lines = []
    for problem in problems[:3]:
        place = ".".join(str(part) for part in problem["loc"])
        message = problem["msg"].removeprefix("Value error, ").rstrip(".?")
        if problem["type"] == "extra_forbidden":
            known = sorted(_field_names(model))
            lines.append(f"unknown key '{place}'. {suggestion(problem['loc'][-1], known)}")
        elif problem["type"] == "too_short" and len(problems) > 1:
            continue
        elif isinstance(problem["input"], dict | list | tuple):
            lines.append(f"{place}: {message}." if place else f"{message}.")
        else:
            lines.append(f"{place} is {str(problem['input'])[:60]}: {message}.")
    return " ".join(lines)


class Record(BaseModel):
    """An immutable, validated record whose complaints are `InputError`s."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputError(f"{type(self).__name__}: {_describe(error, type(self))}") from None

    # Tells pydantic to validate nested records itself, so that errors carry their whole path.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]


class Contingency(Record):
    """A loss of infeed to survive.

    Either a fixed `loss` (MW) in a `region`, which takes `inertia` (MWs) with it; or one unit of
    a `generator`, or a `link`, which loses what it delivers, with its inertia and response.
    """

    region: str | None = None
    loss: Positive | None = None
    inertia: NonNegative = 0.0
    generator: str | None = None
    link: str | None = None
    name: str | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(x is not None for x in (self.region, self.generator, self.link)) != 1:
            raise ValueError("give exactly one of region (with loss), generator and link")
        if self.region is not None and self.loss is None:
            raise ValueError(f"give the loss in region '{self.region}', in MW")
        if self.region is None and (self.loss is not None or self.inertia):
            raise ValueError(
                "a generator or link loses what it delivers; leave out loss and inertia"
            )
        return self

    @property
    def label(self) -> str:
        """The name under which results list this loss."""
        return self.name or self.generator or self.link or f"{self.region} {self.loss:g} MW"


class Service(Record):
    """Response that ramps from nothing at `delay` to full at `delivery` (s after the loss).

    Storage must have the energy to hold it for `duration` (s).
    """

    name: str = Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$")
    delay: NonNegative = 0.0
    delivery: Positive = 10.0
    duration: NonNegative = 1800.0

    @model_validator(mode="after")
    def _ramps(self) -> Self:
        if not self.delay < self.delivery <= HORIZON:
            raise ValueError(f"service '{self.name}' needs delay < delivery <= {HORIZON:g} s")
        if self.name in _TAKEN_NAMES:
            raise ValueError(f"'{self.name}' already names a network column; rename the service")
        return self


class Corridor(Record):
    """An AC corridor between two regions, of `reactance` (ohm) at `voltage` (kV)."""

    region0: str
    region1: str
    reactance: Positive
    voltage: Positive

    @model_validator(mode="after")
    def _two_regions(self) -> Self:
        if self.region0 == self.region1:
            raise ValueError(f"both ends are '{self.region0}'; name two regions")
        return self


class SecuritySpec(Record):
    """The losses to survive, and the limits that every region must keep.

    `rocof_max` is in Hz/s; `nadir_max`, `qss_max` and `frequency` are in Hz; a limit of None is
    not enforced. `damping` is the share of demand that falls away for each Hz. `corridors`, when
    given, replace the coupling that is otherwise read from the network's branches.
    """

    contingencies: tuple[Contingency, ...] = Field(min_length=1, max_length=limits.CONTINGENCIES)
    rocof_max: Positive | None = 1.0
    nadir_max: Positive | None = 0.8
    qss_max: NonNegative | None = 0.5
    frequency: Positive = 50.0
    damping: Annotated[Number, Field(ge=0, lt=0.5)] = 0.005
    services: tuple[Service, ...] = Field(
        default=(Service(name="pfr"),), min_length=1, max_length=limits.SERVICES
    )
    corridors: tuple[Corridor, ...] | None = None

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        for what, names in (
            ("contingencies", [c.label for c in self.contingencies]),
            ("services", [s.name for s in self.services]),
        ):
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"two {what} are called {some(twice)}; give each its own name")
        return self

    @model_validator(mode="after")
    def _plausible_limits(self) -> Self:
        """Refuse a limit given as a frequency or in mHz, which every schedule would keep."""
        for name, fall in (("nadir_max", self.nadir_max), ("qss_max", self.qss_max)):
            if fall is not None and fall > _DEEPEST_LIMIT * self.frequency:
                raise ValueError(
                    f"{name} is {fall:g}, but it is the fall below {self.frequency:g} Hz, in Hz. "
                    f"For {self.frequency - 0.5:g} Hz, or 500 mHz, give 0.5"
                )
        if self.rocof_max is not None and self.rocof_max > self.frequency:
            raise ValueError(
                f"rocof_max is {self.rocof_max:g}, but it is in Hz/s. For 500 mHz/s, give 0.5"
            )
        return self

    def limit(self, name: str) -> float | None:
        """Return the limit on "rocof", "nadir" or "qss"."""
        return {"rocof": self.rocof_max, "nadir": self.nadir_max, "qss": self.qss_max}[name]
