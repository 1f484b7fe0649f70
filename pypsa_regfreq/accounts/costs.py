"""The operating cost of a schedule, worked out from its tables as PyPSA's objective defines it."""

import numpy as np

from pypsa_regfreq.accounts.weights import cost_hours
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.components import COMMITTABLE, DISPATCHED, dispatch_table, on_curve
from pypsa_regfreq.system.flows import result
from pypsa_regfreq.system.ratings import unit_size, units_online
from pypsa_regfreq.system.tables import Names, static
from pypsa_regfreq.verification.operation import Operation

_STORAGE_COSTS = (
    ("StorageUnit", "state_of_charge", "marginal_cost_storage"),
    ("StorageUnit", "spill", "spill_cost"),
    ("Store", "e", "marginal_cost_storage"),
)


def operating_cost(tables: Tables, operation: Operation) -> float:
    """Return the expected cost of running a schedule, in the network's currency, without capex."""
    return float(cost_by_case(tables, operation).sum())


def cost_by_case(tables: Tables, operation: Operation) -> Array:
    """Return what each case adds to the operating cost, with its weight."""
    hourly = _storage_cost(tables) + _service_cost(operation)
    hourly += sum(_output_cost(tables, component) for component in DISPATCHED)
    hourly += sum(_stand_by_cost(tables, component) for component in COMMITTABLE)
    # PyPSA weights a start by its scenario alone, not by hours or period.
    switching = sum(_switching_cost(tables, component) for component in COMMITTABLE)
    return np.asarray(cost_hours(tables) * hourly + tables.probability() * switching)


def mean_on_curve(tables: Tables, component: str, quantity: str, names: Names) -> Array:
    """Return the mean for each MWh that a solve found on a piecewise curve; 0 without output."""
    mean = tables.get(component, f"{quantity}_piecewise_opt", names)
    return np.nan_to_num(mean, posinf=0, neginf=0)


def _output_cost(tables: Tables, component: str) -> Array:
    names = static(tables.n, component).index
    paid_on = "p_dispatch" if component == "StorageUnit" else dispatch_table(component)
    output = result(tables, component, paid_on, names)
    linear = np.where(
        on_curve(tables.n, component, names, "marginal_cost"),
        mean_on_curve(tables, component, "marginal_cost", names),
        result(tables, component, "marginal_cost", names),
    )
    quadratic = result(tables, component, "marginal_cost_quadratic", names)
    return (linear * output + quadratic * output**2).sum(1)


def _storage_cost(tables: Tables) -> Array:
    cost = np.zeros(len(tables))
    for component, amount, price in _STORAGE_COSTS:
        names = static(tables.n, component).index
        cost += np.vecdot(*(result(tables, component, term, names) for term in (amount, price)))
    return cost


def _service_cost(operation: Operation) -> Array:
    cost = np.zeros(len(operation.inertia))
    for provision in operation.provisions:
        cost += provision.inertia @ provision.fleet.columns["inertia_cost"]
        cost += (provision.response * provision.fleet.columns["{service}_cost"]).sum((1, 2))
    return cost


def committable(tables: Tables, component: str) -> Names:
    """Return the assets that are switched on and off."""
    table = static(tables.n, component)
    return table.index[table["committable"].astype(bool)]


def status(tables: Tables, component: str, names: Names) -> Array:
    """Return their units online, as (case, asset)."""
    built = np.maximum(*(tables.get(component, size, names) for size in ("p_nom", "p_nom_opt")))
    online = units_online(tables, component, names, unit_size(tables, component, names, built))
    return online * tables.built(component, names)


def _stand_by_cost(tables: Tables, component: str) -> Array:
    names = committable(tables, component)
    price = result(tables, component, "stand_by_cost", names)
    return (price * status(tables, component, names)).sum(1)


def _switching_cost(tables: Tables, component: str) -> Array:
    names = committable(tables, component)
    cost = np.zeros(len(tables))
    for switch in ("start_up", "shut_down"):
        price = result(tables, component, f"{switch}_cost", names)
        count = tables.get(component, switch, names)
        if (missing := np.isnan(count) & (price != 0)).any():
            count = np.where(missing, _implied_switches(tables, component, names, switch), count)
        cost += (price * np.nan_to_num(count)).sum(1)
    return cost


def _implied_switches(tables: Tables, component: str, names: Names, switch: str) -> Array:
    """Count starts or stops from the status, where the schedule has no table of them."""
    full = Tables(tables.n)
    shape = (len(full.scenarios), len(full.snapshots), len(names))
    online = status(full, component, names).reshape(shape)
    before = full.get(component, "up_time_before", names, 0).reshape(shape)[:, :1] > 0
    direction, opposite = (1, "shut_down") if switch == "start_up" else (-1, "start_up")
    count = (direction * np.diff(online, axis=1, prepend=before)).clip(min=0)
    # netCDF drops a column that is always 1, and then keeps the opposite one, which is always 0.
    never_opposite = (full.get(component, opposite, names).reshape(shape) == 0).all(1)
    dropped = never_opposite & (count[:, 1:] == 1).all(1)
    count = np.where(dropped[:, None], 1.0, count)
    positions = full.snapshots.get_indexer(tables.snapshots)
    return count[:, positions].reshape(len(tables), len(names))
