"""What limits the worth of a verdict on a schedule that can still be simulated."""

from collections.abc import Iterator

import numpy as np

from pypsa_regfreq.system.balance import SLACK_MW, SLACK_SHARE
from pypsa_regfreq.system.flows import dispatch
from pypsa_regfreq.system.model import System
from pypsa_regfreq.system.schedule import units_online
from pypsa_regfreq.system.tables import Tables, static


def caveats(system: System, tables: Tables) -> list[str]:
    """Return a sentence or two on each way in which the schedule could not be run as it is."""
    return [*_fractional_units(system, tables), *_output_beyond_capacity(tables)]


def _fractional_units(system: System, tables: Tables) -> Iterator[str]:
    committable = (fleet[fleet.committable] for fleet in system.fleets)
    if any((units_online(tables, f.component, f.names, f.size) % 1 > 0).any() for f in committable):
        yield (
            "The schedule commits fractions of units, which are taken at face value. The "
            "verdict holds for this relaxed schedule only, not for one of whole units."
        )


def _output_beyond_capacity(tables: Tables) -> Iterator[str]:
    for component in ("Generator", "Link", "StorageUnit"):
        names = static(tables.n, component).index
        fixed, chosen, extendable, highest = (
            tables.get(component, attribute, names)
            for attribute in ("p_nom", "p_nom_opt", "p_nom_extendable", "p_max_pu")
        )
        # A schedule from another tool may not say what it built.
        capacity = np.where(extendable > 0, np.where(chosen > 0, chosen, np.nan), fixed)
        available = highest.clip(min=0) * np.where(np.isinf(capacity), np.nan, capacity)
        output = dispatch(tables, component, names)
        for case, asset in np.argwhere(output > available * (1 + SLACK_SHARE) + SLACK_MW)[:1]:
            yield (
                f"{component} '{names[asset]}' runs at {output[case, asset]:,.1f} MW at "
                f"{tables.name(case)}, above the {available[case, asset]:,.1f} MW that its p_nom "
                "and p_max_pu allow. The verdict holds only if that dispatch is possible."
            )
