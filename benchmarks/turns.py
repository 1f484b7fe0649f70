"""Runs that take their steps in turn, so that a busy machine slows all alike."""

import time
from collections import defaultdict

from pypsa_regfreq.stochastic.runs.booking import Booking
from pypsa_regfreq.stochastic.stepping import Stepper


def take_turns(bookings: dict[str, Booking]) -> tuple[dict[str, list[float]], dict[str, int]]:
    """Schedule runs of equal length. Return each step's CPU seconds, and the largest pool."""
    steppers = {name: Stepper(booking.job) for name, booking in bookings.items()}
    records = {name: steppers[name].run(b.remaining, b.initial) for name, b in bookings.items()}
    seconds, largest = defaultdict(list), dict.fromkeys(bookings, 0)
    for _ in next(iter(bookings.values())).remaining:
        for name, booking in bookings.items():
            began = time.process_time()
            record = next(records[name])
            seconds[name].append(time.process_time() - began)
            booking.next_pool = steppers[name].pool
            booking.add(record[None])
            largest[name] = max(largest[name], len(booking.pool.cuts))
    return seconds, largest
