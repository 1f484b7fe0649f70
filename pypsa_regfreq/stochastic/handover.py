"""A run's initial conditions: what the schedule before it leaves, or the network's columns."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.stochastic.horizon import Horizon
from pypsa_regfreq.stochastic.ledger import InitialConditions, Ledger
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.units import History, Units, holds_schedule, read_history

Orders = dict[str, dict[str, dict[str, list[float]]]]
"""By snapshot, component and asset: the units online then, and those due in each later snapshot."""


def read_origin(n: pypsa.Network, hour: int) -> int:
    """Return where the schedule that leads up to `hour` began: `hour` itself if there is none."""
    if hour == 0:
        return 0
    held = holds_schedule(Tables(n, n.snapshots[:hour]))
    # A snapshot in which all is idle and empty looks unsolved, unless a run noted that it ended.
    noted = _noted(n)
    for at in range(hour - 1, -1, -1):
        if not held[at]:
            if str(n.snapshots[at]) not in noted:
                return at + 1
            held[np.flatnonzero(np.r_[True, held[:at]])[-1] : at] = True
    return 0


def read_conditions(
    n: pypsa.Network, copy: pypsa.Network, ledger: Ledger, horizon: Horizon
) -> InitialConditions:
    """Return the initial conditions of a run. `copy` is `n` without its results."""
    hour, units, storage = horizon.hours.start, ledger.units, ledger.storage
    now = Tables(copy if hour in horizon.gaps else n, n.snapshots[hour : hour + 1])
    histories, levels = [read_history(u, now) for u in units], [s.began[0] for s in storage]
    continues = read_origin(n, hour) < hour
    if continues:
        before = Tables(n, n.snapshots[hour - 1 : hour])
        levels = [np.nan_to_num(before.get(s.component, s.level, s.names)[0]) for s in storage]
        if hour not in horizon.gaps:
            orders = _noted(n).get(str(before.snapshots[0]), {})
            histories = [_with_orders(u, h, orders) for u, h in zip(units, histories, strict=True)]
    chosen = tuple(np.zeros(len(s.names)) for s in storage)
    initial = InitialConditions(tuple(histories), tuple(levels), chosen)
    return initial.in_new_period() if continues and horizon.opens_period(hour) else initial


def orders_after(
    n: pypsa.Network, ledger: Ledger, replaced: pd.Index, done: int, after: InitialConditions
) -> Orders:
    """Return the orders to note in a network: result tables cannot hold starts still under way.

    The run was to schedule the snapshots `replaced`, and has `done` so many of them.
    """
    rewritten = set(map(str, replaced))
    orders = {snapshot: own for snapshot, own in _noted(n).items() if snapshot not in rewritten}
    due = {
        u.component: dict(zip(u.names, np.vstack([h.status, h.ordered[0]]).T.tolist(), strict=True))
        for u, h in zip(ledger.units, after.histories, strict=True)
        if u.lead.any()
    }
    return orders | {str(replaced[done - 1]): due} if due or after.levels else orders


def _noted(n: pypsa.Network) -> Orders:
    entry = n.meta.get("regfreq")
    orders = entry.get("orders") if isinstance(entry, dict) else None
    return orders if isinstance(orders, dict) else {}


def _with_orders(units: Units, history: History, orders: dict[str, Any]) -> History:
    """Take up the orders, unless the units or their status have changed since."""
    try:
        noted = np.array([orders[units.component][name] for name in units.names], float).T
    except (KeyError, TypeError, ValueError):
        return history
    same = noted[1:].shape == history.ordered[0].shape and (noted[0] == history.status[0]).all()
    return replace(history, ordered=noted[None, 1:]) if same else history
