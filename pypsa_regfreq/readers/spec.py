"""A security spec from a TOML file."""

import re
import tomllib
from typing import Any

from pypsa_regfreq import limits
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import PathLike, read_text, require_version
from pypsa_regfreq.spec import SecuritySpec

VERSION = 1

_LIMITS = ("rocof_max", "nadir_max", "qss_max")
_LISTS = ("contingencies", "services", "corridors")
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{limits.NESTING}}}", re.MULTILINE)


def read_spec(path: PathLike) -> SecuritySpec:
    """Read a spec whose keys are the fields of `SecuritySpec`.

    Losses, services and corridors are `[[contingencies]]`, `[[services]]` and `[[corridors]]`
    tables. A limit of `false` is not enforced. `version`, the format's version, is optional.
    """
    source = f"The spec '{path}'"
    fields = _parse(read_text(path, limits.SPEC_BYTES, "spec"), source)
    version = fields.pop("version", VERSION)
    if type(version) is not int:
        raise InputError(f"{source}: version is {version!r}. Write version = {VERSION}.")
    require_version(version, VERSION, source)
    _require_layout(fields, source)
    fields |= {name: None for name in _LIMITS if fields.get(name) is False}
    try:
        return SecuritySpec(**fields)
    except InputError as error:
        problem = str(error).removeprefix("SecuritySpec: ")
        raise InputError(f"{source}: {problem}") from None


def _parse(text: str, source: str) -> dict[str, Any]:
    # Dotted keys nest without brackets, and tomllib's memory grows with the square of the depth.
    if _DEEP_KEY.search(text):
        raise InputError(
            f"{source} nests deeper than the limit of {limits.NESTING} levels. "
            "Check that it is the right file."
        )
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except (ValueError, RecursionError) as error:
        for name in _LISTS:
            if re.search(rf"^\[{name}\]", text, re.MULTILINE):
                raise InputError(f"{source}: head each of the {name} with [[{name}]].") from error
        raise InputError(
            f"{source} is not valid TOML: {error}. Write numbers like 1800 or 0.5, "
            "text in straight quotation marks, and false for a limit that is off."
        ) from error


def _require_layout(fields: dict[str, Any], source: str) -> None:
    """Refuse the slips that TOML's syntax invites, in TOML's own terms."""
    if not fields:
        raise InputError(f"{source} is empty. Add a [[contingencies]] table for each loss.")
    for name in _LISTS:
        tables = fields.get(name, [])
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError(f"{source}: head each of the {name} with [[{name}]].")
        for table in tables:
            for misplaced in sorted(table.keys() & {"version", *SecuritySpec.model_fields}):
                raise InputError(
                    f"{source}: '{misplaced}' stands under [[{name}]], so TOML makes it part of "
                    "that table. Move it above the first table."
                )
