"""Keeps the import path of every released module that has moved since."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# By released package and present package: the modules that kept their names.
_MOVES = {
    ("", "optimization."): "cuts diagnosis solving",
    ("", "verification."): "judgement",
    ("system.", "verification."): "balance caveats",
    ("system.", "system.grid."): "branches",
    ("system.", "system.providers."): "fleet supply",
    ("system.", "system.checks."): "soundness spelling",
    ("report.", "accounts."): "costs energy weights wording",
    ("stochastic.", "lp."): "program search sifting solvers substitution",
    ("stochastic.", "stochastic.window."): "exact inputs operable positions template",
    ("stochastic.", "stochastic.runs."): "booking checkpoint chunks cluster fingerprint results",
}
MOVED = {old + m: new + m for (old, new), names in _MOVES.items() for m in names.split()} | {
    "limits": "files.size_limits",
    "schedules": "optimization.schedule_file",
    "stochastic.updates": "stochastic.window.slicing",
    "system.schedule": "verification.operation",
}
_PREFIX = "pypsa_regfreq."


class _Moved(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        return ModuleSpec(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        # Both paths give the same module, so that its classes and state exist once.
        present = MOVED[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = import_module(_PREFIX + present)


def keep_released_paths() -> None:
    """Let Python find moved modules under their released names."""
    sys.meta_path.insert(0, _Moved())  # first, or a folder left by an upgrade would shadow one
