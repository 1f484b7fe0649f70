"""Read the sheets of an Excel workbook as numbered rows."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pypsa_regfreq.errors import InputError, suggestion
from pypsa_regfreq.files import size_limits

_MOST_CELLS = 50_000_000


def is_workbook(data: bytes, source: str) -> bool:
    """Tell a workbook by its content, since exports often carry the wrong extension."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{source} is an old (.xls) or password-protected workbook. "
            "Save it as .xlsx without a password, or as CSV."
        )
    return data.startswith(b"PK\x03\x04")


@contextmanager
def open_sheets(data: bytes, sheet: str | None, source: str) -> Iterator[list[Any]]:
    """Yield the named sheet, or every sheet."""
    import openpyxl  # Slow to import, and most series are CSV.

    with warnings.catch_warnings():
        # It warns of styles and extensions that it drops, none of which holds a value.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _reporting_damage(source):
            _require_modest_size(data, source)
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
        try:
            yield _choose(book.worksheets, sheet, source)
        finally:
            book.close()


def rows(sheet: Any, source: str) -> Iterator[tuple[int, list[Any]]]:
    """Yield each row of a sheet with its number."""
    cells = 0
    with _reporting_damage(source):
        # Some programs declare too small a range, which would cut the series short.
        sheet.reset_dimensions()
        for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
            cells += len(row)
            if number > size_limits.SERIES_ROWS or cells > _MOST_CELLS:
                raise InputError(
                    f"{source} is beyond the limit of {size_limits.SERIES_ROWS:,} rows or "
                    f"{_MOST_CELLS:,} cells. Copy the series to a workbook of its own."
                )
            yield number, list(row)


def _choose(sheets: list[Any], name: str | None, source: str) -> list[Any]:
    if name is None:
        return sheets
    chosen = [sheet for sheet in sheets if sheet.title.casefold() == name.casefold()]
    if not chosen:
        titles = [sheet.title for sheet in sheets]
        raise InputError(f"{source} has no sheet '{name}'. {suggestion(name, titles)}")
    return chosen


def _require_modest_size(data: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > size_limits.SERIES_BYTES:
            raise InputError(
                f"{source} unpacks to more than the limit of "
                f"{size_limits.SERIES_BYTES / 2**20:,.0f} MiB. Save the series alone, as CSV."
            )
        # Reads in small pieces, so it also catches a member that understates its size.
        if member := archive.testzip():
            raise zipfile.BadZipFile(f"wrong checksum in {member}")


@contextmanager
def _reporting_damage(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # The zip, XML and cell parsers share no error type.
        raise InputError(
            f"{source} is damaged or is not an .xlsx workbook ({str(error)[:200]}). "
            "Save it again as .xlsx or CSV."
        ) from error
