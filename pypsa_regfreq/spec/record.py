"""Validated records, whose complaints are in the user's words."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, get_args

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_serializer,
)

from pypsa_regfreq.errors import InputError, suggestion


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("Give a number")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]

_ENTRIES = {"contingencies": "contingency", "services": "service", "corridors": "corridor"}
# By the type of pydantic's error, and filled from its context.
_FIXES = {
    "greater_than": "Give a number above {gt:g}",
    "greater_than_equal": "Give a number of {ge:g} or more",
    "less_than": "Give a number below {lt:g}",
    "less_than_equal": "Give a number of {le:g} or less",
    "finite_number": "Give a finite number",
    "float_parsing": "Give a plain number, like 1800 or 0.5",
    "float_type": "Give one number",
    "string_type": "Give one name, as text",
    "tuple_type": "Give a list",
    "too_short": "Give at least {min_length}",
    "too_long": "Give at most {max_length}, not {actual_length}",
    "dict_type": "Give a table of names and values",
    "literal_error": "Give {expected}",
    "model_type": "Give a {class_name}",
}


class Record(BaseModel):
    """An immutable, validated record whose complaints are `InputError`s."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    _positional: ClassVar[tuple[str, ...]] = ()
    """The fields that may be given without their names, in order."""

    _in_version_1: ClassVar[str] = ""
    """The fields that version 1 of the files has, if there are later ones."""

    def __init__(self, /, *values: Any, **fields: Any) -> None:
        kind = type(self)
        unnamed = dict(zip(kind._positional, values, strict=False))
        if len(values) > len(unnamed) or unnamed.keys() & fields.keys():
            example = ", ".join(f"{name}=..." for name in list(kind.model_fields)[:4])
            raise InputError(
                f"{kind.__name__}: give each value once, by name, as in {kind.__name__}({example})."
            )
        try:
            super().__init__(**unnamed, **fields)
        except ValidationError as error:
            raise InputError(f"{kind.__name__}: {_describe(error, kind)}") from None

    # Tells pydantic to validate nested records itself, so that errors carry their whole path.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def later_fields(cls) -> set[str]:
        """Return the fields that version 1 of the files lacks. For the package's own use."""
        return set(cls.model_fields) - set(cls._in_version_1.split() or cls.model_fields)

    def later_fields_used(self) -> set[str]:
        """Return those of them that are not at their default. For the package's own use."""
        fields = type(self).model_fields
        return {name for name in self.later_fields() if getattr(self, name) != fields[name].default}

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: Any) -> dict[str, Any]:
        """Leave out what is not used, so that the file stays one of version 1 if it can."""
        unused = self.later_fields() - self.later_fields_used()
        return {name: value for name, value in dump(self).items() if name not in unused}

    def __setattr__(self, name: str, value: Any) -> None:
        try:
            super().__setattr__(name, value)
        except ValidationError:
            kind = type(self).__name__
            raise InputError(
                f"A {kind} cannot be changed. Make a new one: "
                f"rf.{kind}(**dict(old) | {{'{name}': ...}})."
            ) from None


def _describe(error: ValidationError, model: type[BaseModel]) -> str:
    # A misspelt key comes first, because it often causes the other complaints.
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    # A list whose entries are all refused is also reported as too short.
    causes = [problem for problem in problems if problem["type"] != "too_short"] or problems
    return " ".join(_sentence(problem, model) for problem in causes[:3])


def _sentence(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    path, value, entry = problem["loc"], problem["input"], ""
    fields = _owner(model, path[:-1]).model_fields
    if len(path) > 1 and path[0] in _ENTRIES:
        entry, path = f"{_ENTRIES[path[0]]} {path[1] + 1}: ", path[2:]
    place = ".".join(map(str, path))
    if problem["type"] == "extra_forbidden":
        return f"{entry}unknown key '{place}'. {suggestion(path[-1], fields)}"
    field = fields.get(path[-1]) if path else None
    meaning = f" It is {field.description}." if field and field.description else ""
    if problem["type"] == "missing":
        return f"{entry}{place} is missing.{meaning}"
    fix = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] in _FIXES:
        fix = _FIXES[problem["type"]].format(**problem.get("ctx", {}))
    fix += "" if fix.endswith("?") else "."
    if not place:
        return f"{entry}{fix}"
    shown = repr(value) if isinstance(value, str) else " ".join(str(value).split())
    if len(shown) > 60:
        return f"{entry}{place}: {fix}{meaning}"
    return f"{entry}{place} is {shown}. {fix}{meaning}"


def _owner(model: type[BaseModel], path: tuple[Any, ...]) -> type[BaseModel]:
    """Return the record that a path of fields leads to."""
    for part in path:
        if part in model.model_fields:
            model = _record_in(model.model_fields[part].annotation) or model
    return model


def _record_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_record_in, get_args(annotation))), None)
