"""Sections III-C to III-G: the table and plots of each study that compares schedules."""

from collections.abc import Callable, Mapping

import pandas as pd

from pypsa_regfreq.report.event_plots import plot_worst_event
from pypsa_regfreq.studies import figures, validation
from pypsa_regfreq.studies.outcome import Outcome
from pypsa_regfreq.studies.plots import plot_bars, plot_deepest_fall, plot_durations
from pypsa_regfreq.verification import Verification

Proofs = Mapping[str, Verification]


def _services(table: pd.DataFrame) -> dict[str, pd.DataFrame | pd.Series]:
    return {
        "Mean inertia (GWs)": figures.by_region(table, "inertia (GWs)"),
        "Mean PFR (MW)": figures.by_region(table, "PFR (MW)"),
    }


def _insecure_hours(table: pd.DataFrame) -> dict[str, pd.Series]:
    hours = table.loc["hours"].max()
    return {f"Hours that break a regional limit, of {hours:,.0f}": table.T[figures.INSECURE]}


def english_loss(table: pd.DataFrame, proofs: Proofs) -> Outcome:
    """Section III-C: what security costs, and what one frequency for all of GB misses."""
    title = "Loss of 1.8 GW in England"
    carbon = {"Carbon intensity (g CO2/kWh)": table.T[figures.CARBON]}
    plot = plot_bars(title, {**_services(table), **carbon, **_insecure_hours(table)})
    return Outcome(table, plot, {"limits": plot_durations(title, proofs)})


def procurement(table: pd.DataFrame, _: Proofs) -> Outcome:
    """Section III-D: where services are bought as their penalties change."""
    title = "Loss of 1.8 GW in England, with each penalty doubled in turn"
    return Outcome(table, plot_bars(title, _services(table)))


def scottish_loss(table: pd.DataFrame, proofs: Proofs) -> Outcome:
    """Section III-E: a smaller loss, where there is little inertia."""
    title = "Loss of 0.8 GW in Scotland"
    curtailed = {"Wind curtailed (TWh)": figures.by_region(table, "curtailed (TWh)")}
    plot = plot_bars(title, {**_services(table), **curtailed, **_insecure_hours(table)})
    return Outcome(table, plot, {"limits": plot_durations(title, proofs)})


def both_losses(table: pd.DataFrame, proofs: Proofs) -> Outcome:
    """Sections III-F and III-G: Table II, our own worst events, and the paper's two."""
    (proof,) = proofs.values()
    plot = plot_bars("Losses of 1.8 GW in England and 0.8 GW in Scotland", _services(table))
    ours = {"worst-events": plot_worst_event(proof), "deepest-fall": plot_deepest_fall(proof)}
    return Outcome(table, plot, {**ours, **validation.published_events(proof.tables.n)})


def four_regions(table: pd.DataFrame, proofs: Proofs) -> Outcome:
    """Section III-H: a ring of four regions, each like England."""
    title = "Four regions, with a loss of 1.8 GW in each"
    plot = plot_bars(title, _services(table))
    return Outcome(table, plot, {"limits": plot_durations(title, proofs)})


REPORTS: dict[str, Callable[[pd.DataFrame, Proofs], Outcome]] = {
    "english-loss": english_loss,
    "procurement": procurement,
    "scottish-loss": scottish_loss,
    "both-losses": both_losses,
    "four-regions": four_regions,
}
