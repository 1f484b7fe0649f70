"""The options that settle an ambiguous series. Light to import, for the command's help."""

from pypsa_regfreq.errors import InputError, suggestion

SERIES_OPTIONS: tuple[tuple[str, tuple[str, ...] | None, str], ...] = (
    ("timezone", None, "Zone of times that carry no offset, such as Europe/London. Default: UTC."),
    ("date_order", ("dmy", "mdy", "ymd"), "Order of day, month and year in dates like 01/02/21."),
    ("power_unit", ("kW", "MW", "GW"), "Unit of the power columns."),
    ("share_unit", ("share", "percent"), "Whether shares run from 0 to 1 or from 0 to 100."),
    ("gaps", ("interpolate", "keep"), "Fill gaps of up to 6 hours, or leave missing hours out."),
    ("repeats", ("first", "last", "mean"), "What to keep of rows that have the same time."),
    ("decimal", ("point", "comma"), "Decimal mark, for numbers like 1.234 or 1,234."),
    ("encoding", None, "Encoding of a CSV file, such as cp1251."),
    ("sheet", None, "Name of the sheet to read from an Excel workbook."),
)
"""Name, choices (None for free text) and help of each keyword of `read_series`."""


def option(name: str, *values: str) -> str:
    """Spell an option for Python and for the command line, once for each value."""
    flag = name.replace("_", "-")
    return " or ".join(f"{name}='{value}' (--{flag} {_quoted(value)})" for value in values)


def _quoted(value: str) -> str:
    return f'"{value}"' if " " in value else value


def checked_choice(name: str, value: object) -> str | None:
    """Return an option's value in its listed spelling, refusing one that is not listed."""
    if value is None:
        return None
    if not isinstance(value, str):
        raise InputError(f"The option {name} is {value!r}. Give it as text.")
    choices = next(choices for known, choices, _ in SERIES_OPTIONS if known == name)
    if choices is None:
        return value
    for choice in choices:
        if choice.lower() == value.lower():
            return choice
    raise InputError(f"The option {name} cannot be '{value}'. {suggestion(value, choices)}")
