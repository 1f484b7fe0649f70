"""The errors that the package raises, and helpers for wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class RegfreqError(Exception):
    """Base of every error whose message names a cause and a fix.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> all(issubclass(e, rf.RegfreqError) for e in (rf.InputError, rf.SolveError))
    True
    """


class InputError(RegfreqError, ValueError):
    """A network, spec, file or argument cannot be used as it is.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> try:
    ...     rf.Contingency(region="South")
    ... except rf.InputError as error:
    ...     print(error)
    Contingency: give the loss in region 'South', in MW, ...
    """


class AssetError(InputError):
    """Some assets of one component cannot be used. It names all of them, as its message may not."""

    def __init__(self, message: str, component: str = "", names: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.component, self.names = component, list(names)


class SolveError(RegfreqError, RuntimeError):
    """The solver found no schedule.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> issubclass(rf.SecurityError, rf.SolveError)
    True
    """


class SecurityError(InputError, SolveError):
    """A loss cannot be contained within the limits. It is an `InputError` and a `SolveError`.

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> spec = rf.SecuritySpec(contingencies=[rf.Contingency(region="Scotland", loss=9000)])
    >>> try:
    ...     rf.fit(rf.gb2030(), spec)
    ... except rf.SecurityError as error:
    ...     print(error)
    The whole fleet cannot secure region 'Scotland'...
    """


def some(names: Iterable[object], most: int = 5) -> str:
    """List the first few names, and count the rest."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or lists the known ones."""
    by_lower_case = {str(option).lower(): option for option in known}
    close = get_close_matches(str(name).lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    return f"Choose from {some(by_lower_case.values(), 12)}."
