"""The events that a system must survive."""

from collections.abc import Mapping
from numbers import Integral
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from pypsa_regfreq.errors import suggestion
from pypsa_regfreq.spec.limits import BY_FIELD, QSS
from pypsa_regfreq.spec.record import NonNegative, Positive, Record


def _as_text(value: Any) -> Any:
    """PyPSA keeps a bus that was named by a number as text."""
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


def _not_empty(name: str) -> str:
    if not name:
        raise ValueError("Give a name, or leave it out")
    return name


Name = Annotated[str, BeforeValidator(_as_text)]
_Asset = Annotated[Name, AfterValidator(_not_empty)]


class Contingency(Record):
    """An event that the system must survive.

    Give a `region` or a `bus` with a fixed `loss` or `surplus`, or else a `generator`, a `link` or
    a `split`.

    Parameters
    ----------
    region : str, optional
        The region of a fixed loss or surplus. It and `loss` may be given without their names.
    loss : float, optional
        The infeed that is lost, in MW. Frequency falls.
    inertia : float, default 0
        The inertia that trips with a fixed loss or surplus, in MWs.
    generator, link : str, optional
        An asset of which one unit trips. It loses what it delivers, with its inertia and response.
        If the spec has a `zenith_max` or a downward service, what it takes is a surplus too.
    name : str, optional
        What results call it. By default that is the asset's name, or the place and the size.
    bus : str, optional
        The AC bus of a fixed loss or surplus, which the regions share as the grid does.
    surplus : float, optional
        The demand or export that is lost, in MW. Frequency rises.
    split : list of str, optional
        The regions that part from the rest of their AC island. The scheduled flow over the lines
        and transformers between them is a loss on one side, and a surplus on the other.
    limits : dict, optional
        Values of `rocof_max`, `nadir_max`, `zenith_max` and `qss_max` that take the place of the
        spec's after this contingency. None turns a limit off.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> rf.Contingency("South", 150).label
    'South 150 MW'
    >>> rf.Contingency(split=["North"], limits={"qss_max": None}).label
    'split of North'
    """

    _positional = ("region", "loss")
    _in_version_1 = "region loss inertia generator link name"

    region: Name | None = None
    loss: Positive | None = Field(default=None, description="the infeed that is lost, in MW")
    inertia: NonNegative = Field(default=0.0, description="what trips with the loss, in MWs")
    generator: _Asset | None = None
    link: _Asset | None = None
    name: Name | None = None
    bus: _Asset | None = None
    surplus: Positive | None = Field(default=None, description="the demand that is lost, in MW")
    split: tuple[Name, ...] | None = Field(
        default=None, min_length=1, description="the list of regions that part from the rest"
    )
    limits: dict[str, NonNegative | None] | None = Field(
        default=None, description="the limits after this contingency, such as {'rocof_max': 2}"
    )

    @field_validator("split", mode="before")
    @classmethod
    def _regions(cls, value: Any) -> Any:
        if isinstance(value, str | Integral):
            return [value]
        return sorted(value, key=str) if isinstance(value, set) else value

    @field_validator("limits", mode="before")
    @classmethod
    def _known_limits(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        for name, allowed in value.items():
            if name not in BY_FIELD:
                raise ValueError(f"There is no limit '{name}'. {suggestion(name, BY_FIELD)}")
            if allowed is not False and allowed == 0 and name != QSS.field:
                raise ValueError(f"Give a {name} above 0, or None (false in a file) for no limit")
        return {k: None if allowed is False else allowed for k, allowed in value.items()} or None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = (self.region, self.bus, self.generator, self.link, self.split)
        if sum(x is not None for x in kinds) != 1:
            raise ValueError(
                "give exactly one of region (with loss), bus (with loss), generator, link and split"
            )
        place = f"in region '{self.region}'" if self.bus is None else f"at bus '{self.bus}'"
        if self.region is None and self.bus is None:
            if self.size is not None or self.inertia:
                own = "a split loses what flows over it"
                own = own if self.split else "a generator or link loses what it delivers"
                raise ValueError(f"{own}; leave out loss and inertia, and surplus")
        elif self.size is None:
            raise ValueError(
                f"give the loss {place}, in MW, or the surplus. For the loss of an asset, give "
                "generator or link in its place"
            )
        elif self.loss is not None and self.surplus is not None:
            raise ValueError(f"give the loss and the surplus {place} as two contingencies")
        return self

    @property
    def size(self) -> float | None:
        """The fixed loss or surplus, in MW."""
        return self.loss or self.surplus

    @property
    def label(self) -> str:
        """The name under which results list this contingency."""
        if named := self.name or self.generator or self.link:
            return named
        if self.split:
            return f"split of {', '.join(self.split)}"
        return f"{self.bus or self.region} {self.size:g} MW" + " surplus" * bool(self.surplus)

    def __hash__(self) -> int:
        return hash(self.label)  # a dict of limits has no hash


def has_split(spec: Any) -> bool:
    """Whether any of a spec's contingencies is a split."""
    return any(contingency.split for contingency in spec.contingencies)
