"""A small run, long enough to interrupt. As a script: long_run.py FOLDER HOURS [LARGEST_FILE]."""

import sys
from pathlib import Path

import numpy as np
import small

import pypsa_regfreq as rf

SAMPLE = Path(__file__).parent / "data" / "checkpoint_v1"
OPTIONS = {"look_ahead": 6, "quantiles": (0.1, 0.9), "progress": False}
MIN_UP, MIN_OFF = 3, 2 + 2


def case(hours):
    """Return the network and its hook. Demand and wind follow sines, so nothing here is random."""
    t = np.arange(hours)
    n = small.base(
        load=330 + 60 * np.sin(t / 3.8),
        wind=200 + 190 * np.sin(t / 6.1),
        start_up_cost=120,
        stand_by_cost=40,
        start_up_time=2,
        min_up_time=MIN_UP,
        min_down_time=2,
        units_before=3,
    )
    n.add("Generator", "load shedding", bus="a", p_nom=400, marginal_cost=500)
    return n, rf.FrequencySecurity(SAMPLE / "coefficients.json")


def schedule(n):
    return np.hstack([n.generators_t[result] for result in ("p", "status", "start_up", "pfr")])


if __name__ == "__main__":
    if len(sys.argv) > 3:
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[3]),) * 2)
    rf.rolling_horizon(*case(int(sys.argv[2])), out=sys.argv[1], resume=True, **OPTIONS)
