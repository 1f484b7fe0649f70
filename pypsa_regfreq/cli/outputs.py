"""What the commands print and write about a verified schedule."""

from pathlib import Path

import click
import pandas as pd

from pypsa_regfreq import report
from pypsa_regfreq.optimization.schedule_file import EVENT_PLOT, PAGE, PRICES, SCHEDULE_PLOT, TABLE
from pypsa_regfreq.report.style import save_figure
from pypsa_regfreq.report.tables import write_csv
from pypsa_regfreq.report.wording import printable
from pypsa_regfreq.verification import Verification

COEFFICIENTS = "fitted.json"


def show(verification: Verification) -> None:
    """Print the summary, and for an insecure schedule what fails first."""
    click.echo(report.summarise(verification))
    if not verification.secure:
        click.echo("\n" + "\n".join(map(printable, verification.explain().split("\n"))))


def write(
    verification: Verification,
    folder: Path,
    prices: pd.DataFrame | None = None,
    title: str | None = None,
) -> None:
    """Write the table, the plots and the page."""
    write_csv(verification.table, folder / TABLE)
    if prices is not None:
        write_csv(prices, folder / PRICES)
    save_figure(report.plot_schedule(verification), folder / SCHEDULE_PLOT)
    save_figure(report.plot_worst_event(verification), folder / EVENT_PLOT)
    report.write_report(verification, folder / PAGE, prices, title)
    click.echo(f"\nReport: {folder / PAGE}")
