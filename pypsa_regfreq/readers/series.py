"""Hourly demand and wind series, from a file or a DataFrame."""

from collections.abc import Sequence

import pandas as pd

from pypsa_regfreq.files import PathLike

COLUMNS = ("demand_mw", "wind_cf_england", "wind_cf_scotland")


def read_series(
    path: PathLike | pd.DataFrame, columns: Sequence[str] | None = None, *, timezone: str = "UTC"
) -> pd.DataFrame:
    """Read hourly values onto a naive UTC index named "snapshot"."""
    frame = path if isinstance(path, pd.DataFrame) else pd.read_csv(path, index_col=0)
    times = pd.DatetimeIndex(pd.to_datetime(frame.index), name="snapshot")
    if times.tz is None:
        times = times.tz_localize(timezone)
    values = frame[list(columns or COLUMNS)].astype(float)
    return values.set_axis(times.tz_convert(None)).resample("h").mean()
