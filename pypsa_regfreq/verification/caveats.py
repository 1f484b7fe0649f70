"""What limits the worth of a verdict on a schedule that can still be simulated."""

from collections.abc import Iterator

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import some
from pypsa_regfreq.system import flows, ratings
from pypsa_regfreq.system.providers.fleet import Fleet
from pypsa_regfreq.system.tables import Tables
from pypsa_regfreq.verification import leftovers
from pypsa_regfreq.verification.balance import SLACK_MW, SLACK_SHARE
from pypsa_regfreq.verification.evidence import Evidence
from pypsa_regfreq.verification.operation import Operation
from pypsa_regfreq.verification.violations import Check


def caveats(evidence: Evidence, operation: Operation, broken: list[Check]) -> list[str]:
    """Return a sentence or two on each way in which the schedule is not what it says."""
    tables = evidence.tables
    found = [check.sentence(tables) for check in broken]
    if found:
        found[-1] += " The verdict holds only if the schedule can be run regardless."
    if any((units.status % 1 > 0).any() for units in evidence.commitments):
        found.append(
            "The schedule commits fractions of units, which are taken at face value. The "
            "verdict holds for this relaxed schedule only, not for one of whole units."
        )
    if evidence.count_headroom:
        found.append(
            "Each provider's headroom is counted as response, though the schedule does not reserve "
            "it. The verdict holds only if those plants do respond."
        )
    return [*found, *_left_over(evidence), *_not_counted(tables, evidence, operation)]


def _left_over(evidence: Evidence) -> Iterator[str]:
    tables = evidence.tables
    if condition := leftovers.failed_solve(tables):
        yield (
            f"The last solve ended with '{condition}', so the result tables are left from an "
            "earlier solve. The verdict holds for that earlier schedule."
        )
    for component, attribute, cases, certain in evidence.left_over:
        stated = flows.result(tables, component, attribute, names := evidence.names(component))
        holding = names[stated[cases].any(0)]
        for fleet in evidence.system.fleets:
            if (fleet.component, "online") == (component, attribute):  # must-run plant needs none
                holding = holding.difference(fleet.names[fleet.must_run(tables).all(0)])
        if len(holding):
            table = f"{tables.n.components[component].list_name}_t.{attribute}"
            yield (
                f"{table} of {some(holding)} is left from an earlier solve, and counts as "
                "nothing. Solve again with the hook."
                if certain
                else f"{table} of {some(holding)} was not written by the last solve. It counts as "
                "far as this schedule can deliver it. If an earlier solve left it, delete it."
            )


def _not_counted(tables: Tables, evidence: Evidence, operation: Operation) -> Iterator[str]:
    services = [] if evidence.count_headroom else [s.name for s in evidence.system.spec.services]
    for provision in operation.provisions:
        fleet = provision.fleet
        claims = [("inertia", "MWs", _stated_inertia(fleet, tables), provision.inertia)]
        for s, name in enumerate(services):
            stated = flows.result(tables, fleet.component, name, fleet.names)
            claims.append((name, "MW", stated, provision.response[:, s]))
        for what, unit, stated, counted in claims:
            short = stated - counted > SLACK_MW + 10 * SLACK_SHARE * stated
            for case, asset in np.argwhere(short)[:1]:
                yield (
                    f"The schedule does not show the availability, power, fuel or stored energy "
                    f"for all the {what} of {fleet.component} {some(fleet.names[short.any(0)])}. "
                    f"At {tables.name(case)}, '{fleet.names[asset]}' states "
                    f"{stated[case, asset]:,.1f} {unit}, and {counted[case, asset]:,.1f} count."
                )


def _stated_inertia(fleet: Fleet, tables: Tables) -> Array:
    """Return the inertia (MWs) that a provider would have if its tables were believed."""
    c, names, built = fleet.component, fleet.names, fleet.installed(tables)
    output = flows.dispatch(tables, c, names) / fleet.get(tables, "p_max_pu").clip(min=1)
    online = np.maximum(flows.result(tables, c, "online", names), output * fleet.uncommitted)
    whole = (fleet.committable & fleet.synchronous) | (fleet.must_run(tables) > 0)
    return fleet.inertia_per_mw(tables) * np.where(
        whole, ratings.connected(tables, c, names, built), online
    )


def no_response(evidence: Evidence) -> list[str]:
    """Say so if the schedule holds none of a service, though plants offer it."""
    system, tables, found = evidence.system, evidence.tables, []
    for s, service in enumerate(system.spec.services):
        offering = [fleet for fleet in system.fleets if fleet.response_max[s].any()]
        stated = (flows.result(tables, f.component, service.name, f.names) for f in offering)
        if offering and not any(map(np.any, stated)):
            listed = tables.n.components[offering[0].component].list_name
            found.append(
                f"The schedule holds no response of the service '{service.name}': {listed}_t."
                f"{service.name} is missing or zero, and headroom alone is not response. To count "
                f"each provider's headroom, up to its {service.name}_max, verify with "
                "count_headroom=True (--count-headroom)."
            )
    return found
