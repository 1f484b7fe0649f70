"""A window that is sliced from a block has the numbers of one that PyPSA builds by itself."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import small
from scipy import sparse
from small import strict  # noqa: F401

import pypsa_regfreq as rf
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.window import windows
from pypsa_regfreq.stochastic.window.matrices import read_matrices
from pypsa_regfreq.stochastic.window.model import build_window

HOURS, LOOK_AHEAD = 14, 4
TREE = {"quantiles": (0.05, 0.5, 0.95), "forecast_error": rf.ForecastError(step=0.2)}
PAST = ("_before-", "-ordered-")


def restless(snapshots=None):
    """Return a secured network in which all that can vary does, with gaps in most series."""
    n, rng = small.base(hours=HOURS), np.random.default_rng(0)
    if snapshots is not None:
        n.set_snapshots(snapshots)

    def vary(low, high, gap=None):
        values = rng.uniform(low, high, HOURS)
        values[rng.choice(HOURS, 5, replace=False) if gap is not None else []] = gap or 0.0
        return pd.Series(values, n.snapshots)

    n.snapshot_weightings = pd.DataFrame({c: vary(1, 2) for c in n.snapshot_weightings})
    small.add_region(n)
    n.loads_t.p_set["load"], n.lines_t.s_max_pu["a-b"] = vary(100, 300), vary(0.5, 1)
    n.generators_t.p_max_pu["wind"] = vary(0, 1, 0)
    ramps = {"ramp_limit_up": vary(0.3, 0.6, np.nan), "ramp_limit_down": vary(0.3, 0.6)}
    times = {"min_up_time": 3, "min_down_time": 5, "start_up_time": 2, "start_up_cost": vary(5, 9)}
    small.add_gas(n, "b", p_min_pu=vary(0.2, 0.5), p_max_pu=vary(0.8, 1, 0), **ramps, **times)
    small.add_gas(n, "a", "curved", p_nom_mod=0, marginal_cost={0: 0, 0.6: 9, 1: 30})
    small.add_reserve(n, "a", p_set=vary(1, 5, np.nan), marginal_cost=vary(50, 99), **ramps)
    windy = {"bus": "b", "p_nom": 200, "inertia_constant": 3.0, "pfr_max": 70.0, "inertia_cost": 1}
    n.add(
        "Generator", "forming", carrier="wind", grid_forming=True, p_max_pu=vary(0, 1, 0), **windy
    )
    n.add("Generator", "river", carrier="wind", min_stable_pu=0.4, p_max_pu=vary(0, 1), **windy)
    lake = {"bus": "a", "p_nom": 50, "max_hours": 4, "pfr_max": 20.0, "inertia_constant": 3.0}
    losses = {"standing_loss": vary(0, 0.1), "efficiency_dispatch": vary(0.8, 1)}
    n.add(
        "StorageUnit",
        "lake",
        inflow=vary(5, 30, 0),
        level_target=90,
        min_stable_pu=0.3,
        **lake,
        **losses,
    )
    planned = {"p_nom_extendable": True, "p_nom_set": 200, "p_nom_max": 400, "p_nom": 0}
    small.add_gas(n, "b", "planned", carrier="wind", p_min_pu=0.1, p_max_pu=vary(0.2, 1), **planned)
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", p_nom=300, p_max_pu=vary(0.2, 1), marginal_cost=4)
    n.add("Store", "tank", bus="fuel", e_nom=90, e_initial=50, e_min_pu=vary(0, 0.2))
    plant = {"p_nom": 100, "committable": True, "inertia_constant": 4.0, "pfr_max": 10.0}
    n.add("Link", "plant", bus0="fuel", bus1="a", efficiency=vary(0.4, 0.6), **plant)
    return n


def job_of(n, snapshots=None, **options):
    losses = [rf.Contingency(region="a", loss=20), rf.Contingency(link="plant")]
    spec = small.spec(contingencies=losses, damping=0.01)
    return read_job(n, spec, snapshots, Options(**{"look_ahead": LOOK_AHEAD} | TREE | options))


def some_past(job, seed):
    """Return initial conditions of random numbers, of which some are unknown."""
    rng = np.random.default_rng(seed)

    def drawn(like, unknown=0.3):
        return np.where(rng.random(like.shape) < unknown, np.nan, rng.integers(0, 2, like.shape))

    histories = [
        replace(h, status=drawn(h.status), ordered=drawn(h.ordered), power=40 * drawn(h.power))
        for h in job.start.histories
    ]
    histories = [replace(h, starts=drawn(h.starts, 0), stops=drawn(h.stops, 0)) for h in histories]
    levels = [rng.uniform(20, 40, len(level)) for level in job.start.levels]
    return replace(job.start, histories=tuple(histories), levels=tuple(levels))


def keys(places, count):
    """Name each position by its variable or constraint, its slot, its snapshot and its branch."""
    names = {
        slot: ("balance", places.assets[slot]) if "nodal" in name else (name, slot - own.start)
        for name, own in places.slots.items()
        for slot in range(own.start, own.stop)
    }
    return [
        (*names[slot], ahead, branch * places.timed[slot])
        for branch, ahead, slot in places.locate(count).T.tolist()
    ]


def numbers(window):
    """Return every number that counts by name, with the past moved to the right-hand sides."""
    program, matrix = window.program.copy(), sparse.csr_array(window.program.pattern.matrix)
    columns = keys(window.at.variables, matrix.shape[1])
    rows = keys(window.at.constraints, matrix.shape[0])
    past = np.array([any(word in key[0] for word in PAST) for key in columns])
    pins = np.array([any(word in key[0] for word in PAST) for key in rows])
    for row, column in zip(np.flatnonzero(pins), matrix[pins].indices, strict=True):
        program.lower[column] = max(program.lower[column], program.row_lower[row])
        program.upper[column] = min(program.upper[column], program.row_upper[row])
    counts = ~pins & np.array([key[0] != "regfreq-common" for key in rows])
    for (row, column), weight in matrix.todok().items():
        if past[column] and counts[row]:
            least, most = sorted(weight * end[column] for end in (program.lower, program.upper))
            program.row_lower[row] -= most
            program.row_upper[row] -= least
    counts &= np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    free = ~past & ((program.lower != 0) | (program.upper != 0))
    found = {
        (part, *named[k]): getattr(program, part)[k]
        for parts, named, kept in (
            (("cost", "lower", "upper"), columns, free),
            (("row_lower", "row_upper"), rows, counts),
        )
        for part in parts
        for k in np.flatnonzero(kept)
    }
    found |= {("integer", *columns[k]): 1 for k in np.flatnonzero(window.integer & free)}
    for (row, column), weight in matrix.todok().items():
        if counts[row] and free[column] and abs(weight) > 1e-9:
            found["weight", *rows[row], *columns[column]] = weight
    for (row, column), weight in window.states.matrix.todok().items():
        if free[column] and weight:
            event, node, entry = np.unravel_index(row, window.states.constant.shape)
            found["state", event, *divmod(node, window.length), entry, *columns[column]] = weight
    for (event, node, entry), constant in np.ndenumerate(window.states.constant):
        if node % window.length < len(window.job.horizon.window(window.hour)):
            found["state", event, *divmod(node, window.length), entry] = constant
    return found | {"weight": window.weights[0]}


def assert_as_built(source, job, hour):
    initial = some_past(job, hour)
    ours = numbers(source.at(hour, initial)._window)
    theirs = numbers(read_matrices(build_window(job, hour, initial)))
    assert not source.causes
    assert ours.keys() == theirs.keys()
    np.testing.assert_allclose([ours[key] for key in theirs], [*theirs.values()], 1e-9, 1e-8)


def builds(caplog):
    return [message.split()[2] for message in caplog.messages if message.startswith("Building")]


@pytest.fixture(autouse=True)
def _log_builds(caplog):
    caplog.set_level(logging.DEBUG, "pypsa_regfreq.stochastic")


@pytest.mark.slow
def test_a_slice_with_forecasts_of_providers_in_several_branches_equals_a_built_window(caplog):
    job = job_of(restless())
    source, branches = windows.Windows(job), job.forecast.branches(job.horizon.window(6))
    assert len(source._availability.probed) == 3 and {0, 1} <= set(branches[:, 1:].ravel())
    assert_as_built(source, job, 6)
    assert len({source.at(hour, job.start)._pattern for hour in job.horizon.hours}) == 1
    assert builds(caplog) == ["block", "window"]


@pytest.mark.slow
@pytest.mark.usefixtures("strict")
def test_slices_at_the_ends_of_a_period_of_blocks_and_of_the_data_do_too(monkeypatch, caplog):
    monkeypatch.setattr(windows, "_roots_in_a_block", lambda *_: 3)
    times = pd.date_range("2030", periods=40, freq="h")
    n = restless(pd.MultiIndex.from_arrays([[2030] * 3 + [2040] * 11, times[np.r_[:9, 30:35]]]))
    n.investment_period_weightings["objective"] = [3.0, 2.0]
    n.generators.loc["curved", "build_year"] = 2040
    job = job_of(n, n.snapshots[:9], uncertain=["wind"], quantiles=[0.5])
    source = windows.Windows(job)
    for hour, length in ((1, 2), (5, 4), (6, 3)):
        assert len(job.horizon.window(hour)) == length
        assert_as_built(source, job, hour)
    source.at(3, job.start)  # the block before is still there
    assert builds(caplog) == ["block", "window"] * 3


@pytest.mark.parametrize(("hours", "most"), [(1, 5), (10, 5), (11, 5), (11, 1), (9, 50)])
def test_blocks_share_out_the_hours_evenly(hours, most):
    n = small.base(hours=HOURS)
    horizon = read_job(n, None, n.snapshots[2 : 2 + hours], Options()).horizon
    blocks = list(dict.fromkeys(horizon.block(hour, most) for hour in horizon.hours))
    assert [hour for block in blocks for hour in block] == list(horizon.hours)
    assert len(blocks) == -(-hours // most) and max(map(len, blocks)) <= most


def roll(n, **options):
    return rf.rolling_horizon(n, progress=False, **{"look_ahead": 3, "mip_gap": 0} | options)


def budgeted():
    n = small.base([200, 320, 250, 380, 300, 210], 0, p_min_pu=0, marginal_cost=[9, 5, 8, 4, 7, 6])
    n.generators_t.p_max_pu["gas"] = [1, 0.9, 0.5, 0.8, 1, 0.7]
    n.add("Generator", "oil", bus="a", p_nom=500, marginal_cost=50)
    return n


def budget(n, snapshots):
    """Limit a window's gas, with a variable, a cost and a bound of the user's own."""
    model = n.model
    over = model.add_variables(0, 40, name="over")
    gas = model["Generator-p"].sel(name="gas")
    model.add_constraints(gas.sum("snapshot") - over <= 600, name="budget")
    model.objective = model.objective.expression + 20 * over + 0.5 * gas.sum()
    status = model["Generator-status"]
    status.update(upper=status.upper.clip(max=3))


@pytest.mark.slow
def test_constant_constraints_over_a_whole_window_join_every_slice(caplog):
    sliced, built = budgeted(), budgeted()
    options = {"snapshots": slice(0, 2), "quantiles": (0.2, 0.8), "extra_functionality": budget}
    roll(sliced, extra_is_constant=True, **options)
    assert builds(caplog) == ["window", "block"]
    roll(built, **options)
    assert sliced.generators_t.p["oil"].sum() > 0 and max(small.units(sliced)) == 3
    pd.testing.assert_frame_equal(sliced.generators_t.p, built.generators_t.p)
    assert sliced.objective == pytest.approx(built.objective)


@pytest.mark.slow
def test_windows_are_built_if_the_user_changes_other_constraints(caplog):
    def unlimited(n, snapshots):
        n.model.remove_constraints("Generator-com-mod-p-upper")

    n = budgeted()
    roll(n, snapshots=slice(1, 3), extra_functionality=unlimited, extra_is_constant=True)
    assert n.generators_t.p["gas"].tolist()[1:3] == pytest.approx([320, 250])
    assert builds(caplog) == ["window"] * 2 and "not its own" in caplog.text


def curved():
    n = small.base([60, 170, 230, 20], 0, p_nom=100, p_nom_mod=0, p_min_pu=0.3, marginal_cost=0)
    n.remove("Generator", "gas")
    small.add_gas(n, "a", "unit", p_nom=100, p_nom_mod=0, marginal_cost={0: 0, 0.5: 11, 1: 32})
    n.add("Generator", "convex", bus="a", p_nom=100, marginal_cost={0: 0, 0.3: 10, 0.7: 20, 1: 40})
    n.add("Generator", "concave", bus="a", p_nom=100, marginal_cost={0: 0, 0.4: 35, 1: 15})
    return n


@pytest.mark.slow
def test_piecewise_costs_are_those_of_a_plain_solve(caplog):
    plain, n = curved(), curved()
    assert small.solve(plain, mip_rel_gap=0) == ("ok", "optimal")
    roll(n, forecast_error=rf.ForecastError(step=0.001))
    assert builds(caplog) == ["block"]
    assert n.objective == pytest.approx(plain.objective)
    for result in ("p", "marginal_cost_piecewise_opt"):
        theirs = plain.generators_t[result].replace([np.inf, -np.inf], 0).fillna(0)
        np.testing.assert_allclose(n.generators_t[result][theirs.columns], theirs, atol=1e-6)
    # PyPSA itself refuses such curves in a window with branches.
    job = read_job(curved(), None, None, Options(look_ahead=3, quantiles=(0.2, 0.8)))
    assert_as_built(windows.Windows(job), job, 1)


def test_a_piecewise_efficiency_is_refused_by_name():
    n = small.add_region(small.base())
    n.add("Link", "bent", bus0="a", bus1="b", p_nom=9, efficiency={0: 0, 0.5: 0.3, 1: 0.4})
    with pytest.raises(rf.InputError, match="Link 'bent' has a piecewise efficiency"):
        roll(n)
