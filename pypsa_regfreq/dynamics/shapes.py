"""One class for each shape of response. A share is of the scheduled MW, and a fall is in Hz."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pypsa_regfreq.dynamics.reduction import Array
from pypsa_regfreq.spec import Service


class Ramp(NamedTuple):
    """Response that rises by the clock, from `delay` to `delivery` seconds after the loss."""

    delay: float
    delivery: float

    def share(self, time: Array) -> Array:
        """Return the share that is delivered at each time (s) after the loss."""
        return np.interp(time, self, (0, 1))


@dataclass(frozen=True)
class Trigger:
    """A ramp whose clock starts when the region's own fall first passes `level`.

    Once it has been full for `held` seconds, it is withdrawn as fast as it came.
    """

    level: float
    ramp: Ramp
    held: float = np.inf

    def share(self, since: Array) -> Array:
        """Return the share that is delivered `since` seconds after it fired; -inf if it has not."""
        if np.isinf(self.held):
            return self.ramp.share(since)
        delay, delivery = self.ramp
        end = delivery + self.held
        return np.interp(since, (delay, delivery, end, end + delivery - delay), (0, 1, 1, 0))


@dataclass(frozen=True)
class Curve:
    """Response that follows the region's own fall: lag·dy/dt = share(Δf(t − delay)) − y."""

    falls: tuple[float, ...]
    shares: tuple[float, ...]
    delay: float = 0.0
    lag: float = 0.0

    def share(self, fall: ArrayLike) -> Array:
        """Return the share that each fall asks for."""
        return np.asarray(np.interp(np.asarray(fall), self.falls, self.shares))

    def steepest(self, low: ArrayLike = 0.0, high: ArrayLike = np.inf) -> Array:
        """Return the greatest slope (share for each Hz) at any fall from `low` to `high`."""
        falls = np.array(self.falls)
        met = np.less(np.asarray(low)[..., None], falls[1:])
        met &= np.greater(np.asarray(high)[..., None], falls[:-1])
        return np.asarray((met * np.diff(self.shares) / np.diff(falls)).max(-1))

    def steepest_chord(self, high: Array) -> Array:
        """Return the greatest ratio of share to fall, at any fall up to each `high` above 0."""
        falls = np.minimum(self.falls, high[..., None]).clip(min=1e-9)
        return np.asarray((self.share(falls) / falls).max(-1))


Shape = Ramp | Trigger | Curve


def shape_of(service: Service) -> Shape:
    """Return the shape of a service."""
    if service.curve is not None:
        falls, shares = zip(*service.curve, strict=True)
        return Curve(falls, shares, service.delay, service.lag)
    ramp = Ramp(service.delay, service.delivery)
    if service.trigger is None:
        return ramp
    return Trigger(service.trigger, ramp, service.duration if service.withdrawn else np.inf)
