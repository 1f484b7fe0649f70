"""A run's output folder. Records are added as complete files, so a kill spoils none of them."""

import json
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import BaseFileLock, FileLock, Timeout

from pypsa_regfreq import files
from pypsa_regfreq.dynamics import Array
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.optimization import schedule_file
from pypsa_regfreq.stochastic.job import Job
from pypsa_regfreq.stochastic.pool import Pool, table_shape
from pypsa_regfreq.stochastic.runs.fingerprint import fingerprint
from pypsa_regfreq.stochastic.runs.migration import fingerprint_v1, may_be_refitted

FORMAT = "pypsa-regfreq checkpoint"
VERSION = 2
_INTERVAL = 1.0  # seconds of work that a kill can lose
LOCK, _PARTIAL = ".lock", "partial.nc"
_HEADER, _HOURS = "checkpoint/run.json", "checkpoint/hours-*.npz"


def lock(folder: Path) -> BaseFileLock:
    """Make the folder if need be, and keep other runs out of it until the lock is released."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"'{folder}' is a file. Give a folder for the output.")
    folder.mkdir(parents=True, exist_ok=True)
    held = FileLock(folder / LOCK)
    try:
        held.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another run is writing to '{folder}'. Wait for it, or choose another folder."
        ) from None
    return held


def holds_run(folder: Path) -> bool:
    """Whether a folder holds a schedule, or some hours of one."""
    return any(any(folder.glob(name)) for name in (schedule_file.SCHEDULE, _PARTIAL, _HOURS))


def remove_run(folder: Path) -> None:
    """Remove a run's reports and checkpoint. Its schedule is left for the caller to replace."""
    for name in schedule_file.REPORTS if holds_run(folder) else ():
        (folder / name).unlink(missing_ok=True)
    # The last first, so that a kill leaves a start of the earlier run, and nothing mixed.
    for part in sorted(folder.glob(_HOURS), reverse=True):
        part.unlink()
    (folder / _PARTIAL).unlink(missing_ok=True)
    with suppress(InputError, OSError):  # another program's files stay
        files.read_versioned_json(header := folder / _HEADER, "checkpoint", FORMAT, VERSION)
        header.unlink()
        header.parent.rmdir()


class Checkpoint:
    """Holds the lock on `folder` until it is closed."""

    def __init__(self, folder: files.PathLike, job: Job) -> None:
        self.folder = Path(folder)
        self.schedule = self.folder / schedule_file.SCHEDULE
        self.partial = self.folder / _PARTIAL
        self._header_file = self.folder / _HEADER
        self._parts = self._header_file.parent
        self._job, self._priced = job, np.zeros(job.ledger.width, bool)
        self._priced[job.ledger.prices] = True
        self._header = {
            "inputs": fingerprint(job),
            "columns": np.array(job.ledger.headings)[~self._priced].tolist(),
            "buses": job.n.buses.index.tolist(),
        }
        self._outdated = False  # whether the folder's header is of an earlier version
        self.refitted = False  # whether its hours may have been secured against another spec
        self._shape = len(job.horizon.hours), job.ledger.width
        self._saved, self._when = 0, time.monotonic()
        self._lock = lock(self.folder)

    def close(self) -> None:
        """Let other runs use the folder."""
        self._lock.release()

    def finished_records(self, resume: bool, overwrite: bool) -> tuple[Array, Pool]:
        """Return the records and the pool to go on from. Never replace another run unasked."""
        if resume and overwrite:
            raise InputError("Both resume and overwrite were asked for. Choose one.")
        begun = any(self.folder.glob(_HOURS))
        if resume and begun:
            self._require_same_inputs()
            records, pool = self._read_parts()
            self._saved = len(records)
            return records, pool
        if not begun and self._header_file.exists():  # refuse to replace another program's file
            self._read_header()
        if holds_run(self.folder) and not overwrite:
            how = "resume=True (--resume) to go on with it, " if begun else ""
            raise InputError(
                f"'{self.folder}' already holds a run. Pass {how}overwrite=True (--overwrite) to "
                "replace it, or choose another folder."
            )
        return np.empty((0, self._shape[1])), self._job.pool

    def save(self, records: Array, pool: Pool, now: bool = False) -> None:
        """Add those of `records` that are not saved yet, unless the last save was a moment ago."""
        if len(records) <= self._saved or not (now or time.monotonic() - self._when > _INTERVAL):
            return
        if not self._saved:
            self._start()
        elif self._outdated:
            self._write_header()
        new = records[self._saved :]
        with files.replacing(self._parts / f"hours-{self._saved:08d}.npz") as scratch:
            stored, prices = (new.compress(kept, axis=1) for kept in (~self._priced, self._priced))
            tables: dict[str, Any] = {"cuts": pool.table} if pool.cuts else {}
            np.savez(scratch, rows=stored, prices=prices, **tables)
        self._saved, self._when = len(records), time.monotonic()

    def _start(self) -> None:
        """Clear the folder of an earlier run, only once the new one has something to keep."""
        remove_run(self.folder)
        self.schedule.unlink(missing_ok=True)
        self._write_header()

    def _write_header(self) -> None:
        self._outdated = False
        header = {"format": FORMAT, "version": VERSION, **self._header}
        files.write_text(self._header_file, json.dumps(header, indent=1) + "\n")

    def _read_header(self) -> dict[str, Any]:
        return files.read_versioned_json(self._header_file, "checkpoint", FORMAT, VERSION)

    def _require_same_inputs(self) -> None:
        path, header = self._header_file, self._read_header()
        if not isinstance(stored := header.get("inputs"), dict):
            raise self._damaged(path, "it lists no inputs")
        ours: dict[str, str] = self._header["inputs"]  # type: ignore[assignment]
        self._outdated = header["version"] == 1
        if self._outdated:
            ours = fingerprint_v1(self._job, ours, stored)
        # A step of 1 has no digest.
        differing = [name for name in ours | {"step": ""} if stored.get(name) != ours.get(name)]
        self.refitted = self._outdated and may_be_refitted(self._job, stored, differing)
        if differing and not self.refitted:
            raise InputError(
                f"The run in '{self.folder}' was made with other inputs; what differs: "
                f"{', '.join(differing)}. Resume with the same inputs, or choose another folder."
            )
        names = ["columns"] if self._outdated else ["columns", "buses"]
        if any(header.get(name) != self._header[name] for name in names):
            raise self._damaged(path, "its columns are not those of this run")

    def _read_parts(self) -> tuple[Array, Pool]:
        parts: list[Array] = []
        count = 0
        for path in sorted(self.folder.glob(_HOURS)):
            if path.stem != f"hours-{count:08d}":
                raise self._damaged(path, "it does not follow on from the hours before it")
            records, pool = self._read_part(path, self._shape[0] - count)
            parts.append(records)
            count += len(records)
        return np.vstack(parts), pool

    def _read_part(self, path: Path, most: int) -> tuple[Array, Pool]:
        """Read plain numbers only, and no more of them than the run has room for."""
        pool, system = Pool(), self._job.system
        try:
            with zipfile.ZipFile(path) as archive:
                stored = _read_table(archive, "rows", int((~self._priced).sum()), most)
                records = np.full((len(stored), self._shape[1]), np.nan)
                records[:, ~self._priced] = stored
                if len(archive.namelist()) > 1:  # the hours of format version 1 have no prices
                    prices = _read_table(archive, "prices", int(self._priced.sum()), most)
                    records[:, self._priced] = prices.reshape(len(records), prices.shape[1])
                if len(archive.namelist()) > 2 and system is not None:
                    length, width = table_shape(system)
                    pool = Pool.from_table(_read_table(archive, "cuts", width, length), system)
        except Exception as error:  # numpy and zipfile raise many kinds on a mangled file
            raise self._damaged(path, str(error)[:80]) from error
        if not np.isfinite(stored).all():
            raise self._damaged(path, "it holds NaN")
        return records, pool

    def _damaged(self, path: Path, reason: str) -> InputError:
        fix = "Delete it and the later ones, and resume" if path.suffix == ".npz" else "Restore it"
        return InputError(
            f"The checkpoint file '{path}' is damaged: {reason}. {fix}; or start again with "
            "overwrite=True (--overwrite)."
        )


def _read_table(archive: zipfile.ZipFile, name: str, width: int, most: int) -> Array:
    with archive.open(f"{name}.npy") as file:
        np.lib.format.read_magic(file)
        shape, by_column, kind = np.lib.format.read_array_header_1_0(file)
        if kind != "<f8" or by_column or shape[1:] != (width,) or not 0 < shape[0] <= most:
            raise ValueError("its table has the wrong shape")
        return np.frombuffer(file.read(8 * shape[0] * width + 1), kind).reshape(shape)
