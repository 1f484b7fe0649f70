"""The shipped networks and coefficient files."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pypsa
import pytest
from small import solve

import pypsa_regfreq as rf
from pypsa_regfreq.cases.gb import FITTED_DEMAND, four_regions, four_regions_spec, gb_spec, shipped
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.system import Tables

FOLDER = Path(__file__).resolve().parents[2] / "networks"
BUILDERS = {"gb2030.nc": rf.gb2030, "four_regions.nc": four_regions}
COEFFICIENTS = {
    "gb2030_england.json": ("gb2030.nc", gb_spec("england")),
    "gb2030_scotland.json": ("gb2030.nc", gb_spec("scotland")),
    "gb2030_both.json": ("gb2030.nc", gb_spec("both")),
    "four_regions.json": ("four_regions.nc", four_regions_spec()),
}
WITHOUT_THE_PLUGIN = """
import sys
sys.modules["pypsa_regfreq"] = None
import pypsa
pypsa.options.general.allow_network_requests = False
n = pypsa.Network(sys.argv[1])
peak = n.loads_t.p_set.sum(axis=1).argmax()
outcome = n.optimize(n.snapshots[peak : peak + 2], log_to_console=False, time_limit=60)
assert outcome == ("ok", "optimal"), outcome
assert n.generators_t.status["England CCGT"].iloc[peak] > 1, "a cluster is held at one unit"
"""


@pytest.fixture(scope="module")
def networks():
    with pypsa.option_context("general.allow_network_requests", False):
        return {name: pypsa.Network(FOLDER / name) for name in BUILDERS}


def test_every_file_is_found():
    assert {shipped(name) for name in [*BUILDERS, *COEFFICIENTS]} == set(FOLDER.iterdir())


@pytest.mark.parametrize("name", BUILDERS)
def test_a_shipped_network_is_what_the_code_builds(networks, name):
    assert len(networks[name].snapshots) == 8760
    assert networks[name].equals(BUILDERS[name](), log_mode="verbose"), "run `make networks`"


@pytest.mark.parametrize("name", COEFFICIENTS)
def test_shipped_coefficients_cover_their_network_all_year(networks, name):
    network, spec = COEFFICIENTS[name]
    n, fitted = networks[network], rf.Coefficients.load(shipped(name))
    assert (fitted.spec, fitted.method, fitted.seed) == (spec, "planes", 0)
    assert Formulation.bind(n, fitted, Tables(n)).system.regions.names == tuple(n.buses.index)
    shares = [0.9, 0.1] if network == "gb2030.nc" else [0.9] * 4
    assert np.array(fitted.range.demand) == pytest.approx(np.outer(shares, FITTED_DEMAND))


@pytest.mark.slow
def test_gb_solves_with_pypsa_alone():
    command = [sys.executable, "-c", WITHOUT_THE_PLUGIN, FOLDER / "gb2030.nc"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stderr


def test_gb_solves_securely_with_the_shipped_coefficients(networks):
    n, hook = networks["gb2030.nc"].copy(), rf.FrequencySecurity(shipped("gb2030_both.json"))
    hours = n.snapshots[:2]
    outcome = solve(n, hook, snapshots=hours, time_limit=60, mip_rel_gap=0.01)
    assert outcome == ("ok", "optimal")
    assert rf.verify(n, hook.spec, hours).secure
