"""The script for PyPSA-Eur, loaded and called as its scripts/solve_network.py does."""

import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pypsa
import pytest
from click.testing import CliRunner

import pypsa_regfreq as rf
from pypsa_regfreq.cli import main

ROOT = Path(__file__).resolve().parents[1]
CONFIG = {
    "foresight": "overnight",
    "solving": {
        "options": {"transmission_losses": 2},
        "solver": {"name": "highs", "options": "highs-default"},
        "solver_options": {"highs-default": {"random_seed": 123}},
    },
}


def network():
    """Two clustered buses with PyPSA-Eur's names and habits. The numbers are made up."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2013-01-01", periods=3, freq="3h"))
    n.snapshot_weightings *= 2920
    buses = pd.Index(["FR0 0", "DE0 0"])
    stores = buses + " battery"
    n.add("Bus", buses, v_nom=380, carrier="AC")
    n.add("Bus", stores, carrier="battery")
    n.add("Line", "0", bus0=buses[0], bus1=buses[1], x=30, r=3, s_nom=8000)
    n.add("Load", buses, bus=buses, p_set=40_000)
    for bus, store in zip(buses, stores, strict=True):
        new = {"p_nom_extendable": True}
        wind = {"carrier": "onwind", "p_max_pu": [0.9, 0.2, 0.6], "capital_cost": 1e5}
        gas = {"carrier": "CCGT", "marginal_cost": 70, "capital_cost": 1e5}
        n.add("Generator", f"{bus} onwind", bus=bus, **wind, **new)
        n.add("Generator", f"{bus} CCGT", bus=bus, **gas, **new)
        n.add("Store", store, bus=store, e_nom_extendable=True, e_cyclic=True, capital_cost=6e4)
        charger = {"carrier": "battery charger", "capital_cost": 9e4}
        new |= {"efficiency": 0.98}
        n.add("Link", f"{store} charger", bus0=bus, bus1=store, **charger, **new)
        n.add(
            "Link", f"{store} discharger", bus0=store, bus1=bus, carrier="battery discharger", **new
        )
    return n


@pytest.mark.slow
def test_the_script_secures_the_workflows_own_solve(tmp_path):
    path = Path(shutil.copy(ROOT / "examples" / "custom_extra_functionality.py", tmp_path))
    guide = (ROOT / "docs" / "pypsa-eur.md").read_text(encoding="utf-8")
    spec = tmp_path / "frequency.toml"
    spec.write_text(guide.split("```toml")[1].split("```")[0], encoding="utf-8")
    script = runpy.run_path(str(path))

    n = network()
    n.optimize.create_model(transmission_losses=2, include_objective_constant=False)
    script["workflow_constraints"](n, n.snapshots)
    script[path.stem](n, n.snapshots, SimpleNamespace(config=CONFIG))
    assert n.optimize.solve_model(log_to_console=False) == ("ok", "optimal")

    sizes = n.links["p_nom_opt"]
    assert sizes["FR0 0 battery charger"] == pytest.approx(0.98 * sizes["FR0 0 battery discharger"])
    assert rf.verify(n, spec).margins["nadir_margin"].min() < 0.1  # so the cuts did the work
    n.meta = dict(CONFIG)
    n.export_to_netcdf(tmp_path / "solved.nc")
    done = CliRunner().invoke(main, ["verify", str(tmp_path / "solved.nc"), "--spec", str(spec)])
    assert done.exit_code == 0, done.output
