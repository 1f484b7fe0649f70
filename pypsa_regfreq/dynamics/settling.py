"""Where an island's frequency settles, with response of any shape."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pypsa_regfreq.dynamics.reduction import Array
from pypsa_regfreq.dynamics.shapes import Curve, Ramp, Shape, Trigger
from pypsa_regfreq.dynamics.state import BALANCED, States


def settled_fall(
    shapes: Sequence[Shape], states: States, regions: NDArray, fired: NDArray[np.bool_]
) -> Array:
    """Return the least fall (Hz) at which response and damping in `regions` cover the loss.

    `fired` says where triggers have fired, as (state, service, region). One that the settled fall
    would pass fires sooner or later. One that is withdrawn again counts for nothing.
    """
    response, damping = states.response[..., regions], states.damping[:, regions].sum(1)
    falls = np.unique([0.0, *(f for x in shapes if isinstance(x, Curve) for f in x.falls)])
    lasting = {s: x for s, x in enumerate(shapes) if isinstance(x, Trigger) and np.isinf(x.held)}
    deficit = states.loss[:, regions].sum(1)[:, None] - np.outer(damping, falls)
    for s, shape in enumerate(shapes):
        if isinstance(shape, Curve):
            deficit -= np.outer(response[:, s].sum(1), shape.share(falls))
        elif isinstance(shape, Ramp):
            deficit -= response[:, s].sum(1)[:, None]
        elif s in lasting:
            deficit -= (response[:, s] * fired[:, s]).sum(1)[:, None]
    for s, trigger in sorted(lasting.items(), key=lambda item: item[1].level):
        late = _balance(deficit, falls, damping) > trigger.level
        deficit -= (late * (response[:, s] * ~fired[:, s]).sum(1))[:, None]
    return _balance(deficit, falls, damping)


def _balance(deficit: Array, falls: Array, damping: Array) -> Array:
    """Return the least fall at which no deficit is left. Beyond `falls`, only damping adds more."""
    covered, each = deficit <= BALANCED, np.arange(len(deficit))
    high = covered.argmax(1)
    low = (high - 1).clip(min=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        part = deficit[each, low] / (deficit[each, low] - deficit[each, high].clip(max=0))
        within = np.where(high > 0, falls[low] + part * (falls[high] - falls[low]), 0)
        return np.where(covered.any(1), within, falls[-1] + deficit[:, -1] / damping)
