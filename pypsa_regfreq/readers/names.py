"""The names of a folder's components, and the cells and headings that refer to them."""

import logging
import re
from dataclasses import replace

import numpy as np
import pypsa

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.readers.attributes import Attributes
from pypsa_regfreq.readers.column import Column, has_stray_space, key, tidy
from pypsa_regfreq.readers.network_table import NetworkTable, require_distinct
from pypsa_regfreq.readers.numbers import is_number, to_number
from pypsa_regfreq.readers.snapshots import is_row_number

logger = logging.getLogger(__name__)

PORT = re.compile(r"bus\d*")


class Names:
    """One table's names. They stay exact, unless another table leaves out a stray space."""

    def __init__(self, column: Column) -> None:
        for position in (p for p, name in enumerate(column.cells) if not str(name).strip()):
            raise column.error(position, "is no name. Name the component, or delete the row.")
        require_distinct(column.cells, "rows", column.source)
        self.column = column
        self.exact = dict.fromkeys(map(str, column.cells))
        self.tidied: dict[str, str] = {}
        self._by_look: dict[str, list[str]] = {}
        for name in self.exact:
            self._by_look.setdefault(tidy(name), []).append(name)

    def find(self, text: str) -> str | None:
        """Return the one name that a text stands for, if there is one."""
        if text in self.exact:
            return text
        if len(alike := self._by_look.get(tidy(text), [])) != 1:
            return None
        if text == tidy(text):
            self.tidied[alike[0]] = text
        return alike[0]

    def warn_of_stray_spaces(self) -> None:
        """Name the first name that still has a space which nobody sees."""
        for position, name in enumerate(self.exact):
            if has_stray_space(name) and name not in self.tidied:
                problem = "has a stray or no-break space, which stays in the name. Delete it."
                logger.warning("%s", self.column.error(position, problem))
                return


def rename(n: pypsa.Network, component: str, names: dict[str, str]) -> None:
    """Rename components throughout. PyPSA's own method fails for all but buses."""
    c = n.components[component]
    c.static.rename(index=names, inplace=True)
    for table in (*c.dynamic.values(), *c.piecewise.values()):
        table.rename(columns=names, level=0, inplace=True)
    refers = {"Bus": PORT.pattern, "Carrier": "carrier"}.get(component)
    for other in n.components.values() if refers else ():
        for column in other.static.filter(regex=f"^{refers}$"):
            other.static[column] = other.static[column].replace(names)


def with_names_first(table: NetworkTable, component: str, known: Attributes) -> NetworkTable:
    """Move the names to the front, and leave out a count of the rows, totals and notes."""
    first, names = table.columns[0], table.get("name")
    if names is None or (key(first.heading) == key(component) and first.heading not in known):
        names = first
        if first.heading in known or PORT.fullmatch(first.heading) and component != "Bus":
            raise InputError(f"{table.source} has no column 'name'. Add one.")
    rest = [column for column in table.columns if column is not names]
    rest = [c for c in rest if not (is_row_number(c.heading) and _counts_rows(c, first))]
    if any(not column.heading for column in rest):
        raise InputError(f"{table.source} has a column with no heading. Name it, or delete it.")
    rest = [replace(c, heading="Name") if c.heading == "name" else c for c in rest]
    table = replace(table, columns=[names, *rest])
    return table.without_summaries(names, lambda position: _is_no_asset(table, position))


def _counts_rows(column: Column, first: Column) -> bool:
    return not column.heading and column is first and all(map(is_number, column.cells))


def _is_no_asset(table: NetworkTable, position: int) -> bool:
    """Tell a total or a note from a component that happens to be called "source" or "Total"."""
    names, *rest = table.columns
    name = str(names.cells[position]).strip()
    if ports := [column for column in rest if PORT.fullmatch(column.heading)]:
        return not any(str(column.cells[position]).strip() for column in ports)
    if not any(str(column.cells[position]).strip() for column in rest):
        return ":" in name or name.startswith(("#", "```")) or (bool(rest) and key(name) == "total")
    return key(name) in ("total", "totals", "grandtotal", "sum") and any(
        _sums_the_others(column, position) for column in rest
    )


def _sums_the_others(column: Column, position: int) -> bool:
    for mark in ("point", "comma"):
        values = np.array([to_number(str(cell).strip(), mark) for cell in column.cells], float)
        others = np.nan_to_num(np.delete(values, position))
        if np.count_nonzero(others) > 1 and np.isclose(values[position], others.sum()):
            return True
    return False
