"""Gives a run a twin without security, to tell what security costs."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pypsa_regfreq.accounts.security_cost import compared
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.hook import one_of
from pypsa_regfreq.optimization.solving import detached_copy
from pypsa_regfreq.readers.security import spec_of
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.spec.limits import BY_FIELD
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
    if (security := one_of(run.get("hook"), run.get("spec"))) is None:
        raise InputError("There is no security to cost. Give a spec, or omit cost_of_security.")
    require_network(run.get("n"))
    out = None if run.get("out") is None else Path(run["out"]) / FOLDER
    own: dict[str, Any] = {"n": detached_copy(run["n"]), "out": out}
    if run.get("extra_functionality") is not None:  # it may name our variables
        own["spec"] = _without_limits(spec_of(security))
    return {**run, **dict.fromkeys(("hook", "spec", "save_cuts")), **own}


def _without_limits(spec: SecuritySpec) -> SecuritySpec:
    """Return a spec with the same variables and no limit, not even that on a curve's swing."""
    none = dict.fromkeys(BY_FIELD)
    contingencies = tuple(c.model_copy(update={"limits": None}) for c in spec.contingencies)
    services = tuple(s.model_copy(update={"curve": None, "lag": 0.0}) for s in spec.services)
    return spec.model_copy(update=none | {"contingencies": contingencies, "services": services})


def compare_twins(finished: dict[Any, Run]) -> dict[Any, Run]:
    """Return the runs that were asked for, each with the comparison with its twin."""
    runs = {name: run for name, run in finished.items() if not isinstance(name, Twin)}
    for name, run in runs.items():
        if (twin := finished.get(Twin(name))) is not None and run.verification is not None:
            runs[name] = replace(run, verification=compared(run.verification, twin.network))
    return runs
