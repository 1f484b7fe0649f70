"""Every input in PyPSA's attribute tables: the scheduler agrees with n.optimize, or refuses it.

Each input is set on an island of its own. An input that PyPSA gains fails here until it is listed.
"""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import pytest
import small
from islands import Islands, island_of, running_costs

import pypsa_regfreq as rf
from pypsa_regfreq.optimization.solving import detached_copy

NAN = np.nan
HOURS = 4
LOAD, PRICE = [62, 131, 33, 94], [41, 73, 17, 56]
PLANT = {"p_nom": 100, "marginal_cost": 30}
WIRE = {"bus0": "b", "bus1": "a", "s_nom": 40}
SUBJECTS = {
    "Bus": {"v_nom": 380},
    "Load": {"bus": "a", "p_set": 11},
    "Generator": {"bus": "a", **PLANT},
    "Link": {"bus0": "b", "bus1": "a", "p_nom": 100, "marginal_cost": 22},
    "Process": {"bus0": "b", "bus1": "a", "p_nom": 100, "marginal_cost": 22},
    "Line": WIRE | {"x": 30},
    "Transformer": WIRE | {"x": 0.01},
    "Store": {"bus": "a", "e_nom": 25, "standing_loss": 0.01},
    "StorageUnit": {"bus": "a", "p_nom": 25, "efficiency_store": 0.95, "standing_loss": 0.01},
    "ShuntImpedance": {"bus": "a"},
}
UNIT = {"committable": True, "p_min_pu": 0.3, "stand_by_cost": 3}
PLAN = {"X_nom_extendable": True, "capital_cost": 20, "X_nom_max": 120}
RAIN = {"inflow": 70}
TYPED = {
    "Line": {"type": "Al/St 240/40 4-bundle 380.0", "length": 50},
    "Transformer": {"type": "160 MVA 380/110 kV", "s_max_pu": 0.01},
}

# For each input: a value, a series if it may vary, and what else it needs to have an effect.
# X is the letter of the component's rating. "Component.attribute" comes before "attribute".
MOVING = {
    "bus": ("b", None, {}),
    "bus0": ("c", None, {}),
    "bus1": ("c", None, {}),
    "bus2": ("c", None, {}),
    "active": (False, None, {}),
    "sign": (0.5, None, {}),
    "v_nom": (220, None, {}),
    "X_nom": (12, None, {}),
    "X_nom_extendable": (True, None, {"capital_cost": 20, "X_nom_max": 120}),
    "X_nom_mod": (70, None, PLAN),
    "X_nom_min": (110, None, PLAN | {"capital_cost": 500}),
    "X_nom_max": (12, None, PLAN),
    "X_nom_set": (12, None, PLAN | {"capital_cost": 0}),
    "capital_cost": (500, None, PLAN),
    "fom_cost": (500, None, PLAN),
    "overnight_cost": (1e7, None, PLAN | {"discount_rate": 0.1, "lifetime": 20}),
    "discount_rate": (9, None, PLAN | {"overnight_cost": 1e5, "discount_rate": 0, "lifetime": 20}),
    "build_year": (2040, None, {}),
    "lifetime": (2035, None, {}),
    "p_min_pu": (0.3, [0.1, 0.2, 0.3, 0.1], {}),
    "StorageUnit.p_min_pu": (-0.3, [-0.1, -0.2, -0.3, -0.1], {}),
    "X_max_pu": (0.3, [0.5, 0.2, 0.3, 0.4], {}),
    "e_min_pu": (0.3, [0.1, 0.5, 0.3, 0.2], {}),
    "p_set": (4, [NAN, 4, NAN, 2], {}),
    "Store.p_set": (-4, [NAN, 4, NAN, 2], {}),
    "StorageUnit.p_set": (-4, [NAN, 4, NAN, 2], {"efficiency_store": 1}),
    "Load.p_set": (4, [1, 4, 7, 2], {}),
    "e_set": (9, [NAN, 9, NAN, 4], {}),
    "state_of_charge_set": (9, [NAN, 9, NAN, 4], {}),
    "p_dispatch_set": (2, [NAN, 2, NAN, 3], {}),
    "p_store_set": (2, [NAN, 2, NAN, 3], {}),
    "p_init": (5, None, {"ramp_limit_up": 0.2}),
    "marginal_cost": (47, [47, 3, 11, 61], {}),
    "Store.marginal_cost": (7, [47, 3, 11, 61], {"e_initial": 20}),
    "marginal_cost_storage": (3, [3, 1, 50, 2], {}),
    "spill_cost": (3, [3, 1, 5, 2], RAIN),
    "inflow": (7, [0, 40, 0, 9], {}),
    "max_hours": (0.5, None, {}),
    "standing_loss": (0.2, [0.3, 0.1, 0, 0.2], {}),
    "efficiency": (0.8, [0.9, 0.5, 0.7, 0.8], {}),
    "efficiency2": (0.2, [0.1, 0.3, 0.2, 0.1], {"bus2": "c"}),
    "efficiency_store": (0.8, [0.9, 0.5, 0.7, 0.8], {}),
    "efficiency_dispatch": (0.8, [0.9, 0.8, 0.7, 0.6], {}),
    "rate0": (-1.2, [-1.2, -1.5, -1, -2], {}),
    "rate1": (0.8, [0.9, 0.5, 0.7, 0.8], {}),
    "rate2": (0.2, [0.1, 0.3, 0.2, 0.1], {"bus2": "c"}),
    "e_initial": (20, None, {}),
    "state_of_charge_initial": (20, None, {}),
    "e_cyclic": (True, None, {"e_initial": 20}),
    "cyclic_state_of_charge": (True, None, {"state_of_charge_initial": 20}),
    "e_initial_per_period": (True, None, {"e_initial": 20}),
    "state_of_charge_initial_per_period": (True, None, {"state_of_charge_initial": 20}),
    "e_cyclic_per_period": (True, None, {"e_initial": 20}),
    "cyclic_state_of_charge_per_period": (True, None, {"state_of_charge_initial": 20}),
    "committable": (True, None, {"p_min_pu": 0.3, "stand_by_cost": 3}),
    "start_up_cost": (150, [9, 9, 9, 900], UNIT),
    "shut_down_cost": (150, [9, 9, 900, 9], UNIT),
    "stand_by_cost": (150, [900, 9, 20, 30], UNIT),
    "min_up_time": (3, None, UNIT | {"up_time_before": 0}),
    "min_down_time": (2, None, UNIT),
    "up_time_before": (9, None, UNIT | {"min_up_time": 4}),
    "down_time_before": (1, None, UNIT | {"min_down_time": 2, "up_time_before": 0}),
    "ramp_limit_up": (0.2, [0.5, 0.1, 0.2, 0.3], {}),
    "ramp_limit_down": (0.2, [0.5, 0.1, 0.2, 0.3], {}),
    "ramp_limit_start_up": (0.4, None, UNIT),
    "ramp_limit_shut_down": (0.4, None, UNIT),
    "Line.x": (11, None, {}),
    "Transformer.x": (0.004, None, {}),
    "Line.type": (TYPED["Line"]["type"], None, {"length": 50}),
    "Transformer.type": (TYPED["Transformer"]["type"], None, {"s_max_pu": 0.01}),
    "Line.length": (20, None, TYPED["Line"]),
    "Line.num_parallel": (2, None, TYPED["Line"]),
    "Transformer.num_parallel": (2, None, TYPED["Transformer"]),
    "tap_position": (5, None, TYPED["Transformer"]),
    "tap_ratio": (1.3, None, {}),
    "phase_shift": (0.1, [0.1, -0.1, 0.2, 0], {}),
    "phase_shift_min": (-0.01, None, {"s_max_pu": 0.1, "bus0": "a", "bus1": "b"}),
    "phase_shift_max": (0.01, None, {"s_max_pu": 0.1}),
    "v_ang_max": (0.2, None, {}),
}

# Inputs that a linear optimisation does not read, or reads only along with one that is refused.
INERT = {
    **dict.fromkeys(["type", "carrier", "unit", "location"], "other"),
    **dict.fromkeys(["x", "y", "r", "g", "b", "length", "terrain_factor", "weight"], 1e-6),
    **dict.fromkeys(["q_set", "v_mag_pu_set", "v_mag_pu_min", "v_mag_pu_max"], 0.9),
    **dict.fromkeys(["maintenance_duration", "maintenance_pu", "maintenance_events"], 0),
    **dict.fromkeys(["cyclic_delay", "cyclic_delay0", "cyclic_delay1", "cyclic_delay2"], False),
    **{"control": "PV", "model": "pi", "tap_side": 1, "v_ang_min": -0.1},
    **{"Generator.efficiency": 0.4, "ShuntImpedance.bus": "b", "ShuntImpedance.sign": 1},
    **{"ShuntImpedance.active": False},
}
REFUSED = {
    "e_sum_min": (1, "e_sum_min"),
    "e_sum_max": (1, "e_sum_max"),
    "marginal_cost_quadratic": (1, "quadratic"),
    "maintainable": (True, "maintainable"),
    **dict.fromkeys(["delay", "delay0", "delay1", "delay2"], (1, "delay")),
}
# These act on assets through a type or a limit, and have tests of their own below.
INDIRECT = {
    "LineType": "f_nom r_per_length x_per_length c_per_length i_nom mounting cross_section "
    "references",
    "TransformerType": "f_nom s_nom v_nom_0 v_nom_1 vsc vscr pfe i0 phase_shift tap_side "
    "tap_neutral tap_min tap_max tap_step references",
    "Carrier": "co2_emissions color nice_name max_growth max_relative_growth",
    "GlobalConstraint": "type investment_period bus carrier_attribute sense constant",
    "Shape": "geometry component idx type",
}
# Inputs that only matter together.
RAMPS = {"ramp_limit_up": 0.2, "ramp_limit_down": 0.3}
TOGETHER = {
    "ramps": UNIT | RAMPS,
    "ramps and switches": UNIT | RAMPS | {"ramp_limit_start_up": 0.9, "ramp_limit_shut_down": 0.4},
    "ramps from p_init": UNIT | RAMPS | {"p_init": 35},
    "ramps of a plan": PLAN | RAMPS,
    "ramps of a planned unit": UNIT | PLAN | RAMPS | {"capital_cost": 40},
    "ramps with a rising minimum": UNIT | {"ramp_limit_up": 1, "p_min_pu": [0.2, 0.2, 0.9, 0.9]},
    "an outage": UNIT | {"min_up_time": 2, "up_time_before": 0, "p_max_pu": [1, 0, 1, 1]},
    "a free size with a minimum": PLAN | {"capital_cost": 0, "p_min_pu": 0.9},
}
RATINGS = ["p_nom_opt", "s_nom_opt", "e_nom_opt"]
RESULTS = ("p", "p0", "p1", "p2", "e", "state_of_charge", "spill", "status", "phase_shift_opt")


@dataclass(frozen=True)
class Case:
    name: str
    component: str
    change: dict
    context: dict
    moves: bool = True

    @property
    def control(self):
        return f"{self.component} {self.context}".replace("/", " ")

    @property
    def model(self):
        """The network that the case is solved in."""
        if any(a in ("build_year", "lifetime") or "per_period" in a for a in self.change):
            return "periods"
        varies = any(isinstance(value, list) for value in self.change.values())
        return "varying" if varies else "constant"


def letter(component):
    return {"Line": "s", "Transformer": "s", "Store": "e"}.get(component, "p")


def named(component, attributes):
    return {a.replace("X", letter(component)): value for a, value in attributes.items()}


def inputs():
    """Yield each component, input and whether it may vary, with a third port where it can be."""
    n = pypsa.Network()
    n.add("Bus", "a")
    for component in ("Link", "Process"):
        n.add(component, "ports", bus0="a", bus1="a", bus2="a")
    for c in n.components.values():
        for attribute, row in c.defaults.drop("name", errors="ignore").iterrows():
            if not row["status"].startswith("Output"):
                yield c.name, attribute, row["varying"]


def walk():
    cases, refused, unknown = [], [], []
    for c, attribute, varies in inputs():
        moving, name = named(c, MOVING), f"{c}.{attribute}"
        key = name if name in moving or name in INERT else attribute
        if c not in SUBJECTS:
            unknown += [name] * (attribute not in INDIRECT.get(c, "").split())
        elif key in REFUSED:
            value, word = REFUSED[key]
            refused += [(c, attribute, v, word) for v in [value, [0, value]][: 1 + varies]]
        elif key in moving or key in INERT:
            value, series, context = moving.get(key) or (INERT[key], [0.9, 0.8], {})
            unknown += [f"{name} as a series"] * (varies and series is None)
            for label, given in [(name, value), (f"{name}(t)", series)][: 1 + varies]:
                cases.append(Case(label, c, {attribute: given}, named(c, context), key in moving))
        else:
            unknown.append(name)
    for c in ("Generator", "Link", "Process"):
        cases += [Case(f"{c}: {name}", c, named(c, both), {}) for name, both in TOGETHER.items()]
    return cases, refused, unknown


CASES, REFUSALS, UNKNOWN = walk()


def add_island(islands, name, component, attributes):
    """Add a dear bus `a`, a cheap bus `b`, a small bus `c`, and the asset under test."""

    def add(*asset, **more):
        islands.add(name, *asset, **more)

    subject = SUBJECTS[component] | attributes
    for bus, load, price in (("a", LOAD, PRICE), ("b", 8, 7), ("c", 19, 43)):
        if bus == "a" or component in ("Bus", "ShuntImpedance") or bus in subject.values():
            add("Bus", bus, **subject if (component, bus) == ("Bus", "b") else {"v_nom": 380})
            add("Load", bus, bus=bus, p_set=load)
            add("Generator", bus, bus=bus, p_nom=500, marginal_cost=price)
            sink = {"p_nom": 500, "p_min_pu": -1, "p_max_pu": 0, "marginal_cost": -1.3}
            add("Generator", f"{bus} surplus", bus=bus, **sink)
    if component == "Bus":
        add("Line", "there", **WIRE, x=30)
        add("Line", "back", bus0="a", bus1="b", s_nom=25, x=20)
        return
    if component in ("Line", "Transformer") and {subject["bus0"], subject["bus1"]} == {"a", "b"}:
        add("Line", "beside", **WIRE | {"s_nom": 300}, x=20)
    add(component, "subject", **subject)


def network(model, controls=False):
    islands, cases = Islands(), [case for case in CASES if case.model == model]
    for case in cases:
        if controls:
            add_island(islands, case.control, case.component, case.context)
        add_island(islands, case.name, case.component, case.context | case.change)
    islands.tie_up()
    n = islands.network(HOURS, [2030, 2040] if model == "periods" else None)
    hours = [1.0, 2.0, 1.5, 1.0] if model == "varying" else 2.0
    weights = np.outer(np.resize(hours, len(n.snapshots)), [1.0, 0.75, 3.0])
    n.snapshot_weightings = pd.DataFrame(
        weights, n.snapshots, ["objective", "stores", "generators"]
    )
    if n.has_periods:
        n.investment_period_weightings["objective"] = [3.0, 2.0]
    return n, cases


def solved(n):
    status = small.solve(n, multi_investment_periods=n.has_periods, mip_rel_gap=0)
    assert status == ("ok", "optimal")
    return n


def differences(ours, theirs):
    """Return the results that differ, by island."""
    found = {}
    for c in theirs.components.values():
        own = ours.components[c.name]
        for result in [r for r in RESULTS if r in c.dynamic]:
            want = c.dynamic[result].filter(own.static.index).fillna(0)
            got = own.dynamic.get(result, pd.DataFrame()).reindex_like(want).fillna(0)
            for name in want.columns[(got - want).abs().max() > 1e-3]:
                found[island_of(name)] = f"{result} of {c.name} {name}"
        for rating in c.static.columns.intersection(RATINGS):
            other = ~np.isclose(own.static[rating], c.static[rating][own.static.index])
            found |= {island_of(name): rating for name in own.static.index[other]}
    return found


def test_every_input_of_pypsa_is_listed():
    assert not UNKNOWN, "say how the scheduler treats these"
    assert len(CASES) > 300


@pytest.mark.filterwarnings("ignore:The `v_ang_min`")
@pytest.mark.parametrize(
    "model",
    ["constant", *(pytest.param(m, marks=pytest.mark.slow) for m in ("varying", "periods"))],
)
def test_with_all_data_in_view_the_scheduler_agrees_with_a_plain_solve(model, caplog):
    n, cases = network(model)
    plain = solved(network(model, controls=True)[0])
    want = running_costs(plain)

    def moved(case):
        c, pair = plain.components[case.component], [case.name, case.control]
        sizes = c.static.filter(RATINGS).reindex([f"{island}/subject" for island in pair])
        chosen = case.context.get(f"{letter(c.name)}_nom_max") and np.ptp(sizes.to_numpy()) > 1e-3
        return bool(np.ptp(want[pair].to_numpy()) > 1e-3 or chosen)

    assert " ".join(case.name for case in cases if moved(case) != case.moves) == ""

    # The scheduler gets the capacities of the plan, and none of the values that PyPSA derived.
    for c in n.components.values():
        for rating in c.static.columns.intersection(RATINGS):
            planned = plain.components[c.name].static[rating][c.static.index]
            c.static[rating] = planned * c.static[rating.replace("opt", "extendable")]
    n._objective = plain.objective
    with caplog.at_level(logging.DEBUG, "pypsa_regfreq"):
        rf.rolling_horizon(n, uncertain=[], exact=True, mip_gap=0, progress=False)
    assert not [message for message in caplog.messages if "built anew" in message]
    # One block serves each period. A window in which a cycle of storage opens is built by itself.
    builds = [message.split()[2] for message in caplog.messages if message.startswith("Building")]
    assert builds == (["window"] * (model != "varying") + ["block"]) * (1 + n.has_periods)
    got = running_costs(n)
    want = want[got.index]
    assert (got - want)[(got - want).abs() > 1e-2].to_dict() == {}
    assert n.objective == pytest.approx(want.sum(), abs=0.1)
    # PyPSA reports an inactive load as served, though it leaves it out of the balance.
    plain.loads_t.p *= plain.loads["active"]
    plain.buses_t.p["Load.active/a"] = 0.0
    assert differences(n, plain) == {}


def test_what_a_window_cannot_keep_is_refused_by_name():
    islands = Islands()
    for component in {component for component, *_ in REFUSALS}:
        third = {"bus2": "c"} if component in ("Link", "Process") else {}
        add_island(islands, component, component, third)
    base = islands.network(2)
    for component, attribute, value, word in REFUSALS:
        n, name = detached_copy(base), f"{component}/subject"
        if isinstance(value, list):
            n.components[component].dynamic[attribute][name] = value
        else:
            n.components[component].static.loc[name, attribute] = value
        with pytest.raises(rf.InputError, match=f"{component} '{name}' .*{word}"):
            rf.rolling_horizon(n, progress=False)
    assert len(REFUSALS) > 15


@pytest.mark.slow
def test_types_of_ones_own_and_limits_on_expansion_hold_as_in_the_plan():
    islands = Islands()
    free = {"capital_cost": 0}
    add_island(islands, "line", "Line", {"type": "own", "length": 9})
    add_island(islands, "transformer", "Transformer", {"type": "own", "tap_position": 2})
    add_island(islands, "volume", "Line", named("Line", PLAN) | free | {"length": 10})
    add_island(islands, "tech", "Generator", named("Generator", PLAN) | free | {"carrier": "tech"})
    add_island(islands, "grows", "Generator", named("Generator", PLAN) | free | {"carrier": "slow"})
    add_island(islands, "tied", "Link", {"p_nom_extendable": True})
    islands.tie_up()
    n = islands.network(HOURS, [2030])
    n.add("LineType", "own", x_per_length=1.1, r_per_length=0.1, c_per_length=9, i_nom=1)
    taps = {"tap_neutral": 1, "tap_step": 5, "phase_shift": 0.1}
    n.add("TransformerType", "own", s_nom=17, vsc=0.3, vscr=0.1, pfe=1, i0=0.1, **taps)
    n.add("Carrier", ["AC", "tech", "slow"], max_growth=[np.inf, np.inf, 14], co2_emissions=1)
    for kind, carrier, most in (("transmission_volume", "AC", 90), ("tech_capacity", "tech", 13)):
        limit = {"carrier_attribute": carrier, "sense": "<=", "constant": most}
        n.add("GlobalConstraint", kind, type=f"{kind}_expansion_limit", **limit)

    def tie(n, snapshots):
        n.model.add_constraints(n.model["Link-p_nom"] <= 15, name="tie")

    small.solve(n, tie, multi_investment_periods=True)
    plain = detached_copy(n)
    rf.rolling_horizon(n, uncertain=[], progress=False)
    assert differences(n, plain) == {}
    assert n.lines_t.p0["volume/subject"].max() == pytest.approx(9)
    assert n.generators_t.p[["tech/subject", "grows/subject"]].max().tolist() == [13, 14]
    assert n.links_t.p0["tied/subject"].max() == 15
    assert n.transformers_t.p0["transformer/subject"].max() == pytest.approx(17)
    for kind in ("primary_energy", "operational_limit"):
        n.global_constraints.loc["tech_capacity", "type"] = kind
        with pytest.raises(rf.InputError, match="'tech_capacity' limits a total"):
            rf.rolling_horizon(n, progress=False)
