"""An output folder holds one run, and a refused run leaves none behind."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pypsa

from pypsa_regfreq import files
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.optimization.schedule_file import SCHEDULE, save_schedule
from pypsa_regfreq.stochastic.runs import checkpoint


@contextmanager
def removed_if_unused(*folders: Path) -> Iterator[None]:
    """After a failure, remove those folders and their parents that are new and hold nothing."""
    paths = {path for folder in folders for path in (folder, *folder.parents)}
    new = sorted((path for path in paths if not os.path.lexists(path)), reverse=True)
    try:
        yield
    except BaseException:
        for path in new:
            with suppress(OSError, InputError):
                if [file.name for file in path.iterdir()] == [checkpoint.LOCK]:
                    checkpoint.lock(path).release()  # it may be another run's
                    (path / checkpoint.LOCK).unlink(missing_ok=True)
                path.rmdir()
        raise


@contextmanager
def claimed(folder: Path, overwrite: bool) -> Iterator[None]:
    """Keep other runs out of a folder, and refuse it if it holds one that is not to be replaced."""
    with removed_if_unused(folder):
        lock = checkpoint.lock(folder)
        try:
            if checkpoint.holds_run(folder) and not overwrite:
                raise InputError(
                    f"'{folder}' already holds a run. Give --overwrite to replace it, or another "
                    "--out."
                )
            yield
        finally:
            lock.release()


def replace_run(folder: Path, n: pypsa.Network, snapshots: pd.Index) -> None:
    """Save a schedule. An earlier run goes only once the new file is complete."""
    with files.replacing(folder / SCHEDULE) as scratch:
        save_schedule(n, snapshots, scratch)
        checkpoint.remove_run(folder)
