"""Puts the machine model's figures into a verification's table and into words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_regfreq.spec.limits import ROCOF
from pypsa_regfreq.verification import judgement
from pypsa_regfreq.verification.detail import MachineModel
from pypsa_regfreq.verification.table import as_table


def table(model: MachineModel) -> pd.DataFrame:
    """Return the usual table from the machine model, and then the worst machine's figures."""
    system, found = model.system, model.figures

    def by_row(values: np.ndarray) -> np.ndarray:
        own = (values[system.label_of == label].max(0) for label in range(len(system.labels)))
        return np.stack(list(own), 1).ravel()

    rows = as_table(system, model.tables, model.after, found.regions)
    rows["secure"] &= ~by_row(~found.calms)  # also where no limit is set
    if system.spec.rocof_window:
        # Dynamic simulators start their windows at the loss. The margin stays that of any window.
        rows["relay_rocof"] = rows["rocof"]
        rows["rocof"] = by_row(found.regions[ROCOF] - found.hidden)
    return rows.assign(**{f"machine_{x.name}": by_row(v) for x, v in found.machines.items()})


def shortfall(model: MachineModel, e: int, case: int) -> str:
    """Say which limits one event breaks in one case, and where; "" if it is secure."""
    system, after, found = model.system, model.after, model.figures
    event, names = system.events[e], system.regions.names
    start = f"after {event.title}, with a node for each machine,"
    if not found.calms[e, case].all():
        return (
            f"{start} a swing does not die away. Check the governors' droop and lags, the "
            "services' delays, any negative reactance, and the spec's swing_damping, which is "
            f"{system.spec.swing_damping:g}"
        )
    values = {limit: value[[e]][:, [case]] for limit, value in found.regions.items()}
    said = []
    for limit, margin in judgement.margins([event], [after[e][[case]]], values).items():
        if not margin.min() >= -judgement.ROUNDING:
            value = event.limits[limit] - margin.min()
            reaches = f"reaches {value:.4f} {limit.unit}" if np.isfinite(value) else "is unbounded"
            said.append(
                f"the {limit.word_for(event.rises)} in region '{names[margin.argmin()]}' {reaches} "
                f"(limit {event.limits[limit]:g} {limit.unit})"
            )
    return f"{start} {'; '.join(said)}" if said else ""


def caveats(model: MachineModel) -> Iterator[str]:
    """Yield doubts on the data, and each limit that a machine passes while its region keeps it."""
    yield from model.providers.doubts()
    system, tables, found = model.system, model.tables, model.figures
    for limit, values in found.machines.items():
        allowed = np.array([event.limits.get(limit, np.inf) for event in system.events])
        allowed = allowed[:, None, None] + judgement.ROUNDING
        beyond = (values > allowed) & (found.regions[limit] <= allowed)
        if beyond.any():
            at = np.unravel_index(np.where(beyond, values, 0).argmax(), values.shape)
            yield (
                f"In {beyond.any((0, 2)).sum()} of {len(tables)} snapshots a single machine passes "
                f"the {limit.word} limit, which is judged by region: '{found.worst[limit][at]}' "
                f"reaches {values[at]:.3f} {limit.unit} after {system.events[at[0]].title} at "
                f"{tables.name(int(at[1]))}. See the column machine_{limit.name}."
            )
