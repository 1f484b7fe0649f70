"""`rf.optimize(detail="machines")`, on one bus whose answers are known."""

import pytest
import small
from pytest import approx

import pypsa_regfreq as rf


def governed(droop, units=10):
    """Each unit online gives 100 / (50·droop) MW for each Hz, and three are secure by region."""
    n = small.base(load=600, p_nom=100 * units, p_min_pu=0.1, droop=droop, stand_by_cost=100)
    n.generators.loc["wind", "p_nom"] = 600
    return n


@pytest.mark.slow
def test_units_are_committed_until_their_droop_covers_the_loss():
    n, spec = governed(0.09), small.spec(qss_max=0.5)
    found = rf.optimize(n, spec, detail="machines")
    assert small.units(n) == [6]  # 60 MW within 0.5 Hz take 5.4
    assert found.detail == "machines"
    assert found.table["qss"].item() == approx(60 * 50 * 0.09 / 600)
    assert rf.verify(n, spec).secure


@pytest.mark.slow
def test_response_is_bought_past_a_cheap_governor_that_is_too_slow():
    n = small.base(
        load=600, committable=False, p_nom=2000, p_nom_mod=0, p_min_pu=0.1, pfr_max=100.0
    )
    n.generators.loc["gas", ["droop", "governor_lag", "turbine_lag"]] = 0.05, 0.2, 30.0
    small.add_reserve(n, "a", pfr_cost=9.0)
    found = rf.optimize(n, small.spec(nadir_max=0.6), detail="machines")
    assert n.generators_t.pfr["a reserve"].item() > 0
    assert 0.57 < found.table["nadir"].item() <= 0.6


@pytest.mark.slow
def test_what_cannot_be_mended_is_said_and_changes_nothing():
    n, spec = governed(0.2, units=4), small.spec(qss_max=0.5)
    before = small.contents(n)
    with pytest.raises(rf.SecurityError, match="Could not find.*settled fall in region 'a'"):
        rf.optimize(n, spec, detail="machines")
    assert small.contents(n) == before


def test_cuts_for_machines_are_neither_saved_nor_priced(tmp_path):
    with pytest.raises(rf.InputError, match="Leave out save_cuts"):
        rf.optimize(governed(0.1), small.spec(), detail="machines", save_cuts=tmp_path / "c.json")
    with pytest.raises(rf.InputError, match="Give detail to rf.optimize"):
        rf.prices(governed(0.1), small.spec(), detail="machines")
