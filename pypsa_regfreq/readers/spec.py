"""A security spec from a TOML file."""

import logging
import re
import tomllib
import unicodedata
from contextlib import suppress
from functools import partial
from typing import Any

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import PathLike, read_text, require_version, size_limits
from pypsa_regfreq.readers.column import has_stray_space
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.spec.limits import BY_FIELD
from pypsa_regfreq.spec.presets import PRESETS

logger = logging.getLogger(__name__)

VERSION = 2  # which only added keys, so a file of version 1 reads as it is

_LISTS = ("contingencies", "services", "corridors")
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{size_limits.NESTING}}}", re.MULTILINE)
# A comment or a text in straight quotation marks, one in curly ones, or what is not ASCII.
_TYPESET = re.compile(
    r"""(#.*|"(?:[^"\\\n“”]|\\.)*+"|'[^'\n‘’]*+')"""
    r"""|["“”„«]([^"“”«»\n]*+)["“”»]|['‘’‚]([^'‘’\n]*+)['‘’]|([^\0-\x7f])"""
)
_FENCE = re.compile(r"^```.*", re.MULTILINE)


def read_spec(path: PathLike) -> SecuritySpec:
    """Read a spec from a TOML file whose keys are the fields of `SecuritySpec`.

    Losses, services and corridors are `[[contingencies]]`, `[[services]]` and `[[corridors]]`
    tables. A limit of `false` is not enforced. `preset` names the limits to start from, as in
    `SecuritySpec.preset`. `version`, the format's version, is optional.

    Parameters
    ----------
    path : str or Path
        The file.

    Returns
    -------
    SecuritySpec

    Raises
    ------
    InputError
        If the file cannot be read, or does not describe a valid spec.

    Examples
    --------
    >>> import pathlib, tempfile, pypsa_regfreq as rf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "spec.toml")
    ...     _ = path.write_text('contingencies = [{region = "South", loss = 150}]')
    ...     rf.read_spec(path).contingencies[0].loss
    150.0
    """
    source = f"The spec '{path}'"
    fields = _parse(read_text(path, size_limits.SPEC_BYTES, "spec"), source)
    version = fields.pop("version", VERSION)
    if type(version) is not int:
        raise InputError(f"{source}: version is {version!r}. Write version = {VERSION}.")
    require_version(version, VERSION, source)
    _require_layout(fields, source)
    fields |= {field: None for field in BY_FIELD if fields.get(field) is False}
    try:
        make = partial(SecuritySpec.preset, fields.pop("preset")) if "preset" in fields else None
        spec = (make or SecuritySpec)(**fields)
    except InputError as error:
        problem = str(error).removeprefix("SecuritySpec: ")
        raise InputError(f"{source}: {problem}") from None
    for record in (*spec.contingencies, *(spec.corridors or ())):
        for field, name in record:
            if isinstance(name, str) and has_stray_space(name):
                logger.warning(
                    "%s: %s = %r has a stray or no-break space. Delete it, unless the network "
                    "has it too.",
                    *(source, field, name),
                )
    return spec


def _parse(text: str, source: str) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", text)
    with suppress(InputError):
        return _load(text, source)
    # A word processor or a web page changes spaces, quotation marks and minus signs unasked.
    return _load(_TYPESET.sub(_as_typed, _FENCE.sub("", text)), source)


def _as_typed(found: re.Match[str]) -> str:
    kept, double, single, character = found.groups()
    if kept is not None:
        return kept
    if character is None:
        return f'"{double}"' if single is None else f"'{single}'"
    if unicodedata.category(character) == "Cf":  # zero-width, like a stray byte-order mark
        return ""
    if character in "\u2010\u2011\u2012\u2013\u2014\u2212":
        return "-"
    wide = character.isspace() or unicodedata.east_asian_width(character) == "F"
    return unicodedata.normalize("NFKC", character) if wide else character


def _load(text: str, source: str) -> dict[str, Any]:
    # Dotted keys nest without brackets, and tomllib's memory grows with the square of the depth.
    if _DEEP_KEY.search(text):
        raise InputError(
            f"{source} nests deeper than the limit of {size_limits.NESTING} levels. "
            "Check that it is the right file."
        )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        for name in _LISTS:
            if re.search(rf"^\[{name}\]", text, re.MULTILINE):
                raise InputError(f"{source}: head each of the {name} with [[{name}]].") from error
        raise InputError(
            f"{source} is not valid TOML: {error}{_line(text, error)}. Write each key once, like "
            'loss = 1800.5 or region = "South", without units, and false for a limit that is off.'
        ) from error


def _line(text: str, error: Exception) -> str:
    """Quote the line that tomllib names."""
    lines = text.rstrip("\n").split("\n")
    found = re.search(r"at line (\d+)", str(error))
    return f", in {lines[min(int(found[1]), len(lines)) - 1 if found else -1][:80]!r}"


def _require_layout(fields: dict[str, Any], source: str) -> None:
    """Refuse the slips that TOML's syntax invites, in TOML's own terms."""
    if not fields:
        raise InputError(f"{source} is empty. Add a [[contingencies]] table for each loss.")
    for name in _LISTS:
        tables = fields.get(name, [])
        if name == "services" and isinstance(tables, list | str):
            tables = [table for table in tables if not isinstance(table, str)]  # names will do
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError(f"{source}: head each of the {name} with [[{name}]].")
        for table in tables:
            general = {"version", "preset", *SecuritySpec.model_fields}
            if name == "services" and str(table.get("preset")).lower() not in PRESETS:
                general.remove("preset")  # it names a ready-made service
            for misplaced in sorted(table.keys() & general):
                raise InputError(
                    f"{source}: '{misplaced}' stands under [[{name}]], so TOML makes it part of "
                    "that table. Move it above the first table."
                )
