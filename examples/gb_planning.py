"""Where should GB 2030 build condensers and batteries, to be secure at least cost?

Run it as `python examples/gb_planning.py [SERIES]`; without a series, the year is synthetic.
The costs of the candidates are assumptions, made for this example.
"""

import logging
import sys

import pandas as pd
import pypsa

import pypsa_regfreq as rf

REGIONS = ["England", "Scotland"]
DAYS = 4


def planning_network(series: str | None) -> pypsa.Network:
    """Return GB 2030 on one day from each season, weighted to a year, with candidates to build."""
    n = rf.gb2030(series, demand_range=(20_000, 60_000))
    day = (n.snapshots - n.snapshots[0]).days
    n.set_snapshots(n.snapshots[day % (365 // DAYS) == 45])
    year = 8760 / len(n.snapshots)
    n.snapshot_weightings = n.snapshot_weightings.mul([year, 1.0, year])  # storage keeps its hours
    n.generators["start_up_cost"] *= year  # PyPSA does not weight starts
    n.add("Carrier", ["condenser", "battery"])
    n.add(
        "Generator",
        [f"{region} condenser" for region in REGIONS],
        bus=REGIONS,
        carrier="condenser",
        p_max_pu=0,
        p_nom_extendable=True,
        p_nom_max=10_000,  # MVA
        capital_cost=15_000,  # GBP for each MVA and year
        condenser=True,
        inertia_constant=5.0,
    )
    n.add(
        "StorageUnit",
        [f"{region} battery" for region in REGIONS],
        bus=REGIONS,
        carrier="battery",
        max_hours=1,
        efficiency_store=0.9,
        cyclic_state_of_charge=True,
        p_nom_extendable=True,
        p_nom_max=2000,
        capital_cost=50_000,  # GBP for each MW and year
        ffr_max=2000.0,
    )
    return n


def main(series: str | None = None) -> None:
    n = planning_network(series)
    spec = rf.SecuritySpec(
        contingencies=[
            rf.Contingency(region="England", loss=1800, inertia=9000),
            rf.Contingency(region="Scotland", loss=800),
        ],
        services=[rf.Service(name="pfr"), rf.Service(name="ffr", delay=0.2, delivery=1)],
    )
    hook = rf.FrequencySecurity(rf.fit(n, spec, demand_range=(15_000, 65_000)))
    plans = {}
    for plan, scale in (("build nothing", 0), ("build at least cost", 1)):
        m = n.copy()
        m.generators.loc[m.generators.p_nom_extendable, "p_nom_max"] *= scale
        m.storage_units["p_nom_max"] *= scale
        proof = rf.optimize(m, hook, mip_rel_gap=0.005)
        built = pd.concat([m.generators, m.storage_units]).query("p_nom_extendable")["p_nom_opt"]
        summary = rf.report.summarise(proof)
        plans[plan] = {
            **{f"{name} (MVA or MW)": size for name, size in built.items()},
            "cost with capital (million GBP a year)": m.objective / 1e6,
            "carbon (g/kWh)": summary.carbon_intensity,
            "curtailed (TWh)": summary.curtailed / 1e6,
            "insecure hours": summary.insecure_snapshots,
        }
    print(pd.DataFrame(plans).round().to_string())


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    main(*sys.argv[1:])
