"""The coefficient file: all that fitting and the hook share."""

import json
import re
from typing import Annotated, Final, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from pypsa_regfreq import files
from pypsa_regfreq.dynamics import Array, Layout
from pypsa_regfreq.dynamics.state import in_order
from pypsa_regfreq.errors import InputError, some, suggestion
from pypsa_regfreq.files import size_limits
from pypsa_regfreq.spec import NonNegative, Number, Record, SecuritySpec
from pypsa_regfreq.spec.contingency import has_split
from pypsa_regfreq.spec.limits import BY_NAME
from pypsa_regfreq.spec.methods import ORIGINS

FORMAT: Final = files.COEFFICIENT_FORMAT
VERSION: Final = files.COEFFICIENT_VERSION
UNITS = {
    "row": "loss * PL <= inertia . H + response . R + damping . D + constant",
    "PL": "MW lost",
    "H": "MWs left after the loss, by region",
    "R": "MW left after the loss, by service and region",
    "D": "MW/Hz, by region",
    "range": "MWs of inertia before the loss, MW of response, MW of demand",
    "stiffness": "MW per Hz and second",
    "margins": "Hz below the nadir limit, Hz/s below the RoCoF limit",
}

RANGE = "range"
"""In place of a limit's name, marks a constraint that keeps a state within the fitted range."""


def _one_of(*names: str) -> AfterValidator:
    def check(name: str) -> str:
        if name not in names:
            raise ValueError(suggestion(name, names))
        return name

    return AfterValidator(check)


LimitName = Annotated[str, _one_of(*BY_NAME, RANGE)]
Span = tuple[NonNegative, NonNegative]


class Constraint(Record):
    """loss·PL ≤ inertia·H + response·R + damping·D + constant, in the file's `units`.

    An exact constraint holds for any state. The others hold only within the file's range.
    Only a spec with a split has `transit`, which weighs the flow that passes through each side.
    """

    _in_version_1 = "limit exact loss inertia response damping constant"

    limit: LimitName
    exact: bool = False
    loss: Number = 1.0
    inertia: tuple[Number, ...]
    response: tuple[tuple[Number, ...], ...]
    damping: tuple[Number, ...]
    constant: Number = 0.0
    transit: tuple[Number, ...] = ()

    @property
    def vector(self) -> Array:
        """The coefficients. Their product with a state's vector is the constraint's slack."""
        parts = in_order(
            self.inertia, self.response, self.damping, -self.loss, self.constant, self.transit
        )
        return np.hstack(parts)

    @classmethod
    def from_vector(cls, limit: str, vector: Array, layout: Layout, exact: bool = False) -> Self:
        """Build the constraint whose `vector` this is."""
        return cls(
            limit=limit,
            exact=exact,
            loss=float(-vector[layout.loss]),
            inertia=vector[layout.inertia].tolist(),
            response=layout.by_service(vector).tolist(),
            damping=vector[layout.damping].tolist(),
            constant=float(vector[layout.constant]),
            transit=vector[layout.transit].tolist(),
        )


class Interval(Record):
    """The constraints that apply when the nadir comes between `start` and `end` (s).

    They include the constraints that place the nadir there.
    """

    start: NonNegative
    end: NonNegative
    rows: tuple[Constraint, ...] = Field(min_length=1)


class Margin(Record):
    """How far below a limit the worst region stayed, on fresh states where constraints bind."""

    samples: int
    insecure: int
    least: Number
    mean: Number
    median: Number
    worst: Number


class LossConstraints(Record):
    """The constraints for one loss: all `rows`, and all constraints of one of the `intervals`."""

    name: str
    region: str
    source: str | None = None
    loss: Span
    rows: tuple[Constraint, ...]
    intervals: tuple[Interval, ...] = ()
    margins: dict[LimitName, Margin] = {}

    @property
    def all_rows(self) -> list[Constraint]:
        """The constraints that always apply, and those of every interval."""
        return [*self.rows, *(c for interval in self.intervals for c in interval.rows)]


class Range(Record):
    """The lowest and highest values, by region, for which the constraints were fitted."""

    inertia: tuple[Span, ...]
    response: tuple[tuple[Span, ...], ...]
    demand: tuple[Span, ...]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        spans = [*self.inertia, *self.demand, *(s for service in self.response for s in service)]
        if any(low > high for low, high in spans):
            raise ValueError("a range must not end below its start")
        return self


def state_bounds(span: Range, spec: SecuritySpec, loss: tuple[float, float]) -> Array:
    """Return the least and the most of each entry of a state's vector, before any unit trips."""
    damping = spec.damping * np.array(span.demand)
    return np.vstack(in_order(span.inertia, span.response, damping, loss, (1, 1)))


class Coefficients(Record):
    """Linear security constraints for one grid and one spec, as `fit` returns them.

    Attributes
    ----------
    method : str
        The fitting method, or "cuts" for the constraints that a run has learnt.
    seed : int
        The seed of the fit's samples.
    spec : SecuritySpec
        What the constraints secure.
    regions : tuple of str
        The regions, in the order of every list by region.
    stiffness : tuple of tuple of float
        The coupling between regions, in MW per Hz and second.
    range : Range
        The inertia (MWs), response (MW) and demand (MW) for which the constraints hold.
    losses : tuple of LossConstraints
        For each loss, its constraints (`rows`), its `intervals` and the `margins` that were
        measured.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> rf.Coefficients.load(rf.shipped("gb2030_both.json")).regions
    ('England', 'Scotland')
    """

    format: Literal["pypsa-regfreq coefficients"] = FORMAT
    version: Literal[1, 2] = 1
    method: Annotated[str, _one_of(*ORIGINS)]
    seed: int
    units: dict[str, str] = UNITS
    spec: SecuritySpec
    regions: tuple[str, ...] = Field(min_length=1, max_length=size_limits.REGIONS)
    stiffness: tuple[tuple[Number, ...], ...]
    range: Range
    losses: tuple[LossConstraints, ...]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        constraints = [c for loss in self.losses for c in loss.all_rows]
        size_limits.require_at_most(
            len(constraints), size_limits.COEFFICIENT_ROWS, "rows", "Fit fewer losses."
        )
        by_service = [self.range.response, *(c.response for c in constraints)]
        by_region = [
            *(self.stiffness, *self.stiffness, self.range.inertia, self.range.demand),
            *(part for c in constraints for part in (c.inertia, c.damping)),
            *(part for parts in by_service for part in parts),
        ]
        if any(len(part) != len(self.regions) for part in by_region):
            raise ValueError("every list by region needs one entry for each region")
        if any(len(part) != len(self.spec.services) for part in by_service):
            raise ValueError("every list by service needs one entry for each service")
        if len(set(self.regions)) < len(self.regions):
            raise ValueError("a region is listed twice")
        for loss in self.losses:
            if not {loss.region, loss.source} <= {*self.regions, None}:
                raise ValueError(f"the loss '{loss.name}' names a region that is not listed")
        if any(len(c.transit) != len(self.regions) * has_split(self.spec) for c in constraints):
            raise ValueError("transit needs one entry for each region, if the spec has a split")
        # A file that needs nothing of version 2 still opens in the first release.
        vars(self)["version"] = max(self.version, self.spec.format_version)
        return self

    @property
    def has_fitted_rows(self) -> bool:
        """Whether any constraint depends on the range."""
        return any(not c.exact for loss in self.losses for c in loss.all_rows)

    def save(self, path: files.PathLike) -> None:
        """Write the coefficient file, as JSON.

        Parameters
        ----------
        path : str or Path
            The file. One that exists is replaced, in a single step.
        """
        text = json.dumps(self.model_dump(mode="json"), indent=1)
        # One line for each list of numbers keeps a constraint readable.
        text = re.sub(r"\[\n[\s\d.,e+-]*\]", lambda m: json.dumps(json.loads(m[0])), text)
        files.write_text(path, text + "\n")

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Read a coefficient file that `save` wrote.

        Parameters
        ----------
        path : str or Path
            The file.

        Returns
        -------
        Coefficients

        Raises
        ------
        InputError
            If the file is missing, damaged or of a later version.
        """
        content = files.read_coefficient_file(path)
        try:
            loaded = cls(**content)
            _require_every_key(loaded.losses)
        except InputError as error:
            raise InputError(
                f"The coefficient file '{path}' is damaged. {error} Fit again."
            ) from None
        return loaded

    def __repr__(self) -> str:
        count = sum(len(loss.all_rows) for loss in self.losses)
        names = [loss.name for loss in self.losses]
        return f"Coefficients(method={self.method!r}, losses={names}, rows={count})"

    __str__ = __repr__


Row, LossRows = Constraint, LossConstraints  # their names in the first release


def _require_every_key(losses: tuple[LossConstraints, ...]) -> None:
    """Refuse a loss or constraint that lacks a key: its default would silently apply."""
    for loss in losses:
        for record in (loss, *loss.all_rows):
            needed = set(type(record).model_fields) - record.later_fields()
            if missing := sorted(needed - record.model_fields_set):
                raise InputError(f"The constraints for '{loss.name}' lack {some(missing)}.")
