"""Frequency regions, and the stiffness of the AC grid between them."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array, islands, laplacian
from pypsa_regfreq.dynamics.reduction import between_centres
from pypsa_regfreq.errors import InputError, some, suggestion
from pypsa_regfreq.files import size_limits
from pypsa_regfreq.spec import Corridor
from pypsa_regfreq.system.grid.branches import BRANCHES
from pypsa_regfreq.system.tables import require_same_in_scenarios, static


@dataclass(frozen=True)
class Regions:
    """The names of the regions, and the position among them of each AC bus's region."""

    names: tuple[str, ...]
    of_bus: pd.Series

    def position(self, name: str, used_by: str) -> int:
        """Look up a region that the user named."""
        if name not in self.names:
            raise InputError(
                f"{used_by} names the unknown region '{name}'. {suggestion(name, self.names)} "
                "Regions come from the buses' 'region' column."
            )
        return self.names.index(name)

    def members(self, buses: pd.Series | np.ndarray) -> Array:
        """Return the (asset, region) matrix that sums assets at `buses` by region."""
        return np.eye(len(self.names))[self.of_bus.loc[np.asarray(buses)].to_numpy(int)]


def ac_buses(n: pypsa.Network) -> pd.Index:
    """Return the buses that have a frequency."""
    carrier = static(n, "Bus")["carrier"].str.lower()
    ends = [static(n, c)[end] for c in BRANCHES for end in ("bus0", "bus1")]
    wired = carrier.index.isin(pd.concat(ends)) & (carrier != "dc")
    buses = carrier.index[carrier.isin(["ac", "", "electricity"]) | wired]
    if buses.empty:
        raise InputError("The network has no AC bus. Set carrier='AC' on its electrical buses.")
    return buses


def one_region(n: pypsa.Network) -> Regions:
    """Return all AC buses as one region, to read providers before the regions are known."""
    return Regions(("all",), pd.Series(0, ac_buses(n)))


def read_regions(n: pypsa.Network, order: tuple[str, ...] = ()) -> Regions:
    """Read the buses' `region` column, in `order` if it fits. Without it, each AC bus is one."""
    buses = static(n, "Bus").loc[ac_buses(n)]
    require_same_in_scenarios(n, "Bus", ["region", "v_nom"])
    labels = buses["region"] if "region" in buses else buses.index.to_series()
    wrong = [bus for bus, name in labels.items() if not (isinstance(name, str) and name.strip())]
    if wrong:
        raise InputError(
            f"The region of bus {some(wrong)} is '{labels[wrong[0]]}', which is not a name. Give "
            "every AC bus its region as text. PyPSA's CSV import turns '01' into a number and "
            "'NA' into nothing: set the column again, or keep the network as netCDF."
        )
    _require_one_spelling(labels)
    names = pd.Index(order if set(order) == set(labels) else labels.unique())
    size_limits.require_at_most(
        len(names), size_limits.REGIONS, "regions", "Group the buses with rf.suggest_regions."
    )
    return Regions(tuple(names), pd.Series(names.get_indexer(labels), buses.index))


def _require_one_spelling(labels: pd.Series) -> None:
    """Refuse names that differ only in spaces or case, unless they are those of the buses."""
    seen: dict[str, tuple[str, str]] = {}
    for bus, label in labels.drop_duplicates().items():
        text = unicodedata.normalize("NFKC", label).casefold()
        text = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
        # A space between digits tells 'DE1 10' from 'DE11 0'.
        key = re.sub(r"(?<!\d) | (?!\d)", "", " ".join(text.split()))
        other_bus, other = seen.setdefault(key, (str(bus), label))
        if other != label and not (other == other_bus and label == bus):
            raise InputError(
                f"Bus '{other_bus}' is in the region {other!r} and bus '{bus}' in {label!r}, which "
                "differ only in spaces or case. Spell them alike if they are one region, or else "
                "give them clearly different names."
            )


def centres(regions: Regions, *weights: Array) -> Array:
    """Return each bus's share of its region, as (bus, region).

    A region uses the first of the `weights` that any of its buses has, or else equal ones.
    """
    member = regions.members(regions.of_bus.index)
    spread = np.zeros_like(member)
    for weight in (*weights, np.ones(len(member))):
        empty = spread.sum(0) == 0
        spread[:, empty] = member[:, empty] * weight.clip(min=0)[:, None]
    return spread / spread.sum(0)


def regional_stiffness(nodal: Array, regions: Regions, spread: Array) -> Array:
    """Return the stiffness between the regions' `centres`."""
    member = regions.members(regions.of_bus.index)
    stiffness = np.zeros((len(regions.names),) * 2)
    for buses in islands(nodal):
        within = np.flatnonzero(member[buses].any(0))
        _require_whole(regions, buses, within)
        if len(within) > 1:
            stiffness[np.ix_(within, within)] = between_centres(
                nodal[np.ix_(buses, buses)], spread[np.ix_(buses, within)]
            )
    return (stiffness + stiffness.T) / 2


def _require_whole(regions: Regions, island: np.ndarray, within: np.ndarray) -> None:
    outside = regions.of_bus.drop(regions.of_bus.index[island])
    if (cut_off := outside.isin(within)).any():
        raise InputError(
            f"Region '{regions.names[outside[cut_off].iloc[0]]}' spans separate AC islands: no "
            f"line or transformer with a rating above 0 joins bus {some(outside.index[cut_off])} "
            "to the rest of it. Give each island its own region, or the branch its s_nom."
        )


def stated_stiffness(corridors: tuple[Corridor, ...], regions: Regions) -> Array:
    """Return the stiffness of the corridors that the spec states."""
    ties = [
        (
            regions.position(corridor.region0, "A corridor"),
            regions.position(corridor.region1, "A corridor"),
            2 * np.pi * corridor.voltage**2 / corridor.reactance,
        )
        for corridor in corridors
    ]
    return laplacian(len(regions.names), ties)
