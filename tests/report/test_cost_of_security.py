"""The cost of security, against sums that can be done by hand."""

import pytest
import small
from local_cluster import local_client

import pypsa_regfreq as rf


def windy_then_calm():
    """With wind, security takes 3 units at 50 MW and 60 MW of response. Without, only response."""
    n = small.base(load=[200, 300], wind=[400, 0])
    n.carriers.loc["gas", "co2_emissions"] = 0.4
    n.meta["currency"] = "EUR"
    return n


def names_our_variable(n, _):
    n.model.add_constraints(n.model["Generator-pfr"] <= 150, name="own")


def assert_costs_by_hand(found):
    # The calm hour needs a fourth unit for the headroom, which costs nothing.
    expected = {"cost": 1620 + 120, "curtailed": 150, "emissions": 60, "capital_cost": 0, "shed": 0}
    assert found.totals["difference"][list(expected)].to_dict() == pytest.approx(expected, abs=0.01)
    assert found.totals.at["cost", "unsecured"] == pytest.approx(3000)
    assert found.network.generators_t.p["gas"].tolist() == pytest.approx([0, 300])
    drivers = found.drivers.droplevel("contingency")
    assert drivers["binds"].to_dict() == {"qss": 2, "rocof": 1}
    assert drivers["extra_cost"].tolist() == pytest.approx([1740, 1620], abs=0.01)
    assert drivers["broken_unsecured"]["qss"] == 2
    assert drivers["marginal_cost"].isna().all()  # commitment is integer


def test_the_optimiser_says_what_security_costs_and_why():
    n = windy_then_calm()
    result = rf.optimize(
        n, small.spec(), cost_of_security=True, extra_functionality=names_our_variable
    )
    assert_costs_by_hand(result.cost_of_security)
    assert small.units(n) == [3, 4] and not result.cost_of_security.unsecured.secure
    # Each unit has 500 MWs, and without security none runs in the windy hour.
    held = result.cost_of_security.totals["secured"][["inertia", "response", "downward_response"]]
    assert held.tolist() == pytest.approx([3.5 * 500, 60, 0], abs=0.01)
    printed = str(rf.report.summarise(result))
    assert "Security costs 1,740 EUR (+58.0%)" in printed
    assert "The main driver is the limit on the settled fall after" in printed
    assert (
        "Mean inertia (MWs)" in printed and "downward" not in printed and "1% larger" not in printed
    )


@pytest.mark.slow
def test_the_scheduler_says_so_too_and_resumes_both_runs(tmp_path):
    options = {"look_ahead": 1, "uncertain": [], "out": tmp_path, "cost_of_security": True}
    for resume in (False, True):
        run = rf.rolling_horizon(windy_then_calm(), small.spec(), resume=resume, **options)
        assert_costs_by_hand(run.cost_of_security)
    assert (tmp_path / "unsecured" / "schedule.nc").exists()
    options |= {"out": None, "extra_functionality": names_our_variable, "extra_is_constant": True}
    run = rf.rolling_horizon(windy_then_calm(), small.spec(), **options)
    assert_costs_by_hand(run.cost_of_security)
    assert "Security costs 1,740 EUR" in run._repr_html_()
    with pytest.raises(rf.InputError, match="no security to cost"):
        rf.rolling_horizon(windy_then_calm(), cost_of_security=True)


@pytest.mark.slow
def test_a_cluster_gives_the_same_cost(tmp_path):
    with local_client() as client:
        asked = {"look_ahead": 1, "uncertain": [], "out": tmp_path, "cost_of_security": True}
        run = rf.rolling_horizon(windy_then_calm(), small.spec(), client=client, **asked)
    assert_costs_by_hand(run.cost_of_security)


@pytest.mark.slow
def test_what_is_built_for_security_counts_as_in_the_objective():
    n = small.base(hours=1, inertia_constant=0.0)
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [1.0, 0.5]
    small.add_condenser(n, "a", 0, p_nom_extendable=True, capital_cost=7)
    result = rf.optimize(n, small.spec(), cost_of_security=True, multi_investment_periods=True)
    found = result.cost_of_security
    assert found.totals.at["capital_cost", "difference"] == pytest.approx(300 * 7 * 1.5, rel=1e-4)
    assert found.cost == pytest.approx(n.objective - found.network.objective, abs=0.1)


@pytest.mark.slow
def test_marginal_costs_foretell_the_cost_of_a_larger_loss():
    def solved(loss, **options):
        n = small.base(load=[300, 350], committable=False, p_nom_mod=0, p_min_pu=0, pfr_max=400.0)
        n.generators["min_stable_pu"] = [0.5, 0]
        n.generators.loc["gas", "p_nom"] = 800.0
        spec = small.spec(loss, nadir_max=0.8, rocof_max=0.6)
        return rf.optimize(n, spec, **options).cost_of_security, n.objective

    found, cost = solved(60, cost_of_security=True)
    marginal = found.drivers["marginal_cost"].droplevel("contingency")
    assert marginal.sum() == pytest.approx((solved(61.2)[1] - cost) / 2, rel=0.03)
    assert marginal.index[0] == "rocof" and marginal["nadir"] > 0
    assert "The main driver is the limit on the RoCoF" in repr(found)
    assert "a 1% larger contingency" in repr(found) and "never bind" not in repr(found)
