"""The single-frequency baseline, against closed forms and a one-region simulation."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pypsa_regfreq as rf
from pypsa_regfreq.cases.gb import FITTED_DEMAND, gb_spec
from pypsa_regfreq.dynamics import States, SwingModel
from pypsa_regfreq.fitting import uniform
from pypsa_regfreq.fitting.domain import Domain
from pypsa_regfreq.system import Event
from pypsa_regfreq.system.events import Unit

FAST = rf.Service(name="fast", delivery=1)
LATE = rf.Service(name="late", delay=2, delivery=8)


def make_domain(least=1600, most=2000, unit=None, source=None, **options):
    """Two regions like England and Scotland, and a third that is an island."""
    spec = rf.SecuritySpec(contingencies=[rf.Contingency(region="A", loss=1800)], **options)
    stiffness = 20_106.0 * np.array([[1, -1, 0], [-1, 1, 0], [0, 0, 0]])
    swing = SwingModel(stiffness, 50, [(s.delay, s.delivery) for s in spec.services])
    event = Event("loss", 0, least, most, swing, unit=unit, source=source, limits={})
    response = np.tile([4500, 1100, 900], len(spec.services)) / len(spec.services)
    demand = spec.damping * np.array([54_000, 6000, 9000])
    low = np.r_[20_000, 0, 0, 0 * response, demand / 3, max(event.least, 36)]
    high = np.r_[300_000, 50_000, 50_000, response, demand, event.most]
    return Domain(spec, event, low, high, np.full(3, 500.0))


def largest_loss(rows, states):
    vectors = np.array([row.vector for row in rows])
    return (np.delete(states.vectors, -2, 1) @ np.delete(vectors, -2, 1).T).min(1)


def one_region_at_the_edge(domain):
    """Return the island's totals with the largest loss that the nadir and qss constraints admit."""
    rows, intervals = uniform.fit_constraints(domain, np.random.default_rng(0))
    assert not intervals
    states = domain.states(np.random.default_rng(1).random((6000, len(domain.low))))
    loss = largest_loss(rows, states)
    binds = loss == largest_loss([row for row in rows if row.limit == "nadir"], states)
    kept = binds & (loss >= domain.low[-1]) & (loss <= domain.high[-1])
    assert kept.sum() > 100
    parts = states.inertia, states.response, states.damping
    return States(*(part[..., :2].sum(-1, keepdims=True) for part in parts), loss[:, None])[kept]


def margins(domain):
    ramps = [(s.delay, s.delivery) for s in domain.spec.services]
    return 0.8 - SwingModel(np.zeros((1, 1)), 50, ramps).nadir(one_region_at_the_edge(domain))


def test_rows_are_secure_and_tight_for_one_frequency():
    margin = margins(make_domain())
    assert margin.min() >= 0
    assert margin.mean() < 0.005
    assert margin.max() < 0.01


@pytest.mark.parametrize(
    ("options", "mean"),
    [
        ({"damping": 0}, 0.005),
        ({"damping": 0.02}, 0.04),
        ({"qss_max": None, "rocof_max": None}, 0.01),
        ({"services": [rf.Service(name="pfr"), FAST]}, 0.03),
        ({"services": [LATE]}, 0.03),
        ({"services": [rf.Service(name="pfr"), FAST, LATE]}, 0.05),
    ],
)
def test_other_specs_are_secure_for_one_frequency(options, mean):
    margin = margins(make_domain(**options))
    assert margin.min() >= -1e-9
    assert margin.mean() < mean


@pytest.mark.parametrize("damping", [0, 0.005])
def test_product_of_inertia_and_response_is_just_above_k_star(damping):
    def k_star(loss, d):
        if not d:
            return 50 * 10 * loss**2 / (4 * 0.8)

        def nadir(k):
            ramp_times_mass = 2 * k / (50 * 10)
            return loss / d - ramp_times_mass / d**2 * np.log1p(d * loss / ramp_times_mass)

        return brentq(lambda k: nadir(k) - 0.8, 1e6, 1e10)

    states = one_region_at_the_edge(make_domain(damping=damping))[:100]
    needed = [k_star(*pair) for pair in zip(states.loss.flat, states.damping.flat, strict=True)]
    ratio = states.inertia.ravel() * states.response.ravel() / needed
    assert ratio.min() >= 1
    assert ratio.max() < 1.012


def test_rocof_counts_the_inertia_of_the_whole_island():
    (row,), _ = uniform.fit_constraints(make_domain(nadir_max=None, qss_max=None), None)
    assert row.inertia == pytest.approx((0.04, 0.04, 0))


def test_a_unit_is_secured_at_any_output_and_costs_nothing_offline():
    unit = Unit("Generator", "unit", "", 1, 1, counted_by_status=False, must_run=False)
    domain = make_domain(0, 1800, unit=unit)
    assert margins(domain).min() >= 0
    empty = States(np.zeros((1, 3)), np.zeros((1, 1, 3)), np.zeros((1, 3)), np.zeros((1, 3)))
    assert all(empty.vectors @ row.vector >= 0 for row in uniform.fit_constraints(domain, None)[0])


def test_a_link_within_the_island_needs_no_constraints():
    assert uniform.fit_constraints(make_domain(0, 1000, source=1), None) == ([], [])


def test_one_frequency_does_not_secure_scotland():
    fitted = rf.fit(rf.gb2030(), gb_spec("scotland"), "uniform", demand_range=FITTED_DEMAND)
    assert fitted.losses[0].margins["nadir"].insecure > 0
