"""One run's inputs, checked and in a form that can be sent to a worker."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq import solving
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.hook import FrequencySecurity, require_hook
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.stochastic import operable, tree
from pypsa_regfreq.stochastic.forecast import Forecast, ForecastError, read_forecast
from pypsa_regfreq.stochastic.handover import read_state
from pypsa_regfreq.stochastic.horizon import Horizon, read_horizon
from pypsa_regfreq.stochastic.ledger import Ledger, State
from pypsa_regfreq.stochastic.storage import read_storage
from pypsa_regfreq.system import System, Tables
from pypsa_regfreq.system.soundness import require_sound
from pypsa_regfreq.system.units import Units, read_units


@dataclass(frozen=True)
class Options:
    """The keywords of `rolling_horizon` that shape a schedule."""

    seed: int = 0
    look_ahead: int = 24
    quantiles: Sequence[float] = tree.QUANTILES
    uncertain: Sequence[str] | None = None
    forecast: pd.DataFrame | None = None
    forecast_error: ForecastError = field(default_factory=ForecastError)
    mip_gap: float = 0.005
    exact: bool = False
    extra_functionality: solving.Extra | None = None
    extra_is_constant: bool = False
    solver_name: str | None = None
    solver_options: dict[str, Any] | None = None


@dataclass(frozen=True)
class Job:
    """What to schedule, and how."""

    n: pypsa.Network  # an operable copy, never the user's own
    formulation: Formulation | None
    options: Options
    solver: dict[str, Any]  # its name and options
    horizon: Horizon
    forecast: Forecast
    probabilities: Array
    ledger: Ledger
    start: State

    @property
    def system(self) -> System | None:
        """The frequency model; None when only energy is scheduled."""
        return None if self.formulation is None else self.formulation.system

    def state_after(self, state: State, first: int, rows: Array) -> State:
        """Return the state after `rows`, which record the hours from `first` on."""
        memory = max((units.memory for units in self.ledger.units), default=1)
        for at in range(max(len(rows) - memory, 0), len(rows)):
            state = self.ledger.advance(state, rows[at])
            if self.horizon.starts_afresh(hour := first + at + 1) and hour in self.horizon.hours:
                state = read_state(self.n, self.ledger.units, self.ledger.storage, hour)
        return state


def read_job(
    n: pypsa.Network, hook: FrequencySecurity | None, snapshots: Any, options: Options
) -> Job:
    """Check all that can be checked before a solver starts. `n` is left as it is."""
    operable.require_operable(n)
    _require_valid(options)
    horizon = read_horizon(n, snapshots, options.look_ahead)
    seen = Tables(n, n.snapshots[horizon.span.start : horizon.span.stop])
    require_sound(seen)
    formulation = None
    if hook is not None:
        formulation = Formulation.bind(n, require_hook(hook).coefficients, seen)
    system = None if formulation is None else formulation.system
    copy = operable.operable_copy(n, system)
    units, storage = read_units(copy), read_storage(copy)
    _require_time_to_start(units, horizon)
    probabilities = tree.branch_probabilities(options.quantiles)
    forecast = read_forecast(
        copy,
        horizon.span,
        options.uncertain,
        options.forecast,
        options.forecast_error,
        options.quantiles,
        options.seed,
    )
    solver = {"solver_name": options.solver_name, "solver_options": options.solver_options}
    first = horizon.hours.start
    return Job(
        n=copy,
        formulation=formulation,
        options=options,
        solver=solving.split_options(solver)[1],
        horizon=horizon,
        forecast=forecast,
        probabilities=probabilities if len(forecast.scores) > 1 else np.ones(1),
        ledger=Ledger(copy, system, units, storage),
        start=read_state(copy if horizon.starts_afresh(first) else n, units, storage, first),
    )


def _require_valid(options: Options) -> None:
    if not isinstance(options.seed, int | np.integer) or options.seed < 0:
        raise InputError(f"The seed is {options.seed!r}. Give a whole number of 0 or more.")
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
