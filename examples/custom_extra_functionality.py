"""Frequency security for PyPSA-Eur. Copy this file over its data/custom_extra_functionality.py.

Put the spec beside it, as frequency.toml. PyPSA-Eur calls the function that has the file's name.
"""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import pypsa

import pypsa_regfreq as rf

SPEC = Path(__file__).with_name("frequency.toml")


def custom_extra_functionality(n: pypsa.Network, snapshots: pd.Index, snakemake: Any) -> None:
    """Learn cuts on a copy of the network, and add them to the model that PyPSA-Eur has built."""
    rf.add_typical_data(n)
    solving = snakemake.config["solving"]
    with TemporaryDirectory() as folder:
        cuts = Path(folder) / "cuts.json"
        rf.optimize(
            n.copy(snapshots=snapshots),  # a copy of these snapshots, without the model
            SPEC,
            save_cuts=cuts,
            extra_functionality=workflow_constraints,
            multi_investment_periods=snakemake.config["foresight"] == "perfect",
            transmission_losses=solving["options"].get("transmission_losses", False),
            solver_name=solving["solver"]["name"],
            solver_options=solving["solver_options"].get(solving["solver"]["options"], {}),
        )
        rf.FrequencySecurity(cuts)(n, snapshots)


def workflow_constraints(n: pypsa.Network, snapshots: pd.Index) -> None:
    """Repeat on the copy those constraints of the workflow that bear on inertia and response.

    Only a battery's charger has a capital cost. Untied, its discharger would respond for nothing.
    """
    extendable = n.links[n.links["p_nom_extendable"]]
    dischargers = extendable.index[extendable["carrier"].str.endswith("battery discharger")]
    for discharger in dischargers:
        size, charger = n.model["Link-p_nom"], discharger.replace("discharger", "charger")
        delivered = size.sel(name=discharger, drop=True) * n.links.at[discharger, "efficiency"]
        tie = size.sel(name=charger, drop=True) == delivered
        n.model.add_constraints(tie, name=f"tie of {discharger}")
