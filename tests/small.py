"""Small networks with known answers."""

import numpy as np
import pandas as pd
import pypsa

import pypsa_regfreq as rf

GAS = {
    "bus": "a",
    "carrier": "gas",
    "committable": True,
    "p_nom": 400,
    "p_nom_mod": 100,
    "p_min_pu": 0.5,
    "marginal_cost": 10,
    "up_time_before": 0,
    "inertia_constant": 5.0,
    "pfr_max": 50.0,
    "pfr_cost": 2.0,
}


def base(load=200.0, wind=400.0, hours=None, **gas):
    """One bus with free wind and four 100 MW units. Securing 60 MW takes 3 units and 1,620."""
    hours = hours or max(np.size(load), np.size(wind))
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    n.add("Carrier", ["AC", "gas", "wind"])
    n.add("Bus", "a", v_nom=400, carrier="AC")
    n.add("Load", "load", bus="a", p_set=series(n, load))
    n.add("Generator", "gas", **GAS | gas)
    n.add("Generator", "wind", bus="a", carrier="wind", p_nom=400, p_max_pu=series(n, wind) / 400)
    return n


def series(n, values):
    return pd.Series(np.resize(np.asarray(values, float), len(n.snapshots)), n.snapshots)


def add_region(n, name="b", x=50.0):
    n.add("Bus", name, v_nom=400, carrier="AC")
    n.add("Line", f"a-{name}", bus0="a", bus1=name, x=x, r=1, s_nom=5000, carrier="AC")
    return n


def spec(loss=60.0, **changes):
    defaults = {"damping": 0, "nadir_max": None}
    if "contingencies" not in changes:
        defaults["contingencies"] = [rf.Contingency(region="a", loss=loss)]
    return rf.SecuritySpec(**defaults | changes)


def hook(n, loss=60.0, **changes):
    return rf.FrequencySecurity(rf.fit(n, spec(loss, **changes)))


def solve(n, extra_functionality=None, **options):
    """Plain PyPSA."""
    return n.optimize(
        extra_functionality=extra_functionality,
        log_to_console=False,
        include_objective_constant=False,
        **options,
    )


def units(n, name="gas"):
    return n.generators_t.status[name].round().tolist()
