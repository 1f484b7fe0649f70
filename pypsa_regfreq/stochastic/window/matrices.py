"""A window as plain matrices, whether it was built or sliced from a block."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pypsa_regfreq import compat
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.lp.program import Pattern, Program, read_program
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.window.model import Window
from pypsa_regfreq.stochastic.window.positions import MatrixIndex, read_places
from pypsa_regfreq.stochastic.window.states import NodeStates, read_states
from pypsa_regfreq.system.tables import Amended, Names, Tables


@dataclass(frozen=True)
class Matrices:
    """The window whose root is the snapshot at position `hour`."""

    job: Job
    hour: int
    program: Program
    integer: np.ndarray  # marks columns
    at: MatrixIndex
    states: NodeStates
    weights: Array  # by snapshot, of a cost for each hour

    @property
    def length(self) -> int:
        """The number of snapshots, of which those beyond the data are switched off."""
        return self.at.variables.table.shape[1]

    @cached_property
    def tables(self) -> Tables:
        """The inputs of every case, with the forecast. The last snapshot with data is repeated."""
        job, positions = self.job, self.job.horizon.window(self.hour)
        padded, names = np.arange(self.length).clip(max=len(positions) - 1), job.forecast.names
        branches = job.forecast.branches(positions)[:, padded]
        tables = Amended(Tables(job.n, job.n.snapshots[np.tile(positions[padded], len(branches))]))
        tables.amend("Generator", "p_max_pu", names, branches.reshape(len(tables), len(names)))
        return tables

    def labels(self, name: str, assets: Names) -> np.ndarray:
        """Return a variable's columns as (case, asset), in place of a model's labels."""
        return self.at.columns(name, assets)

    def is_integer(self, name: str) -> bool:
        """Whether there is such a variable, and the solver keeps it integer."""
        columns = self.at.variables.table[..., self.at.variables.slots.get(name, slice(0))]
        return bool(self.integer[columns[columns >= 0]].any())


def read_matrices(window: Window) -> Matrices:
    """Return the matrices of a model that PyPSA has built."""
    job, frame, model = window.job, window.frame, window.frame.model
    at = MatrixIndex(read_places(frame, model.variables), read_places(frame, model.constraints))
    program, integer = read_program(model, np.empty(0), np.empty(0))
    height, width = program.pattern.matrix.shape
    families = at.constraints.families(height), at.variables.families(width)
    program = replace(program, pattern=Pattern(program.pattern.matrix, *families))
    column = compat.matrix_positions(model.variables)
    return Matrices(
        job=job,
        hour=window.hour,
        program=program,
        integer=integer,
        at=at,
        states=read_states(window.states, column, width),
        weights=frame.hourly_weight().reshape(-1, len(frame.tables.snapshots)).sum(0),
    )
