"""The events that a system must survive."""

from numbers import Integral
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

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
    """A loss of infeed that the system must survive.

    Give either a `region` with a fixed `loss`, or a `generator`, or a `link`.

    Parameters
    ----------
    region : str, optional
        The region of a fixed loss. It and `loss` may be given without their names.
    loss : float, optional
        The infeed that is lost there, in MW.
    inertia : float, default 0
        The inertia that trips with a fixed loss, in MWs.
    generator, link : str, optional
        An asset of which one unit trips. It loses what it delivers, with its inertia and response.
    name : str, optional
        What results call it. By default that is the asset's name, or the region and the size.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> rf.Contingency("South", 150).label
    'South 150 MW'
    """

    _positional = ("region", "loss")

    region: Name | None = None
    loss: Positive | None = Field(default=None, description="the infeed that is lost, in MW")
    inertia: NonNegative = Field(default=0.0, description="what trips with the loss, in MWs")
    generator: _Asset | None = None
    link: _Asset | None = None
    name: Name | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(x is not None for x in (self.region, self.generator, self.link)) != 1:
            raise ValueError("give exactly one of region (with loss), generator and link")
        if self.region is not None and self.loss is None:
            raise ValueError(
                f"give the loss in region '{self.region}', in MW. For the loss of an asset, give "
                "generator or link in place of region"
            )
        if self.region is None and (self.loss is not None or self.inertia):
            raise ValueError(
                "a generator or link loses what it delivers; leave out loss and inertia"
            )
        return self

    @property
    def label(self) -> str:
        """The name under which results list this loss."""
        return self.name or self.generator or self.link or f"{self.region} {self.loss:g} MW"
