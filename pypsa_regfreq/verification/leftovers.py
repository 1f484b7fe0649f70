"""Result tables that an earlier solve left behind. PyPSA overwrites only what it solves for."""

from collections.abc import Iterator

import numpy as np
import pypsa

from pypsa_regfreq import compat
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system import attributes
from pypsa_regfreq.system.components import PROVIDING
from pypsa_regfreq.system.flows import result
from pypsa_regfreq.system.tables import Tables, static


def checksums(n: pypsa.Network, spec: SecuritySpec) -> dict[str, float]:
    """Return the sum of each of the hook's result tables that holds anything."""
    tables = Tables(n)
    sums = {
        f"{c}-{attribute}": float(result(tables, c, attribute, static(n, c).index).sum())
        for c in PROVIDING
        for attribute in attributes.names(c, [service.name for service in spec.services], "Output")
        if attribute in n.components[c].dynamic
    }
    return {name: total for name, total in sums.items() if total}


def left_over(tables: Tables, spec: SecuritySpec) -> Iterator[tuple[str, str, np.ndarray, bool]]:
    """Yield each of the hook's tables that the last solve did not write, with that solve's cases.

    The last item says whether it is certain that an earlier solve, and not the user, wrote it.
    """
    n, meta = tables.n, _meta(tables.n)
    noted = meta["checksums"] if isinstance(meta.get("checksums"), dict) else {}
    for name, total in checksums(n, spec).items():
        unchanged = bool(np.isclose(total, noted.get(name, np.nan), rtol=1e-12, atol=0))
        component, attribute = name.split("-")
        if (model := compat.model_of(n)) is not None:
            edited = name in noted and not unchanged
            if model.status == "ok" and name not in model.variables and not edited:
                yield component, attribute, last_solved(tables), unchanged
        elif (
            unchanged and n.is_solved and not np.isclose(n.objective, meta.get("objective", np.nan))
        ):
            # Only of a schedule that covered all snapshots is it certain that it was overwritten.
            certain = meta.get("snapshots") == [str(n.snapshots[0]), str(n.snapshots[-1])]
            yield component, attribute, np.ones(len(tables), bool), certain


def _meta(n: pypsa.Network) -> dict:
    return meta if isinstance(meta := n.meta.get("regfreq"), dict) else {}


def last_solve_began(n: pypsa.Network) -> int:
    """Return the position of the first snapshot of the last solve, or -1 if that is not known."""
    if (model := compat.model_of(n)) is not None:
        return int(n.snapshots.get_indexer(list(compat.snapshots_of(model)[:1]))[0])
    first = np.ravel(_meta(n).get("snapshots", ""))[:1]
    return next((at for at, snapshot in enumerate(n.snapshots) if str(snapshot) in first), -1)


def last_solved(tables: Tables) -> np.ndarray:
    """Return the cases that the network's model covers."""
    solved = compat.snapshots_of(tables.n.model)
    return np.tile(tables.snapshots.isin(list(solved)), len(tables.scenarios))


def failed_solve(tables: Tables) -> str:
    """Return how the last solve of these snapshots ended, if it found no schedule; else ""."""
    model = compat.model_of(tables.n)
    if model is None or model.status == "initialized" or not last_solved(tables).any():
        return ""
    return "" if model.status == "ok" else str(model.termination_condition)
