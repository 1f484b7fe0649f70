"""`rf.optimize` returns a secure schedule or says why there is none, and `rf.prices` is true."""

import logging
import os

import numpy as np
import pytest
import small
from pytest import approx
from small import add_condenser, add_gas, add_island, add_reserve

import pypsa_regfreq as rf
from pypsa_regfreq.dynamics import States
from pypsa_regfreq.optimization import cuts

strict = small.strict


MORE = {"inertia": np.array([0.5, 0.2]), "pfr": np.array([0.03, 0.05])}


def two_regions(more=False):
    """Two clusters and a condenser; with `more`, a little free inertia and response besides."""
    n = small.add_region(small.base(load=[500, 700], p_nom=1200, p_min_pu=0.3), x=300)
    add_gas(n, "b", p_nom=600, p_min_pu=0.3, marginal_cost=7, pfr_cost=1.0, pfr_slope=0.5)
    add_condenser(n, "a", p_nom=100)
    n.add("Load", "town", bus="b", p_set=100)
    n.snapshot_weightings = n.snapshot_weightings.mul([2.0, 0.5], axis=0)
    for k, bus in enumerate("ab" if more else ""):
        spinning = {"p_max_pu": 0, "committable": True, "condenser": True, "inertia_constant": 1.0}
        n.add("Generator", f"{bus} flywheel", bus=bus, p_nom=MORE["inertia"][k], **spinning)
        add_reserve(n, bus, pfr_max=MORE["pfr"][k], pfr_cost=0.0)
    return n


def weakened(hook):
    """Return a hook whose rows take the loss for 60% of its size."""
    content = hook.coefficients.model_dump()
    for row in content["losses"][0]["rows"]:
        row["loss"] *= 0.6
    return rf.FrequencySecurity(rf.Coefficients(**content))


@pytest.fixture(scope="module")
def hook():
    return small.hook(two_regions(more=True), nadir_max=0.8, damping=0.01, rocof_max=0.6)


def test_weak_rows_are_cut_until_the_schedule_is_secure(hook, strict, caplog):
    n = two_regions()
    with caplog.at_level(logging.INFO, "pypsa_regfreq"):
        rf.optimize(n, weakened(hook))
    assert "INSECURE in 2 of 2" in caplog.text
    margins = rf.verify(n, hook.spec).table["nadir_margin"].groupby("snapshot").min()
    assert margins.between(0, 0.02).all(), "secure, and not by much"


def test_a_schedule_that_stays_insecure_is_not_returned(hook, monkeypatch):
    monkeypatch.setattr(cuts, "ROUNDS", 1)
    n = two_regions()
    before = small.contents(n)
    with pytest.raises(rf.SecurityError, match="still insecure.*nadir in region"):
        rf.optimize(n, weakened(hook))
    assert small.contents(n) == before


def test_rounding_cuts_keep_every_whole_commitment_that_the_rows_allow(hook):
    n = two_regions()
    n.optimize.create_model(include_objective_constant=False)
    hook(n, n.snapshots)
    rounding, status = n.model.constraints["regfreq-rounding"], n.model["Generator-status"].labels

    def allowed_and_kept(a, b, t):
        ones = np.ones_like(a)
        states = States(
            inertia=np.c_[500 * a + 500, 500 * b],
            response=np.c_[50 * a, 35 * b][:, None],
            damping=np.c_[0.01 * n.loads_t.p_set["load"].iloc[t] * ones, 0.01 * 100 * ones],
            loss=np.c_[60 * ones, 0 * ones],
        )
        rows = rounding.data.isel(snapshot=t)
        rows = rows.isel(cut=rows["labels"] >= 0)
        weights = [
            rows["coeffs"].where(rows["vars"] == status.isel(snapshot=t).sel(name=name).item())
            for name in ("gas", "b gas")
        ]
        lhs = np.c_[a, b] @ np.array([weight.sum("_term") for weight in weights])
        kept = (lhs >= rows["rhs"].to_numpy() - 1e-9).all(1)
        vectors = np.array([row.vector for row in hook.coefficients.losses[0].rows])
        return (states.vectors @ vectors.T >= 0).all(1), kept

    for t in (0, 1):
        allowed, kept = allowed_and_kept(*np.mgrid[0:13, 0:7].reshape(2, -1) * 1.0, t)
        assert allowed.any() and kept[allowed].all()
        allowed, kept = allowed_and_kept(*np.mgrid[0:12:0.1, 0:6:0.1].reshape(2, -1), t)
        assert not kept[allowed].all(), "some fractions must go"


def test_prices_are_what_a_little_more_would_save(hook):
    prices = rf.prices(two_regions(), hook)
    assert (prices > 0).all().all()
    saved = prices.attrs["objective"] - rf.prices(two_regions(more=True), hook).attrs["objective"]
    worth = [[2, 0.5] @ prices[product] @ more for product, more in MORE.items()]
    assert min(worth) > 0.1 * saved
    assert saved == approx(sum(worth), rel=1e-3)


def test_the_error_names_the_hour_the_loss_the_limit_and_what_is_missing():
    n = small.base(load=[200, 120, 380], wind=[400, 400, 0])
    hook = small.hook(n)
    before = small.contents(n)
    with pytest.raises(rf.SecurityError) as error:
        rf.optimize(n, hook)
    for part in (
        "in 2 of 3 snapshots",
        "01:00:00 the constraints lack 500 MWs of inertia in region 'a'",
        "after the loss 'a 60 MW', the RoCoF in region 'a' reaches 1.5000 Hz/s (limit 1 Hz/s)",
    ):
        assert part in str(error.value)
    assert small.contents(n) == before


def test_too_little_energy_is_not_blamed_on_security():
    n = small.base(load=900)
    with pytest.raises(rf.SolveError, match="infeasible even without frequency security"):
        rf.optimize(n, small.hook(n))


def test_the_range_binds_also_where_the_fit_needed_no_nadir_row(caplog):
    n = small.empty()
    add_condenser(n, add_island(n, "a", load=500, wind=100), p_nom=2000)
    add_reserve(n, "a", p_nom=150)
    n.optimize.add_load_shedding()
    coefficients = rf.fit(n, small.spec(nadir_max=0.8, damping=0.01), demand_range=(450, 550))
    hook = rf.FrequencySecurity(coefficients)
    assert small.solve(n, hook)[1] == "infeasible", "it must shed more than the range allows"
    assert rf.optimize(n, hook).secure and "Going on without them" in caplog.text
    n.generators.loc["a condenser", "p_nom"] = 400
    with pytest.raises(rf.InputError, match="is 2,000 MWs, outside the fitted range"):
        rf.optimize(n, hook)


SEEDS = range(9, 12 + int(os.environ.get("REGFREQ_MORE_SEEDS", 0)))


def random_case(seed):
    """Return a fleet of any kinds of provider, in one or two regions, and a spec."""
    rng = np.random.default_rng(seed)
    n = small.empty(hours=3)
    buses = ["a", "b"][: rng.integers(1, 3)]
    for bus in buses:
        add_island(n, bus, load=rng.uniform(150, 600, 3), wind=rng.uniform(0, 400, 3))
        for k in range(rng.integers(1, 3)):
            size, count = rng.choice([50, 100, 150]), rng.integers(1, 9)
            add_gas(
                n,
                bus,
                f"{bus} gas {k}",
                p_nom=size * count,
                p_nom_mod=size,
                p_min_pu=rng.uniform(0.1, 0.6),
                marginal_cost=rng.uniform(5, 50),
                start_up_cost=rng.choice([0, 300]),
                min_up_time=rng.integers(3),
                min_down_time=rng.integers(3),
                inertia_constant=rng.uniform(2, 8),
                pfr_max=rng.uniform(0, 0.5) * size,
                pfr_slope=rng.uniform(0.4, 1),
            )
        if rng.random() < 0.4:
            add_condenser(n, bus, p_nom=rng.uniform(50, 500))
        if rng.random() < 0.5:
            n.add(
                "StorageUnit",
                f"{bus} battery",
                bus=bus,
                p_nom=rng.uniform(10, 100),
                state_of_charge_initial=rng.uniform(0, 10),
                efficiency_dispatch=0.9,
                inertia_constant=rng.choice([0.0, 8.0]),
                ffr_max=100.0,
            )
    if len(buses) == 2:
        n.add("Line", "tie", bus0="a", bus1="b", x=rng.uniform(50, 500), s_nom=300)
    if rng.random() < 0.7:
        n.optimize.add_load_shedding()
    fixed = rf.Contingency(region=str(rng.choice(buses)), loss=rng.uniform(10, 70))
    spec = rf.SecuritySpec(
        contingencies=[rf.Contingency(generator="a gas 0") if rng.random() < 0.3 else fixed],
        damping=rng.choice([0, 0.02]),
        frequency=rng.choice([50, 60]),
        services=[rf.Service(name="pfr"), rf.Service(name="ffr", delay=0.2, delivery=1)],
    )
    return n, spec


@pytest.mark.slow
def test_any_small_fleet_is_refused_with_a_reason_or_scheduled_securely():
    secured = 0
    for seed in SEEDS:
        n, spec = random_case(seed)
        before = small.contents(n)
        try:
            rf.optimize(n, rf.FrequencySecurity(rf.fit(n, spec)), time_limit=60)
        except rf.SolveError as error:
            assert "MW" in str(error) or "even without frequency security" in str(error), seed
            assert small.contents(n) == before, seed
        else:
            assert rf.verify(n, spec).secure, seed
            secured += 1
    assert 0 < secured < len(SEEDS), "the seeds must reach both outcomes"


def test_what_the_fit_never_varied_has_no_price(caplog):
    n = small.add_region(small.base(load=400, p_nom=800))
    prices = rf.prices(n, small.hook(n, nadir_max=2.0, rocof_max=None))
    assert prices.xs("b", axis=1, level="region").isna().all().all()
    assert (prices["pfr", "a"] > 0).all()
    assert "no price for 'inertia in b', 'pfr in b'" in caplog.text
    assert rf.report.plot_prices(prices).axes
