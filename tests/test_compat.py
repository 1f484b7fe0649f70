"""What compat.py relies on in PyPSA and linopy. A failure here means that a library has changed."""

import inspect
import logging

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
import small
import xarray as xr
from pypsa.network import io
from scipy import sparse

import pypsa_regfreq as rf
from pypsa_regfreq import compat
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.readers.csv_folder import _Folder
from pypsa_regfreq.stochastic.window.positions import MatrixIndex, read_places

LINKING = [
    *("com-transition-start-up", "com-transition-shut-down", "com-up-time", "com-down-time"),
    *("p-ramp_limit_up", "p-ramp_limit_down"),
]


def timed():
    """A network for which PyPSA builds every constraint that the hook replaces."""
    return small.base(hours=3, min_up_time=2, min_down_time=1, ramp_limit_up=0.5)


@pytest.fixture(scope="module")
def built():
    n = timed()
    n.optimize.create_model(n.snapshots[1:], include_objective_constant=False)
    return n


def test_the_model_is_read_without_a_warning_and_can_be_attached(built, caplog):
    other = pypsa.Network()
    with caplog.at_level(logging.WARNING):
        assert compat.model_of(other) is None
    assert not caplog.records
    assert compat.model_of(built) is built.model
    compat.attach_model(other, built.model)
    assert other.model is built.model


def test_a_network_marked_as_solved_has_an_objective_and_no_model(built):
    n = pypsa.Network()
    compat.attach_model(n, built.model)
    compat.mark_solved(n, 12.5)
    assert (n.is_solved, n.objective, n.objective_constant, n.model) == (True, 12.5, 0, None)


def test_putting_the_attributes_back_undoes_a_solve(built):
    n = pypsa.Network()
    before = dict(compat.attributes_of(n))
    compat.mark_solved(n, 1.0)
    compat.attach_model(n, built.model)
    n.meta = {"a": 1}
    compat.attributes_of(n).update(before)
    assert (n.is_solved, n.model, n.meta) == (False, None, {})


def test_a_model_knows_its_snapshots(built):
    assert compat.snapshots_of(built.model).equals(built.snapshots[1:])


def test_investment_periods_count_only_if_the_model_was_built_with_them(built, tmp_path):
    assert not compat.is_multi_invest(built)
    n = pypsa.Network()
    n.set_investment_periods([2030, 2040])
    n.add("Bus", "a")
    n.add("Generator", "g", bus="a", p_nom=1, marginal_cost=1)
    for periods in (False, True):
        n.optimize.create_model(multi_investment_periods=periods, include_objective_constant=False)
        assert compat.is_multi_invest(n) is periods
    n.export_to_csv_folder(tmp_path)
    assert compat.MULTI_INVEST in pd.read_csv(tmp_path / "network.csv")
    read = rf.read_network(tmp_path)
    assert compat.is_multi_invest(read) and read.generators.at["g", "marginal_cost"] == 1


def test_the_folder_reader_answers_every_call_that_pypsa_makes_of_its_own():
    def calls(importer):
        methods = inspect.getmembers(importer, inspect.isfunction)
        return {k: list(inspect.signature(f).parameters) for k, f in methods if k[:4] == "get_"}

    assert calls(_Folder) == calls(io._ImporterCSV)


def test_build_keywords_are_those_of_create_model():
    assert {"multi_investment_periods", "include_objective_constant"} <= compat.BUILD_KEYWORDS
    assert not {"solver_name", "solver_options", "assign_all_duals"} & compat.BUILD_KEYWORDS


def test_nominal_attributes_are_those_that_can_extend():
    extendable = {
        c.name: attribute.removesuffix("_extendable")
        for c in pypsa.Network().components.values()
        for attribute in c.defaults.index
        if attribute.endswith("_extendable")
    }
    assert compat.nominal_attrs == extendable


def test_expressions_and_constraints_from_arrays_land_where_their_labels_say():
    m, at = linopy.Model(), {"i": [0, 1, 2]}
    x = m.add_variables(0, 9, coords=at, name="x", mask=xr.DataArray([False, True, True], at))
    assert linopy.LinearExpression(None, m).vars.dims == (compat.TERM_DIM,)
    labels = x.labels.to_numpy()[1:]
    m.add_constraints(compat.expression(m, labels[None], [1, -1], "pair"), "=", 1.0, name="tie")
    terms = ("i", compat.TERM_DIM)
    data = {"vars": (terms, labels[[0, 0, 1], None]), "coeffs": (terms, [[7.0], [2], [3]])}
    data |= {
        "sign": ("i", [">="] * 3),
        "rhs": ("i", [7.0, 4, 5]),
        "mask": ("i", [False, True, True]),
    }
    compat.add_constraint(m, "least", xr.Dataset(data, at))
    m.objective = compat.expression(m, labels, [5, 6])

    columns = compat.matrix_positions(m.variables)[x.labels]
    rows = compat.matrix_positions(m.constraints)[compat.constraint(m, "least").labels]
    assert columns[0] == rows[0] == -1
    matrix = m.matrices.A.toarray()[:, columns[1:]]
    assert matrix[0].tolist() == [1, -1] and matrix[rows[1:]].tolist() == [[2, 0], [0, 3]]
    assert m.matrices.b[rows[1:]].tolist() == [4, 5]
    assert m.matrices.c[columns[1:]].tolist() == [5, 6]


def test_pypsa_names_its_constraints_as_the_hook_and_the_scheduler_expect(built):
    names = {f"Generator-{name}" for name in (*LINKING, "fix-p-lower", "fix-p-upper")}
    assert names | {"Bus-nodal_balance"} <= set(built.model.constraints)


def test_rows_of_a_missing_constraint_are_an_error(built):
    frame, model = Frame(built, built.snapshots[1:]), built.model
    at = MatrixIndex(read_places(frame, model.variables), read_places(frame, model.constraints))
    assert (at.rows("Generator-fix-p-upper", ["wind", "gas"]) >= 0).tolist() == [[True, False]] * 2
    with pytest.raises(rf.RegfreqError, match="no constraint 'Generator-fix-p-top'"):
        at.rows("Generator-fix-p-top", ["wind"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["com-down-time", "p-ramp_limit_up"])
def test_the_hook_refuses_a_model_without_a_constraint_that_it_replaces(name):
    n = timed()
    n.optimize.create_model(include_objective_constant=False)
    n.model.remove_constraints(f"Generator-{name}")
    with pytest.raises(rf.RegfreqError, match=f"no constraint 'Generator-{name}'"):
        small.hook(n)(n, n.snapshots)


@pytest.mark.slow
def test_the_data_say_which_constraints_between_snapshots_there_are():
    n = small.base(hours=3, min_down_time=2, start_up_time=1)
    n.add("Bus", "fuel", carrier="gas")
    n.add("Link", "ramps", bus0="a", bus1="fuel", p_nom=1, ramp_limit_down=0.5)
    n.add("Link", "inactive", bus0="a", bus1="fuel", committable=True, min_up_time=2, active=False)
    n.add("Process", "commits", bus0="a", bus1="fuel", p_nom=1, committable=True, min_up_time=2)
    n.optimize.create_model(include_objective_constant=False)
    small.hook(n)(n, n.snapshots)
    names = set(n.model.constraints)
    assert not [name for name in names if name.endswith(tuple(LINKING))]
    parts = ("_time", "_before-", "-ordered-")
    assert len({name for name in names if any(part in name for part in parts)}) == 6 + 2 + 4


@pytest.mark.slow
def test_the_diagnosis_refuses_a_model_without_the_constraint_that_it_reads():
    def remove(n, snapshots):
        n.model.remove_constraints("regfreq-Generator-down_time")

    n = small.base(load=120)
    with pytest.raises(rf.RegfreqError, match="no constraint 'regfreq-Generator-down_time'"):
        rf.optimize(n, small.hook(n), extra_functionality=remove)


def test_a_solution_from_highs_is_assigned_by_label_with_constraints_added_since():
    model = linopy.Model()
    present = xr.DataArray([True, False, True], {"i": [0, 1, 2]})
    x = model.add_variables(0, coords=present.coords, mask=present, name="x")
    model.add_constraints(x.sel(i=[0, 2]).sum() >= 1, name="gone")
    model.add_constraints(x.sel(i=[0, 2]).sum() >= 4, name="demand")
    model.remove_constraints("gone")
    model.objective = compat.expression(model, np.array([0, 2]), [1, 3])
    model.add_constraints(x.sel(i=0) <= np.inf, name="void")
    assert compat.clean_matrices(model).A.shape == (1, 2)
    highs = model.to_highspy()
    highs.addRow(1, np.inf, 1, [1], [1])
    compat.run_highs(highs)
    compat.add_matrix_constraint(model, "cut", sparse.csr_array([[0.0, 0, 1]]), np.ones(1))
    duals = np.array(highs.getSolution().row_dual)
    compat.assign_solution(model, np.array([3.0, 0, 1]), highs.getObjectiveValue(), duals, highs)
    assert model.objective.value == 6 and model.solver_model is highs
    assert x.solution.fillna(-1).values.tolist() == [3, -1, 1]
    assert [model.constraints[name].dual.item() for name in ("demand", "cut")] == [1, 2]
