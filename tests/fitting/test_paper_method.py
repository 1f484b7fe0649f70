"""The paper's regressions, against closed forms, quadrature and fresh simulations."""

import numpy as np
import pytest
import small
from fresh import at_the_edge, draw, in_an_interval, keeps
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.optimize import minimize

import pypsa_regfreq as rf
from pypsa_regfreq.cases.conservativeness import conservativeness
from pypsa_regfreq.fitting.domain import domain_of
from pypsa_regfreq.fitting.paper_nadir import integrals
from pypsa_regfreq.fitting.regression import least_squares_above
from pypsa_regfreq.system import read_system


@pytest.fixture(scope="module")
def star():
    """Three regions of 500 MW units; "c" has no plant."""
    plant = {"p_nom": 15_000, "p_nom_mod": 500}
    n = small.add_region(small.add_region(small.base(load=9000, **plant), "b"), "c")
    n.add("Generator", "b", **small.GAS | plant | {"bus": "b", "p_nom": 10_000})
    n.add("Load", ["b", "c"], bus=["b", "c"], p_set=2000)
    spec = rf.SecuritySpec(contingencies=[rf.Contingency(region="a", loss=700)])
    return n, rf.fit(n, spec, "paper")


@pytest.mark.slow
def test_rows_are_secure_and_as_tight_as_published(star):
    states = at_the_edge(*star, count=8000, smallest=2500)
    assert states.secure.all()
    assert states.nadir_binds.sum() > 2000
    assert states.nadir[states.nadir_binds].mean() <= 0.03
    assert all(margin.insecure == 0 for margin in star[1].losses[0].margins.values())


def test_plain_nadir_rows_are_valid_and_close_to_the_intervals(star):
    (loss,) = star[1].losses
    state, _ = draw(star[1], 0, 100_000, np.random.default_rng(0))
    others = keeps([row for row in loss.rows if row.limit != "nadir"], *state)
    relaxed, exact = keeps(loss.rows, *state), others & in_an_interval(loss, *state)
    assert relaxed[exact].all()
    # Without binaries they still refuse nearly all that the intervals refuse.
    assert relaxed[others & ~exact].mean() < 0.1


def test_each_interval_holds_its_own_nadir_times(star):
    (loss,) = star[1].losses
    state, _ = draw(star[1], 0, 20_000, np.random.default_rng(0))
    _, response, damping, size = state
    time = (size - 0.8 * damping.sum(1)) * 10 / response.sum((1, 2))
    assert 2 <= len(loss.intervals) <= 10
    for interval in loss.intervals:
        inside = time[keeps(interval.rows, *state)]
        assert interval.start <= inside.min() < inside.max() <= interval.end


def test_integrals_agree_with_quadrature(star):
    n, fitted = star
    system = read_system(n, fitted.spec)
    domain = domain_of(system, system.events[0], fitted.range)
    states = domain.states(np.full((1, len(domain.low)), 0.6))
    states.damping[:, 2] = 0  # "c" has no inertia, so the simulator would share out its damping
    times = np.linspace(0, 12, 12_001)  # beyond the end of the ramp
    (fall,) = system.swing.trace(states, times)
    once = cumulative_trapezoid(fall, times, initial=0)
    expected = states.damping[0] * once[:, -1] + system.stiffness @ trapezoid(once, times)
    found = [integrals(domain, states, i, 12, fall[i, -1])[0] for i in range(3)]
    assert found == pytest.approx(expected, abs=0.1)


def test_the_ramp_may_end_before_the_nadir():
    n = small.base(load=4000, p_nom=8000, pfr_max=2.0)
    fitted = rf.fit(n, small.spec(100, nadir_max=0.8, qss_max=None, damping=0.02), "paper")
    last = fitted.losses[0].intervals[-1]
    assert (last.start, last.end) == (10, 60)
    # Against 72 MW/Hz, 10 MW of response settle 1.25 Hz low, and 46 MW 0.75 Hz low.
    state = (
        np.full((2, 1), 40_000),
        np.array([[[10.0]], [[46]]]),
        np.full((2, 1), 72),
        np.r_[100, 100],
    )
    assert in_an_interval(fitted.losses[0], *state).tolist() == [False, True]
    states = at_the_edge(n, fitted)
    assert states.secure.all()
    assert states.nadir[states.nadir_binds].mean() <= 0.03


def test_the_regression_is_the_constrained_least_squares():
    rng = np.random.default_rng(0)
    x = np.c_[rng.random((60, 3)), np.ones(60)]
    y = x[:, 0] ** 2 + 2 * x[:, 1]
    typical, ceiling = np.arange(60) < 50, np.array([np.inf, 1.8, np.inf, np.inf])
    expected = minimize(
        lambda theta: ((x @ theta - y)[typical] ** 2).sum(),
        np.ones(4),
        bounds=[(None, top) for top in ceiling],
        constraints={"type": "ineq", "fun": lambda theta: x @ theta - y},
        tol=1e-12,
    ).x
    assert least_squares_above(x, y, typical, ceiling) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_both_methods_are_secure_and_tight_on_the_papers_ranges():
    table = conservativeness(samples=500)
    margins = table.groupby(["method", "limit", "region"]).margin
    assert len(margins) == 8
    assert table.margin.min() >= 0
    assert margins.mean().xs("nadir", level="limit").max() <= 0.03
    assert margins.mean().xs("rocof", level="limit").max() <= 0.046


@pytest.mark.parametrize(
    ("services", "message"),
    [
        ([rf.Service(name="pfr"), rf.Service(name="fast", delivery=1)], "takes one service"),
        ([rf.Service(name="pfr", delay=1)], "takes no delay"),
    ],
)
def test_what_the_nadir_time_cannot_express_is_refused(services, message):
    with pytest.raises(rf.InputError, match=f"{message}.*method='planes'"):
        rf.fit(small.base(fast_max=5.0), small.spec(20, nadir_max=0.8, services=services), "paper")


@pytest.mark.slow
def test_the_rocof_row_stays_useful_where_several_modes_make_the_boundary_rough():
    n = rf.gb2030()
    n.add("Bus", "Wales", v_nom=400, region="Wales", carrier="AC")
    n.add("Line", "England-Wales", bus0="England", bus1="Wales", x=90, s_nom=4000)
    n.add("Load", "Wales", bus="Wales", p_set=2500)
    small.add_gas(n, "Wales", p_nom=5000, p_nom_mod=500)
    loss = rf.Contingency(region="England", loss=1800, inertia=9000)
    fitted = rf.fit(n, rf.SecuritySpec(contingencies=[loss], nadir_max=None), "paper")
    margin = fitted.losses[0].margins["rocof"]
    assert margin.insecure == 0 and margin.mean < 0.2


@pytest.mark.slow
def test_the_scheduler_orders_the_units_that_the_intervals_will_need():
    def priced():
        n = rf.gb2030()
        n.generators["pfr_cost"], n.generators["inertia_cost"] = 250.0, 5.0
        return n

    n, hours = priced(), priced().snapshots[:3]
    loss = rf.Contingency(region="England", loss=1800, inertia=9000)
    spec = rf.SecuritySpec(contingencies=[loss])
    hook = rf.FrequencySecurity(rf.fit(n, spec, "paper", demand_range=(15_000, 65_000)))
    run = rf.rolling_horizon(priced(), hook, hours, progress=False)
    rf.optimize(n, hook, hours, mip_rel_gap=0.002)
    # One CCGT too few takes some twenty OCGTs, and a quarter more money.
    assert run.secure and run.steps["cost"].sum() < 1.1 * n.objective
