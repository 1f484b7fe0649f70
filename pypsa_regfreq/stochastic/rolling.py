"""The scheduler's entry points."""

import inspect
import logging
from collections.abc import Hashable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pypsa
from tqdm.auto import tqdm

from pypsa_regfreq import files
from pypsa_regfreq.errors import InputError, RegfreqError, suggestion
from pypsa_regfreq.hook import one_of
from pypsa_regfreq.optimization import solving
from pypsa_regfreq.readers.security import Security
from pypsa_regfreq.stochastic.forecast import ForecastError
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.planning import make_stepper
from pypsa_regfreq.stochastic.runs import cluster, spreading, unsecured
from pypsa_regfreq.stochastic.runs.booking import Booking, Progress
from pypsa_regfreq.stochastic.runs.results import Run
from pypsa_regfreq.stochastic.stepping import Stepper
from pypsa_regfreq.stochastic.tree import QUANTILES
from pypsa_regfreq.system.notices import warns_once

logger = logging.getLogger(__name__)

Name = TypeVar("Name", bound=Hashable)
_FOR_ALL_RUNS = ("workers", "client", "progress")


def rolling_horizon(
    n: pypsa.Network,
    hook: Security | None = None,
    snapshots: Any = None,
    *,
    spec: Security | None = None,
    seed: int = 0,
    look_ahead: int | None = None,
    step: int = 1,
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
    save_cuts: files.PathLike | None = None,
    cost_of_security: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Run:
    """Schedule snapshots one by one under uncertain forecasts, and simulate each.

    Each snapshot is the root of a window: a tree of forecasts over the look-ahead. The window is
    solved, the root's decisions are kept, and the next window starts from them. The results land
    in `n`. A window that fails stops the run, and the snapshots before it are kept.

    Parameters
    ----------
    n : pypsa.Network
        The network. Its time series are what really happens.
    hook : SecuritySpec, Coefficients, FrequencySecurity, str or path, optional
        What to secure against, or the path of a spec or coefficient file. A spec needs no fit:
        the run learns cuts from the states that it finds insecure. Without this argument, only
        energy is scheduled and nothing is simulated.
    snapshots : sequence, optional
        Consecutive snapshots to schedule. By default, all.
    spec : SecuritySpec, Coefficients, FrequencySecurity, str or path, optional
        Another name for `hook`.
    seed : int, default 0
        Seeds the error of the median forecast.
    look_ahead : int, optional
        The snapshots in a window, its root included. It must exceed every start-up time, and be
        at least `step`. By default it is 23 more than `step`, and so 24.
    step : int, default 1
        The snapshots for which one window decides the commitment, as in a day-ahead market. Each
        is dispatched once its own availability is known. If that commitment cannot serve or
        secure it, the rest of the step is committed anew, and `Run.steps` says so.
    quantiles : sequence of float, default (0.005, 0.2, 0.5, 0.8, 0.995)
        The quantile of the forecast error that each branch follows.
    uncertain : sequence of str, optional
        The generators whose `p_max_pu` is uncertain. By default, the columns of `forecast`, or
        else the generators whose carrier contains "wind".
    forecast : pandas.DataFrame, optional
        Their median `p_max_pu`, by snapshot. By default, the real series plus the seeded error.
    forecast_error : ForecastError, optional
        How the error grows with time ahead.
    mip_gap : float, default 0.005
        The share by which a window's cost may exceed its lower bound.
    exact : bool, default False
        Whether commitment is integer throughout the tree, and not only where it is decided now.
    extra_functionality : callable, optional
        A function of `(n, snapshots)` that adds your own constraints to each window.
    extra_is_constant : bool, default False
        Whether those are the same in every window. If not, each window is built anew, slowly.
    solver_name : str, optional
        As in `n.optimize`. Only HiGHS starts each window from the last solution.
    solver_options : dict, optional
        As in `n.optimize`. A time limit applies to each window.
    out : str or path, optional
        A folder for checkpoints and for the finished `schedule.nc`.
    resume : bool, default False
        Whether to go on with the run in `out`.
    overwrite : bool, default False
        Whether to replace the run in `out`.
    save_cuts : str or path, optional
        A coefficient file to write, with the cuts that a run without a fit ends with. The hook
        loads it, and a later run starts from it.
    cost_of_security : bool, default False
        Whether to schedule a copy of the network without security too, under the same forecasts.
        `Run.cost_of_security` then holds the difference, and the limits that drive it. With `out`,
        that run is kept in the subfolder `unsecured`.
    workers : int, optional
        The number of processes of a local Dask cluster.
    client : distributed.Client or str, optional
        A Dask cluster of your own, or the address of its scheduler.
    progress : bool, optional
        Whether to show a progress bar. By default it shows in a terminal or a notebook.

    Returns
    -------
    Run
        The network, the verification of its schedule, and figures on each step.

    Raises
    ------
    InputError
        If the network or an argument cannot be used, or `out` holds another run.
    SecurityError
        If a window cannot be secured. The message says what is missing, where and when.
    SolveError
        If a window has no schedule even without security, or the solver or the cluster fails.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> n = rf.gb2030()
    >>> spec = rf.SecuritySpec(contingencies=[rf.Contingency(region="England", loss=1800)])
    >>> rf.rolling_horizon(n, spec, n.snapshots[:3], look_ahead=6, progress=False).secure
    True
    """
    run = {name: value for name, value in locals().items() if name not in _FOR_ALL_RUNS}
    return rolling_horizons({None: run}, workers=workers, client=client, progress=progress)[None]


@warns_once
def rolling_horizons(
    runs: Mapping[Name, Mapping[str, Any]],
    *,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> dict[Name, Run]:
    """Schedule independent runs, side by side if there are `workers` or a `client`.

    If one run fails, the others finish before its error is raised.

    Parameters
    ----------
    runs : mapping
        For each name, the arguments of `rolling_horizon` as a dict, with a network of its own.
    workers, client, progress
        As in `rolling_horizon`. They apply to all runs together.

    Returns
    -------
    dict
        The `Run` of each name.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> n = rf.gb2030()
    >>> short = dict(snapshots=n.snapshots[:2], look_ahead=6, uncertain=[])
    >>> runs = rf.rolling_horizons({"energy only": dict(n=n, **short)}, progress=False)
    >>> len(runs["energy only"].steps)
    2
    """
    cluster.require_valid(workers, client)
    with ExitStack() as stack:
        bookings = _book(unsecured.with_twins(runs), stack)
        names = {booking: name for name, booking in bookings.items()}
        waiting = [booking for booking in bookings.values() if len(booking.remaining)]
        steppers = _steppers(waiting)
        batches = _in_turn(steppers)
        if waiting and (client is not None or (workers or 1) > 1):
            connected = stack.enter_context(cluster.connect(workers, client))
            batches = spreading.spread(connected, waiting)
        failures = _collect(stack.enter_context(closing(batches)), list(names), progress)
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
    return unsecured.compare_twins(finished)


def _options(run: Mapping[str, Any]) -> Options:
    return Options(**{f.name: run[f.name] for f in fields(Options) if f.name in run})


def _label(name: Hashable) -> str:
    if isinstance(name, unsecured.Twin):
        return f"{_label(name.of)}Without security: "
    return "" if name is None else f"Run '{name}': "


def _book(runs: Mapping[Name, Mapping[str, Any]], stack: ExitStack) -> dict[Name, Booking]:
    """Check every run before any starts."""
    if not isinstance(runs, Mapping) or not all(isinstance(r, Mapping) for r in runs.values()):
        raise InputError("Give the runs by name, as in {'a': dict(n=n, spec=spec, seed=1)}.")
    if len({id(run.get("n")) for run in runs.values()}) < len(runs):
        raise InputError("Two runs share a network, and would overwrite each other. Use n.copy().")
    known = [p for p in inspect.signature(rolling_horizon).parameters if p not in _FOR_ALL_RUNS]
    bookings = {}
    for name, run in runs.items():
        for key in set(run).difference(known):
            raise InputError(
                f"{_label(name)}There is no argument '{key}'. {suggestion(key, known)}"
            )
        security = one_of(run.get("hook"), run.get("spec"))
        job = read_job(run.get("n"), security, run.get("snapshots"), _options(run))
        bookings[name] = booking = stack.enter_context(closing(Booking(run["n"], job)))
        if run.get("save_cuts") is not None:
            booking.save_cuts_in(run["save_cuts"])
        if run.get("out") is not None:
            booking.keep_in(run["out"], run.get("resume", False), run.get("overwrite", False))
        elif run.get("resume"):
            raise InputError("There is nothing to resume from. Give the run's folder as `out`.")
    return bookings


def _steppers(bookings: list[Booking]) -> dict[Booking, Stepper]:
    """Set up each run's solver, and give one notice of what will be slow."""
    steppers = {booking: make_stepper(booking.job) for booking in bookings}
    causes = dict.fromkeys(cause for stepper in steppers.values() for cause in stepper.slow_causes)
    if causes:
        logger.warning("Windows are built anew, which is much slower: %s.", "; ".join(causes))
    return steppers


def _in_turn(steppers: dict[Booking, Stepper]) -> Progress:
    """Yield each record of each run, solved in this process."""
    for booking in list(steppers):
        stepper = steppers.pop(booking)
        stepper.pool = booking.pool
        try:
            for record in stepper.run(booking.remaining, booking.initial):
                yield booking, record[None], stepper.pool, None
        except RegfreqError as error:
            yield booking, np.empty((0, 0)), stepper.pool, error


def _collect(
    batches: Progress, bookings: list[Booking], progress: bool | None
) -> dict[Booking, RegfreqError]:
    """Book records as they come, and return the runs that failed."""
    failures = {}
    done = sum(booking.done for booking in bookings)
    total = done + sum(len(booking.remaining) for booking in bookings)
    hidden = None if progress is None else not progress  # tqdm hides it in a file for None
    try:
        with tqdm(total=total, initial=done, unit="h", disable=hidden, smoothing=0.1) as bar:
            for booking, records, pool, error in batches:
                if len(records):
                    booking.next_pool = pool
                    booking.add(records)
                    bar.update(len(records))
                if error is not None:
                    failures[booking] = error
    except BaseException:
        for booking in bookings:
            booking.abandon()
        raise
    return failures
