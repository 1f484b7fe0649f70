"""Offline fitting of the rows that the hook adds."""

import logging
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from importlib import import_module

import numpy as np
import pypsa
from threadpoolctl import threadpool_limits

from pypsa_regfreq.coefficients import Coefficients, LossConstraints, Margin, Range
from pypsa_regfreq.errors import InputError, SecurityError, some
from pypsa_regfreq.files import size_limits
from pypsa_regfreq.fitting.domain import Domain, domain_of, operating_range
from pypsa_regfreq.fitting.edge import measure_margin
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.spec.limits import BY_NAME, enforced
from pypsa_regfreq.spec.methods import DEFAULT_METHOD, Method, method_named
from pypsa_regfreq.system import System, Tables, read_system
from pypsa_regfreq.system.checks.soundness import require_sound
from pypsa_regfreq.system.coherency import warn_if_incoherent
from pypsa_regfreq.system.grid import swings
from pypsa_regfreq.system.grid.branches import require_ratings
from pypsa_regfreq.system.notices import warns_once
from pypsa_regfreq.system.units import read_history, read_units
from pypsa_regfreq.verification import judgement

logger = logging.getLogger(__name__)

_FRESH_SAMPLES = 10_000


@warns_once
def fit(
    n: pypsa.Network,
    spec: SecuritySpec,
    method: str = DEFAULT_METHOD,
    *,
    seed: int = 0,
    demand_range: tuple[float, float] | None = None,
) -> Coefficients:
    """Fit linear security rows for the grid and fleet of `n`.

    `method` is "planes", "paper" (regressions with binaries for the nadir time) or "uniform" (one
    frequency for the whole system, which does not secure regions). The rows hold for the network's
    demand with some room, or for a total demand within `demand_range` (MW).
    """
    chosen = method_named(method)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number of 0 or more.")
    system, span, domains = prepare(n, spec, chosen, demand_range)
    losses = _fit_losses(domains, chosen, system.regions.names, seed)
    return Coefficients(
        method=method,
        seed=int(seed),
        spec=spec,
        regions=system.regions.names,
        stiffness=system.stiffness.tolist(),
        range=span,
        losses=tuple(losses),
    )


def prepare(
    n: pypsa.Network, spec: SecuritySpec, method: Method, demand_range: tuple[float, float] | None
) -> tuple[System, Range, list[Domain]]:
    """Make every check that a fit or a later solve makes of the data, and return what to fit."""
    system, tables = read_system(n, spec), Tables(n)
    if fields := [limit.field for limit in enforced(spec) if limit not in method.limits]:
        raise InputError(
            f"The method '{method.name}' cannot fit {some(fields)}. Set that to None for the fit, "
            "and check the schedule against the full spec with rf.verify."
        )
    size_limits.require_at_most(
        system.size,
        size_limits.REGIONS_TO_FIT,
        "regions to fit",
        "Group the buses: n.buses['region'] = rf.suggest_regions(n, k).",
    )
    require_sound(tables)
    try:
        require_ratings(n, spec)
    except InputError as error:  # a grid drawn for dynamics alone can still be fitted
        logger.warning("%s", error)
    for units in read_units(n):
        read_history(units, tables)
    warn_if_incoherent(n, system)
    _warn_if_slow(n, system, tables)
    span = operating_range(system, tables, demand_range, method.regional)
    domains = [domain_of(system, event, span) for event in system.events]
    if method.regional:
        for domain in domains:
            _require_containable(system, domain, tables)
    return system, span, domains


def _warn_if_slow(n: pypsa.Network, system: System, tables: Tables) -> None:
    """Simulation resolves the fastest swing, so one very stiff branch slows the whole fit."""
    inertia, frequency = system.most_inertia(tables).max(0), system.spec.frequency
    if (fastest := swings.fastest_swing(system.stiffness, inertia, frequency)) > frequency / 2:
        logger.warning(
            "Some regions would swing against each other at %.0f Hz. That frequency is "
            "implausible, and makes the fit slow. %s If buses are truly so close, make them one "
            "region.",
            *(fastest, swings.read_ties(n, system.spec).advice),
        )


def _fit_losses(
    domains: list[Domain], method: Method, regions: tuple[str, ...], seed: int
) -> list[LossConstraints]:
    """Fit every loss. Twin units in one region leave the same states, and share one fit."""

    def kind(domain: Domain) -> tuple:
        e = domain.event
        return e.region, e.source, e.least, e.most, e.inertia, e.unit is None

    distinct = {kind(domain): domain for domain in domains}
    generators = np.random.default_rng(seed).spawn(len(distinct))
    stop = threading.Event()
    # The matrices are tiny, so threads serve better over losses than within the linear algebra.
    with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        try:
            futures = {
                key: pool.submit(
                    copy_context().run, fit_loss, replace(domain, stop=stop), method, regions, rng
                )
                for (key, domain), rng in zip(distinct.items(), generators, strict=True)
            }
            fits = {key: future.result() for key, future in futures.items()}
        finally:
            stop.set()  # after Ctrl-C or an error, the pool would wait for every fit
    return [fits[kind(d)].model_copy(update={"name": d.event.name}) for d in domains]


def fit_loss(
    domain: Domain, method: Method, regions: tuple[str, ...], rng: np.random.Generator
) -> LossConstraints:
    """Fit the rows for one loss, and measure their margins on fresh states."""
    event = domain.event
    rows, intervals = import_module(f"{__name__}.{method.name}").fit_rows(domain, rng)
    fitted = [row for row in rows if not row.exact] + [r for i in intervals for r in i.rows]
    margins: dict[str, Margin] = {}
    for name in sorted({row.limit for row in fitted}):
        if margin := measure_margin(domain, BY_NAME[name], rows, intervals, rng, _FRESH_SAMPLES):
            margins[name] = margin
            if margin.insecure and method.regional:
                logger.warning(
                    "The %s rows for '%s' admit %d insecure states among %d fresh ones. "
                    "Schedule with rf.optimize or rf.rolling_horizon, which verify and repair.",
                    *(name, event.name, margin.insecure, margin.samples),
                )
    return LossConstraints(
        name=event.name,
        region=regions[event.region],
        source=None if event.source is None else regions[event.source],
        loss=(event.least, event.most),
        rows=rows,
        intervals=intervals,
        margins=margins,
    )


def _require_containable(system: System, domain: Domain, tables: Tables) -> None:
    """Refuse a loss that breaks a limit even with the whole fleet online."""
    if domain.event.unit is not None:
        return  # the optimiser may part-load the unit, or keep it off
    best = domain.states(np.ones((1, len(domain.low))))
    if reason := judgement.shortfall(system, domain.event, best):
        raise SecurityError(
            f"The whole fleet cannot secure region '{system.regions.names[domain.event.region]}': "
            f"{reason}. {judgement.fleet_against_need(system, domain.event, best, tables)} If the "
            "data are right, add providers (inertia_constant, "
            f"{system.spec.services[0].name}_max) or secure a smaller loss."
        )
