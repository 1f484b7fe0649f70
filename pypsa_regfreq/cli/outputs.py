"""What the commands print and write about a verified schedule."""

from pathlib import Path
from typing import Any

import click
import pandas as pd
import pypsa

from pypsa_regfreq import pricing, report
from pypsa_regfreq.accounts.wording import counted, printable
from pypsa_regfreq.cli.inputs import extent
from pypsa_regfreq.optimization.schedule_file import (
    ASSUMED,
    EVENT_PLOT,
    PAGE,
    PRICES,
    SCHEDULE_PLOT,
    TABLE,
    TABLES,
)
from pypsa_regfreq.readers.security import Security
from pypsa_regfreq.report.style import save_figure
from pypsa_regfreq.report.tables import write_csv
from pypsa_regfreq.verification import Verification

COEFFICIENTS = "fitted.json"


def show(verification: Verification) -> None:
    """Print the summary, and for an insecure schedule what fails first."""
    click.echo(report.summarise(verification))
    if not verification.secure:
        click.echo("\n" + "\n".join(map(printable, verification.explain().split("\n"))))


def show_run(n: pypsa.Network, snapshots: pd.Index, verification: Verification) -> None:
    """Print what was scheduled, and its summary."""
    click.echo(f"{printable(n.name or 'Schedule')}, {extent(snapshots)}\n")
    show(verification)


def write_assumed(assumed: pd.DataFrame | None, folder: Path, name: str = ASSUMED) -> None:
    """Write the typical data that were filled in, if any were."""
    if assumed is not None:
        write_csv(assumed, folder / name)
        click.echo(
            f"Typical data were assumed for {counted(len(assumed), 'plant')}: {folder / name}\n"
        )


def write_priced(
    verification: Verification,
    folder: Path,
    n: pypsa.Network,
    security: Security | None,
    snapshots: pd.Index,
    settings: dict[str, Any],
) -> None:
    """Write the reports, with the prices of `security` if there is one."""
    prices = None
    try:
        if security is not None:
            prices = pricing.prices(n, security, snapshots, **settings)
    except Exception:
        write(verification, folder)  # the schedule deserves its report even if pricing fails
        raise
    write(verification, folder, prices)


def write(
    verification: Verification,
    folder: Path,
    prices: pd.DataFrame | None = None,
    title: str | None = None,
) -> None:
    """Write the tables, the plots and the page."""
    write_csv(verification.table, folder / TABLE)
    if prices is not None:
        write_csv(prices, folder / PRICES)
    save_figure(report.plot_schedule(verification), folder / SCHEDULE_PLOT)
    save_figure(report.plot_worst_event(verification), folder / EVENT_PLOT)
    report.write_report(verification, folder / PAGE, prices, title)
    report.write_tables(verification, folder / TABLES)
    click.echo(f"\nReport: {folder / PAGE}")
