"""The scheduler's entry points."""

import inspect
import logging
from collections.abc import Hashable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pypsa
from tqdm.auto import tqdm

from pypsa_regfreq import files
from pypsa_regfreq.errors import InputError, RegfreqError, suggestion
from pypsa_regfreq.hook import FrequencySecurity
from pypsa_regfreq.optimization import solving
from pypsa_regfreq.stochastic.forecast import ForecastError
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.runs import cluster, spreading
from pypsa_regfreq.stochastic.runs.booking import Booking, Progress
from pypsa_regfreq.stochastic.runs.checkpoint import Checkpoint
from pypsa_regfreq.stochastic.runs.results import Run
from pypsa_regfreq.stochastic.stepping import Stepper
from pypsa_regfreq.stochastic.tree import QUANTILES
from pypsa_regfreq.system.notices import warns_once

logger = logging.getLogger(__name__)

Name = TypeVar("Name", bound=Hashable)
_FOR_ALL_RUNS = ("workers", "client", "progress")


def rolling_horizon(
    n: pypsa.Network,
    hook: FrequencySecurity | None = None,
    snapshots: Any = None,
    *,
    seed: int = 0,
    look_ahead: int = 24,
    quantiles: Sequence[float] = QUANTILES,
    uncertain: Sequence[str] | None = None,
    forecast: pd.DataFrame | None = None,
    forecast_error: ForecastError = ForecastError(),  # noqa: B008
    mip_gap: float = 0.005,
    exact: bool = False,
    extra_functionality: solving.Extra | None = None,
    extra_is_constant: bool = False,
    solver_name: str | None = None,
    solver_options: dict[str, Any] | None = None,
    out: files.PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> Run:
    """Schedule `snapshots` one by one, each as the root of a tree of forecasts, and prove each.

    The results land in `n`. With no `hook`, only energy is scheduled. A window that fails stops
    the run with an error that names it; the hours before it are kept.

    The tree spans `look_ahead` snapshots, and branches into `quantiles` of the `forecast_error` of
    the `uncertain` generators (by default, those whose carrier contains "wind"). Its median is
    `forecast` (their p_max_pu), or else the realised series plus an error drawn from `seed`.

    What is decided now is integer, and each window is solved to within `mip_gap`; `exact` makes
    every node of the tree integer. `extra_functionality` reaches every window, which is then built
    anew each time, unless `extra_is_constant` says that its rows are always the same.

    With a folder `out`, the run checkpoints there and writes `schedule.nc`; `resume` goes on with
    the run in it, and `overwrite` replaces it. `workers` starts a local Dask cluster; `client` is
    a distributed Client, or the address of a scheduler.
    """
    run = {name: value for name, value in locals().items() if name not in _FOR_ALL_RUNS}
    return rolling_horizons({None: run}, workers=workers, client=client, progress=progress)[None]


@warns_once
def rolling_horizons(
    runs: Mapping[Name, Mapping[str, Any]],
    *,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> dict[Name, Run]:
    """Schedule independent runs, side by side if there are `workers` or a `client`.

    `runs` maps each name to the arguments of `rolling_horizon`, with a network of its own. If one
    run fails, the others finish before its error is raised.
    """
    cluster.require_valid(workers, client)
    with ExitStack() as stack:
        bookings = _book(runs, stack)
        names = {booking: name for name, booking in bookings.items()}
        waiting = [booking for booking in bookings.values() if len(booking.remaining)]
        steppers = _steppers(waiting)
        hours = _in_turn(steppers)
        if waiting and (client is not None or (workers or 1) > 1):
            connected = stack.enter_context(cluster.connect(workers, client))
            hours = spreading.spread(connected, waiting)
        failures = _collect(stack.enter_context(closing(hours)), list(names), progress)
        messages = [f"{_label(names[b])}{error}{b.abandon()}" for b, error in failures.items()]
        finished = {}
        for booking in [booking for booking in names if booking not in failures]:
            try:
                finished[names[booking]] = booking.finish()
            except RegfreqError as error:
                failures[booking] = error
                messages.append(f"{_label(names[booking])}{error}")
    for first in failures.values():
        raise type(first)("\n".join(messages)) from first.__cause__
    return finished


def require_startable(run: Mapping[str, Any]) -> None:
    """Refuse what `rolling_horizon` would refuse of these arguments, whatever its hook.

    It writes nothing, so that it can come before a fit.
    """
    job = read_job(run["n"], None, run.get("snapshots"), _options(run))
    Stepper(job)
    if run.get("out") is not None and Path(run["out"]).exists():
        with closing(Checkpoint(run["out"], job)) as checkpoint:
            if not run.get("resume"):  # whether it is the same run depends on the hook
                checkpoint.finished_hours(False, run.get("overwrite", False))


def _options(run: Mapping[str, Any]) -> Options:
    return Options(**{f.name: run[f.name] for f in fields(Options) if f.name in run})


def _label(name: Hashable) -> str:
    return "" if name is None else f"Run '{name}': "


def _book(runs: Mapping[Name, Mapping[str, Any]], stack: ExitStack) -> dict[Name, Booking]:
    """Check every run before any starts."""
    if not isinstance(runs, Mapping) or not all(isinstance(r, Mapping) for r in runs.values()):
        raise InputError("Give the runs by name, as in {'a': dict(n=n, hook=hook, seed=1)}.")
    if len({id(run.get("n")) for run in runs.values()}) < len(runs):
        raise InputError("Two runs share a network, and would overwrite each other. Use n.copy().")
    known = [p for p in inspect.signature(rolling_horizon).parameters if p not in _FOR_ALL_RUNS]
    bookings = {}
    for name, run in runs.items():
        for key in set(run).difference(known):
            raise InputError(
                f"{_label(name)}There is no argument '{key}'. {suggestion(key, known)}"
            )
        job = read_job(run.get("n"), run.get("hook"), run.get("snapshots"), _options(run))
        bookings[name] = booking = stack.enter_context(closing(Booking(run["n"], job)))
        if run.get("out") is not None:
            booking.keep_in(run["out"], run.get("resume", False), run.get("overwrite", False))
        elif run.get("resume"):
            raise InputError("There is nothing to resume from. Give the run's folder as `out`.")
    return bookings


def _steppers(bookings: list[Booking]) -> dict[Booking, Stepper]:
    """Set up each run's solver, and give one notice of what will be slow."""
    steppers = {booking: Stepper(booking.job) for booking in bookings}
    causes = dict.fromkeys(cause for stepper in steppers.values() for cause in stepper.slow_causes)
    if causes:
        logger.warning("Windows are built anew, which is much slower: %s.", "; ".join(causes))
    return steppers


def _in_turn(steppers: dict[Booking, Stepper]) -> Progress:
    """Yield each hour of each run, solved in this process."""
    for booking in list(steppers):
        try:
            for row in steppers.pop(booking).run(booking.remaining, booking.state):
                yield booking, row[None], None
        except RegfreqError as error:
            yield booking, np.empty((0, 0)), error


def _collect(
    hours: Progress, bookings: list[Booking], progress: bool
) -> dict[Booking, RegfreqError]:
    """Book hours as they come, and return the runs that failed."""
    failures = {}
    done = sum(booking.done for booking in bookings)
    total = done + sum(len(booking.remaining) for booking in bookings)
    try:
        with tqdm(total=total, initial=done, unit="h", disable=not progress, smoothing=0.1) as bar:
            for booking, rows, error in hours:
                if len(rows):
                    booking.add(rows)
                    bar.update(len(rows))
                if error is not None:
                    failures[booking] = error
    except BaseException:
        for booking in bookings:
            booking.abandon()
        raise
    return failures
