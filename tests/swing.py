"""The swing equation by a general integrator, as a check that shares no code with the package."""

import numpy as np
from scipy.integrate import solve_ivp


def deviations(ties, inertia, imbalance, response, damping=0.0, delivery=10.0):
    """Return frequency above nominal (Hz) and its slope, as (node, time), after a deficit (MW).

    `ties` maps pairs of nodes to ohms at 400 kV. Response is signed, and ramps from the start.
    """
    mass, size = np.asarray(inertia, float) / 25, len(inertia)
    stiffness = np.zeros((size, size))
    for (i, j), ohms in ties.items():
        stiffness[[i, j, i, j], [i, j, j, i]] += (
            2 * np.pi * 400**2 / ohms * np.array([1, 1, -1, -1])
        )

    def slope(t, y):
        power = np.multiply(response, min(t / delivery, 1)) - imbalance - damping * y[:size]
        return np.r_[(power - stiffness @ y[size:]) / mass, y[:size]]

    times = np.linspace(0, delivery, 4001)
    y = solve_ivp(slope, (0, delivery), np.zeros(2 * size), "DOP853", times, rtol=1e-8, atol=1e-9).y
    return y[:size], np.transpose(
        [slope(t, state)[:size] for t, state in zip(times, y.T, strict=True)]
    )
