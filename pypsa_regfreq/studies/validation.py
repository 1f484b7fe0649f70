"""Section III-F: the two states that the paper publishes, simulated."""

import pandas as pd
import pypsa
from matplotlib.figure import Figure

from pypsa_regfreq.cases.gb import gb_spec
from pypsa_regfreq.report.event_plots import plot_trace
from pypsa_regfreq.simulation import simulate
from pypsa_regfreq.studies.plots import add_title

_REGIONS = ["England", "Scotland"]
# By the region of the loss: the inertia that is left (MWs), and the response (MW).
_STATES = {
    "England": ((144_000, 11_000), (2900, 250)),
    "Scotland": ((91_000, 20_900), (1000, 500)),
}
# The paper does not give the demand, so the table spans its range.
_DEMANDS = (20_000, 30_000, 40_000, 60_000)
_PLOTTED = 1
_DEMAND_SHARES = (0.9, 0.1)


def published_events(n: pypsa.Network) -> dict[str, pd.DataFrame | Figure]:
    """Return a table of both events' nadir and RoCoF on the grid of `n`, and a plot of each."""
    spec, demand = gb_spec("both"), pd.Series(_DEMANDS)
    tables, plots = {}, {}
    for loss in spec.contingencies:
        inertia, response = (pd.Series(values, _REGIONS) for values in _STATES[str(loss.region)])
        demands = {r: share * demand for r, share in zip(_REGIONS, _DEMAND_SHARES, strict=True)}
        event = simulate(n, spec, loss, inertia, {"pfr": response}, demands)
        columns = [
            pd.DataFrame(event.nadir).add_prefix("nadir (Hz), "),
            pd.DataFrame(event.rocof).add_prefix("RoCoF (Hz/s), "),
        ]
        tables[loss.region] = pd.concat(columns, axis=1).set_axis(_DEMANDS)
        plot = plots[f"validation-{loss.region}".lower()] = plot_trace(event.trace(_PLOTTED), spec)
        add_title(
            plot,
            f"The paper's state for the loss of {loss.loss:,.0f} MW in {loss.region}, "
            f"at a demand of {_DEMANDS[_PLOTTED]:,} MW",
        )
    return {"validation": pd.concat(tables, names=["loss in", "demand (MW)"]), **plots}
