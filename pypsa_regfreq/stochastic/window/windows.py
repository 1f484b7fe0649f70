"""Gives each snapshot of a job its window: sliced from a block if it can be, or else built."""

import gc
import logging

import numpy as np

from pypsa_regfreq.compat import nominal_attrs
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.ledger import InitialConditions
from pypsa_regfreq.stochastic.window.availability import SHARES, Availability
from pypsa_regfreq.stochastic.window.block import NotSliceableError, read_block
from pypsa_regfreq.stochastic.window.decisions import ROOT, Reach
from pypsa_regfreq.stochastic.window.extra import Extension, Extra
from pypsa_regfreq.stochastic.window.matrices import Matrices, read_matrices
from pypsa_regfreq.stochastic.window.model import build_window
from pypsa_regfreq.stochastic.window.slicing import Slicer
from pypsa_regfreq.stochastic.window.template import Template
from pypsa_regfreq.system.tables import static

logger = logging.getLogger(__name__)

_MOST_TERMS = 8_000_000  # in a block's model; building so many takes 200 to 300 MB
_KEPT_BLOCKS = 2  # a worker goes back to the start of its chunk


class Windows:
    """The windows of a job. Those that share a pattern share a template, and so a warm start."""

    def __init__(self, job: Job) -> None:
        self._job, self._availability = job, Availability(job)
        self._slicers: dict[range, Slicer] = {}
        self._templates: dict[bool, Template] = {}  # for the root alone, and for more
        self._extra: Extra | None = None
        self._extension: Extension | None = None
        self._roots = _roots_in_a_block(job, self._availability)
        options = job.options
        varies = options.extra_functionality is not None and not options.extra_is_constant
        self.causes = ["extra_functionality may vary (if not, set extra_is_constant=True)"] * varies

    def at(self, hour: int, initial: InitialConditions, reach: Reach = ROOT) -> Template:
        """Return the window whose root is `hour`."""
        job = self._job
        # A window that chooses where cyclic storage starts is like no other.
        opens = any(storage.chooses[hour - storage.first].any() for storage in job.ledger.storage)
        try:
            sliced = None if opens or self.causes else self._sliced(hour, initial)
        except NotSliceableError as error:
            self.causes.append(str(error))
            logger.warning("Windows are built anew, which is much slower: %s.", error)
            sliced = None
        if sliced is None:
            window = build_window(job, hour, initial)
            built = read_matrices(window)
            if window.plain is not None and not opens and built.length == job.horizon.look_ahead:
                self._extra, self._extension = Extra(built, window.plain), None
            return Template(built, reach)
        template = self._templates.get(reach == ROOT)
        if template is None or template.reach != reach or not template.fits(sliced):
            template = Template(sliced, reach)
        self._templates[reach == ROOT] = template = template.moved(sliced)
        return template

    def _sliced(self, hour: int, initial: InitialConditions) -> Matrices | None:
        job, extra = self._job, self._extra
        if job.options.extra_functionality is None:
            return self._slicer(hour).window(hour, initial)
        # The user's constraints may reach over the whole window, so it cannot be cut short.
        if extra is None or len(job.horizon.window(hour)) < job.horizon.look_ahead:
            return None
        if job.horizon.end(hour) != job.horizon.end(extra.built.hour):
            return None
        if self._extension is None and not extra.only_adds:
            raise NotSliceableError("extra_functionality changes constraints that are not its own")
        sliced = self._slicer(hour).window(hour, initial)
        if self._extension is None or self._extension.of is not sliced.program.pattern.origin:
            self._extension = Extension(extra, sliced)
        return self._extension(sliced)

    def _slicer(self, hour: int) -> Slicer:
        for roots, slicer in self._slicers.items():
            if hour in roots:
                return slicer
        roots, kept = self._job.horizon.block(hour, self._roots), list(self._slicers.items())
        self._slicers = dict(kept[1 - _KEPT_BLOCKS :])
        if kept:  # the last model refers to itself, so it may still hold its memory
            gc.collect()
        positions = np.arange(roots.start, self._job.horizon.window(roots[-1])[-1] + 1)
        block = read_block(self._job, positions, self._availability)
        self._slicers[roots] = Slicer(block, self._availability, kept[-1][1] if kept else None)
        return self._slicers[roots]


def _roots_in_a_block(job: Job, availability: Availability) -> int:
    """Return how many windows a block serves at most, from an estimate of its model's size."""
    look_ahead = job.horizon.look_ahead
    terms = 60 * sum(len(static(job.n, c)) for c in ("Bus", *nominal_attrs))
    terms += sum(
        len(units.names) * (60 + 4 * min(units.memory, look_ahead)) for units in job.ledger.units
    )
    if (formulation := job.formulation) is not None:
        terms += 2 * sum(len(c.vector) for own in formulation.constraints for c in own)
    probes = 1 + len(SHARES) * bool(len(availability.probed))
    return max(_MOST_TERMS // (terms * probes) - look_ahead, look_ahead // 2, 1)
