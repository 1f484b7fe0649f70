"""Names and numbers as the summary, the plots and the page all write them."""

import unicodedata

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.spec.limits import BY_NAME, Limit
from pypsa_regfreq.system import System
from pypsa_regfreq.verification.judgement import ROUNDING

# Controls, surrogates, line breaks and the marks that reorder text.
_UNSAFE_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(name: object) -> str:
    """Return a name from the user's files, with its control characters spelt out."""
    return "".join(ascii(c)[1:-1] if _is_control(c) else c for c in str(name))


def _is_control(character: str) -> bool:
    return (
        unicodedata.category(character) in _UNSAFE_CATEGORIES
        or unicodedata.bidirectional(character) in _REORDERING
    )


def counted(count: int, noun: str) -> str:
    """Return "1 snapshot" or "8,760 snapshots"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def amount(value: float) -> str:
    """Write a quantity rounded to an integer, or with a decimal or two where it is small."""
    if np.isnan(value):
        return "n/a"
    if np.isinf(value):
        return "unlimited"
    rounded = round(value, 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2) + 0.0
    return f"{rounded:,.2f}".rstrip("0").rstrip(".")


def signed(value: float) -> str:
    """Write a difference with its sign."""
    text = amount(value)
    return f"+{text}" if value > 0 and text != "0" else text


def currency(n: pypsa.Network) -> str:
    """Return the network's currency, or "" if it names none."""
    return str(n.meta.get("currency", ""))


def per(n: pypsa.Network, unit: str) -> str:
    """Return the unit of a price."""
    return f"{currency(n)} per {unit}".strip()


def with_unit(label: str, unit: str) -> str:
    """Return a heading with its unit, if it has one."""
    return f"{label} ({printable(unit)})" if unit else label


def quantity(system: System, limit: Limit, label: str | None = None) -> str:
    """Return a limit's word, to suit the falls and rises of one contingency or of all."""
    ways = {event.rises for event in system.events if label in (None, event.label)}
    return limit.word_for(*ways) if len(ways) == 1 else limit.word.replace("fall", "deviation")


def margin(value: float) -> str:
    """Write a margin, so that a broken limit never rounds to one that holds."""
    if np.isnan(value):
        return "unknown"
    if np.isinf(value):
        return "no limit" if value > 0 else "unbounded"
    if value >= -ROUNDING:
        return f"{max(value, 0) + 0.0:.4f}"
    return f"{value:.4f}" if value <= -1e-4 else f"{value:.6f}"


def allowed(system: System, limit: Limit) -> str:
    """Write the value of a limit, or its values if contingencies have their own."""
    values = sorted({e.limits[limit] for e in system.events if limit in e.limits})
    over = f" over {system.spec.rocof_window:g} s" if limit.is_averaged(system.spec) else ""
    return f"{' or '.join(f'{value:g}' for value in values)} {limit.unit}{over}" if values else ""


def limit_rows(worst: pd.DataFrame, system: System, when: bool = False) -> list[list[str]]:
    """Write a table of the worst values as text, headings first, with the snapshots if `when`."""
    rows = [["Contingency", "Region", "Quantity", *["Snapshot"] * when, "Value", "Limit", "Margin"]]
    for (label, region, name), row in zip(worst.index, worst.to_dict("records"), strict=True):
        limit = BY_NAME[name]
        names = [label, region, with_unit(quantity(system, limit, label), limit.unit)]
        figures = [
            value(row["value"], row["margin"]),
            f"{row['limit']:g}" if np.isfinite(row["limit"]) else "none",
            margin(row["margin"]),
        ]
        rows.append([*map(printable, names + [row.get("snapshot")] * when), *figures])
    return rows


def value(size: float, spare: float = 0.0) -> str:
    """Write a simulated value, with more digits if its margin, `spare`, is only just negative."""
    if not np.isfinite(size):
        return "unknown" if np.isnan(size) else "unbounded"
    return f"{max(size, 0) + 0.0:.{6 if -1e-4 < spare < -ROUNDING else 4}f}"


def event_word(system: System) -> str:
    """Return "loss" where that is all that a spec holds, or else "contingency"."""
    return "contingency" if any(e.rises or e.split for e in system.events) else "loss"
