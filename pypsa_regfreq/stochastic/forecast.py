"""The forecast of the uncertain generators that the scheduler sees from each snapshot."""

import logging
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
import pandas as pd
import pypsa
from pydantic import Field
from scipy.special import ndtri

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError, some, suggestion
from pypsa_regfreq.spec import Number, Record
from pypsa_regfreq.stochastic.tree import QUANTILES
from pypsa_regfreq.system.columns import called
from pypsa_regfreq.system.tables import Tables, static

logger = logging.getLogger(__name__)


class ForecastError(Record):
    """An AR(1) error in the availability of the uncertain generators, which all move together.

    Each hour, the error keeps a share of itself and takes a random step from a normal distribution.

    Parameters
    ----------
    persistence : float, default 0.95
        The share of the error that is left after one hour, from 0 to below 1.
    step : float, default 0.02
        The standard deviation of an hour's step, per unit of capacity. With 0, the forecast is
        perfect and the tree has one branch.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> rf.ForecastError(step=0.04).persistence
    0.95
    """

    persistence: Annotated[Number, Field(ge=0, lt=1)] = 0.95
    step: Annotated[Number, Field(ge=0, le=1)] = 0.02


@dataclass(frozen=True, kw_only=True)
class ForecastOptions:
    """The keywords of `rolling_horizon` that shape the forecast."""

    seed: int = 0
    quantiles: Sequence[float] = QUANTILES
    uncertain: Sequence[str] | None = None
    forecast: pd.DataFrame | None = None
    forecast_error: ForecastError = field(default_factory=ForecastError)


@dataclass(frozen=True)
class Forecast:
    """The availability (`p_max_pu`) of the uncertain generators, from the snapshot `first` on."""

    names: pd.Index
    first: int
    realised: Array  # (snapshot, generator)
    expected: Array  # (snapshot, generator), the median before any seeded error
    lowest: Array  # (snapshot, generator)
    kept: Array  # (snapshot,), the share of the error that survives from the snapshot before
    spread: Array  # (snapshot,), the standard deviation of the error's step
    draws: Array  # (snapshot,), standard normal
    scores: Array  # (branch,), standard deviations from the median

    def branches(self, positions: np.ndarray) -> Array:
        """Return availability as (branch, snapshot, generator). The first snapshot is known."""
        at = positions - self.first
        error, variance = [0.0], [0.0]
        for kept, spread, draw in zip(
            *(part[at[1:]].tolist() for part in (self.kept, self.spread, self.draws)), strict=True
        ):
            error.append(kept * error[-1] + spread * draw)
            variance.append(kept**2 * variance[-1] + spread**2)
        shift = np.array(error) + self.scores[:, None] * np.sqrt(variance)
        expected = self.expected[at]
        branches = (expected + shift[..., None]).clip(self.lowest[at], expected.clip(min=1))
        branches[:, 0] = self.realised[at[0]]
        return branches


def read_forecast(n: pypsa.Network, span: range, options: ForecastOptions) -> Forecast:
    """Return the forecast for the snapshots in `span`. A given one replaces the seeded median."""
    given, error = options.forecast, options.forecast_error
    if not isinstance(error, ForecastError):
        raise InputError("Give forecast_error as rf.ForecastError(persistence=..., step=...).")
    if given is not None and not isinstance(given, pd.DataFrame):
        raise InputError("Give the forecast as a DataFrame of p_max_pu, by snapshot and generator.")
    names = _uncertain_generators(n, options)
    tables = Tables(n, n.snapshots[span.start : span.stop])
    realised = tables.finite("Generator", "p_max_pu", names)
    kept = error.persistence ** tables.weight("stores")
    seeded = given is None and len(names) > 0
    return Forecast(
        names=names,
        first=span.start,
        realised=realised,
        expected=realised if given is None else _aligned(given, tables.snapshots, names),
        lowest=tables.finite("Generator", "p_min_pu", names).clip(min=0),
        kept=kept,
        spread=error.step * np.sqrt((1 - kept**2) / (1 - error.persistence**2)),
        draws=_draws(tables.snapshots, options.seed) if seeded else np.zeros(len(tables)),
        scores=ndtri(np.array(options.quantiles if len(names) and error.step else [0.5], float)),
    )


def _uncertain_generators(n: pypsa.Network, options: ForecastOptions) -> pd.Index:
    generators, uncertain, given = static(n, "Generator"), options.uncertain, options.forecast
    if uncertain is None and given is None:
        wind = generators["carrier"].str.contains("wind", case=False, na=False)
        if not wind.any() and (named := called(generators, "wind")).any():
            logger.warning(
                "No carrier contains 'wind', so %s will be known perfectly. Name the uncertain "
                "generators with `uncertain`.",
                some(generators.index[named]),
            )
        return generators.index[wind]
    if uncertain is None and given is not None:
        uncertain = given.columns.tolist()
    names = pd.Index([uncertain] if isinstance(uncertain, str) else uncertain, dtype=object)
    for name in names.difference(generators.index)[:1]:
        raise InputError(
            f"The uncertain generator '{name}' is not in the network, or is inactive. "
            f"{suggestion(name, generators.index)}"
        )
    return generators.index[generators.index.isin(names)]


def _aligned(given: pd.DataFrame, snapshots: pd.Index, names: pd.Index) -> Array:
    if given.index.has_duplicates or given.columns.has_duplicates:
        raise InputError("The forecast repeats a snapshot or a generator. Give each once.")
    if len(lacking := names.difference(given.columns)):
        raise InputError(f"The forecast has no column for {some(lacking)}. Add it.")
    values = given.reindex(snapshots)[names].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    for at, column in np.argwhere(~((values >= 0) & (values <= 1)))[:1]:
        raise InputError(
            f"The forecast for '{names[column]}' is {values[at, column]:g} at {snapshots[at]}. "
            "Give a p_max_pu from 0 to 1 for every snapshot, those of the last look-ahead too."
        )
    return values


def _draws(snapshots: pd.Index, seed: int) -> Array:
    """Seed each step by its timestamp, so that a forecast is the same in any run that covers it."""
    keys = (zlib.crc32(str(snapshot).encode()) for snapshot in snapshots)
    return np.array([np.random.default_rng([seed, key]).standard_normal() for key in keys])
