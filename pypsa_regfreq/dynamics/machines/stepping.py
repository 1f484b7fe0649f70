"""Steps many islands through time at once.

The swing equation is linear, and is stepped exactly by its matrix exponential, so no swing is too
fast for it. Each responder gives its mean MW over a step, from the fall in that step's middle.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from pypsa_regfreq.dynamics.machines.island import Island, Law, Step
from pypsa_regfreq.dynamics.reduction import Array

_STEPS = (0.02, 0.01, 0.005, 0.0025)  # s
_TURN = 0.5  # radians of the fastest swing in a step, so that its peaks can be found
_FEEDBACK = 0.1  # most share of a fall that response may undo within a step
_VALUES = 8_000_000  # that one batch may store


@dataclass(frozen=True)
class Trace:
    """One island's course, at the times 0, `step`, 2·`step` and so on."""

    island: Island
    step: float
    fall: Array  # (time, node), Hz
    angle: Array  # (time, node), the integral of the fall
    response: Array  # (time, responder), mean MW in the step that begins then

    @property
    def slope(self) -> Array:
        """The rate of the fall (Hz/s), as (time, node)."""
        island, response = self.island, np.zeros_like(self.response)
        response[1:] = (self.response[1:] + self.response[:-1]) / 2
        drawn = self.fall @ island.all_damping + self.angle @ island.stiffness
        return (island.loss - drawn - response @ island.sites) / island.mass


def step_for(island: Island, window: float = 0.0) -> float:
    """Return a step (s) that resolves the swings and the response, and divides `window`."""

    def suits(step: float) -> bool:
        gain = np.concatenate([[], *(r.law.gain(r.data, step) for r in island.responders)])
        # Swings that need the finest step are too small in Hz to be worth it.
        resolved = island.fastest * step <= _TURN or step <= _STEPS[-2]
        return resolved and (gain @ np.abs(island.sites) / island.mass).max() * step <= _FEEDBACK

    step = next(filter(suits, _STEPS), _STEPS[-1])
    return window / float(np.ceil(window / step - 1e-9)) if window >= step else step


def traces(
    islands: Sequence[Island], horizon: float, window: float = 0.0
) -> Iterator[tuple[int, Trace]]:
    """Yield the position of each island, and its trace up to the `horizon` (s), in any order."""
    by_step = defaultdict(list)
    for i in sorted(range(len(islands)), key=lambda i: -_width(islands[i])):
        by_step[step_for(islands[i], window)].append(i)
    for step, waiting in by_step.items():
        times = round(horizon / step) + 1
        while waiting:
            count = max(_VALUES // (times * _width(islands[waiting[0]])), 1)
            batch, waiting = waiting[:count], waiting[count:]
            yield from zip(batch, _run([islands[i] for i in batch], step, times), strict=True)


def _width(island: Island) -> int:
    """Return the length of an island's vector: falls, angles, a 1 for the loss, and response."""
    return 2 * len(island.mass) + 1 + len(island.sites)


def _transition(island: Island, step: float) -> Array:
    """Return the matrix that takes the vector one step on.

    In place of each responder's MW it leaves the fall that it will see half a step later.
    """
    nodes = len(island.mass)
    system = np.zeros((_width(island),) * 2)
    powers = -island.all_damping, -island.stiffness, island.loss[:, None], -island.sites.T
    system[:nodes] = np.hstack(powers) / island.mass[:, None]
    system[nodes : 2 * nodes, :nodes] = np.eye(nodes)
    half = expm(system * step / 2)
    whole = half @ half
    whole[2 * nodes + 1 :] = island.sites @ half[:nodes] @ whole
    return whole


def _responders(
    islands: Sequence[Island], width: int, step: float, times: int
) -> list[tuple[np.ndarray, Step]]:
    """Start each law for all islands together, with its responders' places among their vectors."""
    places: dict[Law, list[np.ndarray]] = defaultdict(list)
    data: dict[Law, list[Array]] = defaultdict(list)
    for i, island in enumerate(islands):
        first = i * width + 2 * len(island.mass) + 1
        for group in island.responders:
            places[group.law].append(first + np.arange(len(group.sites)))
            data[group.law].append(group.data)
            first += len(group.sites)
    return [(np.hstack(places[law]), law.start(np.hstack(data[law]), step, times)) for law in data]


def _run(islands: Sequence[Island], step: float, times: int) -> Iterator[Trace]:
    width = max(map(_width, islands))
    matrices = np.zeros((len(islands), width, width))
    vectors = np.zeros((times + 1, len(islands), width, 1))
    for i, island in enumerate(islands):
        own = _width(island)
        matrices[i, :own, :own] = _transition(island, step)
        vectors[0, i, 2 * len(island.mass)] = 1
    flat, responders = vectors.reshape(times + 1, -1), _responders(islands, width, step, times)
    with np.errstate(over="ignore", invalid="ignore"):  # what runs away is found in its trace
        for k in range(times):
            now = flat[k]
            for places, advance in responders:
                now[places] = advance(k, now[places])
            np.matmul(matrices, vectors[k], out=vectors[k + 1])
    for i, island in enumerate(islands):
        nodes, course = len(island.mass), vectors[:-1, i, : _width(island), 0].copy()
        fall, angle, _, response = np.split(course, [nodes, 2 * nodes, 2 * nodes + 1], axis=1)
        yield Trace(island, step, fall, angle, response)
