"""Gives a run a twin without security, to tell what security costs."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pypsa_regfreq.accounts.security_cost import compared
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.optimization.solving import detached_copy
from pypsa_regfreq.stochastic.runs.results import Run
from pypsa_regfreq.system.tables import require_network

FOLDER = "unsecured"


@dataclass(frozen=True)
class Twin:
    """The name of the run without security that another is compared with."""

    of: Hashable


def with_twins(runs: Any) -> Any:
    """Return the runs, and a twin of each that asks for one. Malformed runs pass as they are."""
    if not isinstance(runs, Mapping):
        return runs
    twins = {
        Twin(name): _twin(run)
        for name, run in runs.items()
        if isinstance(run, Mapping) and run.get("cost_of_security")
    }
    return {**runs, **twins}


def _twin(run: Mapping[str, Any]) -> dict[str, Any]:
    if run.get("hook") is None and run.get("spec") is None:
        raise InputError("There is no security to cost. Give a spec, or omit cost_of_security.")
    require_network(run.get("n"))
    out = None if run.get("out") is None else Path(run["out"]) / FOLDER
    own = {"n": detached_copy(run["n"]), "out": out}
    return {**run, **own, **dict.fromkeys(("hook", "spec", "save_cuts"))}


def compare_twins(finished: dict[Any, Run]) -> dict[Any, Run]:
    """Return the runs that were asked for, each with the comparison with its twin."""
    runs = {name: run for name, run in finished.items() if not isinstance(name, Twin)}
    for name, run in runs.items():
        if (twin := finished.get(Twin(name))) is not None and run.verification is not None:
            runs[name] = replace(run, verification=compared(run.verification, twin.network))
    return runs
