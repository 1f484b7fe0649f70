"""Refuses arguments that a solver would ignore, or that PyPSA would trip over."""

from difflib import get_close_matches
from typing import Any

import pypsa

from pypsa_regfreq import compat
from pypsa_regfreq.errors import InputError

_KNOWN = compat.BUILD_KEYWORDS | {
    "detail",
    "extra_functionality",
    "save_cuts",
    "solver_name",
    "solver_options",
}
_NEAR = 0.85  # further than this from every keyword, a name is taken for a solver's option


def require_usable(n: pypsa.Network, security: Any, extra: Any, options: dict[str, Any]) -> None:
    """Check the arguments that `optimize` and `prices` share."""
    if security is None:
        raise InputError(
            "Say what to secure against: give a spec, coefficients, a hook or a file's path as the "
            "second argument. extra_functionality is for your own constraints alone."
        )
    if extra is not None and not callable(extra):
        raise InputError(
            f"extra_functionality is a {type(extra).__name__}. Give a function of (n, snapshots)."
        )
    if "save_cuts" in options:
        raise InputError("Prices save no cuts. Give save_cuts to rf.optimize.")
    if "detail" in options:
        raise InputError("Prices are those of security by region. Give detail to rf.optimize.")
    for name in options.keys() - _KNOWN:
        for meant in get_close_matches(name, _KNOWN, 1, _NEAR):
            raise InputError(f"There is no keyword '{name}'. Did you mean '{meant}'?")
    if options.get("multi_investment_periods") and not n.has_periods:
        raise InputError(
            "multi_investment_periods is set, but the network has no investment periods. Leave it "
            "out, or set n.investment_periods."
        )
