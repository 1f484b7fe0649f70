"""Rounding cuts must remove fractions of units, and no schedule of whole ones."""

from itertools import product

import numpy as np
import small
from small import add_condenser, add_gas, add_reserve

from pypsa_regfreq.coefficients import features
from pypsa_regfreq.dynamics import States
from pypsa_regfreq.hook.rounding import Knapsacks, fewest_units, rounded


def test_no_whole_solution_of_random_rows_is_cut_off():
    rng = np.random.default_rng(0)
    count = np.array([6.0, 3, 4, 1])
    whole = np.array(list(product(*(range(int(c) + 1) for c in count))))
    weight = rng.uniform(-1, 5, (2000, 3, 4)) * (rng.random((2000, 3, 4)) < 0.8)
    weight[::2] = weight[::2].round()  # so that many needs are met exactly
    rows = Knapsacks(weight, (weight @ count * rng.uniform(-0.1, 0.9, (2000, 3))).round(), count)
    feasible = (weight @ whole.T >= rows.need[..., None]).all(1)
    cut, need = rounded(rows, fewest_units(rows))
    broken = (cut @ whole.T < need[..., None] - 1e-9).any(1)
    assert feasible.any(1).mean() > 0.5 and np.isfinite(need).mean() > 0.5
    assert not (broken & feasible).any()


def test_the_models_cuts_keep_every_commitment_that_its_rows_allow():
    n = small.add_region(small.base(load=[500, 700], p_nom=1200, p_min_pu=0.3), x=300)
    add_gas(n, "b", p_nom=300, p_nom_mod=60, pfr_max=40.0, pfr_slope=0.5)
    add_condenser(n, "a", p_nom=100)
    add_reserve(n, "b", pfr_max=20.0)
    hook = small.hook(n, nadir_max=0.8, damping=0.01)
    n.optimize.create_model(include_objective_constant=False)
    hook(n, n.snapshots)
    cuts, status = n.model.constraints["regfreq-rounding"], n.model["Generator-status"].labels

    def allowed_and_kept(a, b, t):
        ones = np.ones_like(a)
        states = States(
            inertia=np.c_[500 * a + 500, 300 * b],
            response=np.c_[50 * a, 15 * b + 20][:, None],
            damping=np.c_[0.01 * n.loads_t.p_set["load"].iloc[t] * ones, 0 * ones],
            loss=np.c_[60 * ones, 0 * ones],
        )
        rows = cuts.data.isel(snapshot=t)
        rows = rows.isel(row=rows["labels"] >= 0)
        weights = [
            rows["coeffs"].where(rows["vars"] == status.isel(snapshot=t).sel(name=name).item())
            for name in ("gas", "b gas")
        ]
        lhs = np.c_[a, b] @ np.array([weight.sum("_term") for weight in weights])
        kept = (lhs >= rows["rhs"].to_numpy() - 1e-9).all(1)
        vectors = np.array([row.vector for row in hook.coefficients.losses[0].rows])
        return (features(states) @ vectors.T >= 0).all(1), kept

    for t in (0, 1):
        allowed, kept = allowed_and_kept(*np.mgrid[0:13, 0:6].reshape(2, -1) * 1.0, t)
        assert allowed.any() and kept[allowed].all()
        allowed, kept = allowed_and_kept(*np.mgrid[0:12:0.1, 0:5:0.1].reshape(2, -1), t)
        assert not kept[allowed].all(), "some fractions must go"
