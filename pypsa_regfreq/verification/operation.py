"""A schedule's state in each region: before any loss, and just after each."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.system.events import Event, Unit
from pypsa_regfreq.system.flows import dispatch
from pypsa_regfreq.system.model import System
from pypsa_regfreq.system.ratings import ROUNDING, units_online
from pypsa_regfreq.system.tables import Tables
from pypsa_regfreq.verification import splits
from pypsa_regfreq.verification.credit import Provision, read_provision
from pypsa_regfreq.verification.machines import running


@dataclass(frozen=True)
class Operation:
    """A schedule's state before any loss, and just after each."""

    inertia: Array  # (case, region), MWs
    response: Array  # (case, service, region), MW
    demand: Array  # (case, region), MW that are connected
    provisions: tuple[Provision, ...]
    after: tuple[States, ...]  # by event

    def vectors(self, system: System) -> Array:
        """Return the states after each event as vectors: (event, case, entry)."""
        return np.stack(list(map(Event.vectors, system.events, self.after)))


def read_operation(system: System, tables: Tables) -> Operation:
    """Read the schedule that `tables` hold."""
    provisions = tuple(read_provision(fleet, tables, system.spec) for fleet in system.fleets)
    inertia = np.zeros((len(tables), system.size))
    response = np.zeros((len(tables), len(system.spec.services), system.size))
    for provision in provisions:
        members = np.eye(system.size)[provision.fleet.region]
        inertia += provision.inertia @ members
        response += provision.response @ members
    demand = (system.demand.load(tables) - system.demand.shed(tables)).clip(min=0)
    before = States(inertia, response, system.spec.damping * demand, 0 * demand)
    after = [_felt(system, event, before, provisions, tables) for event in system.events]
    for built, cases in system.grids(tables) if system.shares_move else ():
        for states, event in zip(after, built.events, strict=True):
            states.loss[cases] = _felt(built, event, before, provisions, tables).loss[cases]
    return Operation(inertia, response, demand, provisions, tuple(after))


def _felt(
    system: System, event: Event, before: States, provisions: tuple[Provision, ...], tables: Tables
) -> States:
    if event.split is None:
        return event.felt(_after(event, before, provisions, tables))
    lacking = splits.imbalance(event, event.split, system.regions, tables)
    return event.felt(replace(before, loss=lacking))


def share_of_one_unit(unit: Unit, tables: Tables) -> Array:
    """Return the share of an asset that trips with one of its units, by case."""
    if not unit.counted_by_status:
        return np.full(len(tables), 1 / unit.count)
    names = np.array([unit.name], object)
    size = tables.get(unit.component, "p_nom_mod", names)[0]
    status = units_online(tables, unit.component, names, size)
    return 1 / running(tables, unit.component, names, size, status)[:, 0].clip(min=1)


def _after(
    event: Event, before: States, provisions: tuple[Provision, ...], tables: Tables
) -> States:
    inertia, response = before.inertia.copy(), before.response.copy()
    if (unit := event.unit) is None:
        loss = np.full(len(tables), event.most)
        inertia[:, event.region] -= event.inertia
    else:
        share = share_of_one_unit(unit, tables)
        output = dispatch(tables, unit.component, np.array([unit.name], object))[:, 0]
        loss = share * output * unit.delivery(tables)
        loss = np.where(loss > ROUNDING, loss, 0.0)
        for provision in provisions:
            if provision.fleet.component == unit.component:
                own = provision.fleet.names == unit.name
                inertia[:, event.region] -= share * provision.inertia[:, own].sum(-1)
                response[..., event.region] -= share[:, None] * provision.response[..., own].sum(-1)
    imbalance = loss[:, None] * event.shares
    return States(inertia.clip(min=0), response.clip(min=0), before.damping, imbalance)
