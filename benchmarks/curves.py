"""The time for a secured step of GB 2030 with Dynamic Containment, as a curve and as a ramp.

The runs are without a fit, and take their steps in turn, so that a busy machine slows all alike.
The first step builds the window and learns the first cuts, and is shown apart.
"""

import gb
import numpy as np
import pandas as pd
from turns import take_turns

import pypsa_regfreq as rf
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.runs.booking import Booking

OFFERS = {"England": 900.0, "Scotland": 300.0}  # MW


def booked(series: str | None, hours: int, spec: rf.SecuritySpec) -> Booking:
    n = gb.network(series)
    for region, mw in OFFERS.items() if len(spec.services) > 1 else ():
        columns = {"p_nom": mw, "dc_max": mw, "dc_cost": 5.0, "marginal_cost": 40_000}
        n.add("Generator", f"{region} containment", bus=region, **columns)
    return Booking(n, read_job(n, spec, n.snapshots[:hours], Options()))


def main() -> None:
    parser = gb.parser(__doc__)
    parser.add_argument("--hours", type=int, default=168, help="how many to schedule")
    arguments = parser.parse_args()
    paper = gb.hook().spec
    shapes = {"ramp": rf.Service("dc", delay=0.5, delivery=1), "curve": rf.Service.preset("dc")}
    specs = {"the paper's spec": paper} | {
        name: rf.SecuritySpec.preset("gb", paper.contingencies, services=["pfr", dc])
        for name, dc in shapes.items()
    }
    bookings = {name: booked(arguments.series, arguments.hours, s) for name, s in specs.items()}
    seconds, _ = take_turns(bookings)

    table = {}
    for name, booking in bookings.items():
        run = booking.finish()
        table[name] = {
            "insecure hours": len(run.verification.insecure_snapshots),
            "load shed (MWh)": run.network.generators_t.p.filter(like="shedding").sum().sum(),
            "cost (million GBP)": run.steps["cost"].sum() / 1e6,
            "steps that made cuts": (run.steps["cuts"] > 0).sum(),
            "CPU for the first step (s)": seconds[name][0],
            "CPU for each later step (ms)": 1000 * np.mean(seconds[name][1:]),
            "the curve's, over this": sum(seconds["curve"][1:]) / sum(seconds[name][1:]),
        }
    print(pd.DataFrame(table).to_string(float_format="{:,.2f}".format))


if __name__ == "__main__":
    main()
