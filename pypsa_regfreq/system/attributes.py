"""The plugin's own columns of a network, all from the one table in attributes.csv.

Reading, checks, spelling help, stored results and docs/columns.md follow from that table.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.system.components import refuse

SERVICE = "{service}"
"""Stands in a name for each service of the spec."""

OFFERS = (f"{SERVICE}_max", f"{SERVICE}_max_pu")
"""The columns that bound a service's response. All that are stated bind."""

_TRUTH = {"true": 1.0, "1": 1.0, "1.0": 1.0, "false": 0.0, "0": 0.0, "0.0": 0.0}


@dataclass(frozen=True)
class Attribute:
    """One column. A `default` of NaN leaves an empty cell to the rule in `when_absent`."""

    name: str
    components: str = ""  # separated by spaces
    type: str = "float"  # or "int", "boolean" or "string"
    unit: str = ""
    default: float = np.nan
    lower: float = 0.0
    upper: float = np.inf
    status: str = "Input"  # or "Output"
    varying: bool = False  # whether it may be a time series
    meaning: str = ""
    when_absent: str = ""
    when_above: str = ""  # the fix, if a value above `upper` is likely in another unit

    def for_services(self, services: Sequence[str]) -> list["Attribute"]:
        """Return the attribute once for each service, or itself if it is not about one."""
        if SERVICE not in self.name:
            return [self]
        return [replace(self, name=self.name.replace(SERVICE, service)) for service in services]

    def read(self, table: pd.DataFrame, component: str) -> Array:
        """Return a column of numbers or truth values, checked, with the default in empty cells."""
        if self.name not in table:
            return np.full(len(table), self.default)
        cells = table[self.name]
        text = cells.astype(object).map(lambda cell: str(cell).strip().lower())
        given = ~text.isin(["", "nan", "none", "<na>"]).to_numpy(bool)
        parsed = text.map(_TRUTH) if self.type == "boolean" else cells.where(given)
        values = pd.to_numeric(parsed, errors="coerce").to_numpy(float)
        if self.when_above:
            above = (
                f"has {'an' if self.name[0] in 'aeiou' else 'a'} {self.name} above {self.upper:g}"
            )
            above += f" {self.unit}. {self.when_above}"
            refuse(component, table, np.isfinite(values) & (values > self.upper), above)
        valid = np.isfinite(values) & (values >= self.lower) & (values <= self.upper)
        broken = (self.type == "int") & (np.where(valid, values, 0) % 1 > 0)
        for wrong, fix in ((given & ~valid, self._allowed), (broken, "a whole number")):
            if wrong.any():
                cell = (
                    f"'{cells[wrong].iloc[0]}'" if self.type == "boolean" else cells[wrong].iloc[0]
                )
                raise InputError(
                    f"'{self.name}' of {component} {some(table.index[wrong])} is {cell}. "
                    f"Give {fix}."
                )
        return np.where(given, values, self.default)

    @property
    def _allowed(self) -> str:
        if self.type == "boolean":
            return "True or False"
        if np.isfinite(self.upper) and not self.when_above:
            return f"a finite number from {self.lower:g} to {self.upper:g}"
        return "a finite number" + f" of {self.lower:g} or more" * bool(np.isfinite(self.lower))


def _read_table() -> dict[str, Attribute]:
    with files(__package__).joinpath("attributes.csv").open(encoding="utf-8") as file:
        table = pd.read_csv(file).fillna({"lower": -np.inf, "upper": np.inf})
    table = table.fillna(dict.fromkeys(table.columns.drop("default"), ""))
    return {line["name"]: Attribute(**line) for line in table.to_dict("records")}


ATTRIBUTES = _read_table()


def of(component: str, status: str = "Input") -> list[Attribute]:
    """Return a component's inputs or outputs, with `SERVICE` still in their names."""
    own = (a for a in ATTRIBUTES.values() if component in a.components.split())
    return [attribute for attribute in own if attribute.status == status]


def names(component: str, services: Sequence[str], status: str = "Input") -> list[str]:
    """Return the names of a component's input columns, or of its result tables."""
    return [a.name for general in of(component, status) for a in general.for_services(services)]


def is_result(c: pypsa.Components, name: str) -> bool:
    """Whether a time series of the PyPSA component `c` is one that the hook writes."""
    return name in names(c.name, [name] * is_offered(name, c.static), "Output")


def service_of(column: str) -> str | None:
    """Return the service that a column would be about, if it ends as a service's columns do."""
    ends = (name.removeprefix(SERVICE) for name in ATTRIBUTES if name.startswith(f"{SERVICE}_"))
    service = next((column.removesuffix(end) for end in ends if column.endswith(end)), None)
    return None if column in ATTRIBUTES else service


def is_offered(service: str, columns: Container[str]) -> bool:
    """Whether any of `columns` bounds the response of a service."""
    return any(offer.replace(SERVICE, service) in columns for offer in OFFERS)


def read(table: pd.DataFrame, component: str, name: str) -> Array:
    """Read one of the plugin's columns; or one of PyPSA's counts of snapshots, as strictly."""
    return ATTRIBUTES.get(name, Attribute(name, type="int", default=0)).read(table, component)
