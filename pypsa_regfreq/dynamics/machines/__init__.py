"""The swing model with a node for each machine, on arrays."""

from pypsa_regfreq.dynamics.machines.grid import Grid
from pypsa_regfreq.dynamics.machines.island import Island, Responders
from pypsa_regfreq.dynamics.machines.laws import Governor, following
from pypsa_regfreq.dynamics.machines.outcome import Outcome, outcomes
from pypsa_regfreq.dynamics.machines.stepping import traces

__all__ = ["Governor", "Grid", "Island", "Outcome", "Responders", "following", "outcomes", "traces"]
