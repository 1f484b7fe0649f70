"""From arguments to networks, specs and snapshots."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.cases.gb import gb2030, shipped
from pypsa_regfreq.cli.console import note
from pypsa_regfreq.coefficients import Coefficients
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.readers.network import read_network
from pypsa_regfreq.readers.spec import read_spec
from pypsa_regfreq.readers.start_time import read_start
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system.tables import Tables, snapshot_name, static

_DISPATCH = {"Generator": "p", "StorageUnit": "p", "Store": "p", "Link": "p0"}


def network(path: Path | None) -> pypsa.Network:
    """Read a network; without a path, build GB 2030."""
    return gb2030() if path is None else read_network(_own_or_shipped(path))


def coefficients(path: Path) -> Coefficients:
    """Read a coefficient file."""
    if path.suffix.lower() == ".toml":
        raise InputError(f"'{path}' looks like a spec, not a coefficient file. Give it as --spec.")
    return Coefficients.load(_own_or_shipped(path))


def stated_spec(spec: Path | None, coefficient_file: Path | None) -> SecuritySpec | None:
    """Read the spec from whichever file was given."""
    if spec is not None:
        return read_spec(spec)
    return None if coefficient_file is None else coefficients(coefficient_file).spec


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
            "first, or make a schedule with `regfreq schedule`."
        )
    return n.snapshots[solved[0] : solved[-1] + 1]
