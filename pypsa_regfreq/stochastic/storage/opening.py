"""Lets the window in which a cycle opens move its start away from the guess."""

import numpy as np
import pandas as pd

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.lp.expression import Expression, Values
from pypsa_regfreq.stochastic.storage import Storage
from pypsa_regfreq.system import columns
from pypsa_regfreq.system.tables import static


def define_start(frame: Frame, storage: Storage, positions: np.ndarray, weight: Array) -> None:
    """start = guess + shift, and the window ends at a level from which the cycle can close there.

    A shift and any shedding count as missing a firm limit, so the guess stands if the window has a
    schedule without either. `weight` is that of a cost for each MWh, as (case, 1).
    """
    c, names, levels = storage.component, storage.names, storage.levels
    root, last = positions[[0, -1]] - storage.origin
    if not (free := (storage.chooses & ~storage.whole)[positions[0] - storage.first]).any():
        return
    cases = np.arange(len(frame.tables))
    ahead, guess = (cases % len(positions))[:, None], storage.guess[root]
    opens, ends = free & (ahead == 0), free & (ahead == len(positions) - 1)
    soft, _, firm, _ = storage.final_prices(positions)

    def label(values: Array) -> Values:
        return frame.array(values, name=names)

    def miss(name: str, where: np.ndarray, price: Array) -> Expression:
        amount = frame.new(f"regfreq-{c}-miss_{name}", label(where))
        frame.charge(amount, label(price * weight))
        return amount

    low, high = np.where(opens, levels.start_range[:, root, None] - guess, 0)
    variable, every = f"regfreq-{c}-shift", label(np.ones(1, bool))
    shift = frame.new(variable, every, label(low.clip(max=0)), label(high.clip(min=0)))
    balance = compat.constraint(frame.model, f"{c}-energy_balance")
    balance.lhs += frame.model[variable] * pd.Series(levels.kept[root], names.rename("name"))
    # Dearer than a target, which a shift would otherwise meet for nothing.
    moved, unclosed = miss("start", opens, 1.5 * soft), miss("cycle", ends, firm)
    kept, gains = levels.until_close(last)
    gap = frame.of(f"{c}-{storage.level}", names) * label(kept)
    gap = gap - frame.expression(shift.labels[cases - ahead[:, 0]], 1.0, name=names)
    for end, sign, gain in (("upper", -1.0, gains[0]), ("lower", 1.0, gains[1])):
        frame.require(f"{c}-start_{end}", moved + shift * sign, ">=", 0, label(opens))
        side = label(sign * (guess - gain))
        frame.require(f"{c}-cycle_{end}", unclosed + gap * sign, ">=", side, label(ends))
    shedders = frame.labels("Generator-p", columns.shedders(static(frame.n, "Generator")).index)
    if shedders.size:
        once = np.arange(len(names)) == 0
        shed = frame.expression(shedders[:, None].repeat(len(names), axis=1), 1.0, name=names)
        frame.require(f"{c}-served", miss("served", once, 0 * soft) - shed, ">=", 0, label(once))
