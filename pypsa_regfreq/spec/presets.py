"""The limits and services of some system operators.

docs/typical-data.md and docs/services.md give the source of each figure.
"""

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
    limits |= {"rocof_window": 0.5 if rocof else 0.0, "swing_damping": 0.05}
    return limits | {"frequency": 50.0, "damping": damping, "services": services}


PRESETS = {
    "gb": _preset(rocof=1.0, nadir=0.8, qss=0.5, delivery=10.0, damping=0.005),
    "continental": _preset(rocof=1.0, nadir=0.8, qss=0.2, delivery=30.0, damping=0.01, rises=True),
    "nordic": _preset(rocof=None, nadir=1.0, qss=0.5, delivery=10.0, damping=0.005),
    "ireland": _preset(rocof=1.0, nadir=1.0, qss=0.5, delivery=10.0, damping=0.005, rises=True),
}

# A lag of 0.3 times the seconds from start to full delivery gives 96% by then.
SERVICES: dict[str, dict[str, Any]] = {
    "dc": {
        "curve": [(0.015, 0), (0.2, 0.05), (0.5, 1)],
        "delay": 0.5,
        "lag": 0.15,
        "duration": 900,
    },
    "dm": {"curve": [(0.015, 0), (0.1, 0.05), (0.2, 1)], "delay": 0.5, "lag": 0.15},
    "dr": {"curve": [(0.015, 0), (0.2, 1)], "delay": 2, "lag": 2.4, "duration": 3600},
    "sffr": {"trigger": 0.3, "delivery": 30},
    "fcr": {"curve": [(0.01, 0), (0.2, 1)], "lag": 9},
    "ffr_497": {"trigger": 0.3, "delivery": 1.3, "duration": 30},
    "ffr_496": {"trigger": 0.4, "delivery": 1.0, "duration": 30},
    "ffr_495": {"trigger": 0.5, "delivery": 0.7, "duration": 30},
}


def service_fields(preset: object) -> dict[str, Any]:
    """Return the fields of a ready-made service. Its name may be in any case."""
    if (name := str(preset).strip().lower()) not in SERVICES:
        raise InputError(f"There is no ready-made service {preset!r}. {suggestion(name, SERVICES)}")
    return {"name": name} | SERVICES[name]


def preset_fields(name: object) -> dict[str, Any]:
    """Return the fields of a spec that a preset gives. Its name may be in any case."""
    if (fields := PRESETS.get(str(name).strip().lower())) is None:
        raise InputError(f"There is no preset {name!r}. {suggestion(name, PRESETS)}")
    return fields
