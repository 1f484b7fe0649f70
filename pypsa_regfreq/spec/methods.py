"""The fitting methods, and how the rest of the package treats the constraints of each.

They are described here, apart from `fitting`, because the hook and the report may not import that.
"""

from dataclasses import dataclass

from pypsa_regfreq.errors import InputError, suggestion
from pypsa_regfreq.spec.limits import LIMITS, NADIR, QSS, ROCOF, Limit


@dataclass(frozen=True)
class Method:
    """A way to fit security constraints. The module of its name in `fitting` does the fit."""

    name: str
    limits: tuple[Limit, ...] = (ROCOF, NADIR, QSS)  # those that it can fit; others are refused
    lacks: tuple[str, ...] = ()  # the spec's settings that it refuses, unless they are 0
    regional: bool = True  # its constraints are meant to secure every region, not just their mean
    repaired: bool = True  # an insecure schedule is cut and solved again, and not left as it is
    ranged: bool = True  # its constraints were checked over a range, and hold only there
    tailored: bool = False  # its domains say which states the fleet can reach, and which it visits
    price_note: str = ""  # a warning on prices, for a fit that has binaries
    report_note: str = ""  # what the report says of a schedule that was made with it


_FITTABLE = tuple(x for x in LIMITS if x.planes or not x.needs_fit(coupled=True))
_PLANES = Method("planes", _FITTABLE, tailored=True)
_PAPER = Method(
    "paper",
    lacks=("rocof_window", "swing_damping"),
    price_note="With their binaries relaxed, the paper's nadir constraints barely bind, so these "
    "prices understate the nadir's share. Fit with method='planes' for prices.",
)
_UNIFORM = Method(
    "uniform",
    lacks=("rocof_window",),
    regional=False,
    repaired=False,
    report_note="This schedule came from the single-frequency baseline, which takes no account of "
    "regions. The verdict is from simulating each region.",
)
METHODS = {method.name: method for method in (_PLANES, _PAPER, _UNIFORM)}
DEFAULT_METHOD = _PLANES.name

CUTS = Method("cuts", LIMITS, ranged=False)
"""No fit: a run learns its constraints from the states that it finds insecure."""

ORIGINS = METHODS | {CUTS.name: CUTS}
"""All that a schedule or a coefficient file can come from."""


def method_named(name: str) -> Method:
    """Return a method, or refuse a name that none has."""
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"There is no method '{name}'. {suggestion(name, METHODS)}")
    return METHODS[name]
