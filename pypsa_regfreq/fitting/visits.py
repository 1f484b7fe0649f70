"""Where a network's schedules go: the states of a few snapshots, solved without integers."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pypsa

from pypsa_regfreq.dynamics import States
from pypsa_regfreq.fitting.domain import Domain
from pypsa_regfreq.optimization import secure_relaxation
from pypsa_regfreq.optimization.solving import detached_copy
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system.units import RAMP_LIMITS

logger = logging.getLogger(__name__)

_SNAPSHOTS = (3, 24)  # the fewest and the most
_SIZE = 15_000  # components times snapshots, which sets their number in between


def with_visits(domains: list[Domain], n: pypsa.Network, seed: int) -> list[Domain]:
    """Return the domains with the states that schedules visit, if any needs them."""
    if not any(domain.rough for domain in domains):
        return domains
    try:
        with _quiet():
            after = _solve_sample(n, domains[0].spec, np.random.default_rng(seed))
    except Exception as error:  # the states are a hint, and a grid without costs can be fitted
        logger.info("Fitting evenly over the range, as the network has no schedule. %s", error)
        return domains
    return [replace(d, visited=states) for d, states in zip(domains, after, strict=True)]


def _solve_sample(
    n: pypsa.Network, spec: SecuritySpec, rng: np.random.Generator
) -> tuple[States, ...]:
    size = sum(len(c.static) for c in n.components.values() if not c.name.endswith("Type"))
    count = int(np.clip(_SIZE // size, *_SNAPSHOTS))
    part, chosen = detached_copy(n), np.sort(rng.permutation(len(n.snapshots))[:count])
    if len(chosen) < len(n.snapshots):
        # The sample stands for all snapshots, against capital costs and yearly budgets.
        for kind in ("objective", "generators"):
            part.snapshot_weightings[kind] *= len(n.snapshots) / len(chosen)
        for table in (part.generators, part.links):  # the snapshots are no longer neighbours
            table[table.columns.intersection(RAMP_LIMITS)] = np.nan
    return secure_relaxation(part, spec, part.snapshots[chosen])


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep the messages of a solve that the user did not ask for to ourselves."""
    loggers = [logging.getLogger(name) for name in ("pypsa", "linopy", "pypsa_regfreq")]
    levels = [log.level for log in loggers]
    try:
        for log in loggers:
            log.setLevel(logging.CRITICAL)
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        for log, level in zip(loggers, levels, strict=True):
            log.setLevel(level)
