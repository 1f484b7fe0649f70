"""The scenario tree and the forecast."""

import numpy as np
import pandas as pd
import pytest
import small
from scipy.stats import norm

import pypsa_regfreq as rf
from pypsa_regfreq.stochastic.forecast import ForecastOptions, read_forecast
from pypsa_regfreq.stochastic.tree import QUANTILES, branch_probabilities

ERROR = rf.ForecastError()


@pytest.fixture(scope="module")
def n():
    return small.base(wind=200, hours=4000)


def forecast(n, span=None, seed=0, uncertain=None, given=None):
    span = span or range(len(n.snapshots))
    options = ForecastOptions(seed=seed, uncertain=uncertain, forecast=given, forecast_error=ERROR)
    return read_forecast(n, span, options)


@pytest.mark.parametrize("q", [QUANTILES, (0.01, 0.1, 0.3, 0.6, 0.85, 0.97)])
def test_probabilities_follow_the_closed_form(q):
    def lowest_two(q):
        return q[1] ** 2 / (2 * (q[1] - q[0])), (q[2] - q[0] - q[0] ** 2 / (q[1] - q[0])) / 2

    between = [(q[k + 1] - q[k - 1]) / 2 for k in range(2, len(q) - 2)]
    expected = [*lowest_two(q), *between, *lowest_two([1 - x for x in q[::-1]])[::-1]]
    assert branch_probabilities(q) == pytest.approx(expected)
    assert sum(expected) == pytest.approx(1)


@pytest.mark.parametrize(
    "q", [[], [0.5, 0.2], [0, 0.5], [0.5, 1], "abc", [0.45, 0.5, 0.55], np.arange(1, 60) / 60]
)
def test_bad_quantiles_are_refused(q):
    with pytest.raises(rf.InputError, match="quantiles"):
        branch_probabilities(q)


def test_the_median_errs_as_an_ar1_process_and_the_branches_lie_at_its_quantiles(n):
    f = forecast(n)
    trees = np.array([f.branches(np.arange(t, t + 8))[..., 0] for t in range(0, 3990, 7)])
    spread = 0.02 * np.sqrt((1 - 0.95 ** (2 * np.arange(8))) / (1 - 0.95**2))
    assert (trees[:, :, 0] == 0.5).all()
    assert trees[:, 2].std(0) == pytest.approx(spread, rel=0.1)
    assert trees[0] - trees[0, 2] == pytest.approx(np.outer(norm.ppf(QUANTILES), spread))


def test_a_forecast_depends_on_its_timestamps_and_seed_alone(n):
    rows = np.arange(100, 124)
    tree = forecast(n, range(0, 200)).branches(rows)
    assert (forecast(n, range(90, 124)).branches(rows) == tree).all()
    assert (forecast(n, range(90, 124), seed=1).branches(rows) != tree).any()


def test_branches_stay_within_capacity():
    tree = forecast(small.base(wind=[4, 396], hours=24)).branches(np.arange(24))
    assert (tree.min(), tree.max()) == (0, 1)


def test_the_users_forecast_is_the_median_but_the_root_is_realised(n):
    given = pd.DataFrame({"wind": 0.3}, n.snapshots[:5])
    assert forecast(n, range(5), given=given).branches(np.arange(3))[2, :, 0].tolist() == [
        0.5,
        0.3,
        0.3,
    ]
    with pytest.raises(rf.InputError, match="nan at 2030-01-01 05:00"):
        forecast(n, range(6), given=given)


def test_without_uncertain_generators_there_is_one_branch(n):
    assert forecast(n, range(5), uncertain=[]).branches(np.arange(5)).shape == (1, 5, 0)
    with pytest.raises(rf.InputError, match="Did you mean 'wind'"):
        forecast(n, uncertain=["wnid"])
