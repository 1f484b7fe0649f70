"""What the commands print and write about a verified schedule."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click
import pandas as pd

from pypsa_regfreq import report
from pypsa_regfreq.report.style import save_figure
from pypsa_regfreq.report.tables import write_csv
from pypsa_regfreq.report.wording import printable
from pypsa_regfreq.verification import Verification

SCHEDULE, COEFFICIENTS, PRICES = "schedule.nc", "fitted.json", "prices.csv"
_PAGE, _TABLE = "report.html", "verification.csv"
_SCHEDULE_PLOT, _EVENT_PLOT = "schedule.png", "worst_event.png"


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
    write_csv(verification.table, folder / _TABLE)
    if prices is not None:
        write_csv(prices, folder / PRICES)
    save_figure(report.plot_schedule(verification), folder / _SCHEDULE_PLOT)
    save_figure(report.plot_worst_event(verification), folder / _EVENT_PLOT)
    report.write_report(verification, folder / _PAGE, prices, title)
    click.echo(f"\nReport: {folder / _PAGE}")


@contextmanager
def dropping_stale_reports(folders: Iterable[Path]) -> Iterator[None]:
    """Remove the reports of any schedule that is replaced: their verdict is not the new one's."""
    before = {folder: _identity(folder / SCHEDULE) for folder in folders}
    try:
        yield
    finally:
        for folder, identity in before.items():
            if identity not in (None, _identity(folder / SCHEDULE)):
                for name in (_PAGE, _TABLE, _SCHEDULE_PLOT, _EVENT_PLOT, PRICES):
                    (folder / name).unlink(missing_ok=True)


def _identity(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_mtime_ns
    return None
