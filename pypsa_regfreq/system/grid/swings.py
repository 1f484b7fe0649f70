"""Finds a voltage or a reactance in the wrong unit, by how fast the regions would swing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pypsa

from pypsa_regfreq.dynamics import Array, islands
from pypsa_regfreq.dynamics.model import NO_INERTIA
from pypsa_regfreq.dynamics.reduction import swing_modes
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system.tables import static

# Of an island's slowest swing, in Hz. A small machine on a short line may truly swing much faster.
_SLOW, _FAST, _TOO_FAST = 0.02, 3.0, 6.0
_HIGHEST_VOLTAGE, _TRANSMISSION = 1500.0, 100.0  # kV


@dataclass(frozen=True)
class Ties:
    """What the stated voltages and reactances suggest, and how to mend them."""

    in_volts: str  # a sentence, or "" if nothing suggests it
    per_unit: str
    advice: str


def read_ties(n: pypsa.Network, spec: SecuritySpec) -> Ties:
    """Look at the spec's corridors, or else at the network's branches."""
    if spec.corridors is not None:
        names = np.array([f"{c.region0}-{c.region1}" for c in spec.corridors])
        x, kv = np.reshape([(c.reactance, c.voltage) for c in spec.corridors], (-1, 2)).T
        voltage, reactance, stated = "The voltage of corridor", "corridor's reactance", kv
        advice = "Give a corridor's voltage in kV, like v_nom, and its reactance in ohms, like x."
    else:
        lines, v_nom = static(n, "Line"), static(n, "Bus")["v_nom"]
        x = lines["x"].where(lines["type"] == "").to_numpy(float)
        kv = lines["bus0"].map(v_nom).to_numpy(float)
        v_nom = v_nom[v_nom.index.isin([*lines["bus0"], *lines["bus1"]])]
        names, stated = v_nom.index.to_numpy(), v_nom.to_numpy(float)
        voltage, reactance = "v_nom of Bus", "line's x"
        advice = (
            "Give v_nom in kV, a Line's x in ohms, and a Transformer's x per unit of its own s_nom."
        )
    in_volts = per_unit = ""
    if (high := stated > _HIGHEST_VOLTAGE).any():
        in_volts = f"{voltage} {some(names[high])} is {stated[high][0]:,.0f}, which looks like V. "
    if len(x) and (np.abs(x) < 1).all() and np.median(kv) >= _TRANSMISSION:
        per_unit = (
            f"Every {reactance} is below 1 ohm, which looks like per unit: on 100 MVA, multiply it "
            "by the square of the kV, over 100. "
        )
    return Ties(in_volts, per_unit, advice)


def swing_doubts(
    ties: Ties,
    stiffness: Array,
    inertia: Array,
    struck: dict[int, str],
    frequency: float,
    stated_state: bool = False,
) -> Iterator[str]:
    """Refuse a grid that cannot be real, and yield what is only doubtful.

    `inertia` is in MWs by region, and `struck` names the regions that have a loss. A
    `stated_state` is quick to simulate, and may explore a stiff grid on purpose.
    """
    for regions in islands(stiffness):
        name = next((struck[region] for region in regions if region in struck), None)
        own, spinning = stiffness[np.ix_(regions, regions)], inertia[regions] > NO_INERTIA
        if name is None or spinning.sum() < 2:
            continue
        slowest = swing_modes(own, inertia[regions] * spinning, frequency)[0][1]
        # With the inertia spread evenly, one light region cannot make the grid look stiff.
        even = swing_modes(own, inertia[regions][spinning].mean() * spinning, frequency)[0][1]
        suspect = ties.in_volts or (ties.per_unit if slowest > _FAST else "")
        rounded = float(f"{slowest:.3g}")
        message = (
            f"Region '{name}' and those joined to it would swing against each other at "
            f"{rounded:,g} Hz. That frequency is implausible: real grids swing at 0.1 to 3 Hz. "
            f"{suspect}{ties.advice}"
        )
        if even > frequency or (suspect and slowest > _TOO_FAST):
            if ties.in_volts or not stated_state:
                raise InputError(
                    f"{message} If the buses are truly so close, make them one region."
                )
            yield message
        elif slowest < _SLOW or (suspect and not ties.in_volts):
            yield message
    if ties.in_volts and stiffness.any():
        yield f"{ties.in_volts}{ties.advice}"


def fastest_swing(stiffness: Array, inertia: Array, frequency: float) -> float:
    """Return the frequency (Hz) of the fastest swing between regions; 0 if there is none."""
    spinning = inertia * (inertia > NO_INERTIA)
    return max(
        (
            float(swing_modes(stiffness[np.ix_(part, part)], spinning[part], frequency)[0][-1])
            for part in islands(stiffness)
            if spinning[part].any()
        ),
        default=0.0,
    )
