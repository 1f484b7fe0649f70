"""Checks a schedule's commitment unit by unit, knowing nothing of the rows that made it."""

import numpy as np


def broken_times(status, units, min_up, min_off):
    """Return the first hour at which no assignment of single units can follow `status`."""
    long_ago = -(10**6)
    on, off = [long_ago] * int(status[0]), [long_ago] * int(units - status[0])
    for hour, change in enumerate(np.diff(status).astype(int), start=1):
        source, target, wait = (off, on, min_off) if change > 0 else (on, off, min_up)
        for _ in range(abs(change)):
            if not source or hour - source.pop(0) < wait:
                return hour
            target.append(hour)
    return None
