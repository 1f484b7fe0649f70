"""The swing model, on arrays. It knows nothing of PyPSA or of solvers."""

from pypsa_regfreq.dynamics.model import Array, Excursion, States, SwingModel
from pypsa_regfreq.dynamics.reduction import islands, laplacian

__all__ = ["Array", "Excursion", "States", "SwingModel", "islands", "laplacian"]
