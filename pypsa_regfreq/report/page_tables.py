"""The tables that only the page has. None means nothing to show."""

import numpy as np

from pypsa_regfreq.accounts import capital, regional, wording
from pypsa_regfreq.accounts.layout import Table
from pypsa_regfreq.accounts.weights import energy_hours
from pypsa_regfreq.accounts.wording import amount, printable
from pypsa_regfreq.spec import Service
from pypsa_regfreq.system import System
from pypsa_regfreq.verification import Verification

_FULL = 0.999
_MEANINGS = {
    "rocof": "is the steepest rate of change of frequency",
    "nadir": "is the deepest fall below {nominal}",
    "qss": "is the distance from {nominal} that is left in the end",
    "zenith": "is the highest rise above {nominal}",
    "swing": "is the share of a swing that has not died away",
}


def glossary(system: System) -> str:
    """Say what each quantity in the table of limits is."""
    nominal = f"{system.spec.frequency:g} Hz"
    return " ".join(
        f"The {wording.quantity(system, x)} {_MEANINGS[x.name].format(nominal=nominal)}."
        for x in system.limits
        if x.name in _MEANINGS
    )


def ties(verification: Verification) -> Table | None:
    """Return each tie's flow and rating, and how often one of its branches is full."""
    hours = energy_hours(verification.tables).clip(min=1e-12)
    rows = [
        ["Tie", "Mean flow (MW)", "Rating (MW)", "Peak loading (%)", "A branch is full (% of time)"]
    ]
    for tie in regional.ties(verification.system, verification.tables):
        rating = np.maximum(tie.highest, -tie.lowest).sum(1).max()
        flow, full = (
            np.average(x, weights=hours) for x in (tie.flows.sum(1), tie.fullest >= _FULL)
        )
        figures = flow, rating, 100 * tie.loading.max(), 100 * full
        rows.append([printable(tie.name), *map(amount, figures)])
    caption = "Flow in the direction of the arrow is positive. Ratings hold before any loss"
    return Table(caption, rows) if rows[1:] else None


def capacity(verification: Verification) -> Table | None:
    """Return the capacity of the extendable assets and its cost, by carrier."""
    built = capital.built(verification.tables)
    if (built := built[built[["existing", "optimal"]].any(axis=1)]).empty:
        return None
    sums = built.groupby(["component", "carrier", "unit"], sort=False).sum()
    cost = wording.with_unit("Capital cost", wording.currency(verification.tables.n))
    rows = [["Component", "Carrier", "Unit", "Existing", "Added", "Optimal", cost]]
    for names, existing, optimal, paid in sums.itertuples():
        figures = existing, optimal - existing, optimal, paid
        rows.append([*map(printable, names), *map(amount, figures)])
    return Table("Extendable assets. The cost is that of all the optimal capacity", rows, 3)


def machines(verification: Verification) -> Table | None:
    """Return the figures of the worst single machine, where machines were simulated."""
    table, system = verification.table, verification.system
    if not (limits := [x for x in system.limits if f"machine_{x.name}" in table]):
        return None
    worst = table[[f"machine_{x.name}" for x in limits]].groupby("contingency", sort=False).max()
    rows = [["Contingency", *(wording.with_unit(x.title, x.unit) for x in limits)]]
    rows += [[printable(name), *map(wording.value, own)] for name, own in worst.iterrows()]
    return Table("The worst single machine. The verdict goes by regions, not by these", rows)


def settings(verification: Verification) -> Table:
    """Return the limits, the services and the model that the verdict rests on."""
    system, spec = verification.system, verification.system.spec
    rows = [["Setting", "Value"], ["Nominal frequency", f"{spec.frequency:g} Hz"]]
    for limit in system.limits:
        word = wording.quantity(system, limit)
        rows.append([f"Limit on the {word}", wording.allowed(system, limit) or "none"])
    rows += [
        [
            "RoCoF window",
            f"{spec.rocof_window:g} s" if spec.rocof_window else "none: instantaneous",
        ],
        ["Load damping", f"{100 * spec.damping:g}% of demand per Hz"],
        ["Swing damping", f"{100 * spec.swing_damping:g}% of critical"],
        *([f"Service {service.name}", _shape(service)] for service in spec.services),
        ["Simulated with", f"a node for each of the {verification.detail}"],
    ]
    return Table("", rows, 2)


def _shape(service: Service) -> str:
    way = f"{service.direction}ward"
    if service.curve is not None:
        points = ", ".join(f"{100 * share:g}% at {at:g} Hz" for at, share in service.curve)
        return f"{way}; {points}; delay {service.delay:g} s, lag {service.lag:g} s"
    start = (
        "the contingency" if service.trigger is None else f"a deviation of {service.trigger:g} Hz"
    )
    return f"{way}; ramps from {service.delay:g} s to {service.delivery:g} s after {start}"
