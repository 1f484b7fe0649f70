"""The note in a network's `meta` that it holds typical data."""

from collections.abc import Iterable

import pypsa

from pypsa_regfreq.errors import some

KEY = "regfreq_typical_data"  # apart from "regfreq", which each solve writes anew


def typical_carriers(n: pypsa.Network) -> list[str]:
    """Return the carriers for which typical data were filled in."""
    noted = n.meta.get(KEY) or []
    return [str(carrier) for carrier in (noted if isinstance(noted, list) else [noted])]


def record(n: pypsa.Network, carriers: Iterable[str]) -> None:
    """Add carriers to the note."""
    if noted := sorted({*typical_carriers(n), *carriers}):
        n.meta = {**n.meta, KEY: noted}


def typical_note(n: pypsa.Network) -> str:
    """Return what a reader of the results must know; "" if no typical data were used."""
    if not (carriers := typical_carriers(n)):
        return ""
    return (
        f"The inertia and response of {some(carriers, 12)} rest on typical data, not on the "
        "plants' own. The verdict holds as far as the real plants match them."
    )
