"""`--detail` on `regfreq optimize` and `regfreq verify`."""

from pathlib import Path

import pandas as pd
import pytest
import small
from command import SPEC, regfreq

import pypsa_regfreq as rf


@pytest.mark.slow
def test_a_schedule_is_made_and_judged_by_machine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spec.toml").write_text(SPEC.format(60))
    small.base(droop=0.06).export_to_netcdf("grid.nc")
    flags = "grid.nc --spec spec.toml --detail machines"
    assert "Leave out --prices" in regfreq(f"optimize {flags} --prices", code=2).stderr
    regfreq(f"optimize {flags}")
    assert "machine_nadir" in pd.read_csv("results/verification.csv")
    assert "Each machine was simulated" in Path("results/report.html").read_text(encoding="utf-8")
    n = rf.read_network("results/schedule.nc")
    assert small.units(n) == [4]
    n.generators["droop"] = 0.1
    n.export_to_netcdf("weaker.nc")
    assert "a node for each machine" in regfreq("verify weaker.nc --detail machines", code=3).output
