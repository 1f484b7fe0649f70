"""The scheduler without a fit, and cuts or fits that leave a window no schedule."""

import logging

import numpy as np
import pytest
import small
from local_cluster import local_client
from pytest import approx

import pypsa_regfreq as rf
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.hook.security import Cut
from pypsa_regfreq.stochastic.cutting import WindowCuts
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.pool import Pool, table_shape
from pypsa_regfreq.stochastic.runs import chunks
from pypsa_regfreq.stochastic.runs.booking import Booking
from pypsa_regfreq.stochastic.stepping import Stepper

pytestmark = pytest.mark.slow

SPEC = small.spec(nadir_max=0.48, rocof_max=4.0, services=[rf.Service(name="pfr", delivery=1)])
WINDOW = {"look_ahead": 4, "uncertain": []}


def weakly_tied(load=400.0, hours=5, **gas):
    """Region b is heavy, so that only the swing in region a asks for units there."""
    n = small.add_region(small.base(load, hours=hours, pfr_max=0.0, **gas), x=3000)
    small.add_condenser(n, "b", p_nom=2000)
    small.add_reserve(n, "b", pfr_max=60.0)
    return n


@pytest.fixture(scope="module")
def needed():
    """The fewest units in region a that are secure, by simulating each number."""
    inertia = {"a": 500.0 * np.arange(1, 5), "b": 10_000}
    response = {"pfr": {"a": 0, "b": 60}}
    found = rf.simulate(weakly_tied(), SPEC, SPEC.contingencies[0], inertia, response)
    assert list(found.secure) == [False, False, True, True]
    return 3


def roll(n, security=SPEC, snapshots=None, **options):
    return rf.rolling_horizon(n, security, snapshots, progress=False, **WINDOW | options)


@pytest.fixture
def builds(monkeypatch):
    """Count the windows that PyPSA builds."""
    built, define = [], Formulation.define
    monkeypatch.setattr(Formulation, "define", lambda *a, **k: built.append(1) or define(*a, **k))
    return built


@pytest.mark.parametrize(
    "options",
    [{"uncertain": ["wind"]}, {"exact": True}],
    ids=["tree", "exact"],
)
def test_slow_units_are_ordered_in_time_for_what_only_cuts_ask(options, needed, builds):
    n = weakly_tied(hours=4, start_up_time=2, units_before=0)
    small.add_gas(n, "a", "fast", marginal_cost=50, pfr_max=0.0)
    run = roll(n, None, spec=SPEC, **options)
    assert run.secure
    assert small.units(n) == [0, 0, needed, needed]
    assert small.units(n, "fast") == [needed, needed, 0, 0]
    assert run.steps["cuts"].iloc[0] > 0 and run.steps["cuts"].iloc[-1] == 0
    assert len(builds) == 1


def test_an_old_cut_that_leaves_no_schedule_is_dropped(needed):
    job = read_job(weakly_tied(160.0, hours=2), SPEC, None, Options(**WINDOW))
    four_units = job.system.swing.layout.vector(inertia=[1, 0], constant=-2000)
    stepper, old = Stepper(job), Cut(0, 0, four_units, "nadir", four_units)
    stepper.pool = Pool((old,))
    record = stepper.step(0, job.start)
    assert job.ledger.read(record, "Generator", "status").tolist() == [needed]
    assert stepper.pool.cuts and old not in stepper.pool.cuts


def test_a_cut_that_binds_far_from_its_limit_leaves_the_pool(needed):
    job = read_job(weakly_tied(hours=2), SPEC, None, Options(**WINDOW))
    four_units = job.system.swing.layout.vector(inertia=[1, 0], constant=-2000)
    stepper = Stepper(job)
    stepper.pool = Pool((Cut(0, 0, four_units, "nadir", four_units),))
    records = stepper.run(range(2), job.start)
    assert [job.ledger.read(r, "Generator", "status")[0] for r in records] == [4, needed]


def test_a_root_cut_that_excludes_every_secure_state_is_loosened(needed):
    job = read_job(weakly_tied(160.0, hours=1), SPEC, None, Options(**WINDOW))
    four_units = job.system.swing.layout.vector(inertia=[1, 0], constant=-2000)
    cuts = WindowCuts(Pool())
    cuts.add([Cut(0, 0, four_units, "nadir", four_units)])
    record = Stepper(job)._secure(0, job.start, cuts, trips=False).records[0]
    assert job.ledger.read(record, "Generator", "status").tolist() == [needed]


def test_no_load_is_shed_for_the_room_that_a_cut_keeps_clear():
    n = small.base(340, 0)  # its headroom is just the loss
    n.add("Generator", "load shedding", bus="a", p_nom=340, marginal_cost=1000)
    job = read_job(n, small.spec(), None, Options(**WINDOW))
    with_room = job.system.swing.layout.vector(response=1, loss=-1.0002)
    stepper = Stepper(job)
    stepper.pool = Pool((Cut(0, 0, with_room, "qss", with_room),))
    record = stepper.step(0, job.start)
    assert job.ledger.read(record, "Generator", "p") == approx([340, 0, 0], abs=1e-6)


def test_a_fit_that_leaves_no_schedule_gives_way_in_that_window_only(caplog):
    n = small.base([200, 160, 160, 200])
    fitted = rf.fit(n, small.spec()).model_dump()
    for row in fitted["losses"][0]["rows"]:
        row["loss"] *= 1.2  # four units, for which a load of 160 MW has no room
    with caplog.at_level(logging.WARNING):
        run = roll(n, rf.Coefficients(**fitted), look_ahead=1)
    assert run.secure and small.units(n) == [4, 3, 3, 4]
    assert caplog.text.count("The coefficients leave no schedule") == 1


def test_only_the_snapshot_that_cannot_be_secured_stops_the_run(needed):
    """It has room for two units. The hour before it still gets its slow units in time."""
    n = weakly_tied([400, 400, 400, 110], hours=4, start_up_time=2, units_before=0)
    small.add_gas(n, "a", "fast", marginal_cost=50, pfr_max=0.0)
    with pytest.raises(rf.SecurityError, match="window at 2030-01-01 03:00.*region 'a'.*The 3 fin"):
        roll(n)
    assert small.units(n)[:3] == [0, 0, needed]


def varied(hours=12):
    """Free units of any size, and a load whose damping changes what they must give."""
    n = small.add_region(small.base(300 + 250 * np.sin(np.arange(hours)), p_nom_mod=0), x=1500)
    n.generators.loc["gas", ["committable", "p_min_pu", "min_stable_pu"]] = False, 0.0, 0.1
    small.add_condenser(n, "b", p_nom=1000)
    small.add_reserve(n, "b", pfr_cost=0.5)
    return n, small.spec(nadir_max=0.4, rocof_max=4.0, damping=0.05)


@pytest.fixture(scope="module")
def unbroken():
    return roll(*varied(), uncertain=["wind"])


def test_a_resumed_run_has_the_cuts_and_schedule_of_an_unbroken(unbroken, tmp_path, monkeypatch):
    add = Booking.add

    def add_and_stop(self, records):
        add(self, records)
        if self.done == 5:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Booking, "add", add_and_stop)
        roll(*varied(), uncertain=["wind"], out=tmp_path)
    resumed = roll(*varied(), uncertain=["wind"], out=tmp_path, resume=True)
    assert resumed.steps["cuts"].tolist() == unbroken.steps["cuts"].tolist()
    for name in ("p", "pfr"):
        ours, theirs = (run.network.generators_t[name].to_numpy() for run in (resumed, unbroken))
        assert ours == approx(theirs, abs=1e-5)

    last = sorted(tmp_path.glob("checkpoint/*.npz"))[-1]
    tables = dict(np.load(last))
    tables["cuts"][0, 0] = 7
    np.savez(last, **tables)
    with pytest.raises(rf.InputError, match="damaged: its cuts are not those of this run"):
        roll(*varied(), uncertain=["wind"], out=tmp_path, resume=True)


def test_a_chunk_meets_its_guess_and_hands_on_the_pool_of_the_guess(needed):
    job = read_job(
        weakly_tied(hours=9, start_up_time=2, units_before=3), SPEC, None, Options(**WINDOW)
    )
    stepper = Stepper(job)
    first = chunks._schedule(stepper, range(3), job.start, job.pool, None)
    guessed = chunks._schedule(stepper, range(3, 9), job.start.unknown(), job.pool, None)
    rest = chunks._schedule(stepper, range(3, 9), first.closing, first.pool, guessed)
    assert [job.ledger.read(r, "Generator", "status")[0] for r in rest.records] == [needed] * 6
    assert np.array_equal(rest.records[-1], guessed.records[-1])  # even the seconds
    assert rest.pool.cuts and rest.pool is guessed.pool


def test_chunks_on_a_cluster_are_secure_and_cost_what_one_worker_does(unbroken, tmp_path):
    with local_client() as client:
        run = roll(*varied(), uncertain=["wind"], client=client, out=tmp_path)
    assert run.secure
    assert run.steps["cost"].sum() == approx(unbroken.steps["cost"].sum(), rel=0.02)
    assert len(np.load(max(tmp_path.glob("checkpoint/*.npz")))["cuts"])


def test_the_pool_keeps_the_latest_cuts_of_each_loss_and_fits_its_table():
    n = weakly_tied()
    spec = small.spec(nadir_max=5, contingencies=small.losses_everywhere(n))
    system, rng = read_job(n, spec, None, Options()).system, np.random.default_rng(0)
    most, width = table_shape(system)
    vectors = rng.random((3 * most, 2, system.swing.layout.size))
    cuts = [Cut(k % 2, 0, v, "nadir", x, (None, 1)[k % 2]) for k, (v, x) in enumerate(vectors)]
    pool = Pool.bounded(cuts)
    assert pool.cuts == tuple(cuts[:most]) and pool.table.shape == (most, width)
    assert np.array_equal(Pool.from_table(pool.table, system).table, pool.table)


def test_saved_cuts_serve_the_hook_and_start_the_next_run(needed, tmp_path):
    path = tmp_path / "new" / "cuts.json"
    assert roll(weakly_tied(hours=2), save_cuts=path).steps["cuts"].any()
    assert rf.Coefficients.load(path).method == "cuts"
    n = weakly_tied(hours=2)
    small.solve(n, rf.FrequencySecurity(path))
    assert small.units(n) == [needed] * 2
    again = roll(weakly_tied(hours=2), path)
    assert not again.steps["cuts"].any() and small.units(again.network) == [needed] * 2


def test_cuts_that_could_not_be_saved_are_refused_before_the_run(tmp_path, builds):
    n = small.base()
    (tmp_path / "file").touch()
    for security, path, message in [
        (small.spec(), tmp_path, "names the folder"),
        (small.spec(), tmp_path / "file" / "cuts.json", "cannot be written"),
        (small.spec(), True, "Give the path of a file"),
        (small.hook(n), tmp_path / "cuts.json", "without a fit"),
        (None, tmp_path / "cuts.json", "without a fit"),
    ]:
        with pytest.raises(rf.InputError, match=message):
            roll(n, security, save_cuts=path)
    assert not builds and [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_spec_goes_by_one_name():
    with pytest.raises(rf.InputError, match="either `hook` or `spec`"):
        roll(weakly_tied(), SPEC, spec=SPEC)
