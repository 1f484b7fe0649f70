"""GB 2030 scheduled from its spec alone, beside the shipped coefficients.

The two take their steps in turn, so that a busy machine slows both alike.
"""

import gb
import numpy as np
import pandas as pd
from turns import take_turns

from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.runs.booking import Booking


def main() -> None:
    parser = gb.parser(__doc__)
    parser.add_argument("--hours", type=int, help="how many to schedule; by default, all")
    arguments = parser.parse_args()
    bookings = {}
    for name, security in {"shipped coefficients": gb.hook(), "no fit": gb.hook().spec}.items():
        n = gb.network(arguments.series)
        bookings[name] = Booking(
            n, read_job(n, security, n.snapshots[: arguments.hours], Options())
        )
    seconds, largest = take_turns(bookings)

    table = {}
    for name, booking in bookings.items():
        run = booking.finish()
        table[name] = {
            "insecure hours": len(run.verification.insecure_snapshots),
            "load shed (MWh)": run.network.generators_t.p.filter(like="shedding").sum().sum(),
            "cost": run.steps["cost"].sum(),
            "CPU for each step (ms)": 1000 * np.mean(seconds[name]),
            "steps that made cuts": (run.steps["cuts"] > 0).sum(),
            "largest pool": largest[name],
        }
    print(pd.DataFrame(table).to_string(float_format="{:,.1f}".format))


if __name__ == "__main__":
    main()
