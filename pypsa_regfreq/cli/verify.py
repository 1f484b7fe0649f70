"""`regfreq verify`."""

from pathlib import Path
from typing import Any

import click

import pypsa_regfreq as rf
from pypsa_regfreq.cli import options
from pypsa_regfreq.cli.console import Command, exit_unless, will_write


@click.command(cls=Command)
@click.argument("schedule", type=options.INPUT)
@options.stated_spec
@options.preset
@options.typical_data
@options.span
@options.detail
@click.option(
    "--count-headroom", is_flag=True, help="Take each provider's headroom as its response."
)
@click.option(
    "--out", type=options.FOLDER, help="Folder. Default: NAME_verification, beside the schedule."
)
def verify(
    schedule: Path,
    start: str | None,
    hours: int | None,
    count_headroom: bool,
    out: Path | None,
    **given: Any,
) -> None:
    """Simulate every loss in every hour of a schedule.

    SCHEDULE is a solved network from any tool, as a netCDF file or a CSV folder. The spec is by
    default the one that the schedule records. If only some snapshots were solved, those are
    verified.

    Writes CSV tables, plots and report.html. Exits with 3 if the schedule is insecure.
    """
    options.require_one_security(needed=False)
    from pypsa_regfreq.cli import inputs, outputs
    from pypsa_regfreq.optimization.schedule_file import SCHEDULE, recorded_spec

    if (schedule / SCHEDULE).is_file() and not (schedule / "buses.csv").exists():
        schedule /= SCHEDULE
    stated = inputs.stated_spec(given)
    n = rf.read_network(schedule)
    snapshots = inputs.span(inputs.scheduled(n), start, hours)
    if (stated := stated or recorded_spec(n)) is None:
        raise rf.InputError(
            f"'{schedule}' does not record what it was secured against. Give --spec, --preset or "
            "--coefficients; for GB 2030, --coefficients gb2030_both.json."
        )
    will_write(out := out or _beside(schedule))
    assumed = inputs.typical_data(n, given)
    verification = rf.verify(
        n, stated, snapshots, count_headroom=count_headroom, detail=given["detail"]
    )
    outputs.write_assumed(assumed, out)
    title = None
    if len(snapshots) < len(n.snapshots):
        part = f"{len(snapshots):,} of the network's {len(n.snapshots):,} snapshots"
        reason = "were not asked for" if start or hours else "hold no schedule"
        click.echo(f"Verifying only {part}, {inputs.extent(snapshots)}. The others {reason}.\n")
        title = f"{n.name or 'Schedule'}: only {part}"
    outputs.show(verification)
    outputs.write(verification, out, title=title)
    exit_unless(verification.secure)


def _beside(schedule: Path) -> Path:
    named = schedule.resolve() if schedule.name in ("", "..") else schedule
    return named.with_name(f"{named.stem}_verification")
