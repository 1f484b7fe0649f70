"""Digests of all that decides a run's schedule, so that it resumes only with the same inputs."""

import hashlib
import inspect
import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pypsa_regfreq.files import size_limits
from pypsa_regfreq.stochastic.job import Job

# PyPSA sets these itself while it solves, and they have no bearing on a schedule.
_INCIDENTAL = ("control", "generator", "sub_network", "obj")


def fingerprint(job: Job) -> dict[str, str]:
    """Return a digest for each kind of input. The solver and its options may change freely."""
    options, forecast = job.options, job.forecast
    hours = job.n.snapshots[job.horizon.hours.start : job.horizon.hours.stop]
    coefficients = job.formulation and (job.formulation.coefficients or job.formulation.system.spec)
    parts: dict[str, Any] = {
        "snapshots": map(str, hours),
        "network": network_inputs(job, {c.name: c.static for c in job.n.components.values()}),
        "coefficients": [
            coefficients and coefficients.model_dump(exclude_defaults=True),
            *(cut.vector for cut in job.pool.cuts),
        ],
        "seed": [int(options.seed)],
        "forecast": [
            *(forecast.names.tolist(), forecast.expected, options.forecast is None),
            *(options.forecast_error.model_dump(), np.array(options.quantiles, float)),
        ],
        "look-ahead": [job.horizon.look_ahead],
        "mip_gap and exact": [float(options.mip_gap), bool(options.exact)],
        "extra_functionality": [*_code(options.extra_functionality), options.extra_is_constant],
        "first state": [job.start.vector],
        # Levels that are set for later snapshots bear on this run too.
        "storage levels": [part for s in job.ledger.storage for part in (s.began, s.limits)],
    }
    if job.horizon.step > 1:
        parts["step"] = [job.horizon.step]
    return {name: digest_of(items) for name, items in parts.items()}


def digest_of(items: Any) -> str:
    """Return the SHA-256 digest of arrays and plain values."""
    digest = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray):
            # Single precision forgives the last digits that a file or a platform may change.
            numbers = np.nan_to_num(item.astype("<f4"), nan=-1e38) + np.float32(0)
            digest.update(numbers.tobytes())
        else:
            digest.update(json.dumps(item, sort_keys=True, default=str).encode())
    return digest.hexdigest()


def network_inputs(job: Job, tables: dict[str, pd.DataFrame]) -> Iterator[Any]:
    """Yield the inputs that are set, so that a column which PyPSA gains later changes nothing."""
    n, span = job.n, slice(job.horizon.span.start, job.horizon.span.stop)
    yield n.snapshot_weightings[["objective", "stores", "generators"]].to_numpy(float)[span]
    yield n.investment_period_weightings["objective"].to_numpy(float)
    for c in sorted(n.components.values(), key=lambda c: c.name):
        if c.static.empty or c.name in ("SubNetwork", "Shape", *n.standard_type_components):
            continue
        table = tables[c.name]
        yield [c.name, *table.index]
        outputs = c.defaults.index[c.defaults["status"].str.startswith("Output")]
        for name in sorted(table.columns.difference([*outputs, *_INCIDENTAL])):
            column, default = table[name], c.defaults["default"].get(name, np.nan)
            if not (column.isna() | (column == default)).all():
                numeric = pd.api.types.is_numeric_dtype(column)
                yield from (name, column.to_numpy(float) if numeric else column.tolist())
        for name, series in sorted(c.dynamic.items()):
            if not series.empty:
                series = series.sort_index(axis=1).iloc[span]
                yield from (name, series.columns.tolist(), series.to_numpy(float))
        for name, curves in sorted(c.piecewise.items()):
            if not curves.empty:
                yield from (name, curves.columns.tolist(), curves.to_numpy(float))


def _code(function: Any) -> Iterator[Any]:
    """Yield a function's source, and the plain values that it has captured."""
    if function is None:
        return
    captured = {
        **getattr(function, "keywords", {}),
        **dict(enumerate(getattr(function, "args", ()))),
    }
    function = getattr(function, "func", function)
    yield getattr(function, "__qualname__", type(function).__qualname__)
    with suppress(OSError, TypeError):
        yield inspect.getsource(function)
    with suppress(TypeError, ValueError):
        outer = inspect.getclosurevars(function)
        captured |= {**outer.globals, **outer.nonlocals, "defaults": function.__defaults__}
    for name, value in sorted(captured.items(), key=lambda item: str(item[0])):
        yield [str(name), _plain(value)]


def _plain(value: Any, depth: int = size_limits.NESTING) -> Any:
    """Return the data in a value, and None for any other object, whose text may hold an address."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.to_json()
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return value.tolist()
    if depth and isinstance(value, dict):
        return {str(key): _plain(item, depth - 1) for key, item in value.items()}
    if depth and isinstance(value, list | tuple | set | frozenset):
        items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return [_plain(item, depth - 1) for item in items]
    return value if isinstance(value, int | float | str | date) else None
