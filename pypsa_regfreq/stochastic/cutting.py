"""The cuts of one window: what its look-ahead teaches, and which cuts give way if they must.

The secure set is not convex, so a cut may exclude secure states, above all far from where it was
made. A window that cuts leave without a schedule therefore drops the pool, and keeps each new cut
at its own node only. If that is not enough, the cuts are loosened by the least that will do.
"""

from collections.abc import Sequence

import numpy as np

from pypsa_regfreq.dynamics import Array, States
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.optimization.cuts import ROOM, cuts_for
from pypsa_regfreq.spec.limits import SWING
from pypsa_regfreq.stochastic.pool import Pool
from pypsa_regfreq.system import System
from pypsa_regfreq.system.ratings import ROUNDING
from pypsa_regfreq.verification import judgement

_TOLERANCE = 1e-4  # MW of a cut's slack that count as none
_LEAST_INERTIA = 1.0  # MWs; a fraction of a unit can leave less, which would swing absurdly fast
_NODES_AT_ONCE = 8  # whose cuts are shared; these often secure the others
_ROOT_TRIES = 3  # how often the root's cuts are loosened before it counts as beyond securing
_ROOT_PRICE = 1e3  # of loosening a cut at the root, where one in the look-ahead costs 1
_MOST_SPARE = 0.02  # share of its limit that a binding cut may leave unused


class WindowCuts:
    """The cuts of one step. With a `pool`, all cuts hold at every node, and the look-ahead is cut.

    Without one, they only repair the root. A cut's `case` is the node at which it was made.
    Cuts that are `firm` are never loosened.
    """

    def __init__(self, pool: Pool | None, firm: bool = False) -> None:
        self.firm = firm
        self.shared = self.learns = pool is not None
        self.made: list[Cut] = []
        self._old = () if pool is None else pool.cuts
        self._loosened: dict[Cut, float] = {}
        self.root_tries = 0  # how often a cut at the root was loosened
        self._eased: dict[Cut, Array] = {}  # MW by node
        self._spare: dict[bytes, Array] = {}

    @property
    def cuts(self) -> list[Cut]:
        """All cuts that are in force."""
        return [*self.made, *self._old]

    def add(self, cuts: Sequence[Cut]) -> None:
        """Take those of `cuts` that are new."""
        known = set(self.made)
        self.made += [cut for cut in cuts if cut not in known]

    def least_slack(self, nodes: np.ndarray) -> Array:
        """Return the slack that each cut must leave at `nodes`; -inf where it does not hold."""
        if self.shared:
            least = np.zeros((len(self.cuts), len(nodes)))
            for row, cut in zip(least, self.cuts, strict=True):
                row -= self._eased[cut][nodes] if cut in self._eased else 0.0
            return least
        own = nodes == np.array([cut.case for cut in self.made])[:, None]
        loosened = np.array([self._loosened.get(cut, 0.0) for cut in self.made])
        return np.where(own, -loosened[:, None], -np.inf)

    def ease(self, system: System, vectors: Array, nodes: np.ndarray) -> bool:
        """Give up some of the room that binding cuts keep clear at `nodes`, once. Say if any did.

        That room only serves to end the rounds, so no load should be shed for it.
        """
        if self._eased or not self.shared:
            return False
        # A cut's slack is in MW of loss, and the nadir grows at most with the square of the loss.
        room = ROOM / 2 * vectors[..., system.swing.layout.loss].clip(min=0)
        binding = (_slack(self.cuts, vectors) < _TOLERANCE) & np.isin(range(room.shape[1]), nodes)
        pairs = zip(self.cuts, binding, strict=True)
        self._eased = {cut: room[cut.event] / 2 * binds for cut, binds in pairs if binds.any()}
        return bool(self._eased)

    def stop_sharing(self) -> bool:
        """Drop the pool, and keep each new cut at its own node. Say if that changes anything."""
        changes = self.shared and bool(self.cuts)
        self.shared, self._old = False, ()
        return changes

    @property
    def prices(self) -> Array:
        """What it costs to loosen each cut by a MW."""
        return np.array([1.0 if cut.case else _ROOT_PRICE for cut in self.made])

    def loosen(self, amounts: Array) -> bool:
        """Loosen each cut by so many MW more, and say whether to go on.

        The root then comes as close to its cuts as it can, and simulation judges that state.
        """
        missed = [(c, mw) for c, mw in zip(self.made, amounts, strict=True) if mw > 0]
        for cut, amount in missed:
            self._loosened[cut] = self._loosened.get(cut, 0.0) + amount + _TOLERANCE
        self.root_tries += any(cut.case == 0 for cut, _ in missed)
        return bool(missed) and self.root_tries <= _ROOT_TRIES

    def learn(self, system: System, vectors: Array, nodes: np.ndarray) -> bool:
        """Simulate the look-ahead's `nodes`, cut those that are insecure, and say if any was.

        `vectors` holds the states as (event, node, entry).
        """
        after = _states(system, vectors)
        spare = self._spare_at(system, vectors, nodes).min((1, 2, 3))
        spare[np.isin(nodes, [0, *(cut.case for cut in self._loosened)])] = 0  # not to be cut here
        insecure = nodes[np.argsort(spare, kind="stable")[: (spare < 0).sum()]]
        count = len(self.made)
        if not self.shared and len(insecure):
            self.made += cuts_for(system, after, insecure)
        for _ in range(_NODES_AT_ONCE if self.shared else 0):
            if not len(insecure):
                break
            self.made += (new := cuts_for(system, after, insecure[:1]))
            insecure = insecure[1:][(_slack(new, vectors)[:, insecure[1:]] >= 0).all(0)]
        return len(self.made) > count

    def _spare_at(self, system: System, vectors: Array, nodes: np.ndarray) -> Array:
        """Return the share of each limit that is left to spare, as (node, limit, event, region).

        A state that the step has met before is not simulated again.
        """
        keys = [state.tobytes() for state in vectors.swapaxes(0, 1)[nodes]]
        new = {key: node for key, node in zip(keys, nodes, strict=True) if key not in self._spare}
        if new:
            after = _states(system, vectors[:, list(new.values())])
            margins = judgement.enforced_margins(system, after)
            shares = [
                (margin + judgement.ROUNDING) / judgement.scale_of(system, limit)
                for limit, margin in margins.items()
            ] or [np.full((len(after), len(new), system.size), np.inf)]  # the spec sets no limit
            self._spare.update(zip(new, np.moveaxis(np.array(shares), 2, 0).round(9), strict=True))
        return np.array([self._spare[key] for key in keys])

    def pool(self, system: System, vectors: Array, nodes: np.ndarray) -> Pool:
        """Return what the next step starts with, given the states of this one's schedule.

        A cut that binds where its own limit is still far off excludes secure states, and leaves.
        """
        spare = self._spare_at(system, vectors, nodes)
        limits = [limit.name for limit in system.enforced]
        binding, idle = [], []
        for cut, slack in zip(self.cuts, _slack(self.cuts, vectors)[:, nodes], strict=True):
            own = spare[slack < _TOLERANCE, limits.index(cut.limit), cut.event]
            if not len(own):
                idle.append(cut)
            elif (
                cut.limit == SWING.name
                or (own.min(1) if cut.region is None else own[:, cut.region]).max() <= _MOST_SPARE
            ):  # a swing that has died away shows no margin
                binding.append(cut)
        return Pool.bounded([*binding, *idle])


def _slack(cuts: Sequence[Cut], vectors: Array) -> Array:
    """Return each cut's slack (MW) at each node."""
    slack = [vectors[cut.event] @ cut.vector for cut in cuts]
    return np.reshape(slack, (len(cuts), vectors.shape[1]))


def _states(system: System, vectors: Array) -> tuple[States, ...]:
    at = system.swing.layout
    vectors = at.without_rounding(vectors)
    vectors[..., at.inertia] *= vectors[..., at.inertia] >= _LEAST_INERTIA
    for part in (at.loss, at.transit):
        vectors[..., part] *= np.abs(vectors[..., part]) > ROUNDING
    return tuple(event.states(x) for x, event in zip(vectors, system.events, strict=True))
