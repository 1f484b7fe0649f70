"""Fills a network's empty machine data with typical values, by carrier."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.errors import AssetError, some
from pypsa_regfreq.files import PathLike
from pypsa_regfreq.spec import Contingency, SecuritySpec, Service
from pypsa_regfreq.system import grid
from pypsa_regfreq.system.attributes import service_of
from pypsa_regfreq.system.capacity import is_free
from pypsa_regfreq.system.checks.soundness import require_known_buses
from pypsa_regfreq.system.checks.spelling import require_spelling
from pypsa_regfreq.system.components import PROVIDING
from pypsa_regfreq.system.demand import load_by_bus
from pypsa_regfreq.system.notices import warns_once
from pypsa_regfreq.system.providers import read_fleets
from pypsa_regfreq.system.tables import require_network, static
from pypsa_regfreq.system.typical.plants import may_spin, read_plants, stated_cells, to_fill
from pypsa_regfreq.system.typical.record import record
from pypsa_regfreq.system.typical.table import Row, attribute_of, row_of, typical_table

logger = logging.getLogger(__name__)

_LARGE_MW, _LARGE_SHARE = 100.0, 0.05  # a plant is large from either; the share is of mean demand
_ALWAYS_SHOWN = ["inertia_constant", "min_stable_pu", "pfr_max_pu"]

Fills = dict[str, dict[str, Row]]
"""The values to fill in, by component and asset."""


@warns_once
def add_typical_data(
    n: pypsa.Network, table: pd.DataFrame | PathLike | None = None
) -> pd.DataFrame:
    """Fill a network's empty machine data with typical values, by carrier.

    It fills `inertia_constant`, `min_stable_pu` and `pfr_max_pu` of the active Generators,
    StorageUnits and Links that can generate at an AC bus. A cell that is stated stays, also a 0.
    Warnings name the large plants of unknown carriers, and the plants that cannot be modelled as
    providers. Both are left as they are. Results then say that they rest on typical data.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place. After an error it is unchanged.
    table : pandas.DataFrame, str or Path, optional
        Your own values, or the path of their CSV or Excel file. It has a row for each carrier,
        named in the index or in a column `carrier`. Its other columns are the providers' numeric
        columns, in their units, and an optional `source`. Its cells take the place of the shipped
        ones. Carriers match whatever their case, spaces and punctuation.

    Returns
    -------
    pandas.DataFrame
        What this call assumed, by component and name: the `carrier`, each value that was filled in
        (NaN for a cell that was not), and their `source`.

    Raises
    ------
    InputError
        If the table, or the machine data that the network already has, cannot be used.

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Generator", "plant", bus="a", carrier="CCGT", p_nom=800)
    >>> assumed = rf.add_typical_data(n)
    >>> assumed.loc["Generator", ["inertia_constant", "min_stable_pu", "pfr_max_pu"]].values
    array([[4.2 , 0.45, 0.1 ]])
    """
    require_network(n)
    require_known_buses(n)
    typical = typical_table(table)
    wanted = {column for row in typical.values() for column in row}
    offered = sorted({service for column in wanted if (service := service_of(column))})
    services = tuple(Service(name=name) for name in offered)
    spec = SecuritySpec(contingencies=(Contingency(region="all", loss=1),), services=services)
    require_spelling(n, spec)  # or a typical value would hide the user's own, misspelt one
    plants = {c: read_plants(n, c) for c in PROVIDING}
    stated = {c: stated_cells(n, c, wanted) for c in PROVIDING}
    fills = {c: _proposed(plants[c], stated[c], typical) for c in PROVIDING}
    warnings = [
        *_drop_unmodelled(n, spec, fills),
        *_unknown(n, plants, stated, typical),
        *_idling(plants, fills),
        *_costless(n, fills),
    ]
    assumed = _assumed(plants, fills)
    for component, filled in _filled_columns(n, fills).items():
        for column, values in filled.items():
            n.components[component].static[column] = values
    record(n, assumed["carrier"])
    for warning in warnings:
        logger.warning("%s", warning)
    return assumed


def _proposed(
    plants: pd.DataFrame, stated: pd.DataFrame, typical: dict[str, Row]
) -> dict[str, Row]:
    rows = {carrier: row_of(typical, carrier) or {} for carrier in plants["carrier"].unique()}
    cells = stated.to_dict("index")
    return {
        name: fill
        for name, plant in plants.to_dict("index").items()
        if (fill := to_fill(plant, cells[name], rows[plant["carrier"]]))
    }


def _filled_columns(n: pypsa.Network, fills: Fills) -> dict[str, dict[str, np.ndarray]]:
    """Return each column that gains a value, whole and for every scenario, by component."""
    filled: dict[str, dict[str, np.ndarray]] = {}
    for component, rows in fills.items():
        table, filled[component] = n.components[component].static, {}
        for column in dict.fromkeys(column for row in rows.values() for column in row):
            values = {name: row[column].number for name, row in rows.items() if column in row}
            new = pd.Series(values).reindex(table.index.get_level_values(-1)).to_numpy(float)
            old = attribute_of(column).read(table, component)
            filled[component][column] = np.where(np.isnan(old), new, old)
    return filled


@contextmanager
def _on_trial(n: pypsa.Network, fills: Fills) -> Iterator[None]:
    """Let the network have the values for a while, in copies of its tables."""
    originals = {component: n.components[component].static for component in fills}
    try:
        for component, filled in _filled_columns(n, fills).items():
            n.components[component].static = originals[component].assign(**filled)
        yield
    finally:
        for component, table in originals.items():
            n.components[component].static = table


def _drop_unmodelled(n: pypsa.Network, spec: SecuritySpec, fills: Fills) -> list[str]:
    """Take out of `fills` the plants that a solve would refuse, and return why."""
    whole = grid.one_region(n)
    reasons: list[str] = []
    while True:
        try:
            with _on_trial(n, fills):
                read_fleets(n, spec, whole)
            return reasons
        except AssetError as error:
            own = fills.get(error.component, {})
            if not [own.pop(name) for name in error.names if name in own]:
                raise
            reasons.append(f"Left without typical data: {error}")


def _unknown(
    n: pypsa.Network,
    plants: dict[str, pd.DataFrame],
    stated: dict[str, pd.DataFrame],
    typical: dict[str, Row],
) -> Iterator[str]:
    """Name the large plants that have no data, and whose carrier the table lacks."""
    large = min(_LARGE_MW, _LARGE_SHARE * load_by_bus(n, grid.ac_buses(n)).sum() or np.inf)
    found = []
    for component, table in plants.items():
        blank = stated[component].loc[table.index].isna().all(axis=1)
        table = table[blank & (table["mw"] >= large) & may_spin(n, component, table)]
        for carrier, own in table.sort_values("mw", ascending=False).groupby("carrier", sort=False):
            if row_of(typical, str(carrier)) is None:
                kind = f"carrier '{carrier}'" if carrier else "no carrier"
                found.append(f"{component} {some(own.index)} ({kind})")
    if found:
        yield (
            f"There are no typical data for {'; '.join(found)}. They give no inertia and no "
            "response. If they should, fill in their columns, or pass a table with their carriers."
        )


def _idling(plants: dict[str, pd.DataFrame], fills: Fills) -> Iterator[str]:
    """Name the machines that commitment lets spin at no output."""
    for component, table in plants.items():
        free = table["committable"].astype(bool) & ~table["inverter"] & (table["lowest"] <= 0)
        filled = fills[component]
        if names := [x for x in table.index[free] if "inertia_constant" in filled.get(x, {})]:
            yield (
                f"{component} {some(names)} is committable with a p_min_pu of 0, so it can give "
                "its typical inertia without generating. Set p_min_pu to its least output."
            )


def _costless(n: pypsa.Network, fills: Fills) -> Iterator[str]:
    """Name the plants of which the optimiser can build any amount for nothing."""
    for component, filled in fills.items():
        unlimited = np.isinf(static(n, component, active=False)["p_nom_max"])
        free = is_free(n, component) & unlimited
        if names := [name for name in filled if filled[name] and free[name]]:
            yield (
                f"{component} {some(names)} extends at no cost, so the optimiser can build far "
                "more than is real, for its typical inertia or response alone. Give it a "
                "capital_cost or a p_nom_max, or tie a battery's discharger to its charger in "
                "extra_functionality, as PyPSA-Eur does."
            )


def _assumed(plants: dict[str, pd.DataFrame], fills: Fills) -> pd.DataFrame:
    lines = [
        {
            "component": component,
            "name": name,
            "carrier": plants[component].at[name, "carrier"],
            **{column: value.number for column, value in row.items()},
            "source": "; ".join(f"{column}: {value.source}" for column, value in row.items()),
        }
        for component, rows in fills.items()
        for name, row in rows.items()
    ]
    used = (column for rows in fills.values() for row in rows.values() for column in row)
    numbers = dict.fromkeys([*_ALWAYS_SHOWN, *used], float)
    frame = pd.DataFrame(lines, columns=["component", "name", "carrier", *numbers, "source"])
    return frame.astype(numbers).set_index(["component", "name"])
