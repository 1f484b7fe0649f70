"""The lines and transformers that hold an AC grid together, and their nodal stiffness."""

import logging
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array, islands, laplacian
from pypsa_regfreq.dynamics.reduction import followers
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system.tables import Tables, require_same_in_scenarios, static

logger = logging.getLogger(__name__)

BRANCHES = ("Line", "Transformer")


def nodal_stiffness(n: pypsa.Network, buses: pd.Index, doubtful: bool = False) -> Array:
    """Return the Laplacian of 2πV²/X over `buses`, in MW per Hz and second.

    A branch that may not always be there is refused, unless `doubtful` ones are to count.
    """
    ties: list[tuple[int, int, float]] = []
    dropped: dict[str, tuple[int, int]] = {}
    for component, table, rated in among(n, buses, doubtful):
        reactance = table["x_pu_eff"].to_numpy(float)
        start, end = (buses.get_indexer(table[port]) for port in ("bus0", "bus1"))
        ties += zip(start[rated], end[rated], 2 * np.pi / reactance[rated], strict=True)
        for k in np.flatnonzero(~rated):
            dropped[f"{component} '{table.index[k]}'"] = start[k], end[k]
    nodal = laplacian(len(buses), ties)
    _warn_if_split(nodal, dropped)
    return nodal


def among(
    n: pypsa.Network, buses: pd.Index, doubtful: bool = False
) -> Iterator[tuple[str, pd.DataFrame, np.ndarray]]:
    """Yield each component's branches between `buses`, per unit, and which can carry power."""
    for component, table in _branches_per_unit(n).items():
        table = table[table["bus0"].isin(buses) & table["bus1"].isin(buses)]
        require_same_in_scenarios(n, component, ["x", "type", "length", "active"])
        table = table[_built_throughout(n, component, table.index)]
        rated = _rated(n, component, table, doubtful)
        reactance = table["x_pu_eff"].to_numpy(float)
        if (wrong := rated & ~(np.isfinite(reactance) & (reactance != 0))).any():
            raise InputError(
                f"{component} {some(table.index[wrong])} has no positive reactance, so the "
                "coupling of the regions is unknown. Set its x or type (and v_nom or s_nom), or "
                "state corridors in the spec."
            )
        yield component, table, rated


def _branches_per_unit(n: pypsa.Network) -> dict[str, pd.DataFrame]:
    """Let PyPSA work out per-unit reactances, on copies so that the network stays as it is."""
    if all(n.components[c].static.empty for c in BRANCHES):
        return {}
    originals = [(c, c.static) for c in n.components.values() if not c.name.endswith("Type")]
    try:
        for c, table in originals:
            c.static = table.copy()
        n.calculate_dependent_values()
        return {c: static(n, c) for c in BRANCHES if not n.components[c].static.empty}
    except (KeyError, ValueError) as error:
        raise InputError(
            f"PyPSA cannot work out the branches' reactances: {error}. Check their buses and types."
        ) from error
    finally:
        for c, table in originals:
            c.static = table


def _built_throughout(n: pypsa.Network, component: str, names: pd.Index) -> np.ndarray:
    if not n.has_periods:
        return np.ones(len(names), bool)
    built = Tables(n).built(component, names)
    if (changing := built.min(0) < built.max(0)).any():
        raise InputError(
            f"{component} {some(names[changing])} exists in some investment periods only, and one "
            "fit holds for one grid. State the weakest corridors in the spec, or split the periods."
        )
    return built.min(0) > 0


def _rated(n: pypsa.Network, component: str, table: pd.DataFrame, doubtful: bool) -> np.ndarray:
    """Return which branches can carry power, refusing those that can at some times only."""
    first = Tables(n, n.snapshots[:1])
    fixed, least, most, extendable = (
        first.get(component, f"s_nom{part}", table.index)
        for part in ("", "_min", "_max", "_extendable")
    )
    # A transformer's type gives its rating.
    has_rating = (fixed > 0) | ((component == "Transformer") & (table["type"] != "").to_numpy())
    if _ratings_left_out(n):
        has_rating |= (component == "Line") | (table["s_nom"] == 0).to_numpy()
    surely, possibly = (np.where(extendable > 0, size > 0, has_rating) for size in (least, most))
    in_service = Tables(n).finite(component, "s_max_pu", table.index) > 0
    rated = np.asarray(possibly.any(0) & in_service.any(0))
    for unsure, reason in (
        (~surely.all(0), "may have a rating of 0. Set its s_nom_min (or s_nom) above 0"),
        (~in_service.all(0), "has s_max_pu=0 in some snapshots only. Solve those apart"),
    ):
        if (unsure & rated).any() and not doubtful:
            raise InputError(
                f"The grid must not change, but {component} {some(table.index[unsure & rated])} "
                f"{reason}, or state the weakest corridors in the spec."
            )
    return rated


def _ratings_left_out(n: pypsa.Network) -> bool:
    """Whether every line has PyPSA's default rating, as in a grid drawn for dynamics alone."""
    lines = n.components["Line"].static
    unrated = (lines["s_nom"] == 0) & ~lines["s_nom_extendable"].astype(bool)
    return bool(unrated.all() and lines["active"].any())


def require_ratings(n: pypsa.Network, spec: SecuritySpec) -> None:
    """Refuse a schedule on lines without ratings: to PyPSA they are open, and to a fit closed."""
    if spec.corridors is None and _ratings_left_out(n):
        raise InputError(
            f"No line has a rating, so in a schedule Line {some(static(n, 'Line').index)} carries "
            "nothing. Set s_nom where a line exists and active=False where it does not, or state "
            "corridors in the spec."
        )


def reactance_doubts(n: pypsa.Network) -> Iterator[str]:
    """Yield the branches that could never carry their rating, as their x or v_nom stands."""
    lines, transformers = static(n, "Line"), static(n, "Transformer")
    at_default = lines["bus0"].map(static(n, "Bus")["v_nom"]) == 1
    # A type's reactance is always in ohms.
    if (
        weak := at_default & ((lines["s_nom"] * lines["x"] > np.pi / 2) | (lines["type"] != ""))
    ).any():
        yield (
            f"Line {some(lines.index[weak])} barely couples its buses, whose v_nom is 1 kV. If x "
            "is in ohms, set v_nom."
        )
    if (weak := (transformers["type"] == "") & (transformers["x"] > np.pi / 2)).any():
        yield (
            f"x of Transformer {some(transformers.index[weak])} is "
            f"{transformers['x'][weak].iloc[0]:g}, which looks like per cent or ohms. Give it per "
            "unit of the transformer's s_nom."
        )


def _warn_if_split(nodal: Array, dropped: dict[str, tuple[int, int]]) -> None:
    if not dropped:
        return
    island = {bus: k for k, buses in enumerate(islands(nodal)) for bus in buses}
    if between := [name for name, (start, end) in dropped.items() if island[start] != island[end]]:
        logger.warning(
            "The grid falls into separate AC islands at %s, whose s_nom or s_max_pu is 0. Give a "
            "rating to what is in service.",
            ", ".join(between[:5]) + (" and more" if len(between) > 5 else ""),
        )


def require_restoring(n: pypsa.Network, nodal: Array, kept: np.ndarray) -> None:
    """Refuse series capacitors that outweigh their lines, as seen from the `kept` buses."""
    if not (np.triu(nodal, 1) > 0).any():
        return
    for buses in islands(nodal):
        if kept[buses].any() and not _restores(nodal[np.ix_(buses, buses)], kept[buses]):
            tables = _branches_per_unit(n).values()
            names = [name for table in tables for name in table.index[table["x_pu_eff"] < 0]]
            raise InputError(
                f"The negative reactance of {some(names)} leaves buses with inertia or load that "
                "push each other apart. Add a series capacitor's x to that of its line, or state "
                "corridors in the spec."
            )


def _restores(nodal: Array, kept: np.ndarray) -> bool:
    """Whether every swing among the kept buses of one island meets a restoring power flow."""
    try:
        mix = followers(nodal, kept)
    except np.linalg.LinAlgError:
        return False
    strengths = np.linalg.eigvalsh(mix.T @ nodal @ mix)
    return bool((strengths > 1e-12 * np.abs(nodal).max()).sum() >= kept.sum() - 1)
