"""From arguments to networks, specs and snapshots."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.cases.gb import gb2030, shipped
from pypsa_regfreq.cli.console import note
from pypsa_regfreq.coefficients import Coefficients
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.hook import read_security
from pypsa_regfreq.lp.solvers import KeptHighs
from pypsa_regfreq.optimization.live import highs_options
from pypsa_regfreq.optimization.solving import split_options
from pypsa_regfreq.readers.network import read_network
from pypsa_regfreq.readers.security import spec_of
from pypsa_regfreq.readers.start_time import read_start
from pypsa_regfreq.spec import Contingency, SecuritySpec
from pypsa_regfreq.system.tables import Tables, snapshot_name, static
from pypsa_regfreq.system.typical import add_typical_data

_DISPATCH = {"Generator": "p", "StorageUnit": "p", "Store": "p", "Link": "p0"}


def network(path: Path | None) -> pypsa.Network:
    """Read a network; without a path, build GB 2030."""
    return gb2030() if path is None else read_network(_own_or_shipped(path))


def security(given: dict[str, Any]) -> Coefficients | SecuritySpec | None:
    """Return what to secure against. Only `--coefficients` takes a file's constraints."""
    path = given["coefficients"]
    return stated_spec(given) if path is None else read_security(_own_or_shipped(path))


def stated_spec(given: dict[str, Any]) -> SecuritySpec | None:
    """Return the spec of the preset, or of whichever file was given."""
    if given.get("preset"):
        losses = [Contingency(region=region, loss=mw) for region, mw in given["losses"].items()]
        return SecuritySpec.preset(given["preset"], losses)
    path = given["spec"] or given.get("coefficients")
    return None if path is None else spec_of(_own_or_shipped(path))


def typical_data(n: pypsa.Network, given: dict[str, Any]) -> pd.DataFrame | None:
    """Fill in typical data if they were asked for, and return what was assumed, if anything."""
    if not (given["typical_data"] or given["typical_table"]):
        return None
    if (assumed := add_typical_data(n, given["typical_table"])).empty:
        note("No typical data were assumed: no plant of a known carrier has an empty cell.")
        return None
    return assumed


def require_solver(keywords: dict[str, Any]) -> None:
    """Refuse an option that HiGHS does not take. `rf.optimize` would only warn."""
    if own := highs_options(split_options(keywords)[1]):
        KeptHighs({"solver_name": "highs"} | own)


def _own_or_shipped(path: Path) -> Path:
    if not path.exists():
        with suppress(InputError):
            found = shipped(str(path))
            note(f"Using the '{path}' that comes with pypsa-regfreq.")
            return found
    return path


def span(snapshots: pd.Index, start: str | None, hours: int | None) -> pd.Index:
    """Return `hours` snapshots from `start`; by default from the first, and to the last."""
    first = 0 if start is None else _position(snapshots, start)
    if hours is None:
        return snapshots[first:]
    if hours > (left := len(snapshots) - first):
        raise InputError(
            f"--hours {hours} asks for {_asked(snapshots, first, hours)}, but the data run "
            f"{extent(snapshots)}. Ask for at most {left}, or give longer series."
        )
    return snapshots[first : first + hours]


def extent(snapshots: pd.Index) -> str:
    """Name the first and the last snapshot."""
    return f"from {snapshot_name(snapshots[0])} to {snapshot_name(snapshots[-1])}"


def _asked(snapshots: pd.Index, first: int, hours: int) -> str:
    if not isinstance(snapshots, pd.DatetimeIndex):
        return f"{hours:,} snapshots from {snapshot_name(snapshots[first])}"
    step = snapshots[-1] - snapshots[-2] if len(snapshots) > 1 else pd.Timedelta(hours=1)
    beyond = first + hours - len(snapshots)
    try:
        return f"{snapshots[first]} to {snapshots[-1] + beyond * step}"
    except (OverflowError, ValueError):
        return f"{hours:,} snapshots from {snapshots[first]}"


def _position(snapshots: pd.Index, start: str) -> int:
    labels = snapshots.get_level_values(-1)
    dated = isinstance(labels, pd.DatetimeIndex)
    wanted = read_start(start, f"--start {start}") if dated else start
    found = np.flatnonzero((labels if dated else labels.astype(str)) == wanted)
    if len(found) != 1:
        raise InputError(
            f"--start {start} is {'several snapshots' if len(found) else 'no snapshot'} of the "
            f"data, which run {extent(snapshots)}. Name one of them."
        )
    return int(found[0])


def scheduled(n: pypsa.Network) -> pd.Index:
    """Return the snapshots from the first with any dispatch to the last.

    A hole between them stays in, so that verification refuses it: it is often a failed solve.
    """
    tables = Tables(n)
    dispatch = [
        tables.get(c, attribute, static(n, c).index, 0) for c, attribute in _DISPATCH.items()
    ]
    supplied = (np.nan_to_num(np.hstack(dispatch)) != 0).any(1)
    solved = np.flatnonzero(supplied.reshape(-1, len(n.snapshots)).any(0))
    if not len(solved):
        raise InputError(
            "The network holds no schedule: nothing is dispatched in any snapshot. Solve it "
            "first, or make a schedule with `regfreq optimize` or `regfreq schedule`."
        )
    return n.snapshots[solved[0] : solved[-1] + 1]
