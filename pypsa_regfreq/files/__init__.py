"""Reading with a size limit, and writing that leaves the old file or the complete new one."""

import json
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Any, Final

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import size_limits

PathLike = str | os.PathLike[str]

COEFFICIENT_FORMAT: Final = "pypsa-regfreq coefficients"
COEFFICIENT_VERSION: Final = 2


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place once it is complete."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.partial{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def require_writable(path: PathLike, what: str) -> None:
    """Refuse a path at which no file can be written, and leave nothing behind."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} is {path!r}. Give the path of a file.")
    try:
        if (target := Path(path).absolute()).is_dir():
            raise InputError(f"{what} names the folder '{path}'. Give the path of a file.")
        tempfile.TemporaryFile(dir=next(p for p in target.parents if p.exists())).close()
    except OSError as error:
        raise InputError(
            f"{what} names '{path}', which cannot be written: {error.strerror}. Check the path."
        ) from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def read_bytes(path: PathLike, limit: int, what: str) -> bytes:
    """Read a file of at most `limit` bytes; `what` names it in errors."""
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the {what} '{path}': {error.strerror}. Check the path."
        ) from error
    if too_large or len(data) > limit:
        raise InputError(
            f"The {what} '{path}' is larger than the limit of {limit / 2**20:,.0f} MiB. "
            "Check that it is the right file."
        )
    return data


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark declares, if there is one."""
    found = json.detect_encoding(data)
    return found if found in ("utf-32", "utf-16", "utf-8-sig") else None


def read_text(path: PathLike, limit: int, what: str) -> str:
    """Read a JSON or TOML file as text, refusing brackets nested beyond the limit."""
    data = read_bytes(path, limit, what)
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        raise InputError(
            f"The {what} '{path}' is not Unicode text (byte {error.start}). Save it as UTF-8."
        ) from error
    brackets = re.findall(r"[\[\]{}]", re.sub(r'"(?:[^"\\\n]|\\.)*+"?', "", text))
    if max(accumulate(1 if b in "[{" else -1 for b in brackets), default=0) > size_limits.NESTING:
        raise InputError(
            f"The {what} '{path}' nests deeper than the limit of {size_limits.NESTING} levels. "
            "Check that it is the right file."
        )
    return text


def read_versioned_json(path: PathLike, what: str, kind: str, version: int) -> dict[str, Any]:
    """Read one of the package's JSON files, of format `kind` and at most `version`."""
    try:
        content = json.loads(read_text(path, size_limits.COEFFICIENT_BYTES, what))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"The {what} '{path}' is damaged or is not JSON ({error}). "
            "Restore it, or make it again."
        ) from error
    if not isinstance(content, dict) or content.get("format") != kind:
        raise InputError(f"'{path}' is not a {what} of pypsa-regfreq. Check the path.")
    require_version(content.get("version"), version, f"The {what} '{path}'")
    return content


def read_coefficient_file(path: PathLike) -> dict[str, Any]:
    """Read a coefficient file as plain JSON, for those who need only a part of it."""
    return read_versioned_json(path, "coefficient file", COEFFICIENT_FORMAT, COEFFICIENT_VERSION)


def require_version(found: object, newest: int, what: str) -> None:
    """Refuse a format version that this release cannot read."""
    if type(found) is not int or found < 1:
        raise InputError(f"{what} has no valid format version ({found!r}). Make it again.")
    if found > newest:
        raise InputError(
            f"{what} has format version {found}, and this release reads up to {newest}. "
            "Upgrade pypsa-regfreq."
        )
