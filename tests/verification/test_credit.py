"""Inertia and response count only as far as availability, power and energy are shown."""

import numpy as np
import pandas as pd
import pytest
import small
from pytest import approx
from small import add_condenser, add_island, add_reserve, write

import pypsa_regfreq as rf

strict = small.strict


def supplied(hours=1):
    """Islands that each need 60 MW. A turbine responds for free, as far as its supply goes."""
    n, expected = small.empty(hours), {}

    def island(name, response, *buses, **turbine):
        add_reserve(n, add_island(n, name))
        add_condenser(n, name)
        buses = [f"{name} {bus}" for bus in ("fuel", *buses)]
        n.add("Bus", buses, carrier="gas")
        columns = {"p_nom": 200, "efficiency": 0.5, "pfr_max": 100.0, "marginal_cost": 1} | turbine
        n.add("Link", name, bus0=buses[0], bus1=name, **columns)
        expected[name] = response
        return buses

    def add(component, bus, **columns):
        n.add(
            component,
            f"{bus} {component} {len(n.components[component].static)}",
            bus=bus,
            **columns,
        )

    def pipe(start, end, **columns):
        n.add("Link", f"{start} to {end}", bus0=start, bus1=end, **columns)

    (fuel,) = island("taken", (200 - 170) * 0.5)
    add("Generator", fuel, p_nom=200)
    add("Load", fuel, p_set=170)

    (fuel,) = island("kilowatts", (100 - 2 * 30) * 0.5)
    add("Generator", fuel, p_nom=1e5, sign=1e-3)
    add("Generator", fuel, p_nom=30, p_min_pu=1, sign=-2)

    fuel, cells = island("converter", 10 * 0.8 * 0.5, "cells")
    add("Store", cells, e_nom=500, e_initial=500)
    pipe(cells, fuel, p_nom=10, efficiency=0.8)

    fuel, hub, cells = island("chain", (12 - 2) / 0.5 * 0.9 * 0.8 * 0.5, "hub", "cells")
    add("Store", cells, e_nom=20, e_initial=12, e_min_pu=0.1)
    pipe(cells, hub, p_nom=500, efficiency=0.9, marginal_cost=1)
    pipe(hub, fuel, p_nom=500, efficiency=0.8)

    fuel, well = island("reverse", 30 * 0.5, "well")
    add("Generator", well, p_nom=500)
    pipe(fuel, well, p_nom=100, p_min_pu=-0.3)

    (fuel,) = island("two stores", (4 + 6 * 0.5) / 0.5 * 0.5)
    add("Store", fuel, e_nom=4, e_initial=4)
    tank = {"state_of_charge_initial": 6, "efficiency_dispatch": 0.5, "p_min_pu": 0}
    add("StorageUnit", fuel, p_nom=100, **tank)

    fuel, water = island(
        "two inputs", 8 / 0.2 * 0.5, "water", bus2="two inputs water", efficiency2=-0.2
    )
    add("Generator", fuel, p_nom=500)
    add("Generator", water, p_nom=8)

    fuel, well = island("process", 20 * 0.7 * 0.5, "well")
    add("Generator", well, p_nom=500)
    n.add("Process", "reformer", bus0=well, bus1=fuel, rate0=-1, rate1=0.7, p_nom=20)

    (fuel,) = island("fixed", 0)
    add("Generator", fuel, p_nom=500, p_set=10)
    add("Load", fuel, p_set=10)

    (fuel,) = island("off", 0)
    add("Generator", fuel, p_nom=500, committable=True, stand_by_cost=1e4, up_time_before=0)

    (fuel,) = island("shedder", 0)
    add("Generator", fuel, p_nom=500, carrier="load", marginal_cost=1e3)
    add("Store", fuel, e_nom=100)

    (fuel,) = island("market", 60)
    add("Generator", fuel, p_nom_extendable=True)
    return n, expected


def given(n, expected):
    return n.links_t.pfr[list(expected)].iloc[-1].to_dict()


def test_the_hook_takes_from_each_supply_what_it_can_give(strict, caplog):
    n, expected = supplied()
    for name, columns in {"quota": {"e_sum_max": 5}, "built": {"p_nom_max": 14}}.items():
        add_reserve(n, add_island(n, name))
        add_condenser(n, name)
        n.add("Bus", f"{name} fuel", carrier="gas")
        n.add(
            "Link", name, bus0=f"{name} fuel", bus1=name, p_nom=200, pfr_max=100.0, marginal_cost=1
        )
        n.add(
            "Generator",
            f"{name} well",
            bus=f"{name} fuel",
            p_nom_extendable=True,
            capital_cost=0.1,
            **columns,
        )
    expected |= {"quota": 5 / 0.5, "built": 14}
    hook = small.hook(n, contingencies=small.losses_everywhere(n))
    verification = rf.optimize(n, hook, mip_rel_gap=0)
    assert given(n, expected) == approx(expected, abs=1e-4)
    assert not verification.caveats and "Link 'fixed' has no fuel" in caplog.text

    n.links_t.pfr.loc[:], n.generators_t.pfr.loc[:] = 100.0, 0.0
    wishful = rf.verify(n, hook.spec)
    counted = wishful.response["pfr"].iloc[0][list(expected)].to_dict()
    assert counted == approx(expected | {"market": 100}, abs=1e-4)
    assert (
        "of Link 'taken', 'kilowatts'" in wishful.caveats[0] and wishful.caveats[0] in caplog.text
    )


@pytest.mark.slow
def test_the_scheduler_follows_a_supply_that_varies():
    n, expected = supplied(hours=3)
    n.loads_t.p_set[n.loads.index[n.loads.bus == "taken fuel"][0]] = [100.0, 190.0, 170.0]
    n.links_t.p_max_pu["converter cells to converter fuel"] = [1.0, 0.0, 1.0]
    hook = small.hook(n, contingencies=small.losses_everywhere(n))
    run = rf.rolling_horizon(n, hook, look_ahead=2, uncertain=[], mip_gap=0, progress=False)
    assert given(n, expected) == approx(expected, abs=1e-3)
    assert n.links_t.pfr["taken"].tolist() == approx([50, 5, 15])
    assert n.links_t.pfr["converter"].tolist() == approx([4, 0, 4])
    assert run.secure and not run.verification.caveats and not run.steps["cuts"].any()


def test_a_plant_short_of_water_spins_only_what_it_can_keep_stable():
    n = small.empty(hours=2)
    river = {"p_nom": 1000, "p_max_pu": small.series(n, [1, 0.05]), "inertia_constant": 4.0}
    for name, lowest in (("free", 0), ("forced", 0.05)):
        add_island(n, name)
        n.add(
            "Generator",
            name,
            bus=name,
            p_min_pu=lowest,
            min_stable_pu=0.5,
            marginal_cost=1,
            **river,
        )
    hook = small.hook(n, contingencies=small.losses_everywhere(n, 16), qss_max=None)
    verification = rf.optimize(n, hook)
    assert n.generators_t.p[["free", "forced"]].to_numpy() == approx(50)
    n.generators_t.online.loc[:] = 1000.0
    for proof in (verification, rf.verify(n, hook.spec)):
        assert proof.inertia.to_numpy() == approx(4 * 50 / 0.5)
    with pytest.raises(rf.SecurityError, match="01:00:00.* 400 MWs"):
        rf.optimize(n, small.hook(n, contingencies=small.losses_everywhere(n), qss_max=None))


def test_output_that_no_fuel_or_water_backs_gives_no_inertia():
    n = small.base(load=300, hours=3, active=False)
    n.add("Bus", ["well", "fuel"], carrier="gas")
    n.add("Generator", "well", bus="well", p_nom=200, p_max_pu=[1, 0.5, 1])
    n.add("Link", "pipe", bus0="well", bus1="fuel", p_nom=200, p_max_pu=[1, 1, 0.5])
    plant = {"inertia_constant": 5.0, "committable": True, "p_min_pu": 0.5}
    n.add("Link", "turbine", bus0="fuel", bus1="a", p_nom=400, efficiency=0.5, **plant)
    n.add(
        "StorageUnit",
        "dam",
        bus="a",
        p_nom=100,
        max_hours=3,
        state_of_charge_initial=250,
        inertia_constant=3.0,
    )
    write(n, p={"wind": 100, "well": 200})
    write(n, "links", p0={"pipe": 200, "turbine": 200}, status={"turbine": 1})
    write(n, "storage_units", p={"dam": 100})
    verification = rf.verify(n, small.spec())
    assert verification.inertia["a"].tolist() == approx([1000 + 300, 300, 0])
    assert all(
        any(name in text for text in verification.caveats)
        for name in ("Link 'turbine'", "inertia of StorageUnit 'dam'")
    )


def test_a_shedder_is_no_fuel_and_a_generator_keeps_within_its_quota():
    n = small.base(marginal_cost=1e3)
    n.add("Bus", "fuel", carrier="gas")
    n.add("Store", "tank", bus="fuel", e_nom=1)
    n.add("Generator", "shedding", bus="fuel", p_nom=1e3, marginal_cost=1)
    n.add(
        "Link",
        "turbine",
        bus0="fuel",
        bus1="a",
        p_nom=400,
        committable=True,
        p_min_pu=0.5,
        inertia_constant=5.0,
    )
    n.add("Generator", "diesel", bus="a", p_nom=100, pfr_max=100.0, e_sum_max=10, marginal_cost=1)
    rf.optimize(n, small.hook(n))
    assert small.units(n) == [3] and n.generators_t.pfr["diesel"].item() == approx(10 / 0.5)
    write(n, p={"shedding": 200}, status={"gas": 0}, pfr={"diesel": 100})
    write(n, "links", p0={"turbine": 200}, status={"turbine": 1})
    verification = rf.verify(n, small.spec())
    assert (verification.inertia["a"].item(), verification.response.iloc[0].item()) == (
        0,
        approx(20),
    )


# Random fleets. Each island has a chain of buses that ends in one or two turbines.

HOURS, HELD = np.array([1.0, 0.25, 2.0]), 0.5


def random_fleets(seed, count=12):
    rng, n = np.random.default_rng(seed), small.empty(len(HOURS))
    n.snapshot_weightings = n.snapshot_weightings.mul(HOURS, axis=0)
    rows = {c: {} for c in ("Bus", "Generator", "Load", "Store", "StorageUnit", "Link")}

    def add(component, name, **columns):
        rows[component][name] = columns

    for a in (f"i{k}" for k in range(count)):
        add("Bus", a, carrier="AC")
        add("Load", a, bus=a, p_set=rng.uniform(100, 300), sign=-1)
        dear = {"p_nom": 2000, "marginal_cost": 100, "pfr_max": 1e3, "pfr_cost": 9.0}
        add("Generator", f"{a} reserve", bus=a, **dear)
        add("Generator", f"{a} condenser", bus=a, p_nom=400, p_max_pu=0, inertia_constant=5.0)
        river = {"p_max_pu": rng.uniform(0.02, 0.5), "min_stable_pu": rng.uniform(0.2, 0.6)}
        add("Generator", f"{a} river", bus=a, p_nom=100, inertia_constant=3.0, **river)
        cells = {"state_of_charge_initial": rng.uniform(0, 40), "efficiency_dispatch": 0.9}
        add(
            "StorageUnit",
            a,
            bus=a,
            p_nom=20,
            max_hours=2,
            p_min_pu=0,
            pfr_max=15.0,
            marginal_cost=rng.choice([0, 200]),
            **cells,
        )
        chain = [f"{a} {k}" for k in range(rng.integers(1, 4))]
        for bus, further in zip(chain, [*chain[1:], None], strict=True):
            add("Bus", bus, carrier="gas")
            sign, size = rng.choice([1, 1e-3]), rng.uniform(10, 80)
            add(
                "Generator",
                bus,
                bus=bus,
                p_nom=size / sign,
                sign=sign,
                marginal_cost=sign * rng.choice([1, 300]),
            )
            add("Load", bus, bus=bus, p_set=rng.uniform(0, size), sign=-1)
            tank = {
                "e_initial": rng.uniform(5, 50),
                "e_min_pu": 0.1,
                "marginal_cost": rng.choice([0, 400]),
            }
            add("Store", bus, bus=bus, e_nom=50, **tank)
            if further:
                add(
                    "Link",
                    further,
                    bus0=further,
                    bus1=bus,
                    p_nom=rng.uniform(0, 90),
                    efficiency=rng.uniform(0.5, 1),
                )
        for k in range(rng.integers(1, 3)):
            turbine = {"efficiency": rng.uniform(0.3, 0.6), "pfr_max": rng.uniform(20, 90)}
            add(
                "Link",
                f"{a} turbine {k}",
                bus0=chain[0],
                bus1=a,
                p_nom=rng.uniform(100, 400),
                **turbine,
            )
    # Response is bounded in MW, as a share of the capacity, or by both.
    for columns in (*rows["StorageUnit"].values(), *rows["Link"].values()):
        if "pfr_max" in columns and (kind := rng.integers(3)):
            columns["pfr_max_pu"] = rng.uniform(0.1, 0.9)
            columns["pfr_max"] *= np.nan if kind == 1 else 1
    for component, table in rows.items():
        table = pd.DataFrame(table).T.infer_objects()
        defaults = n.components[component].defaults["default"].reindex(table.columns).dropna()
        n.add(component, table.index, **table.fillna(defaults.to_dict()).infer_objects())
    return n, small.spec(contingencies=small.losses_everywhere(n))


def spare_fuel(n, bus):
    """The MW that a bus can spare for half an hour, by a walk up its chain."""
    well, level = n.generators.loc[bus], n.stores_t.e[bus]
    spare = well["sign"] * (well["p_nom"] - n.generators_t.p[bus])
    after_overlap = level + n.stores_t.p[bus] * (HOURS - np.minimum(HOURS, HELD))
    spare += (np.minimum(level, after_overlap) - 5).clip(lower=0) / HELD
    for name, pipe in n.links[n.links.bus1 == bus].iterrows():
        room = pipe["p_nom"] - n.links_t.p0[name]
        spare += pipe["efficiency"] * np.minimum(room, spare_fuel(n, pipe["bus0"]))
    return spare


def bounds(n, island):
    """The most response and inertia, with the fuel going to the most efficient turbine first."""
    fuel, response = spare_fuel(n, f"{island} 0"), 0
    turbines = n.links[n.links.bus1 == island].sort_values("efficiency", ascending=False)
    for name, turbine in turbines.iterrows():
        offer = np.fmin(
            turbine["pfr_max"] / turbine["efficiency"], turbine["pfr_max_pu"] * turbine["p_nom"]
        )
        headroom = np.minimum(turbine["p_nom"] - n.links_t.p0[name], offer)
        used = np.minimum(fuel, headroom)
        fuel, response = fuel - used, response + used * turbine["efficiency"]
    stored = 0.9 * n.storage_units_t.state_of_charge[island] / HELD
    offer = np.fmin(n.storage_units.pfr_max[island], 20 * n.storage_units.pfr_max_pu[island])
    response += np.minimum(np.minimum(20 - n.storage_units_t.p[island], offer), stored)
    river = f"{island} river"
    spinning = np.minimum(n.generators_t.p[river] / n.generators.min_stable_pu[river], 100)
    return response, 2000 + 3 * spinning, len(turbines)


def take_away(n, island, rng):
    """Shrink or remove one resource of an island, and leave the schedule as it is."""
    choices = [
        (table, name, column)
        for table, columns in (
            (n.generators, ["p_max_pu"]),
            (n.links, ["p_max_pu", "p_nom"]),
            (n.stores, ["e_initial", "e_nom", "e_max_pu"]),
            (n.storage_units, ["state_of_charge_initial", "p_nom", "max_hours"]),
        )
        for name in table.index[table.index.str.split().str[0] == island]
        for column in columns
        if column != "e_nom" or not table.at[name, "e_min_pu"]  # that would lower the floor too
    ]
    table, name, column = choices[rng.integers(len(choices))]
    if name in n.buses.index and name != island and rng.random() < 0.3:
        table.at[name, "active"] = False
    else:
        table.at[name, column] *= rng.uniform(0.01, 1)


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2))])
def test_credit_keeps_within_an_independent_bound_and_never_rises_with_less(seed):
    n, spec = random_fleets(seed)
    small.solve(n)
    islands = n.buses.index[n.buses.carrier == "AC"]
    write(n, "links", pfr=dict.fromkeys(n.links.index, 1e3))
    write(n, "storage_units", pfr=dict.fromkeys(islands, 1e3))
    write(n, online={f"{island} river": 1e3 for island in islands})
    proof = rf.verify(n, spec)
    assert proof.violations.empty
    for island in islands:
        response, inertia, turbines = bounds(n, island)
        assert (proof.response["pfr", island] <= response + 1e-3).all()
        assert proof.inertia[island].tolist() == approx(inertia.tolist())
        if turbines == 1:
            assert proof.response["pfr", island].tolist() == approx(response.tolist(), abs=1e-3)

    rng, first = np.random.default_rng(seed), proof
    for _ in range(10):
        for island in islands:
            take_away(n, island, rng)
        proof, before = rf.verify(n, spec), proof
        assert (proof.response <= before.response + 1e-3).all(axis=None)
        assert (proof.inertia <= before.inertia + 1e-3).all(axis=None)
    assert proof.response.sum(axis=None) < 0.8 * first.response.sum(axis=None)


@pytest.mark.parametrize("seed", [4, pytest.param(5, marks=pytest.mark.slow)])
def test_random_fleets_are_secured_on_what_they_can_deliver(seed):
    n, spec = random_fleets(seed, count=6)
    hook = rf.FrequencySecurity(rf.fit(n, spec))
    assert not rf.optimize(n, hook).caveats
    assert n.links_t.pfr.sum(axis=None) > 100
    for island in n.buses.index[n.buses.carrier == "AC"]:
        held = n.links_t.pfr.loc[:, n.links.bus1 == island].sum(axis=1)
        assert (held + n.storage_units_t.pfr[island] <= bounds(n, island)[0] + 1e-3).all()
    run = rf.rolling_horizon(n, hook, look_ahead=3, uncertain=[], progress=False)
    assert run.secure and not run.verification.caveats


def test_what_earlier_snapshots_used_or_never_stored_is_not_there_later():
    n = small.base(load=300, hours=3, active=False)
    add_condenser(n, "a")
    battery = {"bus": "a", "p_nom": 100, "pfr_max": 100.0}
    n.add("Generator", "quota", e_sum_max=200, **battery)
    n.add("StorageUnit", "edited", state_of_charge_initial=100, **battery)
    n.add("StorageUnit", "cyclic", cyclic_state_of_charge=True, **battery)
    n.add("StorageUnit", "spilling", **battery)
    n.add("StorageUnit", "no pump", p_min_pu=0, **battery)
    n.add("Bus", "cells", carrier="battery")
    n.add("Store", "cells", bus="cells", e_nom=100)
    n.add("Link", "charger", bus0="a", bus1="cells", p_nom=100, p_max_pu=0)
    n.add("Link", "inverter", bus0="cells", bus1="a", p_nom=100, pfr_max=100.0)
    first, drained = [100, 0, 0], [50, 50, 0]
    write(n, p={"quota": [100, 100, 0], "wind": [300, 100, 300]}, pfr={"quota": 100})
    write(n, "links", p0={"charger": first}, pfr={"inverter": 100})
    write(n, "stores", p={"cells": [-100, 0, 0]}, e={"cells": 100})
    full = dict.fromkeys(n.storage_units.index, 100)
    flows = {"edited": drained, "cyclic": [0, 100, 0], "no pump": [-100, 0, 0]}
    n.generators_t.p["wind"] += [50, -50, 0]
    write(n, "storage_units", p=flows, spill={"spilling": [-100, 0, 0]})
    write(n, "storage_units", state_of_charge=full, pfr=full)
    for snapshots in (n.snapshots, n.snapshots[2:]):
        verification = rf.verify(n, small.spec(), snapshots)
        assert verification.response.iloc[-1].item() == 0 and not verification.secure


def test_a_unit_spins_only_while_it_has_fuel():
    n = small.base(marginal_cost=1e3)
    idle = {"committable": True, "p_nom": 400, "inertia_constant": 5.0, "stand_by_cost": 1}
    n.add("Bus", ["empty", "stuck", "full"], carrier="gas")
    n.add("Store", ["empty", "full"], bus=["empty", "full"], e_nom=9, e_initial=[0, 9])
    n.add("Link", "dry", bus0="empty", bus1="a", **idle)
    n.add("Link", "fuelled", bus0="full", bus1="a", **idle | {"p_nom": 100})
    n.add("Generator", "spent", bus="a", e_sum_max=0, **idle)
    n.add("Generator", "stuck", bus="stuck", p_nom=400, ramp_limit_up=0)
    n.add("Link", "waiting", bus0="stuck", bus1="a", p_nom=100, pfr_max=100.0)
    assert not rf.optimize(n, small.hook(n)).caveats
    assert small.units(n) == [2] and n.generators_t.pfr["gas"].item() == approx(60)
    n.links_t.status["dry"] = n.generators_t.status["spent"] = 1.0
    for output in (0.0, 50.0):
        n.generators_t.p[["spent", "wind"]] = output, 100 - output
        verification = rf.verify(n, small.spec())
        assert verification.inertia["a"].item() == approx(1500)
        assert all(any(name in c for c in verification.caveats) for name in ("'dry'", "'spent'"))
