"""Keeps out of the log what PyPSA and linopy say about this package's own work, and no more.

No level and no handler is changed, so what they say about the user's solves still appears.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pypsa_regfreq.lp.status import solver_log_wanted

_ASSIGNING = "pypsa.optimization.optimize"
_SOURCES = ("linopy.model", "linopy.io", "linopy.constants", _ASSIGNING)
_OURS = "regfreq-"
_inner: ContextVar[bool] = ContextVar("inner", default=False)


@contextmanager
def inner_solve() -> Iterator[None]:
    """Leave out the summary of a solve that is one of many, and whose outcome the caller judges."""
    watch()
    token = _inner.set(True)
    try:
        yield
    finally:
        _inner.reset(token)


def watch() -> None:
    """From now on, leave out the remark that our variables belong to no component."""
    for name in _SOURCES:
        logging.getLogger(name).addFilter(_passes)


def _passes(record: logging.LogRecord) -> bool:
    if solver_log_wanted() or _asked_for(record.name):
        return True
    text, subject = (
        str(record.msg),
        record.args[0] if isinstance(record.args, tuple) and record.args else "",
    )
    if "could not be mapped" in text:
        return not str(subject).startswith(_OURS)
    if _inner.get():
        return record.levelno > logging.INFO and "Optimization potentially failed" not in text
    if "were not assigned" in text and _OURS in str(subject):
        others = [name for name in str(subject).split(", ") if not name.startswith(_OURS)]
        record.args = (", ".join(others),)
        return bool(others)
    return True


def _asked_for(name: str) -> bool:
    """Whether the user gave that logger, or its library, a level of their own."""
    return any(logging.getLogger(own).level for own in (name, name.partition(".")[0]))
