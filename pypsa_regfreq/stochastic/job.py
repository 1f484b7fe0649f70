"""One run's inputs, checked and in a form that can be sent to a worker."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.hook import FrequencySecurity, read_security
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.optimization import solving
from pypsa_regfreq.readers.security import Security
from pypsa_regfreq.spec.methods import CUTS
from pypsa_regfreq.stochastic import tree
from pypsa_regfreq.stochastic.forecast import Forecast, ForecastOptions, read_forecast
from pypsa_regfreq.stochastic.handover import read_conditions, read_origin
from pypsa_regfreq.stochastic.horizon import Horizon, read_horizon
from pypsa_regfreq.stochastic.ledger import InitialConditions, Ledger
from pypsa_regfreq.stochastic.pool import Pool
from pypsa_regfreq.stochastic.storage import Storage, read_storage
from pypsa_regfreq.stochastic.window import operable
from pypsa_regfreq.system import System, Tables
from pypsa_regfreq.system.checks.soundness import require_sound
from pypsa_regfreq.system.units import Units, read_units


@dataclass(frozen=True)
class Options(ForecastOptions):
    """The keywords of `rolling_horizon` that shape a schedule."""

    look_ahead: int | None = None
    step: int = 1
    mip_gap: float = 0.005
    exact: bool = False
    extra_functionality: solving.Extra | None = None
    extra_is_constant: bool = False
    solver_name: str | None = None
    solver_options: dict[str, Any] | None = None


@dataclass(frozen=True)
class Job:
    """What to schedule, and how."""

    n: pypsa.Network  # a copy with fixed capacities, never the user's own
    formulation: Formulation | None
    options: Options
    solver: dict[str, Any]  # its name and options
    horizon: Horizon
    forecast: Forecast
    probabilities: Array
    ledger: Ledger
    start: InitialConditions
    stated: dict[str, pd.DataFrame]  # the user's static tables, by component
    pool: Pool  # the cuts that the run starts with

    @property
    def system(self) -> System | None:
        """The frequency model; None when only energy is scheduled."""
        return None if self.formulation is None else self.formulation.system

    @property
    def longest_start(self) -> int:
        """The most snapshots from the order to start a unit until it generates."""
        return max((int(units.lead.max(initial=0)) for units in self.ledger.units), default=0)

    def conditions_after(
        self, initial: InitialConditions, first: int, records: Array
    ) -> InitialConditions:
        """Return the conditions that `records` leave. The first is of the snapshot at `first`."""
        memory = max((units.memory for units in self.ledger.units), default=1)
        for at in range(max(len(records) - memory, 0), len(records)):
            initial = self.ledger.advance(initial, records[at])
        if not len(records):
            return initial
        chosen = [
            self._chosen(storage, before, first, records)
            for storage, before in zip(self.ledger.storage, initial.chosen, strict=True)
        ]
        initial = replace(initial, chosen=tuple(chosen))
        return (
            initial.in_new_period() if self.horizon.opens_period(first + len(records)) else initial
        )

    def _chosen(self, storage: Storage, chosen: Array, first: int, records: Array) -> Array:
        """Return by how much the window in which a cycle last opened moved its start."""
        skipped = first - storage.first
        for at in np.flatnonzero(storage.chooses[skipped : skipped + len(records)].any(1)):
            result = partial(self.ledger.read, records[at], storage.component)
            moved = storage.moved(first + int(at), result)
            chosen = np.where(storage.chooses[skipped + at], moved, chosen)
        return chosen


def read_job(n: pypsa.Network, hook: Security | None, snapshots: Any, options: Options) -> Job:
    """Check all that can be checked before a solver starts. `n` is left as it is."""
    operable.require_operable(n)
    _require_valid(options)
    horizon = read_horizon(n, snapshots, options.look_ahead, options.step)
    seen = Tables(n, n.snapshots[horizon.span.start : horizon.span.stop])
    require_sound(seen)
    formulation, pool = (None, Pool()) if hook is None else _bind(n, hook, seen)
    system = None if formulation is None else formulation.system
    copy = operable.operable_copy(n, system)
    units = read_units(copy, plan=n)
    _require_time_to_start(units, horizon)
    probabilities = tree.branch_probabilities(options.quantiles)
    forecast = read_forecast(copy, horizon.span, options)
    solver = {"solver_name": options.solver_name, "solver_options": options.solver_options}
    storage = read_storage(copy, n, horizon, read_origin(n, horizon.hours.start), forecast.names)
    ledger = Ledger(copy, system, units, storage, horizon.step)
    return Job(
        n=copy,
        formulation=formulation,
        options=options,
        solver=solving.split_options(solver)[1],
        horizon=horizon,
        forecast=forecast,
        probabilities=probabilities if len(forecast.scores) > 1 else np.ones(1),
        ledger=ledger,
        start=read_conditions(n, copy, ledger, horizon),
        stated={
            c.name: c.static.drop(columns="obj", errors="ignore") for c in n.components.values()
        },
        pool=pool,
    )


def _bind(n: pypsa.Network, hook: Security, seen: Tables) -> tuple[Formulation, Pool]:
    """Return the formulation, and the first pool: the cuts of a file that a run has saved."""
    formulation = Formulation.bind_for_cuts(n, read_security(hook), seen)
    if formulation.coefficients is None or formulation.method is not CUTS:
        return formulation, Pool()
    return Formulation(formulation.system), Pool.of(formulation.coefficients)


def _require_valid(options: Options) -> None:
    if not isinstance(options.seed, int | np.integer) or options.seed < 0:
        raise InputError(f"The seed is {options.seed!r}. Give an integer of 0 or more.")
    if not isinstance(options.mip_gap, int | float) or not 0 <= options.mip_gap < 1:
        raise InputError(f"mip_gap is {options.mip_gap!r}. Give a share, such as 0.005 for 0.5%.")
    extra = options.extra_functionality
    if isinstance(extra, FrequencySecurity):
        raise InputError("Pass the hook as the second argument, so that each hour is verified.")
    if extra is not None and not callable(extra):
        raise InputError("Give extra_functionality as a function of (n, snapshots).")


def _require_time_to_start(units: tuple[Units, ...], horizon: Horizon) -> None:
    for u in units:
        if (late := u.lead >= horizon.look_ahead).any():
            raise InputError(
                f"{u.component} {some(u.names[late])} takes {u.lead[late].max():g} snapshots to "
                f"start, so a look-ahead of {horizon.look_ahead} would never start it. Give a "
                f"look-ahead of at least {u.lead.max() + 1:g}."
            )
