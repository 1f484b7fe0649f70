"""A synthetic year of demand and wind for Great Britain.

No hour of it was measured. It is seeded noise, shaped to summary statistics of the National Energy
System Operator's demand and wind from April 2021 to March 2022, with demand rescaled to 20-60 GW:
means by month, hour and kind of day, spreads, autocorrelations and the sizes of wind ramps.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from pypsa_regfreq.dynamics import Array

SEED = 2030
DEMAND_RANGE = (20_000.0, 60_000.0)
"""Least and greatest demand of the year, in MW."""

_MONTHLY_GW = (42.7, 41.8, 39.0, 37.1, 35.4, 33.5, 33.1, 32.5, 33.9, 36.1, 40.6, 41.2)
_GW_BY_CLOCK_HOUR = (
    *(28.3, 27.6, 26.7, 25.9, 25.6, 26.7, 31.1, 36.5, 40.2, 42.6, 43.7, 44.3),
    *(44.7, 43.9, 42.9, 42.5, 43.8, 45.2, 44.7, 43.1, 40.8, 37.9, 34.2, 30.2),
)
_MEAN_GW, _WEEKDAY_GW, _WEEKEND_GW = 37.21, 38.47, 34.07
_SUMMER_TIME = ("2030-03-31 01:00", "2030-10-27 01:00")

_MONTHLY_WIND = {
    "england": (0.45, 0.70, 0.37, 0.26, 0.30, 0.21, 0.20, 0.30, 0.25, 0.50, 0.46, 0.49),
    "scotland": (0.46, 0.58, 0.29, 0.17, 0.19, 0.20, 0.08, 0.14, 0.20, 0.37, 0.41, 0.31),
}
_WIND_CEILING = 0.91
_WIND_SPREAD = {"england": 1.75, "scotland": 1.5}
_SHARED_MEMORY, _SCOTTISH_MEMORY = (0.967, 0.68), (0.93, 0.7)
_WEATHER_CORRELATION = 0.55


def synthetic_year(seed: int = SEED) -> pd.DataFrame:
    """Return a synthetic 2030: 8,760 hours on a naive UTC index.

    The columns are `demand_mw` (MW, all of Great Britain) and the capacity factors
    `wind_cf_england` and `wind_cf_scotland`. Values are rounded, so that a seed gives the same
    year on every machine. The calibration is closest for the default seed.
    """
    hours = pd.date_range("2030-01-01", periods=8760, freq="h", name="timestamp")
    # NumPy keeps the stream of RandomState the same in every release, but not that of Generator.
    random = np.random.RandomState(seed)
    england = _weather(random, len(hours), _SHARED_MEMORY)
    local = _weather(random, len(hours), _SCOTTISH_MEMORY)
    scotland = _WEATHER_CORRELATION * england + np.sqrt(1 - _WEATHER_CORRELATION**2) * local
    columns = {
        "demand_mw": _demand(hours, _weather(random, len(hours), (0.97,))).round(),
        "wind_cf_england": _wind(hours, england, "england").round(4),
        "wind_cf_scotland": _wind(hours, scotland, "scotland").round(4),
    }
    return pd.DataFrame(columns, index=hours)


def _weather(random: np.random.RandomState, hours: int, memory: tuple[float, ...]) -> Array:
    """Return noise of unit variance, smoothed by one AR(1) filter for each hourly `memory`."""
    run_in = 240
    noise = lfilter([1.0], np.poly(memory), random.standard_normal(run_in + hours))[run_in:]
    return (noise - noise.mean()) / noise.std()


def _monthly_means(hours: pd.DatetimeIndex, values: Array) -> Array:
    return np.bincount(hours.month - 1, values) / np.bincount(hours.month - 1)


def _seasonal(hours: pd.DatetimeIndex, by_month: Array) -> Array:
    """Interpolate between the middles of the months, so that no month starts with a step."""
    position = np.arange(len(hours), dtype=float)
    return np.interp(position, _monthly_means(hours, position), by_month, period=len(hours))


def _demand(hours: pd.DatetimeIndex, weather: Array) -> Array:
    """Return demand in MW: a daily shape, scaled by season, kind of day and weather."""
    summer = (hours >= _SUMMER_TIME[0]) & (hours < _SUMMER_TIME[1])
    clock = hours + pd.to_timedelta(summer.astype(int), unit="h")
    day = np.array(_GW_BY_CLOCK_HOUR)[clock.hour]
    # Weekends lower the daytime more than the night.
    activity = (day - 22) / (_MEAN_GW - 22)
    week = np.where(clock.day_of_week < 5, _WEEKDAY_GW, _WEEKEND_GW) - _MEAN_GW
    shape = (day + week * activity) * (1 + 0.03 * weather)
    level = np.ones(12)
    for _ in range(8):
        level *= _MONTHLY_GW / _monthly_means(hours, shape * _seasonal(hours, level))
    demand = 1000 * shape * _seasonal(hours, level)
    # Only the tails move to meet the range, which leaves the means where they are.
    low, high = np.quantile(demand, [0.05, 0.95])
    least, greatest = DEMAND_RANGE
    return np.interp(demand, [demand.min(), low, high, demand.max()], [least, low, high, greatest])


def _wind(hours: pd.DatetimeIndex, weather: Array, region: str) -> Array:
    """Return capacity factors: weather through an S-shaped power curve, shifted month by month."""

    def output(shift: Array) -> Array:
        return _WIND_CEILING * expit(_WIND_SPREAD[region] * weather + _seasonal(hours, shift))

    shift = np.zeros(12)
    for _ in range(40):
        shift += 5 * (_MONTHLY_WIND[region] - _monthly_means(hours, output(shift)))
    return output(shift)
