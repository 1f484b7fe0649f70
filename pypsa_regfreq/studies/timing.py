"""Table III: the CPU time of "paper" and of "planes", on the same hours, one run after another."""

import json
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_regfreq import files
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.stochastic.rolling import rolling_horizon
from pypsa_regfreq.stochastic.runs.results import Run
from pypsa_regfreq.studies import figures
from pypsa_regfreq.studies.cases import TIMED, Case
from pypsa_regfreq.studies.outcome import Outcome
from pypsa_regfreq.studies.plots import plot_bars
from pypsa_regfreq.studies.setting import Setting

_METHODS = ("paper", "planes")
_STRETCHES = 4  # in a year, one for each season
_STRETCH_HOURS = 24
_FORMAT, _VERSION = "pypsa-regfreq timing", 1
_STEP = "CPU time for each step (s)"


def stretches(snapshots: pd.Index) -> list[pd.Index]:
    """Return a day from the middle of each quarter of `snapshots`, or all if they are few."""
    if len(snapshots) <= _STRETCHES * _STRETCH_HOURS:
        return [snapshots]
    middles = len(snapshots) * (np.arange(_STRETCHES) + 0.5) / _STRETCHES
    days = ((middles - _STRETCH_HOURS / 2) // 24).astype(int)
    return [snapshots[24 * day :][:_STRETCH_HOURS] for day in days]


def computing_time(setting: Setting) -> Outcome:
    """Time each case of Table III with each method, in this process."""
    hours = stretches(setting.snapshots())
    columns = {
        (label, method): _figures(setting, replace(case, method=method), hours)
        for label, case in TIMED.items()
        for method in _METHODS
    }
    table = pd.DataFrame(columns).rename_axis(index="figure", columns=["case", "method"])
    panels = {
        heading: pd.DataFrame({method: v.xs(method, level="method") for method in _METHODS})
        for heading, v in {
            _STEP: table.T[_STEP],
            "Cost with penalties (million GBP)": table.T[figures.COST] + table.T[figures.PAID],
        }.items()
    }
    title = f"The two methods on the same {sum(map(len, hours)):,} hours"
    timed = pd.DataFrame([(h[0], len(h)) for h in hours], columns=["first hour", "hours"])
    return Outcome(table, plot_bars(title, panels), {"hours": timed.set_index("first hour")})


def _figures(setting: Setting, case: Case, hours: list[pd.Index]) -> pd.Series:
    runs, seconds = zip(*(_timed(setting, case, stretch) for stretch in hours), strict=True)
    steps = pd.concat(run.steps for run in runs)
    stepping = sum(own["stepping"] for own in seconds)
    later_steps = len(steps) - len(runs)
    timing = {
        "hours": len(steps),
        "CPU time in all (s)": sum(own["all"] for own in seconds),
        _STEP: stepping / later_steps if later_steps else np.nan,
        "steps that branched": steps["branched"].sum(),
        "steps that needed cuts": (steps["cuts"] > 0).sum(),
    }
    schedule = figures.figures_of(case, [run.verification for run in runs]).drop("hours")
    # The systems have different regions, so only their totals can stand side by side.
    regional = [f"{h}, {name}" for h in figures.REGIONAL for name in runs[0].network.buses.index]
    return pd.concat([pd.Series(timing, dtype=float), schedule.drop(regional)])


def _timed(setting: Setting, case: Case, hours: pd.Index) -> tuple[Run, dict[str, float]]:
    """Return a run, and its CPU seconds: in all, and in the steps after the one that builds it."""
    folder = setting.out / "runs" / "timed" / f"{case.name}-{hours[0]:%Y-%m-%dT%H}"
    arguments, record = setting.arguments(case, hours, folder), folder / "timing.json"
    if record.exists():
        seconds = _recorded(files.read_versioned_json(record, "timing", _FORMAT, _VERSION), record)
        return rolling_horizon(**arguments, resume=True, progress=False), seconds
    cpu, wall = time.process_time(), time.perf_counter()
    # A run that was cut off starts again, as its time so far is not known.
    run = rolling_horizon(**arguments, overwrite=True)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    # Steps are timed by the clock, so they are scaled by the share of it that the process had.
    seconds = {"all": cpu, "stepping": float(run.steps["seconds"].iloc[1:].sum() * cpu / wall)}
    files.write_text(record, json.dumps({"format": _FORMAT, "version": _VERSION, **seconds}) + "\n")
    return run, seconds


def _recorded(record: dict[str, Any], path: files.PathLike) -> dict[str, float]:
    try:
        return {key: float(record[key]) for key in ("all", "stepping")}
    except (KeyError, TypeError, ValueError):
        raise InputError(f"'{path}' is damaged. Delete it, and that run is timed again.") from None
