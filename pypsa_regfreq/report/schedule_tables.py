"""A schedule as CSV tables, each with its units in its headings."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_regfreq.accounts import capital, energy, regional, wording
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.files import PathLike
from pypsa_regfreq.report.summary import require_verification
from pypsa_regfreq.report.tables import write_csv
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.components import DISPATCHED
from pypsa_regfreq.system.flows import dispatch
from pypsa_regfreq.system.tables import static
from pypsa_regfreq.verification import Verification

Columns = dict[str, Array]


def write_tables(verification: Verification, folder: PathLike) -> None:
    """Write a verified schedule as CSV files, for a spreadsheet.

    They are `limits`, `dispatch`, `units_online`, `response`, `regions`, `flows`, `capacity`,
    `cost_of_security` and `cost_drivers`. One that the schedule has nothing for is left empty, so
    that none remains from an earlier run.

    Parameters
    ----------
    verification : Verification
        The schedule, as `rf.verify` or `rf.optimize` returns it.
    folder : str or Path
        Where to write them. It is made if need be.

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rf.report.write_tables(result, folder)
    """
    require_verification(verification)
    tables, found = verification.tables, verification.cost_of_security
    online = regional.units_online(verification.system, tables).droplevel("region", axis=1)
    money = wording.with_unit("capital_cost", wording.currency(tables.n))
    frames = {
        "limits": verification.worst,
        "dispatch": _by_case(tables, _dispatch(tables)),
        "units_online": online.rename_axis(columns=None),
        "response": _by_case(tables, _response(verification)),
        "regions": _regions(verification),
        "flows": _by_case(tables, _flows(verification)),
        "capacity": capital.built(tables).rename(columns={"capital_cost": money}),
        "cost_of_security": found.totals if found else pd.DataFrame(),
        "cost_drivers": found.drivers if found else pd.DataFrame(),
    }
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, frame in frames.items():
        write_csv(frame, Path(folder, f"{name}.csv"))


def _by_case(tables: Tables, columns: Columns) -> pd.DataFrame:
    return pd.DataFrame({k: v.round(6) + 0.0 for k, v in columns.items()}, tables.index)


def _named(prefix: str, names: Iterable[object], values: Array) -> Columns:
    return {f"{prefix} {name} (MW)": own for name, own in zip(names, values.T, strict=True)}


def _dispatch(tables: Tables) -> Columns:
    columns: Columns = {}
    for component in DISPATCHED:
        names = static(tables.n, component).index
        power = dispatch(tables, component, names) * tables.get(component, "sign", names, 1)
        columns |= _named(component, names, power)
    return columns


def _response(verification: Verification) -> Columns:
    columns: Columns = {}
    for provision in verification.operation.provisions:
        fleet = provision.fleet
        for position, service in enumerate(verification.system.spec.services):
            own = provision.response[:, position]
            gives, prefix = own.any(0), f"{service.name}: {fleet.component}"
            columns |= _named(prefix, fleet.names[gives], own[:, gives])
    return columns


def _regions(verification: Verification) -> pd.DataFrame:
    system, tables, operation = verification.system, verification.tables, verification.operation
    columns = {"inertia before the loss (MWs)": operation.inertia}
    for position, service in enumerate(system.spec.services):
        columns[f"{service.name} before the loss (MW)"] = operation.response[:, position]
    columns |= {
        "demand (MW)": system.demand.load(tables),
        "renewables available (MW)": energy.available(system, tables),
        "curtailment (MW)": energy.curtailment(system, tables),
        "load shed (MW)": system.demand.shed(tables),
        "surplus dumped (MW)": energy.surplus(system, tables),
    }
    if (prices := regional.energy_prices(system, tables)) is not None:
        columns[f"energy price ({wording.per(tables.n, 'MWh')})"] = prices
    table = pd.DataFrame({k: v.ravel().round(6) + 0.0 for k, v in columns.items()})
    table["region"] = np.resize(np.array(system.regions.names, object), len(table))
    return table.set_axis(tables.index.repeat(system.size)).set_index("region", append=True)


def _flows(verification: Verification) -> Columns:
    columns: Columns = {}
    for tie in regional.ties(verification.system, verification.tables):
        name = tie.name.replace("→", "to")  # a spreadsheet may not take the file for UTF-8
        parts = {"flow": tie.flows, "least": tie.lowest, "greatest": tie.highest}
        columns |= {f"{name}: {part} (MW)": values.sum(1) for part, values in parts.items()}
    return columns
