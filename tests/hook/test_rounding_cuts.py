"""Rounding cuts must remove fractions of units, and no schedule of whole ones."""

from itertools import product

import numpy as np
import pytest

from pypsa_regfreq.hook.rounding import Knapsacks, fewest_units, rounded


@pytest.mark.parametrize("rank", [0, 1])
def test_no_whole_solution_of_random_rows_is_cut_off(rank):
    rng = np.random.default_rng(0)
    count = np.array([6.0, 3, 4, 1])
    whole = np.array(list(product(*(range(int(c) + 1) for c in count))))
    weight = rng.uniform(-1, 5, (2000, 3, 4)) * (rng.random((2000, 3, 4)) < 0.8)
    weight[::2] = weight[::2].round()  # so that many needs are met exactly
    rows = Knapsacks(weight, (weight @ count * rng.uniform(-0.1, 0.9, (2000, 3))).round(), count)
    feasible = (weight @ whole.T >= rows.need[..., None]).all(1)
    cut, need = rounded(rows, fewest_units(rows), rank)
    broken = (cut @ whole.T < need[..., None] - 1e-9).any(1)
    assert feasible.any(1).mean() > 0.5 and np.isfinite(need).mean() > 0.5
    assert not (broken & feasible).any()
