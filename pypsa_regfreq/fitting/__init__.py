"""Offline fitting of the constraints that the hook adds."""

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
from pypsa_regfreq.dynamics import States
from pypsa_regfreq.errors import InputError, some
from pypsa_regfreq.files import size_limits
from pypsa_regfreq.fitting.domain import Domain, domain_of, operating_range
from pypsa_regfreq.fitting.edge import measure_margin
from pypsa_regfreq.fitting.headroom import within_headroom
from pypsa_regfreq.fitting.visits import with_visits
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.spec.limits import BY_NAME, enforced
from pypsa_regfreq.spec.methods import DEFAULT_METHOD, Method, method_named
from pypsa_regfreq.system import System, Tables, read_system
from pypsa_regfreq.system.checks.bounded import require_bounded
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
    """Fit linear security constraints for the grid and fleet of a network.

    Parameters
    ----------
    n : pypsa.Network
        The network, which need not be solved and is not changed. Where three or more regions
        swing together, "planes" solves a few snapshots of a copy, and is tightest where they lie.
    spec : SecuritySpec
        The losses and limits.
    method : str, default "planes"
        "planes", "paper" (regressions, with binaries for the time of the nadir) or "uniform" (one
        frequency for each AC island, which does not secure regions).
    seed : int, default 0
        The seed of the sampled states.
    demand_range : tuple of float, optional
        The least and greatest total demand for which the constraints must hold, in MW. By default
        it is the network's, with some room.

    Returns
    -------
    Coefficients
        The constraints, for `FrequencySecurity`.

    Raises
    ------
    InputError
        If the data cannot be used, or the method cannot fit the spec.
    SecurityError
        If a loss breaks a limit even with the whole fleet online.

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> fitted = rf.fit(n, rf.SecuritySpec(rf.Contingency("a", 60), nadir_max=None))
    >>> [constraint.limit for constraint in fitted.losses[0].rows]
    ['rocof', 'qss']
    """
    chosen = method_named(method)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed is {seed}. Give an integer of 0 or more.")
    system, span, domains = prepare(n, spec, chosen, demand_range)
    if chosen.tailored:
        domains = [within_headroom(domain, system, Tables(n)) for domain in domains]
        domains = with_visits(domains, n, seed)
    return Coefficients(
        method=method,
        seed=int(seed),
        spec=spec,
        regions=system.regions.names,
        stiffness=system.stiffness.tolist(),
        range=span,
        losses=_fit_losses(domains, chosen, system.regions.names, seed),
    )


def require_fittable(system: System, method: Method) -> None:
    """Refuse, by name, the contingencies and services that no fitting method covers."""
    spec = system.spec
    found = [
        *(
            f"{key} of '{c.label}'"
            for c in spec.contingencies
            for key in sorted(c.later_fields_used())
        ),
        *(f"rise after '{e.label}'" for e in system.events if e.rises and e.unit),
        *(f"downward service '{s.name}'" for s in spec.services if s.direction == "down"),
        *(f"curve of '{s.name}'" for s in spec.services if s.curve),
        *(f"trigger of '{s.name}'" for s in spec.services if s.trigger),
    ]
    if found:
        raise InputError(
            f"A fit cannot cover the {', or the '.join(found[:3])}. Do without a fit: give the "
            "spec itself to rf.optimize or rf.rolling_horizon."
        )
    used = {
        "rocof_window": spec.rocof_max and spec.rocof_window,
        "swing_damping": spec.swing_damping,
    }
    if fields := [field for field in method.lacks if used[field]]:
        raise InputError(
            f"The method '{method.name}' cannot fit {some(fields)}. Set that to 0, fit with "
            f"method='{DEFAULT_METHOD}', or do without a fit: rf.optimize(n, spec)."
        )


def prepare(
    n: pypsa.Network, spec: SecuritySpec, method: Method, demand_range: tuple[float, float] | None
) -> tuple[System, Range, list[Domain]]:
    """Make every check that a fit or a later solve makes of the data, and return what to fit."""
    system, tables = read_system(n, spec), Tables(n)
    require_fittable(system, method)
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
    require_bounded(system, tables)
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
    # The optimiser may part-load a unit or keep it off, so only a fixed loss can be too large.
    for domain in domains if method.regional else []:
        best = domain.states(np.ones((1, len(domain.low))))
        if domain.event.unit is None and judgement.shortfall(system, domain.event, best):
            raise judgement.cannot_secure(system, domain.event, best, tables)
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
) -> tuple[LossConstraints, ...]:
    """Fit every loss. Twin units in one region leave the same states, and share one fit."""

    def kind(domain: Domain) -> tuple:
        e = domain.event
        return e.region, e.source, e.least, e.most, e.inertia, e.unit is None

    def shared(key: tuple) -> Domain:
        twins = [domain for domain in domains if kind(domain) == key]
        visits = [twin.visited for twin in twins if twin.visited is not None]
        return replace(twins[-1], visited=States.join(visits) if visits else None)

    distinct = {key: shared(key) for key in dict.fromkeys(map(kind, domains))}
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
    return tuple(fits[kind(d)].model_copy(update={"name": d.event.name}) for d in domains)


def fit_loss(
    domain: Domain, method: Method, regions: tuple[str, ...], rng: np.random.Generator
) -> LossConstraints:
    """Fit the constraints for one loss, and measure their margins on fresh states."""
    event = domain.event
    constraints, intervals = import_module(f"{__name__}.{method.name}").fit_constraints(domain, rng)
    fitted = [c for c in constraints if not c.exact] + [c for i in intervals for c in i.rows]
    margins: dict[str, Margin] = {}
    for name in sorted({c.limit for c in fitted}):
        limit = BY_NAME[name]
        if margin := measure_margin(domain, limit, (constraints, intervals), rng, _FRESH_SAMPLES):
            margins[name] = margin
            if margin.insecure and method.regional:
                logger.warning(
                    "The %s constraints for '%s' admit %d insecure states among %d fresh ones. "
                    "Schedule with rf.optimize or rf.rolling_horizon, which verify and repair.",
                    *(name, event.name, margin.insecure, margin.samples),
                )
    return LossConstraints(
        name=event.name,
        region=regions[event.region],
        source=None if event.source is None else regions[event.source],
        loss=(event.least, event.most),
        rows=constraints,
        intervals=intervals,
        margins=margins,
    )
