"""The default method, judged by simulating states that the tests draw themselves."""

import numpy as np
import pytest
import small
from fresh import at_the_edge, keeps

import pypsa_regfreq as rf
from pypsa_regfreq.cases import gb
from pypsa_regfreq.fitting import edge, exact
from pypsa_regfreq.fitting.domain import domain_of, operating_range
from pypsa_regfreq.spec.limits import NADIR
from pypsa_regfreq.system import Tables, read_system


@pytest.fixture(scope="module")
def britain():
    return rf.gb2030()


@pytest.fixture(scope="module")
def fitted(britain):
    return rf.fit(britain, gb.gb_spec("both"), seed=7, demand_range=gb.FITTED_DEMAND)


@pytest.mark.slow
def test_a_seed_repeats_the_fit(britain, fitted):
    assert rf.fit(britain, gb.gb_spec("both"), seed=7, demand_range=gb.FITTED_DEMAND) == fitted


@pytest.mark.parametrize("number", [0, 1])
def test_gb_rows_are_secure_and_tight(britain, fitted, number):
    states = at_the_edge(britain, fitted, number, count=(30_000, 25_000)[number])
    nadir = states.nadir[states.nadir_binds]
    assert len(states) >= 10_000
    assert len(nadir) >= 3000
    assert states.secure.all()
    assert nadir.mean() <= 0.015
    assert nadir.max() <= 0.07
    recorded = fitted.losses[number].margins["nadir"]
    assert (recorded.samples, recorded.insecure) == (10_000, 0)
    assert recorded.mean == pytest.approx(nadir.mean(), abs=0.003)


def test_rocof_away_from_the_loss_is_as_tight_as_the_papers(britain, fitted):
    rows = [row for row in fitted.losses[0].rows if row.limit != "nadir"]
    # With this little inertia the nadir rows would bind first, and hide the RoCoF rows.
    loss = fitted.losses[0].model_copy(update={"rows": rows})
    states = at_the_edge(britain, fitted.model_copy(update={"losses": (loss,)}), count=8000)
    rocof = states.rocof[states.rocof_binds]
    assert len(rocof) > 500
    assert rocof.min() >= 0
    assert rocof.median() <= 0.046
    assert rocof.max() <= 0.055


def test_rocof_is_exact_where_the_loss_is(fitted):
    for loss, needed in zip(fitted.losses, ([45_000, 0], [0, 20_000]), strict=True):
        (row,) = (row for row in loss.rows if row.limit == "rocof" and row.exact)
        inertia = np.outer([1 + 1e-9, 1 - 1e-9], needed)
        kept = keeps([row], inertia, np.zeros((2, 1, 2)), np.zeros((2, 2)), np.array(loss.loss))
        assert kept.tolist() == [True, False]


def test_one_region_needs_the_closed_form():
    (loss,) = rf.fit(small.base(), small.spec(30, nadir_max=0.8)).losses
    inertia = np.linspace(1000, 2000, 9)[:, None]
    needed = (50 * 10 * 30**2 / (4 * 0.8) / inertia)[..., None]
    rest = np.zeros((9, 1)), np.full(9, 30)
    assert not keeps(loss.rows, inertia, needed * 0.9999, *rest).any()
    assert keeps(loss.rows, inertia, needed * 1.01, *rest).all()


def test_a_unit_with_two_services_beside_an_island():
    n = small.base(p_nom=4000, fast_max=4.0, pfr_max=10.0)
    n.add("Bus", "isle", v_nom=400, carrier="AC")
    n.add("Load", "isle", bus="isle", p_set=100)
    n.add("Generator", "isle", **small.GAS | {"bus": "isle", "fast_max": 4.0})
    n.add("Generator", "big", bus="a", carrier="gas", p_nom=150)
    services = [rf.Service(name="pfr", delay=1), rf.Service(name="fast", delivery=1)]
    spec = rf.SecuritySpec(contingencies=[rf.Contingency(generator="big")], services=services)
    fitted = rf.fit(n, spec)
    (loss,) = fitted.losses
    assert loss.loss == (0, 150)
    states = at_the_edge(n, fitted, count=10_000)
    assert states.secure.all()
    assert states.nadir_binds.sum() > 200
    assert states.nadir[states.nadir_binds].mean() <= 0.03
    for row in loss.rows:
        assert row.constant >= 0  # so an offline unit asks for nothing
        assert (row.inertia[1], row.damping[1], *np.array(row.response)[:, 1]) == (0, 0, 0, 0)
    slow, fast = np.sum([row.response for row in loss.rows if row.limit == "nadir"], axis=0)[:, 0]
    assert fast > 1.5 * slow > 0


def test_the_search_beats_random_states_among_eight_regions():
    n = gb.ring(8)
    system = read_system(n, gb.ring_spec(8))
    domain = domain_of(system, system.events[0], operating_range(system, Tables(n), None, True))
    admits = edge.admitted_by(exact.exact_constraints(domain))
    rng = np.random.default_rng(0)
    random = edge.binding_states(domain, NADIR, admits, edge.admitted_by([]), rng, 1500)
    found = edge.most_dangerous(domain, NADIR, admits, rng, 600)[1]
    assert found.max() > domain.worst(NADIR, random).max()


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        (small.spec(contingencies=[rf.Contingency(region="A", loss=9)]), {}, "Did you mean 'a'"),
        (small.spec(100), {}, "whole fleet cannot secure region 'a'.*RoCoF.*500 MWs"),
        (small.spec(60, nadir_max=0.8), {}, "whole fleet cannot secure region 'a'.*nadir"),
        (small.spec(), {"method": "plane"}, "Did you mean 'planes'"),
        (small.spec(), {"seed": -1}, "seed is -1"),
        (small.spec(), {"demand_range": (300, 100)}, "demand_range"),
        (small.spec(), {"demand_range": (100, np.nan)}, "demand_range"),
        (small.spec(), {"demand_range": ("low", "high")}, "demand_range"),
    ],
)
def test_bad_input_is_named(spec, options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.fit(small.base(), spec, **options)


def test_fast_response_at_the_loss_cannot_swing_it_past_the_rocof_limit():
    n = rf.gb2030()
    n.set_snapshots(n.snapshots[:2])
    n.add("StorageUnit", "battery", bus="Scotland", p_nom=1000, ffr_max=2000.0)
    spec = rf.SecuritySpec(
        contingencies=[rf.Contingency(region="Scotland", loss=800)],
        services=[rf.Service(name="pfr"), rf.Service(name="ffr", delay=0.2, delivery=1)],
        nadir_max=None,
    )
    rows = np.array([row.vector for row in rf.fit(n, spec).losses[0].rows])
    rng = np.random.default_rng(5)
    england, scotland, fast = rng.uniform([36e3, 20e3, 0], [240e3, 40e3, 2000], (4000, 3)).T
    outcome = rf.simulate(
        n,
        spec,
        spec.contingencies[0],
        inertia={"England": england, "Scotland": scotland},
        response={"pfr": {"England": 800}, "ffr": {"Scotland": fast}},
        demand={"England": 27_000, "Scotland": 3000},
    )
    zero, one = 0 * fast, 0 * fast + 1
    state = [england, scotland, 800 * one, zero, zero, fast, 135 * one, 15 * one, 800 * one, one]
    admitted = (rows @ state >= 0).all(0)
    assert (outcome.rocof["Scotland"] > 1.2).any() and admitted.mean() > 0.3
    assert outcome.secure[admitted].all()
