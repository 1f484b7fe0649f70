"""The limits of some system operators. docs/own-network.md gives the source of each figure."""

from typing import Any

from pypsa_regfreq.errors import InputError, suggestion


def _preset(
    rocof: float | None,
    nadir: float,
    qss: float,
    delivery: float,
    damping: float,
    rises: bool = False,
) -> dict[str, Any]:
    limits = {"rocof_max": rocof, "nadir_max": nadir, "qss_max": qss}
    limits["zenith_max"] = nadir if rises else None
    services = [{"name": "pfr", "delivery": delivery}]
    return limits | {"frequency": 50.0, "damping": damping, "services": services}


PRESETS = {
    "gb": _preset(rocof=1.0, nadir=0.8, qss=0.5, delivery=10.0, damping=0.005),
    "continental": _preset(rocof=1.0, nadir=0.8, qss=0.2, delivery=30.0, damping=0.01, rises=True),
    "nordic": _preset(rocof=None, nadir=1.0, qss=0.5, delivery=10.0, damping=0.005),
    "ireland": _preset(rocof=1.0, nadir=1.0, qss=0.5, delivery=10.0, damping=0.005, rises=True),
}


def preset_fields(name: object) -> dict[str, Any]:
    """Return the fields of a spec that a preset gives. Its name may be in any case."""
    if (fields := PRESETS.get(str(name).strip().lower())) is None:
        raise InputError(f"There is no preset {name!r}. {suggestion(name, PRESETS)}")
    return fields
