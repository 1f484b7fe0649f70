"""`verify` checks the schedule itself. Faulty schedules are by hand; sound ones are PyPSA's."""

import numpy as np
import pandas as pd
import pypsa
import pytest
import small
from pytest import approx
from small import add_condenser, add_gas, add_reserve, write

import pypsa_regfreq as rf


def found(verification):
    """Each violation as (hour, rule, name, value, limit)."""
    table = verification.violations
    return sorted(
        (when.hour, row["rule"], row["name"], round(row["value"], 3), round(row["limit"], 3))
        for when, row in table.iterrows()
    )


def balanced(n):
    """Let a generator without limits make up the balance at bus 'a'."""
    n.add("Generator", "slack", bus="a", p_nom=1e4, p_min_pu=-1)
    made = n.generators_t.p.sum(axis=1) + n.storage_units_t.p.sum(axis=1)
    n.generators_t.p["slack"] = n.loads_t.p_set["load"] - made
    return n


def test_bounds_ramps_and_times():
    n = small.base(
        hours=4, wind=[400, 100, 400, 400], min_up_time=2, min_down_time=2, ramp_limit_up=0.1
    )
    single = {"p_nom": 100, "p_nom_mod": 0}
    add_gas(n, "a", "rested", down_time_before=1, min_down_time=2, **single)
    add_gas(
        n, "a", "tripped", min_up_time=4, ramp_limit_shut_down=0.5, p_max_pu=[1, 0, 1, 1], **single
    )
    n.add("Generator", "slow", bus="a", p_nom=100, ramp_limit_down=0.2, p_init=90, e_sum_max=150)
    n.add("Generator", "fixed", bus="a", p_nom=100, p_set=[np.nan, 30, 30, np.nan])
    write(
        n,
        status={"gas": [4, 2, 3, 3], "rested": 1, "tripped": [1, 0, 0, 0]},
        p={
            "gas": [200, 100, 150, 190],
            "wind": 120,
            "rested": [50, 50, 40, 50],
            "tripped": [100, 0, 0, 0],
            "slow": [60, 40, 40, 40],
            "fixed": [0, 30, 20, 0],
        },
    )
    verification = rf.verify(balanced(n), small.spec())
    assert found(verification) == [
        (0, "down time", "rested", 1, 0),
        (0, "ramp", "slow", -30, -20),
        (1, "dispatch", "wind", 120, 100),
        (2, "dispatch", "rested", 40, 50),
        (2, "down time", "gas", 3, 2),
        (2, "set point", "fixed", 20, 30),
        (3, "energy", "slow", 180, 150),
        (3, "ramp", "gas", 40, 30),
    ]
    units = np.array([4 + 1, 2 + 1, 2, 3 + 1])
    assert verification.inertia["a"].tolist() == approx(500 * units), "a resting unit gives none"

    write(
        n, status={"gas": [2, 4, 1, 1]}, p={"gas": [100, 200, 50, 50], "slack": [100, 0, 150, 150]}
    )
    assert (2, "up time", "gas", 1, 2) in found(rf.verify(n, small.spec()))


def test_storage_is_followed_from_its_initial_level():
    n = small.base(hours=3, active=False)
    n.snapshot_weightings = n.snapshot_weightings.mul([1.0, 2.0, 1.0], axis=0)
    add_condenser(n, "a")
    battery = {"bus": "a", "p_nom": 100, "max_hours": 1, "pfr_max": 100.0}
    n.add("StorageUnit", "stale", state_of_charge_initial=100, **battery)
    n.add("StorageUnit", "emptied", state_of_charge_initial=0, **battery)
    n.add("StorageUnit", "cyclic", cyclic_state_of_charge=True, **battery)
    n.add("StorageUnit", "leaky", state_of_charge_initial=40, standing_loss=0.5, **battery)
    write(
        n,
        "storage_units",
        p={"stale": 30, "cyclic": [0, 0, 10]},
        state_of_charge={
            "stale": 100,
            "emptied": 100,
            "cyclic": [30, 30, 20],
            "leaky": [40, 10, 5],
        },
    )
    write(n, p={"wind": 0})
    balanced(n)
    expected = {
        "stale": [70, 20, 0],
        "emptied": [0] * 3,
        "cyclic": [60, 60, 40],
        "leaky": [80, 20, 10],
    }
    for name, response in expected.items():
        verification = rf.verify(write(n, "storage_units", pfr={name: 100}), small.spec())
        assert verification.response["pfr", "a"].tolist() == approx(response)
    assert found(verification) == [
        (0, "storage balance", "emptied", 100, 0),
        (0, "storage balance", "stale", 100, 70),
        (1, "storage balance", "stale", 100, 10),
        (2, "cycle", "cyclic", 20, 30),
        (2, "storage balance", "stale", 100, -20),
    ]
    write(n, "storage_units", pfr={"stale": 100})
    later = rf.verify(n, small.spec(), n.snapshots[1:2])
    assert later.response.iloc[0].item() == approx(20), "the hours before count too"


def test_ratings_balances_and_tables_that_disagree():
    n = small.add_region(small.base(load=0))
    add_condenser(n, "a")
    n.lines[["s_nom", "s_max_pu"]] = 200.0, 0.7
    n.add("Bus", "low", v_nom=110)
    n.add("Transformer", "t", bus0="b", bus1="low", type="160 MVA 380/110 kV", s_nom=500)
    n.add("Load", "town", bus="low", p_set=180)
    n.add("Bus", "heat", carrier="heat")
    n.add("Link", "boiler", bus0="a", bus1="heat", p_nom=50, efficiency=0.9)
    n.add("Load", "heat", bus="heat", p_set=27)
    add_reserve(n, "a")
    write(n, p={"wind": 200}, pfr={"a reserve": 60})
    write(n, "lines", p0={"a-b": 180}, p1={"a-b": -180})
    write(n, "transformers", p0={"t": 180}, p1={"t": -180})
    write(n, "links", p0={"boiler": 20}, p1={"boiler": -27})
    verification = rf.verify(n, small.spec())
    assert found(verification) == [
        (0, "bus balance", "heat", -9, 0),
        (0, "rating", "a-b", 180, 140),
        (0, "rating", "t", 180, 160),
        (0, "tables", "boiler", -27, -18),
    ]
    assert "violations of the network's rules: 4" in repr(verification)
    assert repr(rf.report.summarise(verification)).startswith("SECURE ONLY IF IT CAN BE RUN")


def varied():
    n = small.add_region(small.base(load=[300, 520, 260, 480], wind=[300, 20, 400, 0], p_nom_mod=0))
    n.generators.loc["gas", ["min_up_time", "min_down_time", "ramp_limit_up"]] = 2, 2, 0.3
    n.snapshot_weightings = n.snapshot_weightings.mul([1.0, 2.0, 0.5, 1.0], axis=0)
    n.lines["s_nom"] = 150.0
    n.add(
        "Generator",
        "peak",
        bus="b",
        p_nom_extendable=True,
        capital_cost=1,
        marginal_cost=30,
        ramp_limit_up=0.5,
    )
    n.add("Generator", "shedding", bus="a", p_nom=1e6, sign=1e-3, marginal_cost=1)
    lossy = {"standing_loss": 0.05, "efficiency_store": 0.9, "efficiency_dispatch": 0.8}
    n.add("StorageUnit", "cyclic", bus="a", p_nom=50, cyclic_state_of_charge=True, **lossy)
    n.add("StorageUnit", "lake", bus="b", p_nom=20, inflow=40, state_of_charge_initial=9, **lossy)
    n.add("Bus", ["h2", "heat"], carrier="H2")
    n.add("Store", "tank", bus="h2", e_nom_extendable=True, e_initial=30, standing_loss=0.1)
    n.add(
        "Link", "cell", bus0="h2", bus1="a", bus2="heat", p_nom=40, efficiency=0.5, efficiency2=0.3
    )
    n.add("Link", "electrolyser", bus0="a", bus1="h2", p_nom=60, efficiency=0.7, delay=1)
    n.add("Generator", "vent", bus="heat", p_nom=99, sign=-1)
    return n


@pytest.mark.parametrize(
    "kind",
    ["plain", *(pytest.param(k, marks=pytest.mark.slow) for k in ("part", "periods", "scenarios"))],
)
def test_what_pypsa_solves_breaks_no_rule(kind, tmp_path):
    n, options = varied(), {}
    if kind == "periods":
        n.links["delay"] = 0
        n.investment_periods = [2030, 2040]
        n.storage_units[
            ["cyclic_state_of_charge_per_period", "state_of_charge_initial_per_period"]
        ] = np.eye(2) > 0
        n.add("StorageUnit", "later", bus="a", p_nom=9, build_year=2040, state_of_charge_initial=5)
        options = {"multi_investment_periods": True}
    if kind == "scenarios":
        n.set_scenarios({"windy": 0.5, "calm": 0.5})
        n.generators_t.p_max_pu["calm", "wind"] *= 0.2
    snapshots = n.snapshots[1:] if kind == "part" else n.snapshots
    assert small.solve(n, snapshots=snapshots, **options)[0] == "ok"
    n.export_to_netcdf(tmp_path / "n.nc")
    for solved in (n, pypsa.Network(tmp_path / "n.nc")):
        pd.testing.assert_frame_equal(
            table := rf.verify(solved, small.spec(), snapshots).violations, table[:0]
        )


def test_tables_left_from_an_earlier_solve(tmp_path):
    n = small.base(active=False)
    add_condenser(n, "a")
    add_reserve(n, "a")
    assert not rf.optimize(n, small.hook(n)).caveats
    small.solve(n)
    stale = rf.verify(n, small.spec())
    assert (
        not stale.secure and "pfr of 'a reserve' is left from an earlier solve" in stale.caveats[0]
    )
    n.export_to_netcdf(tmp_path / "n.nc")
    saved = pypsa.Network(tmp_path / "n.nc")
    assert rf.verify(saved, small.spec()).caveats == stale.caveats
    del saved.meta["regfreq"]["snapshots"]
    assert "not written by the last solve" in rf.verify(saved, small.spec()).caveats[0]

    n.generators_t.pfr["a reserve"] = 70.0
    by_hand = rf.verify(n, small.spec())
    assert by_hand.secure and not by_hand.caveats
    n.model.add_constraints(n.model["Generator-p"].sum() <= 0)
    n.optimize.solve_model(log_to_console=False)
    assert "last solve ended with 'infeasible'" in rf.verify(n, small.spec()).caveats[0]


def test_a_schedule_without_response_says_how_to_count_headroom():
    n = write(small.base(load=[200, 260]), p={"gas": [200, 260]}, status={"gas": 3})
    bare = rf.verify(n, small.spec())
    assert not bare.secure and "holds no response" in bare.caveats[0]
    assert "count_headroom=True" in bare.caveats[0]
    counted = rf.verify(n, small.spec(), count_headroom=True)
    assert counted.response["pfr", "a"].tolist() == approx([100, 40])
    assert len(counted.caveats) == 1 and "headroom is counted" in counted.caveats[0]
