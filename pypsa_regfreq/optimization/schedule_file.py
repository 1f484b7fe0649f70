"""The schedule file: a solved network whose `meta` says what it was secured against."""

import pandas as pd
import pypsa

from pypsa_regfreq import files
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.optimization.solving import detached_copy
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import Tables
from pypsa_regfreq.system.capacity import is_free
from pypsa_regfreq.system.components import STORAGE
from pypsa_regfreq.verification import levels
from pypsa_regfreq.verification.leftovers import checksums
from pypsa_regfreq.verification.past import WithPast

VERSION = 2  # whose spec may have later fields
SCHEDULE = "schedule.nc"

# What stands beside a schedule in its folder, and must not outlive it.
PAGE, TABLE, PRICES = "report.html", "verification.csv", "prices.csv"
SCHEDULE_PLOT, EVENT_PLOT = "schedule.png", "worst_event.png"
ASSUMED = "assumed.csv"
TABLES = "tables"
_TABLES = (
    "limits dispatch units_online response regions flows capacity cost_of_security cost_drivers"
)
REPORTS: tuple[str, ...] = (PAGE, TABLE, PRICES, SCHEDULE_PLOT, EVENT_PLOT, ASSUMED)
REPORTS += tuple(f"{TABLES}/{name}.csv" for name in _TABLES.split())


def record(n: pypsa.Network, secured: Formulation | None, snapshots: pd.Index) -> None:
    """Note in `n.meta` the spec and the fitting method of its schedule; None for no security."""
    spec, method = (None, None) if secured is None else (secured.system.spec, secured.method.name)
    stored = None if spec is None else spec.model_dump(mode="json")
    version = 1 if spec is None else spec.format_version
    entry: dict[str, object] = {"version": version, "spec": stored, "method": method}
    entry["snapshots"] = [str(snapshots[0]), str(snapshots[-1])]
    if spec is not None and n.is_solved:
        # By these, verification knows tables that a later solve has left behind.
        entry |= {"objective": float(n.objective), "checksums": checksums(n, spec)}
    n.meta = {**n.meta, "regfreq": entry}


def recorded_spec(n: pypsa.Network) -> SecuritySpec | None:
    """Return the spec that `record` noted, if there is one."""
    if (entry := n.meta.get("regfreq")) is None:
        return None
    what = "The schedule's meta['regfreq']"
    files.require_version(entry.get("version") if isinstance(entry, dict) else None, VERSION, what)
    if (spec := entry.get("spec")) is None:
        return None
    try:
        return SecuritySpec(**spec)
    except (InputError, TypeError) as error:
        raise InputError(f"{what} holds a damaged spec. {error} Give the spec yourself.") from None


def save_schedule(n: pypsa.Network, snapshots: pd.Index, path: files.PathLike) -> None:
    """Write the network, cut to `snapshots`, as netCDF."""
    part = detached_copy(n)
    if not snapshots.equals(n.snapshots):
        part.set_snapshots(snapshots)
    if snapshots[0] != n.snapshots[0] and not n.has_scenarios:
        _open_at(part, Tables(n, snapshots[:1]))
    with files.replacing(path) as scratch:
        try:
            part.export_to_netcdf(scratch)
        except RuntimeError as error:  # how netCDF reports a full disk
            raise OSError(f"Cannot write '{path}': {error}") from error


def _open_at(part: pypsa.Network, first: Tables) -> None:
    """State as initial the levels at the `first` snapshot's start, as its past is cut off."""
    for component, level in STORAGE.items():
        if not (table := part.components[component].static).empty:
            free = is_free(first.n, component).to_numpy(bool)
            opening = levels.recomputed(WithPast(first), component, table.index, free).start[-1]
            stated = table[level.initial]
            table[level.initial] = stated.where(table[level.cyclic], opening)
