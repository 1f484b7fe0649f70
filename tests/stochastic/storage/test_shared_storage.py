"""Storage that shares scarce supply, and cycles whose guessed start does not work."""

import numpy as np
import pandas as pd
import pytest
import small
from islands import Islands, running_costs
from pytest import approx
from test_storage_levels import add_town, assert_carried, openings, roll

import pypsa_regfreq as rf
from pypsa_regfreq.optimization.solving import detached_copy
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.runs import chunks
from pypsa_regfreq.stochastic.runs.checkpoint import Checkpoint
from pypsa_regfreq.stochastic.stepping import Stepper

HOURS = 8
BATTERY = {"p_nom": 100, "max_hours": 1, "cyclic_state_of_charge": True}


def assert_neither_gains_nor_breaks_a_rule(n):
    assert_carried(n)
    level, opening = openings(n)
    units, stores = n.storage_units, n.stores
    cyclic = pd.concat([units.cyclic_state_of_charge, stores.e_cyclic])
    closed = level.iloc[-1] * (1 - pd.concat([units.standing_loss, stores.standing_loss]))
    initial = pd.concat([units.state_of_charge_initial, stores.e_initial])
    assert opening.iloc[0].tolist() == approx(closed.where(cyclic, initial).tolist(), abs=1e-4)
    n = detached_copy(n)
    n.buses["carrier"] = "DC"  # so that the islands need no regions
    n.add("Bus", "grid")
    n.add("Generator", "condenser", bus="grid", p_nom=400, p_max_pu=0, inertia_constant=5)
    spec = rf.SecuritySpec(contingencies=[rf.Contingency(region="grid", loss=1)])
    assert rf.verify(n, spec).violations.empty


def tight_network(seed, count=25):
    """Draw chains of storage, and cut their loads down to what PyPSA can just serve."""
    islands, rng = Islands(), np.random.default_rng(seed)
    for name in map(str, range(count)):
        for bus in "abc":
            islands.add(name, "Bus", bus)
            peaks = rng.uniform(0, 90, HOURS) * (rng.random(HOURS) < 0.25)
            islands.add(name, "Load", bus, bus=bus, p_set=peaks.tolist())
            islands.add(name, "Generator", f"{bus} cut", bus=bus, p_nom=99, marginal_cost=1e3)
        price = rng.uniform(10, 90, HOURS).tolist()
        islands.add(name, "Generator", "gas", bus="a", p_nom=25, marginal_cost=price)
        islands.add(name, "Line", "ab", bus0="a", bus1="b", x=1, s_nom=rng.uniform(10, 50))
        islands.add(name, "Link", "bc", bus0="b", bus1="c", p_nom=40, efficiency=0.8)
        for k in "123":
            size, cyclic = rng.uniform(30, 90), bool(rng.random() < 0.5)
            common = {"bus": rng.choice([*"abc"]), "standing_loss": rng.choice([0, 0.03])}
            if rng.random() < 0.5:
                islands.add(name, "Store", k, e_nom=size, e_cyclic=cyclic, e_initial=9, **common)
            else:
                unit = {"p_nom": size / 2, "max_hours": 2, "cyclic_state_of_charge": cyclic}
                islands.add(name, "StorageUnit", k, efficiency_store=0.9, **unit, **common)
    n = islands.network(HOURS)
    plain = n.copy()
    assert small.solve(plain) == ("ok", "optimal")
    cut = plain.generators_t.p.filter(like=" cut")
    n.loads_t.p_set -= cut.rename(columns=lambda name: name.removesuffix(" cut"))
    n.remove("Generator", cut.columns)
    return n


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "look_ahead"), [(0, 1), (1, 3)])
def test_chains_of_storage_that_pypsa_can_just_schedule_have_a_schedule(seed, look_ahead):
    n = tight_network(seed)
    roll(n, look_ahead=look_ahead)
    assert_neither_gains_nor_breaks_a_rule(n)


def add_shedding(islands, name):
    islands.add(name, "Generator", "shedding", bus="a", p_nom=500, marginal_cost=1e4)


def scarce():
    """Each island has 200 MW of gas at 100, and a battery holds 100 MWh."""
    islands, calm = Islands(), [50] * (HOURS - 2)
    for name, load in {
        "loss": 50,
        "two stores": [150] * 4 + [200] * 2 + [300] * 2,
        "two cycles": [280, 280, *calm],
        "late": [200] * 4 + [280, 280, 0, 0],
        "line": 50,
        "ramp": [50, 130, 130, *calm[1:]],
        "full": [100, 30, *[30] * 6],
        "dear": [280, 50, *calm],
        "enough": [240, 50, *calm],
        "no refill": [280, 50, *calm],
    }.items():
        add_town(islands, name, load, 100, 200)
    lossy = {"e_nom": 1000, "e_min_pu": 0.9, "e_cyclic": True, "standing_loss": 0.1}
    islands.add("loss", "Store", "s", bus="a", **lossy)
    for k in "12":
        islands.add("two stores", "Store", k, bus="a", e_nom=100)
        for name in ("two cycles", "late"):
            islands.add(name, "StorageUnit", k, bus="a", **BATTERY)
    islands.add("line", "Bus", "b")
    islands.add("line", "Line", "l", bus0="a", bus1="b", x=5, s_nom=40)
    islands.add("line", "Load", "far", bus="b", p_set=[120, 0, *[0] * 6])
    islands.add("line", "StorageUnit", "s", bus="b", **BATTERY)
    for name, before in (("ramp", 0), ("full", 120)):
        slow = {"ramp_limit_up": 0.1, "ramp_limit_down": 0.1, "p_init": before}
        islands.add(name, "Generator", "gas", bus="a", p_nom=200, marginal_cost=100, **slow)
        islands.add(name, "Store", "s", bus="a", e_nom=300 if before == 0 else 150, e_cyclic=True)
    for name in ("dear", "enough", "no refill"):
        add_shedding(islands, name)
        islands.add(name, "StorageUnit", "s", bus="a", p_min_pu=-(name != "no refill"), **BATTERY)
    return islands.network(HOURS)


@pytest.fixture(scope="module")
def scheduled():
    n = scarce()
    roll(n, look_ahead=4)
    return n


def test_scarce_storage_costs_what_pypsa_finds_and_gains_nothing(scheduled):
    assert_neither_gains_nor_breaks_a_rule(scheduled)
    plain = scarce()
    assert small.solve(plain) == ("ok", "optimal")
    extra = running_costs(scheduled) - running_costs(plain)
    # Only a start that is higher than it has to be costs more, and only with a standing loss.
    assert extra.pop("loss") == approx(0.1 * 50 * 100)
    assert extra.tolist() == approx([0] * len(extra), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("loss", 950),
        ("two cycles", 160),
        ("late", 160),
        ("line", 80),
        ("ramp", 30 + 90 + 70 + 0),
        ("full", 150 - 50 - 30 - 10),
        ("dear", 80),
        ("enough", 50),
        ("no refill", 50),
    ],
)
def test_a_cycle_starts_as_near_to_half_full_as_works(scheduled, name, start):
    assert openings(scheduled)[0].filter(like=f"{name}/").iloc[-1].sum() == approx(start)


@pytest.mark.slow
def test_a_moved_start_outlasts_a_second_call_a_checkpoint_and_chunks(scheduled, tmp_path):
    split, resumed = scarce(), scarce()
    for part in (slice(0, 2), slice(2, None)):
        roll(split, part, look_ahead=4)
    job = read_job(resumed, None, None, Options(look_ahead=4, uncertain=[]))
    stepper = Stepper(job)
    first = chunks._schedule(stepper, range(2), job.start, job.pool, None)
    guessed = chunks._schedule(stepper, range(2, HOURS), job.start.unknown(), job.pool, None)
    rest = chunks._schedule(stepper, range(2, HOURS), first.closing, job.pool, guessed).records
    stored = np.array([job.ledger.read(record, "Store", "e") for record in rest])
    assert stored == approx(scheduled.stores_t.e.iloc[2:].to_numpy(), abs=1e-5)
    checkpoint = Checkpoint(tmp_path, job)
    checkpoint.save(first.records, first.pool, now=True)
    checkpoint.close()
    roll(resumed, look_ahead=4, out=tmp_path, resume=True)
    for n in (split, resumed):
        assert_neither_gains_nor_breaks_a_rule(n)
        assert running_costs(n).tolist() == approx(running_costs(scheduled).tolist())


def test_a_cycle_starts_with_the_energy_that_its_response_needs():
    n = small.base(50, 10, hours=4, committable=False, p_min_pu=0, p_nom_mod=0, pfr_max=0)
    n.add("Generator", "condenser", bus="a", p_nom=400, p_max_pu=0, inertia_constant=5)
    battery = BATTERY | {"max_hours": 0.5, "p_min_pu": 0, "pfr_max": 100.0}
    n.add("StorageUnit", "s", bus="a", **battery)
    loss = rf.Contingency(region="a", loss=60)
    spec = rf.SecuritySpec(contingencies=[loss], damping=0, nadir_max=None)
    hook = rf.FrequencySecurity(rf.fit(n, spec))
    run = rf.rolling_horizon(n, hook, look_ahead=2, quantiles=(0.1, 0.9), progress=False)
    assert run.secure and rf.verify(n, spec).violations.empty
    # 60 MW for half an hour, where half full is 25 MWh.
    assert n.storage_units_t.state_of_charge["s"].tolist() == approx([30] * 4, abs=1e-2)


@pytest.mark.slow
def test_wind_is_not_foreseen_and_the_user_is_told_what_helps(caplog):
    def calm(load, **store):
        islands = Islands()
        add_town(islands, "x", load, supply=50)
        wind = {"carrier": "wind", "p_nom": 100, "p_max_pu": [1, 0, 0]}
        islands.add("x", "Generator", "wind", bus="a", **wind)
        islands.add("x", "Store", "s", bus="a", e_nom=100, **store)
        return islands.network(3)

    options = {"look_ahead": 1, "progress": False}
    with pytest.raises(rf.SolveError, match="'level_target', or use a longer look-ahead"):
        rf.rolling_horizon(calm([100, 50, 90]), **options)
    rf.rolling_horizon(calm([100, 50, 90], level_target=40), **options)
    assert "Cyclic" not in caplog.text
    rf.rolling_horizon(calm([100, 50, 90], e_cyclic=True), **options)
    assert "Cyclic Store 'x/s' ends up to 40 MWh from where it began" in caplog.text
