"""Units that a network's table states, in a heading or below it, against those that PyPSA takes."""

import re

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.readers.column import Column, key, words

SHARE = "per unit"

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
# Each unit's kind and size. Active and apparent power share a kind, as ratings mix them.
_UNITS: dict[str, tuple[str, float]] = {
    **{p + u: ("power", size) for p, size in _PREFIXES.items() for u in ("w", "va", "var")},
    **{f"{p}wh": ("energy", size) for p, size in _PREFIXES.items()},
    **{"v": ("voltage", 1e-3), "kv": ("voltage", 1.0), "km": ("length", 1.0)},
    **dict.fromkeys(("pu", "perunit", "perunitofpnom", "share", "fraction"), ("share", 1.0)),
    **dict.fromkeys(("percent", "pct"), ("share", 0.01)),
    **dict.fromkeys(("ohm", "ohms", "ω"), ("impedance", 1.0)),
    **dict.fromkeys(("s", "sec", "seconds"), ("seconds", 1.0)),
    **dict.fromkeys(("h", "hour", "hours"), ("hours", 1.0)),
    "snapshots": ("snapshots", 1.0),
    **dict.fromkeys(("year", "years"), ("years", 1.0)),
}
_MONEY = re.compile(r"(?:currency|eur|gbp|usd|chf|[€£$])\s*(?:(?:/|per )(.+))?", re.IGNORECASE)
_STATED = re.compile(r"(.+?)\s*(?:[(\[](.+)[)\]]|(%)|\s(\S+))")


def is_unit(text: str) -> bool:
    """Tell whether a text is a unit that is known here."""
    return _measure(text) is not None


def split_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as "p_nom (MW)" into its name and its unit, which may be empty."""
    found = _STATED.fullmatch(heading.strip())
    if found is None or (found[4] and not is_unit(found[4])):
        return heading, ""
    return found[1], found[2] or found[3] or found[4]


def factor(column: Column, wanted: str) -> float:
    """Return what brings a column from the unit that it states to the `wanted` one."""
    if not words(column.unit) or key(column.unit) in (key(wanted), "na"):
        return 1.0
    stated, needed = _measure(column.unit), _measure(wanted or SHARE)
    if stated and needed and stated[0] == needed[0]:
        return stated[1] / needed[1]
    if not wanted:
        return 1.0
    raise InputError(
        f"{column.source}: the column '{column.heading}' has the unit {column.unit[:40]!r}, but "
        f"it is read in {wanted}. Convert it to that, and leave the unit out."
    )


def _measure(text: str) -> tuple[str, float] | None:
    if (money := _MONEY.fullmatch(text.strip("[]() "))) is None:
        return _UNITS.get(key(text))
    per = _UNITS.get(key(money[1])) if money[1] else ("", 1.0)
    return per and (f"money/{per[0]}", 1 / per[1])
