"""Small networks with known answers."""

from functools import cache

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
from packaging.version import Version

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
    n = empty(hours)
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


def _with_semantics(name):
    if Version(linopy.__version__) < Version("0.10"):  # it has the legacy semantics alone
        yield
        return
    before = linopy.options["semantics"]
    linopy.options["semantics"] = name
    yield
    linopy.options["semantics"] = before


@pytest.fixture(params=["legacy", "v1"])
def semantics(request):
    """Run a test under both of linopy's ways of aligning operands."""
    yield from _with_semantics(request.param)


@pytest.fixture
def strict():
    """Run a test under v1, which raises wherever the legacy semantics would guess."""
    yield from _with_semantics("v1")


def contents(n):
    """All that a network holds, as text that can be compared."""
    tables = {"meta": repr(n.meta), "objective": n._objective, "model": id(n._model)}
    for c in n.components.values():
        if not c.name.endswith("Type") and not c.static.empty:
            tables[c.name] = c.static.to_csv()
            tables |= {(c.name, k): v.to_csv() for k, v in c.dynamic.items() if not v.empty}
    return tables


@cache
def _empty(hours):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    return n


def empty(hours=1):
    return _empty(hours).copy()  # a tenth of the time that a new network takes


def add_island(n, name, load=200.0, wind=400.0):
    """Add a bus on its own. Islands are independent, so one solve serves many cases."""
    n.add("Bus", name, v_nom=400, carrier="AC")
    n.add("Load", f"{name} load", bus=name, p_set=series(n, load))
    n.add("Generator", f"{name} wind", bus=name, p_nom=400, p_max_pu=series(n, wind) / 400)
    return name


def add_gas(n, bus, name=None, **changes):
    n.add("Generator", name or f"{bus} gas", **GAS | {"bus": bus} | changes)


def add_condenser(n, bus, p_nom=400, **changes):
    columns = {"p_nom": p_nom, "p_max_pu": 0, "inertia_constant": 5.0} | changes
    n.add("Generator", f"{bus} condenser", bus=bus, **columns)


def add_reserve(n, bus, **changes):
    """Add response without inertia or commitment, at 2 for each MW."""
    columns = {"p_nom": 1000, "marginal_cost": 100, "pfr_max": 1000.0, "pfr_cost": 2.0} | changes
    n.add("Generator", f"{bus} reserve", bus=bus, **columns)


def losses_everywhere(n, loss=60.0, **others):
    buses = n.buses.index[n.buses.carrier == "AC"]
    return [rf.Contingency(region=bus, loss=others.get(bus, loss)) for bus in buses]


def write(n, component="generators", **tables):
    """Write result tables by hand, as another tool would leave them."""
    for attribute, columns in tables.items():
        getattr(n, f"{component}_t")[attribute] = pd.DataFrame(columns, n.snapshots, dtype=float)
    return n
