"""Realised cost of the default search against exact=True, in a windy, a calm and a low week."""

import gb
import pandas as pd
import pypsa

import pypsa_regfreq as rf

WEEK = 168


def weeks(n: pypsa.Network) -> dict[str, int]:
    """Return the first hour of each extreme week, among those that start at midnight."""

    def extreme(values: pd.Series, sign: int) -> int:
        means = values.rolling(WEEK).mean().shift(1 - WEEK).iloc[:-WEEK:24]
        return n.snapshots.get_loc((sign * means).idxmax())

    wind, demand = n.generators_t.p_max_pu.mean(axis=1), n.loads_t.p_set.sum(axis=1)
    return {"windy": extreme(wind, 1), "calm": extreme(wind, -1), "low demand": extreme(demand, -1)}


def main() -> None:
    parser = gb.parser(__doc__)
    parser.add_argument("--exact-gap", type=float, default=0.005)
    arguments = parser.parse_args()
    hook = gb.hook()
    print(f"{'week':<12}{'from':<12}{'default':>14}{'exact':>14}{'dearer by':>11}  secure")
    for name, first in weeks(gb.network(arguments.series)).items():
        runs = []
        for options in ({}, {"exact": True, "mip_gap": arguments.exact_gap}):
            n = gb.network(arguments.series)
            hours = n.snapshots[first : first + WEEK]
            runs.append(rf.rolling_horizon(n, hook, hours, progress=False, **options))
        fast, exact = (run.steps["cost"].sum() for run in runs)
        print(
            f"{name:<12}{hours[0]:%Y-%m-%d}  {fast:14,.0f}{exact:14,.0f}{fast / exact - 1:11.3%}"
            f"  {all(run.secure for run in runs)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
