"""Storage in a rolling run: what it aims for, and that it neither wastes, invents nor strands."""

import numpy as np
import pandas as pd
import pypsa
import pytest
import small
from islands import Islands, running_costs
from pytest import approx

import pypsa_regfreq as rf
from pypsa_regfreq.optimization.solving import detached_copy
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.runs import chunks
from pypsa_regfreq.stochastic.runs.checkpoint import Checkpoint
from pypsa_regfreq.stochastic.runs.fingerprint import fingerprint
from pypsa_regfreq.stochastic.stepping import Stepper

HOURS = 10


def roll(n, snapshots=None, **options):
    return rf.rolling_horizon(n, None, snapshots, uncertain=[], progress=False, **options)


def add_town(islands, name, load=50, price=30, supply=500):
    islands.add(name, "Bus", "a")
    islands.add(name, "Load", "town", bus="a", p_set=load)
    islands.add(name, "Generator", "gas", bus="a", p_nom=supply, marginal_cost=price)


def add_tank(islands, name, charge, discharge, efficiency=1.0, **store):
    islands.add(name, "Bus", "tank", carrier="heat")
    islands.add(name, "Store", "s", bus="tank", **store)
    islands.add(name, "Link", "in", bus0="a", bus1="tank", p_nom=charge, efficiency=efficiency)
    islands.add(name, "Link", "out", bus0="tank", bus1="a", p_nom=discharge, marginal_cost=0.1)


def add_random_island(islands, name, rng):
    """Draw a course for the level, and then bounds and set levels that hug it."""
    kind = rng.choice(["battery", "lake", "tank", "stock", "sink"])
    load, loss = rng.uniform(5, 40, HOURS), rng.choice([0, 0.03])
    rate, size, efficiency = rng.uniform(5, 20), rng.uniform(40, 120), rng.uniform(0.7, 1)
    charge, discharge = rate * (kind in ("battery", "tank")), rate * (kind != "sink")
    inflow = rng.uniform(0, {"lake": 30, "sink": 6}.get(kind, 0), HOURS)
    level, course = (initial := rng.uniform(0, size / (3 if kind == "sink" else 1))), []
    trend = rng.choice([-0.8, 0, 0.8])
    for t in range(HOURS):
        push = np.clip(trend + rng.normal(0, 0.5), -1, 1)
        change = push * (charge * efficiency if push > 0 else min(discharge, load[t]))
        before = level * (1 - loss * (t > 0))
        level = np.clip(before + change + inflow[t], 0, np.inf if kind == "sink" else size)
        course.append(level)
    course = np.array(course)
    fixed = np.where(rng.random(HOURS) < 0.15, course, np.nan).tolist()
    add_town(islands, name, load.tolist(), rng.uniform(10, 90, HOURS).tolist(), 40 + charge)
    wind = (rng.random(HOURS) * (rng.random(HOURS) < 0.4)).tolist()
    islands.add(name, "Generator", "wind", bus="a", p_nom=80, p_max_pu=wind)
    if kind in ("battery", "lake"):
        unit = {"p_nom": rate, "max_hours": size / rate, "p_min_pu": -charge / rate}
        unit |= {"efficiency_store": efficiency, "inflow": inflow.tolist(), "standing_loss": loss}
        levels = {"state_of_charge_initial": initial, "state_of_charge_set": fixed}
        islands.add(name, "StorageUnit", "s", bus="a", **unit, **levels)
        return
    size = max(size, course.max())
    hugged = rng.random((2, HOURS)) < 0.2
    store = {
        "e_min_pu": np.where(hugged[0], course / size, 0).tolist(),
        "e_max_pu": np.where(hugged[1], course / size, 1).tolist(),
        **{"e_nom": size, "e_initial": initial, "e_set": fixed, "standing_loss": loss},
    }
    add_tank(islands, name, charge, discharge, efficiency, **store)
    if kind == "sink":  # it must take a by-product, and dumping more into it pays
        islands.add(name, "Load", "by-product", bus="tank", p_set=(-inflow).tolist())
        islands.add(name, "Generator", "dump", bus="tank", p_nom=20, marginal_cost=-5)


def openings(n):
    """Return the levels, and the level from which each snapshot's flows start."""
    t, units, hours = n.storage_units_t, n.storage_units, n.snapshot_weightings["stores"]
    inflow = n.get_switchable_as_dense("StorageUnit", "inflow") - t.spill
    gain = t.p_store * units.efficiency_store - t.p_dispatch / units.efficiency_dispatch + inflow
    level = pd.concat([t.state_of_charge, n.stores_t.e], axis=1)
    return level, level - pd.concat([gain, -n.stores_t.p], axis=1).mul(hours, axis=0)


def assert_carried(n):
    level, opening = openings(n)
    kept = 1 - pd.concat([n.storage_units.standing_loss, n.stores.standing_loss])
    assert opening.iloc[1:].to_numpy() == approx((level * kept).iloc[:-1].to_numpy(), abs=1e-5)


@pytest.mark.parametrize(
    ("seed", "look_ahead"), [(0, 2), *(pytest.param(s, s, marks=pytest.mark.slow) for s in (1, 4))]
)
def test_random_storage_is_feasible_and_neither_spills_with_room_nor_gains(seed, look_ahead):
    islands, rng = Islands(), np.random.default_rng(seed)
    for k in range(40):
        add_random_island(islands, str(k), rng)
    n = islands.network(HOURS)
    plain = n.copy()
    assert small.solve(plain) == ("ok", "optimal")
    roll(n, look_ahead=look_ahead)

    assert_carried(n)
    level, opening = openings(n)
    initial = [*n.storage_units.state_of_charge_initial, *n.stores.e_initial]
    assert opening.iloc[0].tolist() == approx(initial, abs=1e-5)
    fixed = pd.concat([n.storage_units_t.state_of_charge_set, n.stores_t.e_set], axis=1)
    assert fixed.count().sum() > 30 and (level - fixed).abs().max().max() < 1e-5
    share = n.stores_t.e / n.stores.e_nom
    assert (share - n.stores_t.e_min_pu).min().min() > -1e-6
    assert (share - n.stores_t.e_max_pu).max().max() < 1e-6
    assert (running_costs(n) - running_costs(plain)).min() > -1e-4

    # A lake has room up to its size, and up to what it can let out before its next set level.
    t, room = n.storage_units_t, (n.storage_units.p_nom * n.storage_units.max_hours)
    most, spilt = room.copy(), 0
    for now in n.snapshots[::-1]:
        most = t.state_of_charge_set.loc[now].fillna(most)
        spills = t.spill.loc[now] > 1e-5
        assert t.state_of_charge.loc[now][spills].tolist() == approx(most[spills].tolist())
        out = np.minimum(
            n.storage_units.p_nom,
            n.loads_t.p_set.loc[now]
            .filter(like="town")
            .rename(lambda name: name.replace("town", "s"))
            .reindex(room.index),
        )
        most = np.minimum(room, (most + out) / (1 - n.storage_units.standing_loss))
        spilt += spills.sum()
    assert spilt


@pytest.fixture(scope="module")
def aims():
    """Eight snapshots of twelve, with a look-ahead of one: each level is a window's last."""
    islands, unit = Islands(), {"bus": "a", "p_nom": 40, "max_hours": 5, "efficiency_store": 0.9}
    for name, more in {
        "target": {"level_target": 70},
        "series": {"level_target": [10, 20, np.nan, 40]},
        "too much": {"level_target": 900},
        "began": {"state_of_charge_initial": 60},
        "empty": {},
        "stock": {"state_of_charge_initial": 100, "p_min_pu": 0},
        "cyclic": {"cyclic_state_of_charge": True},
        "way": {"state_of_charge_initial": 180, "state_of_charge_set": [np.nan] * 11 + [60]},
    }.items():
        add_town(islands, name)
        islands.add(name, "StorageUnit", "s", **unit | more)
    for name, more in {"store": {"level_target": 25}, "low": {"e_cyclic": True}}.items():
        add_town(islands, name)
        add_tank(islands, name, 10 * (name == "store"), 10, e_nom=100, **more)
    n = islands.network(12)
    n.storage_units.loc["series/s", "level_target"] = 5
    roll(n, n.snapshots[:8], look_ahead=1)
    return n


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("target", [36] + [70] * 7),
        ("series", [10, 20, 5, 40] * 2),
        ("too much", [36, 72, 108, 144, 180, 200, 200, 200]),
        ("began", [60] * 8),
        ("empty", [0] * 8),
        ("stock", [60, 20] + [0] * 6),
        ("cyclic", [100] * 8),
        ("way", [170, 160, 150, 140, 130, 120, 110, 100]),
        ("store", [10, 20] + [25] * 6),
        ("low", [50] * 8),
    ],
)
def test_a_window_ends_at_the_level_that_the_user_stated(aims, name, levels):
    assert openings(aims)[0][f"{name}/s"].iloc[:8].tolist() == approx(levels, abs=1e-6)


def test_the_target_survives_files_and_counts_as_an_input(aims, tmp_path):
    def digest(n):
        return fingerprint(read_job(n, None, None, Options(uncertain=[])))["storage levels"]

    n = detached_copy(aims)
    n.export_to_netcdf(tmp_path / "n.nc")
    n.export_to_csv_folder(tmp_path / "n")
    before = digest(n)
    for path in (tmp_path / "n.nc", tmp_path / "n"):
        assert digest(pypsa.Network(path)) == digest(rf.read_network(path)) == before
    n.storage_units_t.level_target.iloc[3] = 41.0
    assert digest(n) != before


@pytest.mark.parametrize(
    ("columns", "series", "message"),
    [
        ({"level_target": "full"}, {}, "'level_target' of StorageUnit 's' is full"),
        ({"level_target": -1}, {}, "'s' is -1"),
        ({"level_targt": 5}, {}, "Did you mean 'level_target'"),
        ({}, {"t": [1, 2]}, "column 't', which is no StorageUnit"),
        ({}, {"s": [1, np.inf]}, "'s' is inf at snapshot 2030-01-01 01:00"),
    ],
)
def test_a_bad_target_is_refused(columns, series, message):
    n = small.base(hours=2)
    n.add("StorageUnit", "s", bus="a", p_nom=10, **columns)
    n.storage_units_t["level_target"] = pd.DataFrame(series, n.snapshots)
    with pytest.raises(rf.InputError, match=message):
        roll(n)


def cycling():
    islands = Islands()
    for name in ("unit", "tank", "idle"):
        add_town(islands, name, [20, 60, 45], [10, 50, 30, 70, 20])
    unit = {"p_nom": 20, "max_hours": 3, "efficiency_store": 0.9, "standing_loss": 0.02}
    islands.add("unit", "StorageUnit", "s", bus="a", state_of_charge_initial=30, **unit)
    add_tank(islands, "tank", 15, 15, 0.8, e_nom=50, e_cyclic=True, standing_loss=0.05)
    return islands.network(HOURS)


@pytest.mark.slow
@pytest.mark.parametrize("look_ahead", [3, HOURS])
def test_a_second_call_a_resumed_run_and_chunks_go_on_as_one_run(look_ahead, tmp_path):
    whole, split, resumed = cycling(), cycling(), cycling()
    roll(whole, look_ahead=look_ahead)
    assert_carried(whole)
    for part in (slice(0, 4), slice(4, None)):
        roll(split, part, look_ahead=look_ahead)

    job = read_job(resumed, None, None, Options(look_ahead=look_ahead, uncertain=[]))
    stepper = Stepper(job)
    first = chunks._schedule(stepper, range(4), job.start, job.pool, None)
    guessed = chunks._schedule(stepper, range(4, HOURS), job.start.unknown(), job.pool, None)
    rest = chunks._schedule(stepper, range(4, HOURS), first.closing, job.pool, guessed).records
    stored = [job.ledger.read(row, "Store", "e")[0] for row in (*first.records, *rest)]
    assert stored == approx(whole.stores_t.e["tank/s"].tolist(), abs=1e-5)

    checkpoint = Checkpoint(tmp_path, job)
    checkpoint.save(first.records, first.pool, now=True)
    checkpoint.close()
    roll(resumed, look_ahead=look_ahead, out=tmp_path, resume=True)
    for n in (split, resumed):
        assert openings(n)[0].to_numpy() == approx(openings(whole)[0].to_numpy(), abs=1e-5)


def test_a_level_carries_over_a_gap_and_over_an_idle_snapshot():
    n = small.base([40, 0, 40, 40], 0, committable=False, p_min_pu=0, p_nom_mod=0)
    n.set_snapshots(n.snapshots[:3].append(pd.DatetimeIndex(["2030-06-01"])))
    n.loads_t.p_set.iloc[3], n.generators_t.p_max_pu.iloc[3] = 40.0, 0.0
    n.add("StorageUnit", "s", bus="a", p_nom=40, p_min_pu=0, state_of_charge_initial=40)
    for part in (slice(0, 2), slice(2, 3), slice(3, 4)):
        roll(n, part, look_ahead=1)
    assert n.storage_units_t.p["s"].tolist() == approx([40, 0, 0, 0])
