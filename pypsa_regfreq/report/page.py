"""The report: one HTML page that holds all that it shows."""

from base64 import b64encode
from dataclasses import dataclass
from importlib.resources import files

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pypsa_regfreq.accounts import security_cost, wording
from pypsa_regfreq.files import PathLike, write_text
from pypsa_regfreq.report import (
    event_plots,
    margin_map,
    margin_plots,
    page_tables,
    plots,
    regional_plots,
    style,
    summary,
)
from pypsa_regfreq.spec.methods import METHODS
from pypsa_regfreq.verification import Verification

_COLLAPSE = 5.0  # Hz


@dataclass(frozen=True)
class _Image:
    source: str
    width: int
    height: int


def write_report(
    verification: Verification,
    path: PathLike,
    prices: pd.DataFrame | None = None,
    title: str | None = None,
) -> None:
    """Write one HTML page on a verified schedule. It works offline.

    Parameters
    ----------
    verification : Verification
        The schedule, as `rf.verify` or `rf.optimize` returns it.
    path : str or Path
        The file to write.
    prices : pandas.DataFrame, optional
        Prices to plot, as `rf.prices` returns them.
    title : str, optional
        The heading. By default it is the network's name.

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rf.report.write_report(result, f"{folder}/report.html")
    """
    figures = summary.summarise(verification)
    n, snapshots = verification.tables.n, verification.tables.snapshots
    page = _template().render(
        title=wording.printable(title or n.name or "Schedule"),
        verdict=summary.verdict(figures),
        outcome=_outcome(verification),
        failures=[wording.printable(line) for line in verification.explain().split("\n") if line],
        notes=[
            *map(wording.printable, verification.caveats),
            *_notes(verification),
            *_collapse(figures),
        ],
        totals=summary.total_rows(figures),
        security=security_cost.blocks(found) if (found := figures.cost_of_security) else [],
        regions=summary.region_table(figures),
        limits=summary.limit_table(figures, when=True),
        all_limits=summary.limit_table(figures, when=True, whole=True),
        machines=page_tables.machines(verification),
        ties=page_tables.ties(verification),
        capacity=page_tables.capacity(verification),
        settings=page_tables.settings(verification),
        images=_images(verification, prices, figures.currency),
        span=[_snapshot_name(snapshots[end]) for end in (0, -1)],
        scenarios=len(verification.tables.scenarios),
        glossary=page_tables.glossary(verification.system),
    )
    write_text(path, page)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(source)


def _outcome(verification: Verification) -> str:
    if not verification.secure:
        return "insecure"
    return "secure" if verification.system.enforced else "untested"


def _notes(verification: Verification) -> list[str]:
    """Return what a reader must know of where the schedule came from."""
    n = verification.tables.n
    settings = n.meta.get("regfreq")
    method = METHODS.get(str(settings.get("method"))) if isinstance(settings, dict) else None
    notes = [method.report_note] if method and method.report_note else []
    if n.meta.get("synthetic") or "synthetic" in f"{n.meta.get('series')} {n.name}".lower():
        notes.append("The time series are synthetic, not measured.")
    if verification.detail == "machines":
        notes.append("Each machine was simulated as a node of its own.")
    return notes


def _collapse(figures: summary.Summary) -> list[str]:
    deviations = figures.worst.loc[figures.worst["unit"] == "Hz", "value"]
    note = (
        f"A deviation of more than {_COLLAPSE:g} Hz stands for a collapse. The model has no "
        "protection, so such a figure is not a frequency that would be reached."
    )
    return [note] * bool(deviations.between(_COLLAPSE, np.inf, inclusive="neither").any())


def _snapshot_name(snapshot: object) -> str:
    parts = snapshot if isinstance(snapshot, tuple) else (snapshot,)
    return ", ".join(map(wording.printable, parts))


def _images(
    verification: Verification, prices: pd.DataFrame | None, currency: str
) -> dict[str, _Image]:
    figures = {
        "prices": None if prices is None else plots.plot_prices(prices, currency),
        "energy_prices": regional_plots.plot_energy_prices(verification),
        "dispatch": plots.plot_dispatch(verification),
        "regional_dispatch": regional_plots.plot_dispatch_by_region(verification),
        "units": regional_plots.plot_units_online(verification),
        "flows": regional_plots.plot_flows(verification),
        "services": plots.plot_services(verification),
        "margins": margin_plots.plot_margins(verification),
        "map": margin_map.plot_margin_map(verification),
        "curtailment": regional_plots.plot_curtailment_share(verification),
        "events": event_plots.plot_worst_event(verification),
    }
    return {name: _embedded(figure) for name, figure in figures.items() if figure is not None}


def _embedded(figure: Figure) -> _Image:
    width, height = (round(inches * style.DPI) for inches in figure.get_size_inches())
    return _Image(f"data:image/png;base64,{b64encode(style.png(figure)).decode()}", width, height)
