"""How much each case counts in a total: by its hours, its scenario and its investment period."""

import numpy as np

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.system import Tables


def energy_hours(tables: Tables) -> Array:
    """Return the expected hours that turn each case's MW into MWh."""
    return tables.weight("generators") * occurrences(tables)


def time_shares(tables: Tables) -> Array:
    """Return each case's weight in a mean over time."""
    hours = energy_hours(tables)
    return hours / hours.sum() if hours.sum() > 0 else np.full(len(hours), 1 / len(hours))


def occurrences(tables: Tables) -> Array:
    """Return how often each case is expected to happen: its probability times its years."""
    return tables.probability() * _period_weight(tables, "years")


def cost_hours(tables: Tables) -> Array:
    """Return the weight that PyPSA's objective gives each case's hourly cost."""
    return tables.weight("objective") * tables.probability() * _period_weight(tables, "objective")


def _period_weight(tables: Tables, kind: str) -> Array:
    n = tables.n
    # PyPSA ignores the periods of a network solved without multi_investment_periods.
    if not n.has_periods or (n.is_solved and not compat.is_multi_invest(n)):
        return np.ones(len(tables))
    weights = n.investment_period_weightings[kind].loc[tables.snapshots.get_level_values(0)]
    return np.tile(weights.to_numpy(float), len(tables.scenarios))
