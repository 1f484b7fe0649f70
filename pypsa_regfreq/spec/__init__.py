"""What to secure against: the losses, the limits and the response services."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import product
from numbers import Real
from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from pypsa_regfreq.errors import some, suggestion
from pypsa_regfreq.files import size_limits
from pypsa_regfreq.spec.contingency import Contingency as Contingency
from pypsa_regfreq.spec.contingency import Name
from pypsa_regfreq.spec.limits import BY_NAME, ZENITH, enforced
from pypsa_regfreq.spec.presets import preset_fields, service_fields
from pypsa_regfreq.spec.record import NonNegative as NonNegative
from pypsa_regfreq.spec.record import Number as Number
from pypsa_regfreq.spec.record import Positive as Positive
from pypsa_regfreq.spec.record import Record as Record
from pypsa_regfreq.spec.service import HORIZON as HORIZON
from pypsa_regfreq.spec.service import Service as Service

_MOST_DAMPING = 0.5  # share of demand for each Hz

_MOST_SWING_DAMPING = 0.5  # real grids have up to about 0.15
_LONGEST_WINDOW = 10.0  # s
_SWING_LEFT = 0.5  # share of a swing that may be left after 15 s

_OFF = "None (false in a file) turns it off"


def _listed(value: Any) -> Any:
    """Put a single entry into a list."""
    single = isinstance(value, Record | Mapping | str) or not isinstance(value, Iterable)
    return [value] if single else list(value)


def _as_fields(entry: Any, kind: type[Record], example: str) -> Any:
    """Read a tuple as the values that a record takes without their names."""
    if isinstance(entry, kind | Mapping):
        return entry
    if isinstance(entry, tuple | list) and len(entry) == len(kind._positional):
        return dict(zip(kind._positional, entry, strict=True))
    raise ValueError(f"Write each like rf.{example}")


class Corridor(Record):
    """An AC connection between two regions, stated in place of the network's branches.

    Parameters
    ----------
    region0, region1 : str
        The regions at its ends.
    reactance : float
        Its reactance, in ohms.
    voltage : float
        Its voltage, in kV.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> rf.Corridor("North", "South", reactance=50, voltage=400).region1
    'South'
    """

    _positional = ("region0", "region1", "reactance", "voltage")

    region0: Name = Field(description="the region at one end")
    region1: Name = Field(description="the region at the other end")
    reactance: Positive = Field(description="the corridor's reactance, in ohms")
    voltage: Positive = Field(description="the corridor's voltage, in kV")

    @model_validator(mode="after")
    def _two_regions(self) -> Self:
        if self.region0 == self.region1:
            raise ValueError(f"both ends are '{self.region0}'; name two regions")
        return self


class SecuritySpec(Record):
    """The losses to survive, and the limits that every region must keep.

    A limit of None is not enforced. A single contingency, service or corridor needs no list.

    Parameters
    ----------
    contingencies : list of Contingency
        The losses, each of which is secured on its own.
    rocof_max : float or None, default 1
        The steepest fall of frequency (the rate of change of frequency, RoCoF), in Hz/s.
    nadir_max : float or None, default 0.8
        The deepest fall below the nominal frequency, in Hz.
    qss_max : float or None, default 0.5
        The fall that is left once frequency has settled (the quasi-steady state), in Hz.
    frequency : float, default 50
        The nominal frequency, in Hz.
    damping : float, default 0.005
        The share of demand that falls away for each Hz.
    services : list of Service or str, default "pfr"
        The response services. A name stands for a service with the default timing.
    corridors : list of Corridor, optional
        The coupling between regions. By default it is read from the network's branches.
    zenith_max : float, optional
        The highest rise above the nominal frequency, in Hz. `rocof_max` and `qss_max` hold for
        rises too.
    rocof_window : float, default 0
        The time over which RoCoF is averaged, in s. With 0 it is the instantaneous slope.
    swing_damping : float, default 0
        The damping ratio of the swings between regions. 0.05 is typical.

    Raises
    ------
    InputError
        If a value is impossible, or seems to be in another unit.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> spec = rf.SecuritySpec([rf.Contingency("South", 150)], rocof_max=0.5, qss_max=None)
    >>> spec.limit("rocof"), spec.limit("qss")
    (0.5, None)
    """

    _positional = ("contingencies",)
    _in_version_1 = "contingencies rocof_max nadir_max qss_max frequency damping services corridors"

    contingencies: tuple[Contingency, ...] = Field(
        min_length=1,
        max_length=size_limits.CONTINGENCIES,
        description="the list of losses to survive",
    )
    rocof_max: Positive | None = Field(
        default=1.0, description=f"the steepest fall, in Hz/s; {_OFF}"
    )
    nadir_max: Positive | None = Field(default=0.8, description=f"the deepest fall, in Hz; {_OFF}")
    qss_max: NonNegative | None = Field(default=0.5, description=f"the settled fall, in Hz; {_OFF}")
    frequency: Positive = Field(default=50.0, description="the nominal frequency, in Hz")
    damping: NonNegative = Field(
        default=0.005, description="the share of demand that falls away for each Hz"
    )
    services: tuple[Service, ...] = Field(
        default=(Service(name="pfr"),), min_length=1, max_length=size_limits.SERVICES
    )
    corridors: tuple[Corridor, ...] | None = None
    zenith_max: Positive | None = Field(
        default=None, description=f"the highest rise, in Hz; {_OFF}"
    )
    rocof_window: NonNegative = Field(
        default=0.0, description="the time over which RoCoF is averaged, in s"
    )
    swing_damping: NonNegative = Field(
        default=0.0, description="the damping ratio of swings between regions"
    )

    @field_validator("contingencies", mode="before")
    @classmethod
    def _losses(cls, value: Any) -> Any:
        example = "Contingency(region='South', loss=150) or rf.Contingency(generator='nuclear')"
        if isinstance(value, Mapping) and not value.keys() & Contingency.model_fields.keys():
            raise ValueError(f"Write each like rf.{example}")
        entries = _listed(value)
        if len(entries) == 2 and isinstance(entries[0], str) and isinstance(entries[1], Real):
            entries = [entries]
        return [_as_fields(entry, Contingency, example) for entry in entries]

    @field_validator("services", mode="before")
    @classmethod
    def _services(cls, value: Any) -> Any:
        entries = [(entry,) if isinstance(entry, str) else entry for entry in _listed(value)]
        for at, entry in enumerate(entries):
            if isinstance(entry, Mapping) and "preset" in entry:
                own = dict(entry)
                entries[at] = service_fields(own.pop("preset")) | own
        return [_as_fields(entry, Service, "Service(name='ffr', delivery=1)") for entry in entries]

    @field_validator("corridors", mode="before")
    @classmethod
    def _corridors(cls, value: Any) -> Any:
        if value is None:
            return None
        entries = _listed(value)
        if [isinstance(entry, Real) for entry in entries[2:]] == [True, True]:
            entries = [entries]
        example = "Corridor(region0='North', region1='South', reactance=50, voltage=400)"
        return [_as_fields(entry, Corridor, example) for entry in entries]

    @field_validator("damping")
    @classmethod
    def _share_of_demand(cls, damping: float, info: ValidationInfo) -> float:
        if damping >= _MOST_DAMPING:
            per_unit = damping / info.data.get("frequency", 50.0)
            raise ValueError(
                f"For {damping:g}% for each Hz, give {damping / 100:g}. For {damping:g}% for each "
                f"1% of frequency (D in per unit), give {per_unit:.3g}. Divide MW/Hz by the demand"
            )
        return damping

    @field_validator("rocof_window")
    @classmethod
    def _in_seconds(cls, window: float) -> float:
        if window > _LONGEST_WINDOW or 0 < window < 1e-3:
            raise ValueError(f"Give 0, or 0.001 to {_LONGEST_WINDOW:g} s. For 500 ms, give 0.5")
        return window

    @field_validator("swing_damping")
    @classmethod
    def _a_ratio(cls, ratio: float) -> float:
        if ratio > _MOST_SWING_DAMPING:
            raise ValueError(f"Give at most {_MOST_SWING_DAMPING:g}. For 5%, give 0.05")
        return ratio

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
        for contingency, rises in product((None, *self.contingencies), (False, True)):
            for limit, allowed in enforced(self, contingency, rises).items():
                limit.require_plausible(allowed, self.frequency)
        return self

    @model_validator(mode="after")
    def _known_offers(self) -> Self:
        own = [service.name for service in self.services if service.offered_as is None]
        for service in self.services:
            if service.offered_as not in (None, *own):
                raise ValueError(
                    f"service '{service.name}' is offered as '{service.offered_as}', which is no "
                    f"service with columns of its own. {suggestion(service.offered_as, own)}"
                )
        return self

    @property
    def swing_max(self) -> float | None:
        """The share of a swing that may be left after 15 s, if a service's curve can feed one."""
        return _SWING_LEFT if any(service.curve for service in self.services) else None

    def secures_rise(self, contingency: Contingency) -> bool:
        """Whether a rise of frequency after a contingency is judged. For the package's own use."""
        if contingency.generator is None and contingency.link is None:
            return contingency.loss is None
        downward = any(service.direction == "down" for service in self.services)
        return downward or ZENITH in enforced(self, contingency, rises=True)

    @property
    def format_version(self) -> int:
        """The first version of the files that can hold this spec."""
        records = (self, *self.contingencies, *self.services)
        return 2 if any(record.later_fields_used() for record in records) else 1

    @classmethod
    def preset(cls, name: str, contingencies: Any = (), **overrides: Any) -> Self:
        """Return a spec with a system operator's limits.

        RoCoF is the mean over 0.5 s, and swings between regions have a damping ratio of 0.05.
        Where a surplus, a split or a link can raise frequency, each service gets a downward twin,
        such as "pfr_down", that the same plants offer.

        Parameters
        ----------
        name : str
            "gb", "continental", "nordic" or "ireland".
        contingencies : list of Contingency
            The losses, since their places depend on the network.
        **overrides
            Other fields of the spec, which take the place of the preset's.

        Returns
        -------
        SecuritySpec

        Examples
        --------
        >>> import pypsa_regfreq as rf
        >>> spec = rf.SecuritySpec.preset("continental", [rf.Contingency("FR", 3000)], damping=0.02)
        >>> spec.qss_max, spec.services[0].delivery, spec.damping
        (0.2, 30.0, 0.02)
        """
        spec = cls(contingencies=contingencies, **preset_fields(name) | overrides)
        rising = (c for c in spec.contingencies if c.generator is None and spec.secures_rise(c))
        if "services" in overrides or not any(rising):
            return spec
        downward = [
            s.model_copy(
                update={"name": f"{s.name}_down", "direction": "down", "offered_as": s.name}
            )
            for s in spec.services
        ]
        return spec.model_copy(update={"services": (*spec.services, *downward)})

    def limit(self, name: str) -> float | None:
        """Return the allowed "rocof" (Hz/s), "nadir", "zenith" or "qss" (Hz)."""
        return (enforced(self) | enforced(self, rises=True)).get(BY_NAME[name])
