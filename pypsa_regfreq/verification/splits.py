"""The imbalance that a split leaves on one side, from the schedule alone."""

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.system import flows
from pypsa_regfreq.system.events import End, Event, Split
from pypsa_regfreq.system.grid import Regions
from pypsa_regfreq.system.ratings import ROUNDING
from pypsa_regfreq.system.tables import Tables
from pypsa_regfreq.verification.balance import SLACK_MW, SLACK_SHARE, branch_flows, other_losses


def imbalance(event: Event, split: Split, regions: Regions, tables: Tables) -> Array:
    """Return the MW that each region of the side lacks, as (case, region); for a rise, has over.

    The side's own balance gives the total, so a flow that is missing or stale cannot hide it.
    """
    flow = np.hstack([tables.get(end.component, "s", [end.name]) for end in split.ends])
    if np.isfinite(flow).all():  # a window of the scheduler, whose balance is a constraint
        lacking = (flow * [2 * end.port - 1 for end in split.ends]) @ split.shares
    else:
        lacking = np.hstack([_delivered(end, tables) for end in split.ends]) @ split.shares
        lacking += _unexplained(event, split, regions, tables) * event.shares
    return np.asarray(event.sign * np.where(np.abs(lacking) > ROUNDING, lacking, 0.0))


def _delivered(end: End, tables: Tables) -> Array:
    here, there = (tables.get(end.component, f"p{k}", [end.name]) for k in (end.port, 1 - end.port))
    lost = flows.result(tables, end.component, "loss", [end.name]) / 2
    # PyPSA counts a line's loss in its p0 and p1, and a transformer's not.
    return np.nan_to_num(np.where(np.isnan(here), there, -here)) - lost * (end.component != "Line")


def _unexplained(event: Event, split: Split, regions: Regions, tables: Tables) -> Array:
    """Return the MW that the side imports beyond what the branches state, as (case, 1)."""
    of_bus = regions.of_bus[event.island[regions.of_bus] > 0]
    parts = [*flows.injections(tables), *branch_flows(tables)]
    parts += [(at, -lost) for at, lost in other_losses(tables)]
    surplus = flows.sum_by_bus(tables, of_bus.index, parts)
    gross = flows.sum_by_bus(tables, of_bus.index, ((at, p.clip(min=0)) for at, p in parts))
    slack = SLACK_MW + SLACK_SHARE * gross.sum(1, keepdims=True)
    if event.has_transit:
        off = np.abs(surplus @ regions.members(of_bus.index)) > slack
        for case in np.flatnonzero(off.any(1))[:1]:
            raise InputError(
                f"The contingency '{event.label}' needs the flow of each branch that it opens "
                f"({some(end.name for end in split.ends)}), but at {tables.name(case)} the flows "
                "are missing or do not fit the dispatch. Run n.lpf(), or solve the network again."
            )
    return np.asarray(-surplus.sum(1, keepdims=True))
