"""A state's vector, against one that is written out by hand."""

import numpy as np

from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.dynamics import Layout

LAYOUT = Layout(regions=2, services=2)
BY_HAND = np.array([1.0, 2, 3, 4, 5, 6, 7, 8, 9, 1])


def test_named_parts_stand_in_the_order_of_the_coefficient_file():
    parts = {"inertia": (1, 2), "response": ((3, 4), (5, 6)), "damping": (7, 8), "constant": 1}
    assert LAYOUT.vector(**parts, loss=9).tolist() == BY_HAND.tolist()
    constraint = Constraint(limit="nadir", loss=-9, **parts)
    assert constraint.vector.tolist() == BY_HAND.tolist()
    assert Constraint.from_vector("nadir", BY_HAND, LAYOUT) == constraint


def test_a_value_by_region_applies_to_every_service():
    assert LAYOUT.vector(response=[1, 2]).tolist() == [0, 0, 1, 2, 1, 2, 0, 0, 0, 0]


def test_states_come_back_from_their_vectors():
    states = LAYOUT.states(BY_HAND[None], shares=np.array([-1, 1]))
    assert states.response.tolist() == [[[3, 4], [5, 6]]]
    assert states.loss.tolist() == [[-9, 9]]
    assert states.vectors.tolist() == [BY_HAND.tolist()]
