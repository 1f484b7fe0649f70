"""What is Dynamic Containment worth to GB 2030, and how much of it can Scotland hold?

Run it as `python examples/gb_containment.py [SERIES]`; without a series, the year is synthetic.
"""

import logging
import sys

import pandas as pd
import pypsa

import pypsa_regfreq as rf

REGIONS = ["England", "Scotland"]
VOLUMES = [0, 500, 1000, 1500]  # MW, offered half in each region
DAYS = 4


def network(series: str | None) -> pypsa.Network:
    """Return GB 2030 on one day from each season, with providers that give nothing but response."""
    n = rf.gb2030(series, demand_range=(20_000, 60_000))
    day = (n.snapshots - n.snapshots[0]).days
    n.set_snapshots(n.snapshots[day % (365 // DAYS) == 45])
    n.add("Carrier", "containment")
    # Their energy is dearer than shedding load, so that no trade in it blurs the comparison.
    n.add("Generator", REGIONS, " dc", bus=REGIONS, carrier="containment", marginal_cost=40_000)
    return n


def main(series: str | None = None) -> None:
    losses = [rf.Contingency("England", 1800, inertia=9000), rf.Contingency("Scotland", 800)]
    spec = rf.SecuritySpec.preset("gb", losses, services=["pfr", rf.Service.preset("dc")])
    base, providers, rows = network(series), [f"{region} dc" for region in REGIONS], {}
    for volume in VOLUMES:
        n = base.copy()
        n.generators.loc[providers, ["p_nom", "dc_max"]] = volume / len(REGIONS)
        proof = rf.optimize(n, spec, mip_rel_gap=0.01)
        summary, held = rf.report.summarise(proof), proof.response["dc"].mean()
        rows[volume] = {
            "cost (million GBP a year)": summary.cost * 365 / DAYS / 1e6,
            "carbon (g/kWh)": summary.carbon_intensity,
            **{f"mean held in {region} (MW)": held[region] for region in REGIONS},
            "insecure hours": summary.insecure_snapshots,
        }
    print(pd.DataFrame(rows).rename_axis(columns="offered (MW)").round().to_string())


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    main(*sys.argv[1:])
