"""What each service's ramp has delivered by a time after the loss."""

import numpy as np
from numpy.typing import NDArray

from pypsa_regfreq.spec import SecuritySpec


def ramp_shares(spec: SecuritySpec, time: float) -> NDArray[np.float64]:
    """Return the share of each service that is delivered at `time` (s)."""
    return np.array([np.interp(time, (s.delay, s.delivery), (0, 1)) for s in spec.services])


def ramp_energies(spec: SecuritySpec, time: float) -> NDArray[np.float64]:
    """Return ∫ramp up to `time` (s) for each service, in MWs per MW."""
    delay, delivery = np.array([(s.delay, s.delivery) for s in spec.services]).T
    ramping = np.clip(time, delay, delivery) - delay
    return ramping * ramp_shares(spec, time) / 2 + (time - delivery).clip(min=0)
