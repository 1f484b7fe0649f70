"""The log holds what the user did, and not the package's inner solves."""

import logging

import pytest
import small

import pypsa_regfreq as rf


def own_variable(n, _):
    n.model.add_variables(0, 1, name="own")


def libraries(caplog):
    return [r.getMessage() for r in caplog.records if not r.name.startswith("pypsa_regfreq")]


def test_inner_solves_are_left_out_and_the_users_own_are_not(caplog):
    caplog.set_level(logging.INFO)
    n = small.base()
    rf.optimize(n, small.spec(), extra_functionality=own_variable)
    assert "SECURE in all" in caplog.text
    (remark,) = libraries(caplog)
    assert "'own' could not be mapped" in remark
    caplog.clear()
    n.optimize.solve_model(log_to_console=False)
    assert "Optimization successful" in caplog.text and "regfreq-" not in caplog.text


@pytest.mark.slow
def test_a_level_that_the_user_gives_linopy_is_kept(caplog):
    caplog.set_level(logging.INFO, "linopy")
    rf.optimize(small.base(), small.spec())
    assert "Optimization successful" in caplog.text


@pytest.mark.slow
def test_no_progress_bar_goes_into_a_file(capsys):
    rf.rolling_horizon(small.base(), look_ahead=1, uncertain=[])
    assert not capsys.readouterr().err
