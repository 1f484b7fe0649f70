"""Every module of release 639c5a1 imports, and every public name is where it was."""

import json
from importlib import import_module
from pathlib import Path

import pytest

import pypsa_regfreq as rf

RELEASED = json.loads((Path(__file__).parent / "data" / "released_paths.json").read_text())


def test_every_released_module_imports_and_exists_once():
    for name in RELEASED["modules"]:
        module = import_module(f"pypsa_regfreq.{name}")
        assert module is import_module(module.__name__) and module.__file__
    with pytest.raises(ModuleNotFoundError):
        import_module("pypsa_regfreq.stochastic.never_released")


def test_public_names_keep_their_import_paths():
    for path in RELEASED["names"]:
        module, _, name = path.rpartition(".")
        found = getattr(import_module(f"pypsa_regfreq.{module}"), name)
        package = rf.report if module.startswith("report.") else rf
        assert found is getattr(package, name, found) and found.__name__ == name
