"""A long run in chunks, as tasks for workers.

A chunk is first scheduled from a guess, with its opening commitment free. It is then scheduled
again from the true conditions that the chunk before it leaves, until both schedules reach the same
conditions. From there on they are the same schedule. Until then the second takes its cuts from the
first, since with other cuts the two might never meet.
"""

import pickle
import threading
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import RegfreqError
from pypsa_regfreq.stochastic.horizon import Horizon
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.planning import make_stepper
from pypsa_regfreq.stochastic.pool import Pool
from pypsa_regfreq.stochastic.stepping import Stepper

_SHORTEST, _LONGEST = 72, 600  # snapshots; a join takes about ten, and a lost worker one chunk
_KEPT_JOBS = 4
_local = threading.local()


@dataclass(frozen=True)
class Chunk:
    """The records of some snapshots, and the error that cut them short, if any."""

    records: Array
    closing: InitialConditions  # what the records leave
    pools: tuple[Pool, ...]  # the last; a guess has the one before each snapshot, too
    error: RegfreqError | None = None
    opening: InitialConditions | None = None  # what they start from

    @property
    def pool(self) -> Pool:
        """The cuts that the records leave."""
        return self.pools[-1]

    def follows(self, initial: InitialConditions) -> bool:
        """Whether the records go on from `initial`, in which what is unknown is NaN."""
        return self.opening is None or np.array_equal(
            self.opening.vector, initial.vector, equal_nan=True
        )


def split(hours: range, workers: float) -> list[range]:
    """Split hours into chunks that shrink toward the end, so that the workers finish together."""
    shortest = min(_SHORTEST, max(int(len(hours) / workers), 1))
    chunks = []
    while len(hours):
        size = int(np.clip(len(hours) / (2 * workers), shortest, _LONGEST))
        size = len(hours) if len(hours) - size < shortest / 2 else size
        chunks.append(hours[:size])
        hours = hours[size:]
    return chunks


def at_steps(chunks: list[range], horizon: Horizon) -> list[range]:
    """Move the joins of chunks back to where a step begins."""
    joins = {chunks[0].start, *(horizon.in_whole_steps(chunk).stop for chunk in chunks)}
    return [range(*ends) for ends in pairwise(sorted(j for j in joins if j >= chunks[0].start))]


def guess(token: str, job: bytes, hours: range, pool: Pool) -> Chunk:
    """Return a chunk from guessed conditions, as far as it has a schedule."""
    stepper = _stepper(token, job)
    return _schedule(stepper, hours, stepper.job.start.unknown(), pool, None)


def follow(token: str, job: bytes, hours: range, before: Chunk, guessed: Chunk | None) -> Chunk:
    """Return the true schedule of a chunk, using the guessed records from where they meet it."""
    if before.error is not None:
        return replace(before, records=before.records[:0], opening=before.closing)
    chunk = _schedule(_stepper(token, job), hours, before.closing, before.pool, guessed)
    return replace(chunk, pools=(chunk.pool,), opening=before.closing)


def _schedule(
    stepper: Stepper, hours: range, initial: InitialConditions, pool: Pool, guessed: Chunk | None
) -> Chunk:
    job, pools = stepper.job, [pool]
    records = np.empty((len(hours), job.ledger.width))
    done, other = 0, job.start.unknown()
    usable = 0 if guessed is None else len(guessed.records)
    usable = len(job.horizon.in_whole_steps(hours[:usable]))
    try:
        while done < len(hours):
            first, hour, stepper.pool = done, hours[done], pools[-1]
            if guessed is not None and done < usable and initial.meets(other):
                records[done:usable] = guessed.records[done:usable]
                pools += guessed.pools[done + 1 : usable + 1]
                done = usable
            else:
                step = hours[done:]
                if guessed is not None and done < usable:
                    step = range(hour, min(job.horizon.step_of(hour).stop, hours.stop))
                    stepper.pool = guessed.pools[done + 1]
                    other = job.conditions_after(other, hour, guessed.records[done:][: len(step)])
                for record in stepper.run(step, initial):
                    records[done], done = record, done + 1
                    pools.append(stepper.pool)
            initial = job.conditions_after(initial, hour, records[first:done])
    except RegfreqError as error:
        return Chunk(records[:done], initial, tuple(pools), error)
    return Chunk(records, initial, tuple(pools))


def _stepper(token: str, job: bytes) -> Stepper:
    """Return this thread's stepper for a job, so that a worker builds the window only once."""
    steppers: dict[str, Stepper] = vars(_local).setdefault("steppers", {})
    stepper = steppers.pop(token, None) or make_stepper(pickle.loads(job))
    steppers[token] = stepper
    if len(steppers) > _KEPT_JOBS:
        del steppers[next(iter(steppers))]
    return stepper
