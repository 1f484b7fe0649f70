"""What equally spaced samples of a fall show. Time is the first axis of each array."""

import numpy as np

from pypsa_regfreq.dynamics.reduction import Array

_NOISE = 1e-10  # a plateau that ends in a corner is no crest


def highest(values: Array) -> Array:
    """Return the greatest value over time, with a parabola through each crest."""
    flat = values.reshape(len(values), -1)
    best, rising = flat.max(0), flat[1:] > flat[:-1] + _NOISE
    time, column = np.divmod(np.flatnonzero(rising[:-1] > rising[1:]), flat.shape[1])
    before, at, after = (flat[time + k, column] for k in range(3))
    bend = (2 * at - before - after).clip(min=_NOISE)
    np.maximum.at(best, column, at + (after - before) ** 2 / 8 / bend)
    return np.asarray(best.reshape(values.shape[1:]))


def between(values: Array, places: np.ndarray) -> Array:
    """Return the values at `places`, counted in steps, by cubics. Before the first they are 0."""
    first = (np.floor(places).astype(int) - 1).clip(0, len(values) - 4)
    x = (places - first)[:, None, None]
    a, b, c, d = (values[first + k] for k in range(4))
    cubic = a + x * (b - a + (x - 1) / 2 * (c - 2 * b + a + (x - 2) / 3 * (d - 3 * (c - b) - a)))
    return np.asarray(cubic * (places >= 0)[:, None, None])


def greatest_change(values: Array, apart: float) -> Array:
    """Return the most that the values gain over so many steps. Before the first they are 0."""
    whole = int(np.ceil(round(apart, 9)))
    if whole == round(apart, 9):
        early, change = values[: whole + 1], values[whole:] - values[:-whole]
    else:
        early = between(values, np.linspace(0, apart, whole + 2))
        places = np.arange(len(values) - whole)
        change = between(values, places + apart) - values[places]
    return np.maximum(highest(early), highest(change))


def amplitude(values: Array) -> Array:
    """Return the mean amplitude of a swing about any trend.

    It is read from the slope, whose travel beyond one rise and one fall is due to a swing alone.
    """
    slope = np.diff(values, axis=0)
    bend = np.diff(slope, axis=0)
    turns = np.diff(bend > 0, axis=0).sum(0).clip(min=1)
    travel = np.abs(bend, out=bend).sum(0) - 2 * np.ptp(slope, axis=0)
    return np.asarray(travel.clip(min=0) * len(bend) / (2 * np.pi * turns**2))
