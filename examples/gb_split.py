"""What does it cost GB 2030 to survive the loss of every circuit to Scotland?

Run it as `python examples/gb_split.py [SERIES]`; without a series, the year is synthetic.
"""

import logging
import sys

import pandas as pd
import pypsa

import pypsa_regfreq as rf

LOSSES = [rf.Contingency("England", 1800, inertia=9000), rf.Contingency("Scotland", 800)]
# Only the first instants are secured: defence plans shed load and trip plant once they have time.
SPLIT = rf.Contingency(split=["Scotland"], limits={"nadir_max": None, "qss_max": None})
CONDENSERS = (0, 10_000, 20_000, 30_000, 40_000)  # MVA


def windy_day(series: str | None) -> pypsa.Network:
    """Return GB 2030 on the day at the upper quartile of Scottish wind."""
    n = rf.gb2030(series, demand_range=(20_000, 60_000))
    day = (n.snapshots - n.snapshots[0]).days
    wind = n.generators_t.p_max_pu["Scotland wind"].groupby(day).mean().sort_values()
    n.set_snapshots(n.snapshots[day == wind.index[3 * len(wind) // 4]])
    return n


def secure(n: pypsa.Network, contingencies: list[rf.Contingency], mva: float) -> dict[str, float]:
    """Secure a copy of the network, with so many MVA of condensers in Scotland."""
    n = n.copy()
    if mva:
        n.add("Generator", "condenser", bus="Scotland", p_nom=mva, p_max_pu=0, inertia_constant=5.0)
    summary = rf.report.summarise(rf.optimize(n, rf.SecuritySpec(contingencies), mip_rel_gap=0.002))
    return {
        "cost (million GBP)": summary.cost / 1e6,
        "mean flow south (GW)": -n.lines_t.p0["England-Scotland"].mean() / 1e3,
        "curtailed (GWh)": summary.curtailed / 1e3,
    }


def main(series: str | None = None) -> None:
    n = windy_day(series)
    results = {
        (f"{mva / 1e3:g} GVA", name): secure(n, contingencies, mva)
        for mva in CONDENSERS
        for name, contingencies in (("two losses", LOSSES), ("and the split", [*LOSSES, SPLIT]))
    }
    print(pd.DataFrame(results).T.round(2).to_string())


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    main(*sys.argv[1:])
