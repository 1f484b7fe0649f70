"""Windows in batches give what single steps give, and the schedule is the same from any start."""

import numpy as np
import pytest
import small

import pypsa_regfreq as rf
from pypsa_regfreq.cases.gb import ring
from pypsa_regfreq.coefficients import Coefficients
from pypsa_regfreq.stochastic.job import Options, read_job
from pypsa_regfreq.stochastic.stepping import Stepper


def test_an_insecure_root_within_a_batch_is_repaired_and_the_rest_solved_again():
    windy = np.isin(range(50), [21, 45])
    n = small.base(load=320.0, wind=400.0 * windy, start_up_cost=1)
    fitted = rf.fit(n, small.spec()).model_dump()
    for row in fitted["losses"][0]["rows"]:  # so that two units seem enough, where it takes three
        row["loss"] *= 0.5 if row["limit"] == "rocof" else 1
    job = read_job(n, Coefficients(**fitted), None, Options(look_ahead=2, uncertain=[]))
    stepper, alone = Stepper(job), []
    step = stepper.step
    stepper.step = lambda hour, initial: alone.append(hour) or step(hour, initial)
    records = np.array(list(stepper.run(job.horizon.hours, job.start)))
    status = records[:, job.ledger.entries["Generator", "status", 0].place]
    assert status.ravel().tolist() == np.where(windy, 3, 4).tolist()
    assert (records[:, -2] > 0).tolist() == windy.tolist()
    assert {21, 45} < set(alone) and not {19, 20, 44} & set(alone)
    state = job.start
    for hour, record in enumerate(records):
        assert step(hour, state)[:-1] == pytest.approx(record[:-1])
        state = job.conditions_after(state, hour, record[None])


def test_regions_that_are_alike_get_the_same_schedule_after_any_other_window():
    n = ring(4)
    job = read_job(n, None, n.snapshots[:24], Options(look_ahead=6, uncertain=[]))
    stepper, states, records = Stepper(job), [job.start], []
    for hour in range(24):
        records.append(stepper.step(hour, states[-1]))
        states.append(job.conditions_after(states[-1], hour, records[-1][None]))
    decided = [e.place for e in job.ledger.entries.values() if e.component == "Generator"]
    for hour in np.random.default_rng(0).permutation(24).tolist():
        again = stepper.step(hour, states[hour])
        for place in decided:
            assert again[place] == pytest.approx(records[hour][place], abs=1e-5)
