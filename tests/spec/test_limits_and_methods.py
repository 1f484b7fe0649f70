"""The objects for limits and fitting methods agree with the spec, the simulator and the fit."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
import small

import pypsa_regfreq as rf
from pypsa_regfreq.dynamics import States, SwingModel, laplacian
from pypsa_regfreq.spec.limits import BY_FIELD, LIMITS, QSS, ROCOF
from pypsa_regfreq.spec.methods import METHODS
from pypsa_regfreq.system import Event
from pypsa_regfreq.verification import judgement

JOINED, APART = (SwingModel(laplacian(2, [(0, 1, tie)]), 50, [(0, 10)]) for tie in (2e4, 0))
STATE = States(*map(np.array, ([[9e4, 3e4]], [[[600.0, 200]]], [[150.0, 50]], [[1000.0, 0]])))


def test_every_limit_has_its_field_and_every_method_its_module():
    assert BY_FIELD.keys() <= rf.SecuritySpec.model_fields.keys()
    for name in METHODS:
        assert callable(import_module(f"pypsa_regfreq.fitting.{name}").fit_constraints)


@pytest.mark.parametrize(
    "limit", [limit for limit in LIMITS if limit.exact_in], ids=lambda x: x.name
)
def test_an_exact_constraint_binds_at_the_simulated_value(limit):
    value = limit.measure(JOINED, STATE)[0, 0]
    parts = limit.exact(value, small.spec(), Event("loss", 0, 1000, 1000, JOINED, limits={}))
    assert STATE.vectors[0] @ JOINED.layout.vector(loss=-1, **parts) == pytest.approx(0, abs=1e-3)


def test_each_event_is_simulated_on_its_own_grid():
    events = [Event("loss", 0, 1000, 1000, swing, limits={}) for swing in (JOINED, APART, JOINED)]
    settled = judgement.measure(events, [STATE] * 3)[QSS][:, 0]
    assert settled == pytest.approx(np.array([[200 / 200] * 2, [400 / 150, 0], [200 / 200] * 2]))
    assert [event.island.tolist() for event in events[:2]] == [[1, 1], [1, 0]]


def test_a_method_refuses_by_name_a_limit_that_it_cannot_fit(monkeypatch):
    monkeypatch.setitem(METHODS, "uniform", replace(METHODS["uniform"], limits=(ROCOF,)))
    with pytest.raises(rf.InputError, match="'uniform' cannot fit 'qss_max'"):
        rf.fit(small.base(), small.spec(), "uniform")
