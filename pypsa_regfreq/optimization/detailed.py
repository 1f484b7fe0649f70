"""Tightens a secure schedule until it also passes with a node for each machine.

The model knows only each region's totals. So a cut is the tangent of the machine model to those
totals, and it is made deeper wherever the last one did not bring what it promised.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import SecurityError
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.optimization import feedback, solving
from pypsa_regfreq.optimization.search import Search
from pypsa_regfreq.spec.limits import QSS, SWING, Limit
from pypsa_regfreq.system import Event, Tables
from pypsa_regfreq.verification import Verification, judgement, verify_tables
from pypsa_regfreq.verification.detail import Figures, MachineModel, Trial

logger = logging.getLogger(__name__)

ROUNDS = 30
"""How often to simulate the machines, cut and solve again before giving up."""

_ROOM = 2e-3  # share of a limit that a cut keeps clear, so that the rounds end
_INERTIA_STEP, _STEP = 0.03, 0.01  # shares of the island's mean inertia, and of the loss
_EVENTS = 2  # in a case, only the worst are cut at once: the others often follow
_PROGRESS = 0.7  # share of its excess that may be left of a failure, before its cuts deepen
_RETREATS = 3  # how often cuts that leave no schedule are halved
_LESS = 0.8  # share of the response with curves that is left, where a swing lasts


@dataclass(frozen=True)
class _Tangent:
    """slopes·(state − origin) ≥ depth·excess, which mends one limit after one event in one case."""

    event: int
    case: int
    limit: Limit
    origin: Array
    slopes: Array
    excess: float
    depth: float = 1.0

    @property
    def failure(self) -> tuple[int, int, Limit]:
        return self.event, self.case, self.limit

    def cut(self, event: Event) -> Cut:
        at, vector = event.swing.layout, self.slopes.copy()
        constant = -self.slopes @ self.origin - self.depth * self.excess
        if constant >= 0 or event.fixed or event.has_transit:
            vector[at.constant] = constant
        else:  # so that it asks for nothing once the unit is off, or nothing flows
            vector[at.loss] += constant / self.origin[at.loss]
        scale = np.abs(vector[at.variables]).max() or 1.0
        return Cut(self.event, self.case, vector / scale, self.limit.name, self.origin)


def tighten(search: Search, solve: Callable[[], object], tables: Tables) -> Verification:
    """Return the verification by machine of a schedule that passes it, which `tables` then hold.

    They hold one that is secure by region. `solve` puts there the next that is, within the cuts.
    """
    last: dict[tuple[int, int, Limit], _Tangent] = {}
    held: list[Cut] = []
    for tried in range(ROUNDS + 1):
        proof = verify_tables(search.system, tables, machines=True)
        if proof.secure:
            return proof
        if tried == ROUNDS:
            break
        logger.info(
            "Round %d: INSECURE by machine in %d of %d snapshots. Cutting.",
            *(next(search.rounds), len(proof.insecure_snapshots), len(tables)),
        )
        assert proof.machines is not None
        new = [_deepened(t, last.get(t.failure)) for t in _tangents(proof.machines)]
        if not new:
            raise _could_not(proof, "no change in inertia or response is known to mend it")
        new, held = _solve_with(search, solve, new, held, proof)
        last |= {tangent.failure: tangent for tangent in new}
    raise _could_not(proof, f"{ROUNDS} rounds of cuts did not mend it")


def _deepened(new: _Tangent, last: _Tangent | None) -> _Tangent:
    stalled = last is not None and new.excess > _PROGRESS * last.excess
    return replace(new, depth=2 * last.depth) if last and stalled else new


def _solve_with(
    search: Search,
    solve: Callable[[], object],
    new: list[_Tangent],
    held: list[Cut],
    proof: Verification,
) -> tuple[list[_Tangent], list[Cut]]:
    """Solve with more cuts. Return the tangents and all cuts for machines, as they then stand.

    A tangent may ask for too much. If no schedule is left, the new ones are halved, and the old
    ones of their cases go.
    """
    regional = [cut for cut in search.cuts if cut not in held]
    others = [cut for cut in held if cut.case not in {t.case for t in new}]
    for _ in range(_RETREATS + 1):
        held = held + [t.cut(search.system.events[t.event]) for t in new]
        search.cuts, search.known_secure = regional + held, None
        try:
            solve()
        except solving.Infeasible:
            held, new = others, [replace(t, depth=t.depth / 2) for t in new]
        else:
            return new, held
    raise _could_not(proof, "the cuts that would mend it leave no schedule")


def _could_not(proof: Verification, why: str) -> SecurityError:
    return SecurityError(
        f"Could not find a schedule that is secure with detail='machines': {why}. "
        f"{proof.explain(1)} Add inertia, or response that is quicker or has a lower droop. A "
        "schedule that is secure by region exists, and detail='regions' returns it."
    )


def _tangents(model: MachineModel) -> list[_Tangent]:
    """Return a tangent for each limit that the worst events of each case break."""
    events, found = model.system.events, model.figures
    margins = judgement.margins(events, model.after, found.regions)
    shares = [m / judgement.scale_of(model.system, limit) for limit, m in margins.items()]
    worst = np.min(shares, axis=(0, -1)).argsort(0, kind="stable").argsort(0) < _EVENTS
    failing = worst & ~judgement.within_limits(margins).all(-1) | ~found.calms.all(-1)
    tangents, trials, spans = list[_Tangent](), list[Trial](), []
    for e, case in np.argwhere(failing).tolist():
        event = events[e]
        x = event.vectors(model.after[e][[case]])[0]
        broken = [limit for limit, m in margins.items() if m[e, case].min() < -judgement.ROUNDING]
        if SWING in broken or not found.calms[e, case].all():
            tangents += _less_with_curves(event, e, case, x)
            continue
        steps = _steps(event, x)
        states = event.states(np.vstack([x, x + np.diag(steps)[steps > 0]]))
        spans.append((e, case, x, steps, broken, slice(len(trials), len(trials) + len(states))))
        trials += [(e, case, states[[k]]) for k in range(len(states))]
    moved = model.measure(trials)
    for e, case, x, steps, broken, own in spans:
        for limit in broken:
            excess, slopes = _excess(events[e], limit, moved, own, x), np.zeros_like(x)
            slopes[steps > 0] = np.nan_to_num(excess[0] - excess[1:], neginf=0) / steps[steps > 0]
            # Where more seems to hurt, asking for less would only move the trouble.
            amounts = events[e].swing.layout.amounts
            slopes[amounts] = slopes[amounts].clip(min=0)
            if np.isfinite(excess[0]):
                tangents.append(_Tangent(e, case, limit, x, slopes, float(excess[0])))
    return tangents


def _steps(event: Event, x: Array) -> Array:
    """Return the step in each entry of a state. Demand, and other islands, get none."""
    at, island = event.swing.layout, event.island
    size = np.abs(x[at.loss]) + np.abs(x[at.transit]).sum()
    inertia = _INERTIA_STEP * (x[at.inertia] @ island) / island.sum() * island
    response = _STEP * size * np.outer(event.serving, island)
    return at.vector(inertia=inertia, response=response, loss=_STEP * size * (not event.fixed))


def _excess(event: Event, limit: Limit, found: Figures, trials: slice, x: Array) -> Array:
    """Return by how much each trial passes a limit, where the first does so most."""
    if limit is QSS:  # in MW, since without damping the fall itself has no bound
        room = _ROOM * abs(x[event.swing.layout.loss])
        return found.uncovered[trials, event.region] + room
    values = found.regions[limit][trials]
    return values[:, values[0].argmax()] - event.limits[limit] * (1 - _ROOM)


def _less_with_curves(event: Event, e: int, case: int, x: Array) -> Iterator[_Tangent]:
    """Ask for less of the response that can feed a swing, if there is any."""
    acting = np.outer(feedback.with_curve(event) & event.serving, event.island)
    curves = event.swing.layout.vector(response=acting)
    if (held := curves @ x) > 0:
        yield _Tangent(e, case, SWING, x, -curves, float((1 - _LESS) * held))
