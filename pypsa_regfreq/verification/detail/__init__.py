"""Simulates a schedule with a node for each machine that it shows to be online."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from typing import Literal

import numpy as np

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.dynamics.following import SteppedModel
from pypsa_regfreq.dynamics.machines import Island, Outcome, outcomes, traces
from pypsa_regfreq.dynamics.state import BALANCED
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.spec import HORIZON
from pypsa_regfreq.spec.limits import NADIR, QSS, ROCOF, SWING, ZENITH, Limit
from pypsa_regfreq.system import System, Tables
from pypsa_regfreq.verification.detail.model import Aftermath
from pypsa_regfreq.verification.detail.network import Network
from pypsa_regfreq.verification.detail.providers import Providers
from pypsa_regfreq.verification.operation import Operation

Detail = Literal["regions", "machines"]

Trial = tuple[int, int, States]
"""An event, a case, and one state after that event."""

_AT_ONCE = 200  # islands in memory


def by_machine(detail: object) -> bool:
    """Whether the user's `detail` asks for a node for each machine."""
    if not isinstance(detail, str) or detail not in ("regions", "machines"):
        raise InputError(f"detail is {detail!r}. Give 'regions' or 'machines'.")
    return detail == "machines"


@dataclass(frozen=True)
class Figures:
    """What was measured in some trials. Each array is (trial, region), unless it is reshaped."""

    regions: dict[Limit, Array]
    machines: dict[Limit, Array]  # of each region's worst machine; its own, if it has none
    worst: dict[Limit, np.ndarray]  # that machine's name
    calms: np.ndarray  # False where a swing lasts or grows, or cannot be simulated
    uncovered: Array  # MW that the region's island would lack, settled at the limit
    hidden: Array  # Hz/s of RoCoF that only a window which begins before the loss shows


class MachineModel:
    """A schedule's machines on its grid, with the inertia and response that it is credited."""

    def __init__(self, system: System, shown: Tables, operation: Operation) -> None:
        self.system, self.tables, self.after = system, shown, operation.after
        self._network, self.providers = Network(system, shown), Providers(system, shown, operation)

    def aftermath(self, e: int, case: int, state: States) -> Aftermath:
        """Return what event `e` leaves in a case, with the regional totals of `state`."""
        event = self.system.events[e]
        return Aftermath(self.system.spec, self._network, self.providers, event, case, state)

    @cached_property
    def figures(self) -> Figures:
        """Those of every event in every case. Each array is (event, case, region)."""
        shape = len(self.after), len(self.after[0])
        found = self.measure([(e, c, self.after[e][[c]]) for e, c in product(*map(range, shape))])
        parts = (found.regions, found.machines, found.worst)
        regions, machines, worst = ({x: v.reshape(*shape, -1) for x, v in p.items()} for p in parts)
        rest = (
            values.reshape(*shape, -1) for values in (found.calms, found.uncovered, found.hidden)
        )
        return Figures(regions, machines, worst, *rest)

    def trace(self, e: int, case: int, times: Array) -> Array | None:
        """Return the fall (Hz) as (region, time); None if nothing moves, or it has no bound."""
        state = self.after[e][[case]]
        aftermath = self.aftermath(e, case, state)
        island = _simulable(aftermath) if (state.loss > BALANCED).any() else None
        if island is None or not island.restoring:
            return None
        ((_, trace),) = traces([island], HORIZON)
        fall, steps = np.zeros((self.system.size, len(times))), np.arange(len(trace.fall))
        for region, values in zip(aftermath.regions, island.regions @ trace.fall.T, strict=True):
            fall[region] = np.interp(times / trace.step, steps, values)
        return fall

    def measure(self, trials: Sequence[Trial]) -> Figures:
        """Simulate each trial."""
        shape, limits = (len(trials), self.system.size), self.system.limits
        swinging = [limit for limit in limits if limit not in (QSS, SWING)]
        found = Figures(
            {limit: np.zeros(shape) for limit in limits},
            {limit: np.zeros(shape) for limit in swinging},
            {limit: np.full(shape, "", object) for limit in swinging},
            np.ones(shape, bool),
            np.zeros(shape),
            np.zeros(shape),
        )
        built = self._islands(trials, found)
        while batch := list(islice(built, _AT_ONCE)):
            results = outcomes([x[2] for x in batch], HORIZON, self.system.spec.rocof_window)
            for (t, aftermath, island), outcome in zip(batch, results, strict=True):
                self._record(found, t, trials[t], aftermath, outcome)
                allowed = self.system.events[trials[t][0]].limits.get(QSS, 0.0)
                found.uncovered[t, aftermath.regions] = island.uncovered(allowed, outcome.deepest)
        return found

    def _islands(
        self, trials: Sequence[Trial], found: Figures
    ) -> Iterator[tuple[int, Aftermath, Island]]:
        """Yield the trials to simulate. Those that cannot be are recorded as unbounded."""
        for t, (e, case, state) in enumerate(trials):
            if (state.loss <= BALANCED).all():
                continue
            aftermath = self.aftermath(e, case, state)
            if (island := _simulable(aftermath)) is not None:
                yield t, aftermath, island
                continue
            found.calms[t, aftermath.regions] = not len(aftermath.machines)
            for limit, values in (*found.regions.items(), *found.machines.items()):
                values[t, aftermath.regions] = np.inf if limit.applies(self._rises(e)) else 0

    def _rises(self, e: int) -> bool:
        return self.system.events[e].rises

    def _fed_both_ways(self, e: int, state: States) -> float:
        """Return the regional model's lasting swing, where the machines see only half its feed."""
        swing = self.system.events[e].swing
        if isinstance(swing, SteppedModel) and swing.fed_both_ways(state)[0]:
            return float(swing.swing(state).max())
        return 0.0

    def _record(
        self, found: Figures, t: int, trial: Trial, aftermath: Aftermath, outcome: Outcome
    ) -> None:
        regions, machines, (e, _, state) = aftermath.regions, aftermath.machines, trial
        found.calms[t, regions], found.regions[QSS][t, regions] = outcome.calms, outcome.settled
        if SWING in found.regions:
            found.regions[SWING][t, regions] = max(outcome.swing, self._fed_both_ways(e, state))
        if outcome.calms:
            found.hidden[t, regions] = (outcome.rocof - outcome.rocof_after)[: len(regions)]
        member = regions[:, None] == self.providers.region[machines]
        extreme = ZENITH if self._rises(e) else NADIR
        for limit, values in ((ROCOF, outcome.rocof), (extreme, outcome.nadir)):
            own, of_nodes = np.split(values, [len(regions)])
            if limit is ROCOF:  # as in the regional model
                own = np.where(state.loss_without_inertia[0, regions], np.inf, own)
            each = np.where(member, of_nodes[aftermath.node], -np.inf)
            found.regions[limit][t, regions] = own
            found.machines[limit][t, regions] = np.maximum(each.max(1), own)
            found.worst[limit][t, regions] = self.providers.names[machines[each.argmax(1)]]


def _simulable(aftermath: Aftermath) -> Island | None:
    if not len(aftermath.machines):
        return None
    try:
        island = aftermath.island()
    except RuntimeError:  # reactances that cancel each other leave the grid singular
        return None
    return island if np.isfinite([*island.loss, island.stiffness.sum()]).all() else None
