"""The swing model, on arrays. It knows nothing of PyPSA or of solvers."""

from pypsa_regfreq.dynamics.model import SwingModel
from pypsa_regfreq.dynamics.reduction import Array, islands, laplacian
from pypsa_regfreq.dynamics.state import Layout, States

__all__ = ["Array", "Layout", "States", "SwingModel", "islands", "laplacian"]
