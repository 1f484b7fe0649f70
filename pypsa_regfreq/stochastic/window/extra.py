"""What the user's `extra_functionality` added to one window, to add to the others as well."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_regfreq.lp.program import Pattern, Program
from pypsa_regfreq.stochastic.window import edges
from pypsa_regfreq.stochastic.window.matrices import Matrices
from pypsa_regfreq.stochastic.window.positions import MatrixIndex, Places


@dataclass(frozen=True)
class Extra:
    """A built window, and its `plain` program from before the user's function ran."""

    built: Matrices
    plain: Program

    @property
    def rows(self) -> slice:
        """The function's own rows. After them come those that join the branches."""
        common = self.built.at.constraints.slots.get("regfreq-common", slice(0, 0))
        stop = len(self.built.program.row_lower) - (common.stop - common.start)
        return slice(len(self.plain.row_lower), stop)

    @property
    def only_adds(self) -> bool:
        """Whether the function left the other constraints, and the window's past, as they were."""
        program, plain = self.built.program, self.plain
        height, width = plain.pattern.matrix.shape
        if self.rows.stop < height or len(program.cost) < width:
            return False
        past = self.built.at.variables.named(*edges.past_names(self.built.job))
        return (
            np.array_equal(program.row_lower[:height], plain.row_lower)
            and np.array_equal(program.row_upper[:height], plain.row_upper)
            and program.pattern.matrix[:height].nnz == plain.pattern.matrix.nnz
            and not (program.pattern.matrix[:height, :width] != plain.pattern.matrix).nnz
            and not self.touched[self.built.at.variables.table[..., past]].any()
        )

    @property
    def touched(self) -> np.ndarray:
        """Mark the columns that the function used or changed. A last entry stands for none."""
        program, plain = self.built.program, self.plain
        touched = np.zeros(len(program.cost) + 1, bool)
        touched[program.pattern.matrix[self.rows].indices] = True
        for part in ("cost", "lower", "upper"):
            touched[: len(plain.cost)] |= self.changed(part)
        return touched

    def changed(self, part: str) -> np.ndarray:
        """Mark the columns whose cost, or one of whose bounds, the function changed."""
        before = getattr(self.plain, part)
        return np.asarray(getattr(self.built.program, part)[: len(before)] != before)


class Extension:
    """Adds an `Extra` to sliced windows that have the pattern of `sliced`."""

    def __init__(self, extra: Extra, sliced: Matrices) -> None:
        built, self.of = extra.built, sliced.program.pattern.origin
        width = len(extra.plain.cost)
        own, first = built.program, len(sliced.integer)
        column, self._unseen = _match(extra, sliced.at.variables)
        column[width:] = first + np.arange(len(own.cost) - width)
        self._own, self._rows, self._columns = own, extra.rows, slice(width, None)
        rows, shared = own.pattern.matrix[extra.rows].tocoo(), column >= 0
        used = shared[rows.col]
        entries = rows.data[used], (rows.row[used], column[rows.col[used]])
        added = sparse.csr_array(entries, (rows.shape[0], first + len(own.cost) - width))
        families = own.pattern.row_family[extra.rows], own.pattern.column_family[width:]
        self._entries, self._pattern = added.data, _below(self.of, added, *families)
        self._at = MatrixIndex(
            _joined(sliced.at.variables, built.at.variables, width, first), sliced.at.constraints
        )
        self._integer = np.r_[sliced.integer, built.integer[width:]]
        self._integer[column[shared]] = built.integer[shared]
        self._changes = {}
        for part in ("cost", "lower", "upper"):
            changed = np.flatnonzero(extra.changed(part) & shared[:width])
            before = extra.plain.cost[changed] if part == "cost" else 0.0
            self._changes[part] = column[changed], getattr(own, part)[changed] - before

    def __call__(self, sliced: Matrices) -> Matrices | None:
        """Return the window with the additions, or None if it has variables that they lack."""
        program, own, pattern = sliced.program, self._own, self._pattern
        present = (program.lower != 0) | (program.upper != 0)
        if present[self._unseen].any():
            return None
        if program.pattern is not self.of:
            pattern = pattern.with_entries(np.r_[program.pattern.matrix.data, self._entries])
        numbers = {
            part: np.r_[values, getattr(own, part)[self._rows if "row" in part else self._columns]]
            for part, values in vars(program).items()
            if part != "pattern"
        }
        for part, (columns, values) in self._changes.items():
            values = values + (program.cost[columns] if part == "cost" else 0.0)
            numbers[part][columns] = np.where(present[columns], values, 0.0)
        program = Program(pattern, **numbers)
        return replace(sliced, program=program, integer=self._integer, at=self._at)


def _match(extra: Extra, sliced: Places) -> tuple[np.ndarray, np.ndarray]:
    """Return the sliced column of each built one, and those that the function could have missed."""
    built, touched = extra.built.at.variables, extra.touched
    column, unseen = np.full(len(touched), -1), [np.empty(0, int)]
    for name, slots in sliced.slots.items():
        ours = sliced.table[..., slots]
        theirs = built.table[..., built.slots[name]] if name in built.slots else 0 * ours - 1
        column[theirs] = ours
        if touched[theirs].any() or (theirs < 0).all():
            unseen.append(ours[(theirs < 0) & (ours >= 0)])
    return column[:-1], np.concatenate(unseen)


def _below(
    pattern: Pattern, rows: sparse.csr_array, row_family: np.ndarray, column_family: np.ndarray
) -> Pattern:
    """Return a pattern with more `rows`, which may have more columns, and with their families."""
    above = pattern.matrix.copy()
    above.resize(above.shape[0], rows.shape[1])
    return Pattern(
        sparse.vstack([above, rows], format="csr"),
        np.r_[pattern.row_family, pattern.row_family.max() + 1 + row_family],
        np.r_[pattern.column_family, pattern.column_family.max() + 1 + column_family],
        unsteady=np.r_[pattern.unsteady_rows, np.zeros(len(row_family), bool)],
    )


def _joined(sliced: Places, built: Places, width: int, first: int) -> Places:
    """Return the `sliced` places, and then those from `width` on, moved to begin at `first`."""
    own = (built.table >= width).any((0, 1))
    table = np.where(built.table >= 0, built.table - width + first, -1)[..., own]
    return replace(
        sliced,
        table=np.dstack([sliced.table, table]),
        assets=np.r_[sliced.assets, built.assets[own]],
        timed=np.r_[sliced.timed, built.timed[own]],
    )
