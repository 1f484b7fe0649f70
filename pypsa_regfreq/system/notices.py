"""Shows each warning once in a public call, however often its cause is met."""

import logging
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_PACKAGES = ("pypsa_regfreq", "pypsa")  # PyPSA repeats its own for each model that is built
_shown: ContextVar[set[str] | None] = ContextVar("shown", default=None)


def warns_once(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Drop repeats of a warning until `function` returns. Nested calls count as the outermost."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if _shown.get() is not None:
            return function(*args, **kwargs)
        # A filter sees only its own logger's records, and the handlers are the user's.
        for name, log in list(logging.root.manager.loggerDict.items()):
            if isinstance(log, logging.Logger) and name.partition(".")[0] in _PACKAGES:
                log.addFilter(_passes)
        token = _shown.set(set())
        try:
            return function(*args, **kwargs)
        finally:
            _shown.reset(token)

    return call


def _passes(record: logging.LogRecord) -> bool:
    if (shown := _shown.get()) is None or record.levelno != logging.WARNING:
        return True
    repeated = (message := record.getMessage()) in shown
    shown.add(message)
    return not repeated
