"""The scheduler's energy prices, against plain PyPSA and by hand."""

import numpy as np
import pandas as pd
import pytest
import small
from islands import Islands
from pytest import approx

import pypsa_regfreq as rf
from pypsa_regfreq.optimization.solving import detached_copy


@pytest.fixture(scope="module")
def plain():
    """A congested ring, a battery, a unit at its minimum, a lone generator and an empty bus."""
    islands = Islands()
    for bus, load, price in (("a", 5, 11), ("b", 20, 29), ("c", [90, 20, 130, 70], 83)):
        islands.add("ring", "Bus", bus, v_nom=380)
        islands.add("ring", "Load", bus, bus=bus, p_set=load)
        islands.add("ring", "Generator", bus, bus=bus, p_nom=300, marginal_cost=price)
    for ends, rating in (("ab", 500), ("bc", 500), ("ac", 40)):
        islands.add("ring", "Line", ends, bus0=ends[0], bus1=ends[1], x=10, s_nom=rating)
    for name, load in (("battery", [30, 70, 20, 80]), ("unit", [60, 170, 65, 99]), ("lone", 7)):
        islands.add(name, "Bus", "a")
        islands.add(name, "Load", "a", bus="a", p_set=load)
        islands.add(name, "Generator", "a", bus="a", p_nom=59, marginal_cost=[13, 17, 19, 23])
    islands.add("battery", "StorageUnit", "s", bus="a", p_nom=50, efficiency_store=0.8)
    islands.add("unit", "Generator", "gas", bus="a", p_nom=200, p_min_pu=0.25, marginal_cost=50)
    islands.add("ring", "Generator", "wind", bus="a", p_nom=1e-3, carrier="wind", p_max_pu=0.5)
    islands.add("empty", "Bus", "a")
    n = islands.network(4)
    n.snapshot_weightings = pd.DataFrame(
        {"objective": 3.0, "stores": 1.0, "generators": 2.0}, n.snapshots
    )
    small.solve(n, assign_all_duals=True)
    return n


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"exact": True, "uncertain": []},
        pytest.param({"solver_name": "scip", "quantiles": (0.1, 0.9)}, marks=pytest.mark.slow),
    ],
)
def test_prices_are_those_of_the_lp_with_commitment_fixed(plain, options):
    n, want = detached_copy(plain), plain.buses_t.marginal_price.drop(columns="empty/a")
    n.generators.loc["unit/gas", ["committable", "stand_by_cost"]] = True, 100.0
    n.buses_t.marginal_price.loc[:] = 999.0
    rf.rolling_horizon(n, None, n.snapshots[:3], progress=False, **options)
    got = n.buses_t.marginal_price
    assert got[want.columns].iloc[:3].to_numpy() == approx(want.iloc[:3].to_numpy(), abs=1e-6)
    assert got["unit/a"].tolist() == approx([13, 50, 19, 999])
    assert got["battery/a"].iloc[0] == approx(19) and got["ring/c"].iloc[0] == approx(47)
    assert got["empty/a"].iloc[:3].isna().all()
    for stale in (n.lines_t.mu_upper, n.generators_t.mu_lower, n.storage_units_t.mu_energy_balance):
        assert stale.iloc[:3].isna().all(axis=None) and stale.iloc[3].notna().any()


def test_with_security_the_price_is_the_wind_that_is_curtailed_or_the_unit_that_runs():
    n = small.base([200, 300, 200], [400, 20, 400])
    rf.rolling_horizon(n, small.hook(n), n.snapshots[:2], uncertain=[], progress=False)
    assert n.buses_t.marginal_price["a"].tolist() == approx([0, 10, np.nan], abs=1e-4, nan_ok=True)
