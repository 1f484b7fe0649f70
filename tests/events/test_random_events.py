"""Random fleets against every kind of contingency: the model and verification must agree."""

import os

import numpy as np
import pytest
import small

import pypsa_regfreq as rf

SEEDS = range(2 + int(os.environ.get("REGFREQ_MORE_SEEDS", 0)))
CONTINGENCIES = [
    rf.Contingency(region="b", surplus=50),
    rf.Contingency(bus="a2", surplus=40),
    rf.Contingency(bus="a2", loss=60),
    rf.Contingency(link="hvdc"),
    rf.Contingency(split=["a"]),
    rf.Contingency(split=["b"], limits={"qss_max": None, "rocof_max": 2}),
]


def add_providers(n, bus, rng):
    def offers(most):
        return {"pfr_max": most, "high_max": most, "high_slope": rng.uniform(0.5, 1)}

    gas = {"bus": bus, "p_nom": 1200, "p_min_pu": rng.uniform(0.1, 0.3), "high_cost": 5.0}
    n.add("Generator", f"{bus} gas", **small.GAS | gas | offers(40.0))
    stored = {"bus": bus, "p_nom": 60, "efficiency_store": 0.9, "efficiency_dispatch": 0.9}
    stored |= {"state_of_charge_initial": rng.uniform(0, 60), "marginal_cost": rng.uniform(0, 20)}
    spinning = {"inertia_constant": 3.0, "min_stable_pu": 0.3}
    match rng.integers(5):
        case 0:
            n.add("StorageUnit", f"{bus} battery", inertia_constant=6.0, **stored, **offers(60.0))
        case 1:
            n.add("StorageUnit", f"{bus} pumped", **spinning, **stored, **offers(30.0))
        case 2:
            built = {"p_nom_extendable": True, "p_nom_max": 300, "capital_cost": 3}
            n.add("Generator", f"{bus} river", bus=bus, **built, **spinning, **offers(50.0))
        case kind:
            n.add("Bus", cells := f"{bus} cells", carrier="battery")
            n.add("Store", cells, bus=cells, e_nom=60, e_initial=rng.uniform(0, 60))
            rated = {"p_nom": 60, "efficiency": 0.9}
            out = {"bus0": cells, "bus1": bus, "p_min_pu": 3 - kind, "inertia_constant": 4.0}
            n.add("Link", f"{bus} battery", **out, **rated, **offers(60.0))
            if kind == 3:
                n.add("Link", f"{bus} charger", bus0=bus, bus1=cells, **rated)


def random_case(seed):
    rng, n = np.random.default_rng(seed), small.empty(hours=2)
    for bus in ("a", "a2", "b", "c"):
        small.add_island(n, bus, load=rng.uniform(200, 500, 2), wind=rng.uniform(0, 400, 2))
        add_providers(n, bus, rng)
    n.buses["region"] = n.buses.index.str[0]
    for start, end in (("a", "a2"), ("a2", "b"), ("b", "c"), ("c", "a")):
        n.add("Line", start + end, bus0=start, bus1=end, x=rng.uniform(50, 300), s_nom=300)
    n.add("Link", "hvdc", bus0="a", bus1="c", p_nom=80, p_min_pu=-1)
    chosen = [CONTINGENCIES[k] for k in rng.choice(len(CONTINGENCIES), 3, replace=False)]
    services = [rf.Service("pfr", delivery=3), rf.Service("high", direction="down", delivery=3)]
    return n, rf.SecuritySpec(chosen, services=services, zenith_max=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_all_that_the_model_schedules_is_counted_and_secure(seed):
    n, spec = random_case(seed)
    rf.optimize(n, spec, mip_rel_gap=0.02)
    verification = rf.verify(n, spec)
    assert verification.secure
    assert not verification.caveats
    gas = n.generators.index[n.generators["committable"]]
    least = n.generators_t.status[gas] * 100 * n.generators["p_min_pu"][gas]
    assert (n.generators_t["high"][gas] <= n.generators_t.p[gas] - least + 1e-6).all().all()
