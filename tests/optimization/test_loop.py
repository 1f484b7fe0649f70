"""The loop that solves, simulates and cuts, on schedules that are written by hand."""

import logging

import numpy as np
import pytest
import small

import pypsa_regfreq as rf
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.optimization import solving
from pypsa_regfreq.optimization.loop import solve_until_secure
from pypsa_regfreq.system import Tables


def run(method, schedules):
    """Offer each list of units online in turn. Three units are secure, and two are not."""
    n, given = small.base(hours=2), []
    formulation = method and Formulation.bind(n, rf.fit(n, small.spec(), method), Tables(n))

    def solve(added):
        units = np.array(schedules[min(len(given), len(schedules) - 1)])
        given.append(sorted({cut.case for cut in added}))
        power = {"gas": 50 * units, "wind": 200 - 50 * units}
        return Tables(small.write(n, status={"gas": units}, p=power, pfr={"gas": 30 * units}))

    return small.units(solve_until_secure(formulation, solve, logging.DEBUG).n), given


def test_cuts_add_up_until_every_snapshot_is_secure():
    assert run("planes", [[3, 2], [2, 3], [3, 3], [4, 4]]) == ([3, 3], [[], [1], [0, 1]])


@pytest.mark.parametrize("method", [None, "uniform"])
def test_a_schedule_that_is_never_repaired_is_solved_once(method):
    assert run(method, [[2, 2], [3, 3]]) == ([2, 2], [[]])


def test_a_round_that_moves_nothing_is_the_last_and_names_the_snapshot_and_the_limit():
    message = "after 2 rounds of cuts. At .*01:00:00, .*RoCoF in region 'a' reaches 1.5"
    with pytest.raises(rf.SecurityError, match=message):
        run("planes", [[3, 2]])


def test_a_round_is_undone_and_only_a_finished_solve_is_kept():
    n = small.base()
    before = small.contents(n)
    with pytest.raises(KeyboardInterrupt), solving.scratch(n, keep=True):
        n.generators.loc["gas", "p_nom"] = 1.0
        raise KeyboardInterrupt
    assert small.contents(n) == before
    with solving.scratch(n, keep=True) as undo:
        small.write(n, p={"gas": 1}).meta = {"round": 1}
        undo()
        assert small.contents(n) == before
        small.write(n, p={"gas": 2})
    assert n.generators_t.p["gas"].tolist() == [2]
