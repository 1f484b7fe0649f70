"""What the benchmarks share: GB 2030 on the series that the user names."""

import argparse
import logging
import resource
import sys
import warnings

import pypsa

import pypsa_regfreq as rf
from pypsa_regfreq.cases.gb import shipped

DEMAND_RANGE = (20_000, 60_000)


def parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser that takes the series, and silence the libraries' chatter."""
    warnings.simplefilter("ignore", FutureWarning)
    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--series", help="hourly demand and wind; synthetic if left out")
    return arguments


def network(series: str | None) -> pypsa.Network:
    """Return GB 2030, with demand rescaled to 20-60 GW."""
    return rf.gb2030(series, DEMAND_RANGE)


def hook() -> rf.FrequencySecurity:
    """Return the hook for both losses."""
    return rf.FrequencySecurity(shipped("gb2030_both.json"))


def peak_megabytes() -> float:
    """Return the most memory that this process has held so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
