"""States that only just keep a set of constraints, and the search among them for insecure ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_regfreq.coefficients import Constraint, Interval, Margin
from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.fitting.domain import Domain, Fit, slide
from pypsa_regfreq.spec.limits import ROCOF, Limit

Admits = Callable[[States], np.ndarray]

_REACH = 10.0  # log-odds by which a point may slide


def admitted_by(constraints: Sequence[Constraint], intervals: Sequence[Interval] = ()) -> Admits:
    """Return the test of whether states keep all `constraints`, and all those of some interval."""
    always = np.array([c.vector for c in constraints])
    choices = [np.array([c.vector for c in interval.rows]) for interval in intervals]

    def admits(states: States) -> np.ndarray:
        x = states.vectors.T
        kept = np.ones(len(states), bool)
        if len(always):
            kept &= (always @ x >= 0).all(0)
        if choices:
            kept &= np.any([(choice @ x >= 0).all(0) for choice in choices], axis=0)
        return kept

    return admits


@dataclass(frozen=True)
class Edge:
    """Points just `inside` a set, and their neighbours just `outside`.

    Where a path never leaves the set, both are its lowest point. `reachable` marks the starting
    points whose path enters the set at all.
    """

    inside: Array
    outside: Array
    reachable: np.ndarray


def to_edge(domain: Domain, points: Array, moving: Array, admits: Admits, steps: int = 22) -> Edge:
    """Slide the `moving` coordinates of points to the edge; drop those that never get inside.

    `moving` is 1 where more leads inside, and -1 where less does.
    """

    def at(shift: Array) -> Array:
        return slide(points, np.exp(moving * shift[:, None]))

    reachable = admits(domain.states(at(np.full(len(points), _REACH))))
    # With each coordinate in one piece of memory, the steps below run several times as fast.
    points, moving = np.asfortranarray(points[reachable]), np.asfortranarray(moving[reachable])
    low, high = np.full(len(points), -_REACH), np.full(len(points), _REACH)
    for _ in range(steps):
        middle = (low + high) / 2
        inside = admits(domain.states(at(middle)))
        low, high = np.where(inside, low, middle), np.where(inside, middle, high)
    return Edge(at(high), at(low), reachable)


def levers(domain: Domain, limit: Limit, rng: np.random.Generator, count: int) -> Array:
    """Choose what slides for each point: one of the parts that mend the limit, or both."""
    choice = rng.integers(3, size=(count, 1)) if len(limit.mended_by) > 1 else 1
    moving = np.zeros((count, len(domain.low)))
    for part, left_out in zip(limit.mended_by, (2, 0), strict=False):
        moving[:, getattr(domain.layout, part)] = choice != left_out
    return moving


def binding_states(
    domain: Domain,
    limit: Limit,
    admits: Admits,
    others: Admits,
    rng: np.random.Generator,
    count: int,
) -> States:
    """Draw up to `count` states at the edge of `admits` where `others` are not what binds."""
    found, total = [], 0
    for attempt in range(20):
        edge = to_edge(domain, domain.draw(rng, count), levers(domain, limit, rng, count), admits)
        outside = domain.states(edge.outside)
        found.append(domain.states(edge.inside[others(outside) & ~admits(outside)]))
        total += len(found[-1])
        if total >= count or (attempt > 1 and not total):
            break
    return States.join(found)[:count]


def most_dangerous(
    domain: Domain,
    limit: Limit,
    admits: Admits,
    rng: np.random.Generator,
    effort: int,
    suspects: Array | None = None,
) -> tuple[States, Array]:
    """Search the admitted states for a limit's worst value; return all that were simulated.

    An optimiser ends in corners, so the search starts in many, and at the points `suspects`. It
    climbs from the worst.
    """
    at = domain.layout
    tried: list[tuple[States, Array]] = []

    def simulate(points: Array) -> tuple[Array, Array]:
        moving = levers(domain, limit, rng, len(points))
        points, values = points.copy(), np.full(len(points), -np.inf)
        if domain.loss_varies:
            # Only the loss can bring a corner of inertia and response to the edge.
            by_loss = rng.random(len(points)) < 0.4
            moving[by_loss] = at.vector(loss=-1)[at.variables]
            points[by_loss, at.loss] = 0.5
        reachable = admits(domain.states(slide(points, np.exp(moving * _REACH))))
        edge = to_edge(domain, points[reachable], moving[reachable], admits, steps=16).inside
        # More inertia is not always safer, so some admitted points stay where they are.
        stays = admits(domain.states(points[reachable])) & (rng.random(len(edge)) < 0.1)
        points[reachable] = np.where(stays[:, None], points[reachable], edge)
        states = domain.states(points[reachable])
        values[reachable] = domain.worst(limit, states)
        tried.append((states, values[reachable]))
        return points, values

    starts = _cornered(domain, domain.draw(rng, effort), rng, rng.random((effort, 1)))
    points, values = simulate(starts if suspects is None else np.vstack([starts, suspects]))
    best = np.argsort(-values)[: len(points) // 12]
    points, values = points[best], values[best]
    for spread in (0.2, 0.15, 0.1, 0.1, 0.05, 0.03):
        children = np.repeat(points, 4, axis=0)
        changed = rng.random(children.shape) < max(0.25, 2 / children.shape[1])
        step = changed * rng.normal(0, spread, children.shape)
        # Steps in proportion suit points near a face, where the edge lies if the range is wide.
        children[::2] = slide(children[::2], np.exp(8 * step[::2]))
        children[1::2] = (children[1::2] + step[1::2]).clip(0, 1)
        children, results = simulate(_cornered(domain, children, rng, spread / 3))
        fittest = results.reshape(-1, 4).argmax(1) + 4 * np.arange(len(points))
        better = results[fittest] > values
        points[better], values[better] = children[fittest[better]], results[fittest[better]]
    return States.join([states for states, _ in tried]), np.concatenate([v for _, v in tried])


def _cornered(
    domain: Domain, points: Array, rng: np.random.Generator, share: Array | float
) -> Array:
    """Push a share of the coordinates onto a face, or a hair inside the lower one.

    About one region goes to the upper face. With more, most states would be far from the edge.
    """
    upper = points > max(0.5, 1 - 1 / domain.layout.regions)
    faces = np.where(upper, 1.0, rng.choice([0.0, 1e-9], points.shape))
    return np.where(rng.random(points.shape) < share, faces, points)


def measure_margin(
    domain: Domain, limit: Limit, fit: Fit, rng: np.random.Generator, count: int
) -> Margin | None:
    """Simulate fresh states at which the fit for `limit` binds; None if it never does."""
    constraints, intervals = fit
    if limit is ROCOF:
        constraints, intervals = [c for c in constraints if c.exact or c.limit == limit.name], []
    others = admitted_by([c for c in constraints if c.exact or c.limit != limit.name])
    states = binding_states(domain, limit, admitted_by(constraints, intervals), others, rng, count)
    if not len(states):
        return None
    worst = domain.worst(limit, states)
    if limit is ROCOF and any(np.min(c.response) < 0 for c in constraints if not c.exact):
        # A fitted constraint secures the loss's own region too.
        worst = limit.measure(domain.event.swing, states).max(1)
    margin = domain.allowed[limit] - worst
    # The single-frequency constraints admit states in which a region's fall is unbounded.
    finite = margin.clip(min=-1e6)
    return Margin(
        samples=len(states),
        insecure=int((margin < 0).sum()),
        least=round(float(finite.min()), 5),
        mean=round(float(finite.mean()), 5),
        median=round(float(np.median(finite)), 5),
        worst=round(float(finite.max()), 5),
    )
