"""Decode a CSV file and split it into numbered rows."""

import csv
import io
import json
from collections.abc import Iterator
from itertools import islice

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import marked_encoding
from pypsa_regfreq.readers.options import option

SEPARATORS = ",;\t|"


def decode(data: bytes, encoding: str | None, source: str) -> str:
    """Decode a series. A byte-order mark outranks the option."""
    chosen = marked_encoding(data) or encoding or json.detect_encoding(data)
    try:
        return data.decode(chosen)
    except (LookupError, ValueError) as error:
        if encoding is None and chosen == "utf-8":
            # Code pages agree on digits and signs, so a wrong guess can only hide a column name.
            return data.decode("cp1252", errors="replace")
        raise InputError(
            f"{source} cannot be decoded as {chosen} ({error}). Save it as UTF-8, "
            f"or name its encoding, as in {option('encoding', 'cp1252')}."
        ) from error


def first_rows(text: str, separator: str, count: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the first rows with the line that each starts on, forgiving a title's stray quotes."""
    lines = io.StringIO(text[: 2**20], newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in islice(reader, count):
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        return


def rows(
    text: str, separator: str, source: str, *, start: int = 1, trim: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Yield every row from line `start` on, with the line that it starts on."""
    lines = islice(io.StringIO(text, newline=None), start - 1, None)
    # Strict, because an unclosed quote would otherwise swallow the rest of the file.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=trim, strict=True)
    line = start
    try:
        for cells in reader:
            yield line, cells
            line = start + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{source}, row {line}: not valid CSV ({error}). Check the quotation marks."
        ) from error
