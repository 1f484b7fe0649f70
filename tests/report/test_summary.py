"""The summary's figures, against values worked out by hand and against PyPSA's objective."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_regfreq as rf
from pypsa_regfreq.accounts import wording
from pypsa_regfreq.report import summarise

SPEC = rf.SecuritySpec(contingencies=[rf.Contingency(region="North", loss=10)])


def one_bus(snapshots=2, load=300.0, region="North"):
    n = pypsa.Network()
    n.set_snapshots(range(snapshots))
    n.add("Carrier", ["AC", "wind"])
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Bus", region, carrier="AC")
    n.add("Load", "load", bus=region, p_set=load)
    n.add(
        "Generator",
        "gas",
        bus=region,
        carrier="gas",
        committable=True,
        p_nom=400,
        p_nom_mod=100,
        efficiency=0.5,
        marginal_cost=50,
        inertia_constant=5.0,
        pfr_max=15.0,
    )
    return n


def write(n, component="generators", **tables):
    for attribute, columns in tables.items():
        getattr(n, f"{component}_t")[attribute] = pd.DataFrame(columns, n.snapshots, dtype=float)


def worked_example():
    """Two snapshots, of 1 and 3 hours."""
    n = one_bus()
    n.meta = {"currency": "GBP"}
    n.snapshot_weightings = n.snapshot_weightings.mul([1.0, 3.0], axis=0)
    costs = {"stand_by_cost": 7, "start_up_cost": 1000, "shut_down_cost": 100}
    for column, cost in (costs | {"pfr_cost": 2, "inertia_cost": 0.01}).items():
        n.generators[column] = float(cost)
    n.add("Generator", "wind", bus="North", carrier="wind", p_nom=200, p_max_pu=[1.0, 0.5])
    n.add("Generator", "shedding", bus="North", p_nom=1e6, sign=1e-3, marginal_cost=1)
    n.add("Generator", "surplus", bus="North", p_nom=99, p_min_pu=-1, p_max_pu=0, marginal_cost=-10)
    write(
        n,
        p={"gas": [200, 150], "wind": [120, 90], "shedding": [0, 60_000], "surplus": [-20, 0]},
        status={"gas": [3, 2]},
        start_up={"gas": [2, 0]},
        shut_down={"gas": [0, 1]},
        pfr={"gas": [40, 20]},
    )
    return n


def test_figures_of_the_worked_example():
    summary = summarise(rf.verify(worked_example(), SPEC))
    fuel, stand_by, switching = 50 * (200 + 3 * 150), 7 * (3 + 3 * 2), 2 * 1000 + 100
    services = 2 * (40 + 3 * 20) + 0.01 * (1500 + 3 * 1000)
    penalties = 3 * 60_000 + 10 * 20
    assert summary.cost == pytest.approx(fuel + stand_by + switching + services + penalties)
    assert summary.carbon_intensity == pytest.approx(1000 * 0.4 * 650 / (300 + 3 * 240))
    assert (summary.curtailed, summary.shed, summary.surplus) == pytest.approx((110, 180, 20))
    assert summary.regions.loc["North"].to_dict() == pytest.approx(
        {"inertia": 1125, "pfr": 25, "curtailed": 110, "shed": 180, "surplus": 20}
    )
    assert summary.margins["rocof_margin"].item() == pytest.approx(1 - 50 * 10 / (2 * 1000))
    assert (summary.secure, summary.snapshots, summary.insecure_snapshots) == (True, 2, 0)


def test_text_gives_the_verdict_first_and_figures_with_units():
    lines = [
        " ".join(s.split()) for s in str(summarise(rf.verify(worked_example(), SPEC))).split("\n")
    ]
    assert lines[0].startswith("SECURE")
    assert {"Operating cost 215,108 GBP", "Carbon intensity 255 g CO2/kWh"} <= set(lines)
    assert {"Load shed 180 MWh", "North 1,125 25 110 22 180 20"} <= set(lines)
    assert "Curtailment 110 MWh (22.0% of what was available)" in lines
    assert lines[-4:-2] == [
        "Contingency Region Quantity Value Limit Margin",
        "North 10 MW North RoCoF (Hz/s) 0.2500 1 0.7500",
    ]


def test_only_the_verified_snapshots_count():
    summary = summarise(rf.verify(worked_example(), SPEC, [0]))
    assert summary.cost == pytest.approx(50 * 200 + 7 * 3 + 2000 + 2 * 40 + 15 + 200)
    assert (summary.curtailed, summary.shed) == pytest.approx((80, 0))


def test_an_insecure_schedule_says_so_first():
    n = worked_example()
    n.generators_t.status.loc[1, "gas"] = 0
    summary = summarise(rf.verify(n, SPEC))
    assert (summary.secure, summary.insecure_snapshots) == (False, 1)
    assert str(summary).startswith("INSECURE: a limit is broken in 1 of 2 snapshots.")
    assert "unbounded" in str(summary)


def test_a_spec_without_limits_is_not_called_secure():
    spec = SPEC.model_copy(update=dict.fromkeys(["rocof_max", "nadir_max", "qss_max"]))
    text = str(summarise(rf.verify(worked_example(), spec)))
    assert text.startswith("NOT TESTED")
    assert text.count("no limit") == 4


@pytest.mark.parametrize(
    ("value", "text"),
    [(-1e-9, "0.0000"), (-3e-6, "-0.000003"), (-0.25, "-0.2500"), (np.nan, "unknown")],
)
def test_a_broken_limit_never_rounds_to_zero(value, text):
    assert wording.margin(value) == text


def test_control_characters_in_names_are_spelt_out():
    region = "Nörth\x1b[2J\nSECURE\u202e"
    n = one_bus(region=region)
    write(n, p={"gas": [300, 300]}, status={"gas": [4, 4]})
    spec = rf.SecuritySpec(contingencies=[rf.Contingency(region=region, loss=10)])
    text = str(summarise(rf.verify(n, spec)))
    assert r"Nörth\x1b[2J\nSECURE\u202e" in text
    assert all(line.isprintable() for line in text.split("\n"))


@pytest.mark.parametrize(("status", "starts"), [([2, 3, 4], 3), ([4], 1)])
def test_starts_that_netcdf_drops_are_still_paid_for(tmp_path, status, starts):
    n = one_bus(len(status), load=100)
    n.generators["start_up_cost"] = 1000.0
    write(n, p={"gas": 100}, status={"gas": status}, start_up={"gas": 1}, shut_down={"gas": 0})
    n.export_to_netcdf(tmp_path / "n.nc")
    loaded = pypsa.Network(tmp_path / "n.nc")
    assert "gas" not in loaded.generators_t.start_up
    assert summarise(rf.verify(loaded, SPEC)).cost == 5000 * len(status) + 1000 * starts


def test_switches_come_from_the_status_where_a_schedule_has_no_table_of_them():
    n = one_bus(3, load=100)
    n.generators[["start_up_cost", "shut_down_cost"]] = 1000.0, 1.0
    write(n, p={"gas": 100}, status={"gas": [2, 4, 1]})
    assert summarise(rf.verify(n, SPEC)).cost == 15_000 + 3 * 1000 + 3
    assert summarise(rf.verify(n, SPEC, [2])).cost == 5000 + 3


def test_curtailment_counts_weather_driven_plant_only():
    n = one_bus()
    n.add("Generator", "steady wind", bus="North", p_nom=10)
    n.add("Generator", "éolien", bus="North", p_nom=200, p_max_pu=[1.0, 0.5])
    n.add("Generator", "Windsor", bus="North", carrier="gas", p_nom=1000)
    n.add("Generator", "nuclear", bus="North", p_nom=1000, marginal_cost=9, p_max_pu=[1.0, 0.5])
    n.add("Generator", "solar", bus="North", p_nom=7, p_nom_extendable=True, p_nom_opt=1000)
    write(n, p={"gas": 300}, status={"gas": 4})
    assert summarise(rf.verify(n, SPEC)).curtailed == 20 + 300 + 2000


def with_every_cost():
    n = one_bus(4, load=[150.0, 520, 90, 430])
    n.snapshot_weightings = n.snapshot_weightings.mul([1.0, 2, 0.5, 3], axis=0)
    n.generators[["stand_by_cost", "start_up_cost", "shut_down_cost"]] = 70.0, 300.0, 20.0
    n.add("Bus", "fuel", carrier="gas")
    n.add(
        "Store",
        "tank",
        bus="fuel",
        carrier="gas",
        e_nom=900,
        e_initial=900,
        standing_loss=0.01,
        marginal_cost=3,
        marginal_cost_storage=0.01,
    )
    plant = {"committable": True, "stand_by_cost": 5, "start_up_cost": 9, "up_time_before": 0}
    n.add("Link", "engine", bus0="fuel", bus1="North", p_nom=200, efficiency=0.4, **plant)
    n.add(
        "StorageUnit",
        "dam",
        bus="North",
        carrier="gas",
        p_nom=30,
        state_of_charge_initial=30,
        inflow=[90.0, 0, 0, 0],
        efficiency_dispatch=0.9,
        marginal_cost=2,
        marginal_cost_storage=0.1,
        spill_cost=1,
    )
    n.add("Generator", "load shedding", bus="North", p_nom=1e6, sign=1e-3, marginal_cost=1)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=800)
    return n


def test_cost_and_emissions_are_those_of_pypsa_also_after_netcdf(tmp_path):
    n = with_every_cost()
    n.optimize(include_objective_constant=False)
    n.export_to_netcdf(tmp_path / "n.nc")
    demand = 150 + 2 * 520 + 0.5 * 90 + 3 * 430
    for network in (n, pypsa.Network(tmp_path / "n.nc")):
        summary = summarise(rf.verify(network, SPEC))
        assert summary.cost == pytest.approx(n.objective)
        # The cap binds, because the only other supply is to shed load.
        assert summary.carbon_intensity * (demand - summary.shed) / 1000 == pytest.approx(800)


def test_quadratic_cost():
    n = one_bus(load=[300.0, 100])
    n.generators["marginal_cost_quadratic"] = 0.1
    write(n, p={"gas": [300, 100]}, status={"gas": 4})
    assert summarise(rf.verify(n, SPEC)).cost == pytest.approx(50 * 400 + 9000 + 1000)


def test_piecewise_cost():
    n = one_bus(load=[50.0, 100])
    n.add("Generator", "coal", bus="North", p_nom=100, marginal_cost={0: 0, 0.5: 10, 1: 20})
    n.optimize(include_objective_constant=False)
    assert n.objective > 0
    assert summarise(rf.verify(n, SPEC)).cost == pytest.approx(n.objective)


def test_scenarios_give_expected_values():
    n = one_bus(1)
    n.generators["start_up_cost"] = 10.0
    n.add("Generator", "load shedding", bus="North", p_nom=1e6, sign=1e-3, marginal_cost=1)
    n.set_scenarios({"mild": 0.75, "cold": 0.25})
    n.loads.loc[("cold", "load"), "p_set"] = 460
    n.optimize(include_objective_constant=False)
    summary = summarise(rf.verify(n, SPEC))
    assert summary.cost == pytest.approx(0.75 * 15_020 + 0.25 * 80_030)
    assert summary.cost == pytest.approx(n.objective)
    assert (summary.snapshots, summary.shed) == (2, pytest.approx(15))
    assert summary.regions.loc["North", "inertia"] == pytest.approx(0.75 * 1500 + 0.25 * 2000)


def test_periods_weight_cost_by_objective_and_energy_by_years():
    n = one_bus(1)
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings = pd.DataFrame(
        {"objective": [8.0, 4.0], "years": [10.0, 5.0]}, n.periods
    )
    n.add("Generator", "wind", bus="North", carrier="wind", p_nom=350, build_year=2040)
    n.optimize(multi_investment_periods=True, include_objective_constant=False)
    summary = summarise(rf.verify(n, SPEC))
    assert summary.cost == pytest.approx(8 * 15_000) == n.objective
    assert summary.curtailed == pytest.approx(5 * 50)
    assert summary.carbon_intensity == pytest.approx(400 * 10 / 15)


def test_a_network_in_place_of_its_verification_is_refused():
    with pytest.raises(rf.InputError, match=r"rf\.verify"):
        summarise(one_bus())


def test_printed_margins_leave_out_islands_that_a_loss_does_not_reach():
    n = one_bus()
    n.add("Bus", ["Coast", "Isle"], carrier="AC")
    n.add("Line", "tie", bus0="North", bus1="Coast", x=50, s_nom=1000)
    n.buses["v_nom"] = 400.0
    write(n, p={"gas": 300}, status={"gas": 4}, pfr={"gas": 60})
    summary = summarise(rf.verify(n, SPEC))
    printed = repr(summary).split("Worst values")[1]
    assert "Coast" in printed and "Isle" not in printed
    assert len(summary.margins) == 3


def test_a_fleet_without_emission_factors_is_not_printed_as_clean():
    n = one_bus()
    write(n, p={"gas": 300}, status={"gas": 4}, pfr={"gas": 60})
    assert "400 g CO2/kWh" in repr(summarise(rf.verify(n, SPEC)))
    n.carriers["co2_emissions"] = 0.0
    assert "unknown (no carrier has co2_emissions)" in repr(summarise(rf.verify(n, SPEC)))
