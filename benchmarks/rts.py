"""Secures two days of RTS-GMLC by area, and simulates the same schedules on every generator bus."""

import argparse
import logging
import time
import warnings
from pathlib import Path

import pandas as pd
import pypsa
from cuts import OPTIONS, Gaps, plain_solve, timed

import pypsa_regfreq as rf

CASES = {"spring": "2020-04-15", "summer": "2020-07-15"}


def by_bus(n: pypsa.Network, spec: rf.SecuritySpec, hours: pd.Index) -> pd.DataFrame:
    """Verify with each bus as its own region, and return the results of the buses that spin."""
    areas = n.buses.pop("region")
    table = rf.verify(n, spec, hours).table
    n.buses["region"] = areas
    return table[table["inertia"] > 0].rename(areas.to_dict(), level="region")


def compare(regional: pd.DataFrame, nodal: pd.DataFrame) -> None:
    """Print how far the worst bus of an area falls beyond the area's own figure."""
    struck = regional["loss"].groupby(level=[0, 1]).transform("max") > 0
    if not struck.any():
        print("  none of the units that may be lost runs")
        return
    worst = nodal.groupby(level=[0, 1, 2])[["nadir", "rocof"]].max().reindex(regional.index)
    for limit, unit in (("nadir", "Hz"), ("rocof", "Hz/s")):
        excess = (worst[limit] - regional[limit])[struck].dropna()
        beyond = (nodal[f"{limit}_margin"] < -1e-6).groupby(level=0).any().sum()
        print(
            f"  {limit}: worst area {regional[limit].max():.3f}, worst bus {worst[limit].max():.3f}"
            f" {unit}; bus less area: mean {excess.mean():.3f}, most {excess.max():.3f}; "
            f"hours with a bus beyond the limit: {beyond}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="holds SourceData and timeseries_data_files")
    parser.add_argument("--fit", type=Path, help="a file in which to keep the fit")
    parser.add_argument("--time-limit", type=float, default=150, help="seconds for each solve")
    parser.add_argument("--case", action="append", choices=list(CASES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", FutureWarning)
    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)

    gaps = Gaps()
    n, began = rf.rts_gmlc(arguments.folder), time.process_time()
    spec, kept = rf.rts_spec(n), arguments.fit
    hook = rf.FrequencySecurity(kept if kept and kept.exists() else rf.fit(n, spec))
    if kept:
        hook.coefficients.save(kept)
    print(f"fit: {time.process_time() - began:.0f} s of CPU, {hook.coefficients}", flush=True)
    unsolved = n
    for season in arguments.case or CASES:
        day = CASES[season]
        n, hours = unsolved.copy(), n.snapshots[n.snapshots.normalize() == day]
        options = OPTIONS | {"snapshots": hours, "time_limit": arguments.time_limit}
        _, plain = timed(plain_solve, n.copy(), **options)
        proof, seconds = timed(rf.optimize, n, hook, **options)
        print(
            f"{season}, {day}: {proof}, cost {n.objective:,.0f}, gap {gaps.last:.2f}%, "
            f"{seconds:.0f} s of CPU; a plain solve takes {plain:.0f} s",
            flush=True,
        )
        lost = proof.table["loss"].groupby(level=[1, 0]).max().groupby(level=0)
        for unit, megawatts in lost:
            if (online := megawatts[megawatts > 0]).size:
                print(f"  {unit} runs in {len(online)} hours, at up to {online.max():.0f} MW")
        compare(proof.table, by_bus(n, spec, hours))
        began = time.process_time()
        detailed = rf.verify(n, spec, hours, detail="machines")
        worst = detailed.table[["nadir", "machine_nadir", "rocof", "machine_rocof"]].max().round(3)
        print(f"  {detailed}, {time.process_time() - began:.0f} s of CPU: {worst.to_dict()}")


if __name__ == "__main__":
    main()
