"""What every command does alike: the log, one message for an error, and the exit code."""

import errno
import io
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import click

from pypsa_regfreq.cli import interrupts
from pypsa_regfreq.cli.interrupts import INTERRUPTED, ending
from pypsa_regfreq.errors import RegfreqError

FAILED, INSECURE = 1, 3

_PACKAGE = "pypsa_regfreq"
_VERBOSE = f"{_PACKAGE}.verbose"


def verbose_option() -> click.Option:
    """Return `--verbose`, which counts both before and after the command's name."""

    def remember(context: click.Context, _: click.Parameter, given: bool) -> None:
        context.meta[_VERBOSE] = given or context.meta.get(_VERBOSE, False)

    return click.Option(
        ["-v", "--verbose"],
        is_flag=True,
        expose_value=False,
        callback=remember,
        help="Show the solver's log, and the traceback of an error.",
    )


class CommandGroup(click.Group):
    """The commands together. As the process's own program, it answers for Ctrl-C."""

    def main(self, args: Any = None, *more: Any, **options: Any) -> Any:  # type: ignore[override]
        if args is None and options.get("standalone_mode", True):
            interrupts.watch()
        try:
            return super().main(args, *more, **options)
        except (SystemExit, KeyboardInterrupt):
            if ending.asked:  # click itself gives 1, if it comes while arguments are parsed
                interrupts.end()
            raise


class Command(click.Command):
    """A command that keeps other libraries quiet, and ends any failure with one message."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.params.append(verbose_option())

    def invoke(self, ctx: click.Context) -> Any:
        verbose = ctx.meta.get(_VERBOSE, False)
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A region's name may not fit the console's code page.
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with _logging(verbose), nullcontext() if verbose else _without_warnings():
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if verbose:
                click.echo(traceback.format_exc(), err=True)
            # An import or a library may have turned the interrupt into another error.
            interrupted = ending.asked or isinstance(error, KeyboardInterrupt)
            message = "\nInterrupted." if interrupted else _message(error)
            ending.said = True
            note(" ".join([message, *getattr(error, "__notes__", [])]))
            ctx.exit(INTERRUPTED if interrupted else FAILED)


def note(text: str) -> None:
    """Say something that is no result, on standard error."""
    click.echo(text, err=True)


def will_write(folder: Path, levels: int = 2) -> None:
    """Refuse, before the work, a folder that cannot be written. Files go `levels` deep into it."""
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        code = errno.EACCES if existing.is_dir() else errno.ENOTDIR
        raise OSError(code, os.strerror(code), str(existing))
    ending.folders[folder] = levels


def wants_progress(asked: bool | None) -> bool:
    """Whether to show progress: by default, only on a terminal."""
    return sys.stderr.isatty() if asked is None else asked


@contextmanager
def showing_rounds(wanted: bool) -> Iterator[None]:
    """Let through what the optimiser logs about each round of cuts."""
    logger = logging.getLogger(f"{_PACKAGE}.optimization")
    level = logger.level
    if wanted and not logger.isEnabledFor(logging.INFO):
        logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)


def exit_unless(secure: bool) -> None:
    """End with the code for an insecure result, if it is one."""
    if not secure:
        click.get_current_context().exit(INSECURE)


def _message(error: BaseException) -> str:
    if isinstance(error, RegfreqError):
        return f"Error: {error}"
    if isinstance(error, OSError):
        path = error.filename2 or error.filename
        cause = f"{error.strerror or error}".rstrip(".") + (f": '{path}'" if path else "")
        return f"Error: {cause}. Check the path or address, its permissions and the free space."
    if isinstance(error, MemoryError):
        return "Error: Out of memory. Use fewer hours, fewer workers or a smaller network."
    cause = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
    return f"Error: Unexpected failure ({cause}). Run again with --verbose for the traceback."


class _Notes(logging.Handler):
    """Writes the log to standard error, and each warning only once."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING:
            if record.getMessage() in self._shown:
                return
            self._shown.add(record.getMessage())
        source = "" if record.name.startswith(_PACKAGE) else f" from {record.name}"
        progress = record.levelno == logging.INFO and not source
        heading = "" if progress else f"{record.levelname.capitalize()}{source}: "
        note(heading + self.format(record))


@contextmanager
def _logging(verbose: bool) -> Iterator[None]:
    """Show the package's warnings; or, if `verbose`, all that it and its libraries say."""
    root, ours, handler = logging.getLogger(), logging.getLogger(_PACKAGE), _Notes()
    levels = root.level, ours.level
    # A handler on the root also keeps PyPSA from installing its own.
    root.addHandler(handler)
    root.setLevel(logging.INFO if verbose else logging.WARNING)
    ours.setLevel(logging.DEBUG if verbose else logging.WARNING)
    if not verbose:
        handler.addFilter(logging.Filter(_PACKAGE))
    try:
        yield
    finally:
        root.removeHandler(handler)
        root.setLevel(levels[0])
        ours.setLevel(levels[1])


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Hide Python's warnings, here and in the workers of a local cluster."""
    ours = "PYTHONWARNINGS" not in os.environ
    os.environ.setdefault("PYTHONWARNINGS", "ignore")
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        if ours:
            del os.environ["PYTHONWARNINGS"]
