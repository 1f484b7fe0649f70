"""What all runs of one command share, and how a case becomes the scheduler's arguments."""

import logging
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.cases import gb
from pypsa_regfreq.coefficients import Coefficients
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import PathLike
from pypsa_regfreq.fitting import fit
from pypsa_regfreq.hook import FrequencySecurity
from pypsa_regfreq.readers.start_time import read_start
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.spec.methods import DEFAULT_METHOD
from pypsa_regfreq.studies.cases import PENALTIES, RING, Case

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setting:
    """The series, the hours, the seed and the output folder."""

    out: Path
    series: PathLike | pd.DataFrame | None
    series_options: dict[str, Any]
    demand_range: tuple[float, float] | None
    hours: int | None
    start: str | datetime | None
    seed: int

    @cached_property
    def britain(self) -> pypsa.Network:
        """GB 2030, never solved itself."""
        return gb.gb2030(self.series, self.demand_range, **self.series_options)

    @cached_property
    def ring(self) -> pypsa.Network:
        """The four regions, never solved themselves."""
        return gb.four_regions(self.series, self.demand_range, **self.series_options)

    def snapshots(self) -> pd.Index:
        """Return the hours to study; by default all."""
        every = self.britain.snapshots
        extent = f"The data run from {every[0]} to {every[-1]}."
        start = every[0] if self.start is None else self.start
        first = every.get_indexer([read_start(start, f"The start, {start},")])[0]
        if first < 0:
            raise InputError(f"The start, {self.start}, is no snapshot. {extent} Name one of them.")
        left = len(every) - first
        hours = left if self.hours is None else self.hours
        if not isinstance(hours, int | np.integer) or not 1 <= hours <= left:
            raise InputError(
                f"Cannot study {hours!r} hours from {every[first]}. {extent} Give an integer "
                f"from 1 to {left:,}."
            )
        return every[first : first + hours]

    def arguments(self, case: Case, snapshots: pd.Index, folder: Path) -> dict[str, Any]:
        """Return the arguments of `rolling_horizon` for a case."""
        hook = None if case.method is None else FrequencySecurity(self.coefficients(case))
        run = {"n": self.network(case), "hook": hook, "snapshots": snapshots}
        return run | {"seed": self.seed, "out": folder}

    def network(self, case: Case) -> pypsa.Network:
        """Return a network of the case's own, with its prices and its corridor."""
        n = self._system(case).copy()
        providers = n.generators["inertia_constant"] > 0
        regions = n.generators["bus"].map(n.buses["region"])
        for service in PENALTIES:
            prices = np.array([case.penalty(service, region) for region in regions])
            n.generators[f"{service}_cost"] = prices * providers
        if not case.thermal_limit:
            n.lines["s_nom"] = n.generators["p_nom"].sum()  # more than could ever flow
        return n

    def coefficients(self, case: Case) -> Coefficients:
        """Return the default method's shipped file. Others are fitted once, and kept in `out`."""
        if case.method in (DEFAULT_METHOD, None):
            name = "four_regions" if case.losses == RING.losses else f"gb2030_{case.losses}"
            return Coefficients.load(gb.shipped(f"{name}.json"))
        path = self.out / "coefficients" / f"{case.losses}-{case.method}.json"
        if not path.exists():
            logger.info("Fitting the '%s' constraints for '%s'.", case.method, case.losses)
            n = self._system(case)
            fit(n, spec_of(case), case.method, demand_range=gb.fitted_demand(n)).save(path)
        return Coefficients.load(path)

    def _system(self, case: Case) -> pypsa.Network:
        return self.ring if case.losses == RING.losses else self.britain


def spec_of(case: Case) -> SecuritySpec:
    """Return the losses and limits that a case is held against."""
    return gb.four_regions_spec() if case.losses == RING.losses else gb.gb_spec(case.losses)
