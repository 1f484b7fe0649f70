"""What each service can have delivered by a time after the loss.

For a ramp that is exact. For a service that follows frequency it is a bound, which holds in every
state that keeps the limits. The spec comes later in the order of imports, so it is typed `Any`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pypsa_regfreq.spec.service import Service

_Array = NDArray[np.float64]
_SLICES = 2000


@dataclass(frozen=True)
class Fall:
    """The deepest (Hz) and steepest (Hz/s, over a `window` of s) that any region may fall."""

    nadir: float = np.inf
    rocof: float = np.inf
    window: float = 0.0

    def by(self, time: _Array) -> _Array:
        """Return the most that a region can have fallen by each time above 0."""
        counted = self.window * np.ceil(time / self.window) if self.window else time
        return np.minimum(self.nadir, self.rocof * counted)

    def mean(self, time: float) -> float:
        """Return the most that the fall can average up to `time`, given a nadir or a window."""
        if self.window:
            edges = np.r_[np.arange(0, time, self.window), time]
            return float(np.diff(edges) @ self.by((edges[1:] + edges[:-1]) / 2) / time)
        return self.nadir * (1 - min(self.nadir / self.rocof, time) / time / 2)

    def reaches(self, level: float) -> float:
        """Return the earliest time at which a region can reach `level`."""
        if level > self.nadir:
            return np.inf
        time = level / self.rocof
        return max(np.ceil(time / self.window) - 1, 0) * self.window if self.window else time


def ramp_shares(spec: Any, time: float) -> _Array:
    """Return the share of each ramp that is delivered at `time` (s)."""
    return np.array([np.interp(time, (s.delay, s.delivery), (0, 1)) for s in spec.services])


def ramp_energies(spec: Any, time: float) -> _Array:
    """Return ∫ramp up to `time` (s) for each service, in MWs per MW."""
    return np.array([_ramp_energy(service, time) for service in spec.services])


def most_energies(spec: Any, fall: Fall, time: float) -> _Array:
    """Return the most that each service can have given by `time` (s), in MWs per MW."""
    return np.array([_most_energy(service, fall, time) for service in spec.services])


def settled_shares(spec: Any, fall: Fall, settled: float) -> _Array:
    """Return the most that each service gives with frequency `settled` so many Hz away."""

    def share(service: Service) -> float:
        if service.curve is not None:
            return float(np.interp(settled, *np.transpose(service.curve)))
        # A trigger may fire on the way, or as frequency settles after the horizon.
        return float((service.trigger or 0) <= max(fall.nadir, settled) and not service.withdrawn)

    return np.array([share(service) for service in spec.services])


def _ramp_energy(service: Service, time: float) -> float:
    ramp = service.delay, service.delivery
    ramping = np.clip(time, *ramp) - service.delay
    return float(ramping * np.interp(time, ramp, (0, 1)) / 2 + max(time - service.delivery, 0))


def _most_energy(service: Service, fall: Fall, time: float) -> float:
    if service.curve is None:
        return _ramp_energy(
            service, time - (fall.reaches(service.trigger) if service.trigger else 0)
        )
    if (acting := time - service.delay) <= 0:
        return 0.0
    # Each slice takes its deepest fall, and the most that the lag can have let through by the end.
    edges = np.linspace(0, acting, _SLICES + 1, dtype=np.float64)
    asked = np.interp(fall.by(edges[1:]), *np.transpose(service.curve))
    through = -np.expm1((edges[:-1] - acting) / service.lag) if service.lag else 1
    return float(np.mean(asked * through) * acting)
