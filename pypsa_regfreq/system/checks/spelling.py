"""Finds columns that were meant for the plugin, and that it would pass over in silence."""

import logging
import re
from collections.abc import Sequence
from difflib import get_close_matches

import pandas as pd
import pypsa

from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import attributes
from pypsa_regfreq.system.components import DISPATCHED, PROVIDING
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.tables import static

logger = logging.getLogger(__name__)

_NEAR = 0.88  # difflib's ratio: about one slip in nine letters
_OFFER = re.compile(r"(?![a-z]_)(\w+)_max(?:_pu)?")  # but not p_max, q_max and the like


def require_spelling(n: pypsa.Network, spec: SecuritySpec) -> None:
    """Refuse a column whose name nearly matches one of the plugin's, and stands in its place."""
    services = [service.name for service in spec.services]
    for component in (*DISPATCHED, "Bus"):
        require_spelt(n, component, attributes.names(component, services), services)


def require_spelt(n: pypsa.Network, component: str, names: list[str], services: list[str]) -> None:
    """Refuse a column or a time series of one component that nearly has one of the `names`."""
    c, table = n.components[component], static(n, component)
    series = [name for name in c.dynamic if name not in c.defaults.index]
    for column in (*_own_columns(n, component), *series):
        if column in names or (meant := _meant(str(column), names, services)) is None:
            continue
        if (passed_over := _given(c, table, column) & ~_given(c, table, meant)).any():
            raise InputError(
                f"The column '{column}' of {component} {some(table.index[passed_over])} would "
                f"not be read. Did you mean '{meant}'? Rename it, to that or to something "
                "unlike it."
            )


def _own_columns(n: pypsa.Network, component: str) -> list[str]:
    c = n.components[component]
    return [column for column in c.static.columns if column not in c.defaults.index]


def _given(c: pypsa.Components, table: pd.DataFrame, column: str) -> pd.Series:
    cells = table.get(column, pd.Series(None, table.index))
    varies = table.index.isin(c.dynamic.get(column, pd.DataFrame()).columns)
    return (cells.notna() & (cells.astype(str) != "")) | varies


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _meant(column: str, names: Sequence[str], services: list[str]) -> str | None:
    by_letters = {_letters(name): name for name in names}
    if _letters(column) in by_letters:
        return by_letters[_letters(column)]
    # A name such as pfr2_max is another service's, however near it is.
    if (service := attributes.service_of(column)) is not None and service not in services:
        by_letters = {
            k: v for k, v in by_letters.items() if attributes.service_of(v) not in services
        }
    close = get_close_matches(_letters(column), by_letters, n=1, cutoff=_NEAR)
    return by_letters[close[0]] if close else None


def warn_if_unmatched(n: pypsa.Network, spec: SecuritySpec, fleets: tuple[Fleet, ...]) -> None:
    """Warn of inertia or a service that nothing offers, and of offers that the spec lacks."""
    if not any(fleet.inertia_constant.any() for fleet in fleets):
        logger.warning(
            "No asset has inertia. Give its providers an 'inertia_constant' above 0, or start from "
            "typical values with rf.add_typical_data(n) or --typical-data."
        )
    services = [service.name for service in spec.services]
    for s, name in enumerate(services):
        if not any(fleet.response_max[s].any() for fleet in fleets):
            logger.warning(
                "No asset offers the service '%s'. Give its providers a '%s_max' above 0, or a "
                "'%s_max_pu'.",
                *(name, name, name),
            )
    for component in PROVIDING:
        table = static(n, component)
        for column in _own_columns(n, component):
            if (offer := _OFFER.fullmatch(str(column))) and offer[1] not in services:
                offering = table.index[pd.to_numeric(table[column], errors="coerce") > 0]
                if len(offering):
                    logger.warning(
                        "'%s' of %s %s is not read, because the spec has no service '%s'. If it "
                        "is response, add that service.",
                        *(column, component, some(offering), offer[1]),
                    )
