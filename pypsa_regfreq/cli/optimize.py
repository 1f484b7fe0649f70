"""`regfreq optimize`."""

import os
from pathlib import Path
from typing import Any

import click

import pypsa_regfreq as rf
from pypsa_regfreq.cli import options
from pypsa_regfreq.cli.console import Command, showing_rounds, wants_progress, will_write
from pypsa_regfreq.cli.interrupts import ending


@click.command(cls=Command)
@click.argument("network", type=options.INPUT)
@options.security
@options.typical_data
@options.span
@options.detail
@options.results
@click.option("--overwrite", is_flag=True, help="Replace the run in the folder, and saved cuts.")
@options.prices
@options.cost_of_security
@options.solver
@click.option(
    "--save-cuts",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Save learnt cuts as a coefficient file. It takes a second search.",
)
@click.option("--progress/--no-progress", default=None, help="Default: rounds on a terminal only.")
def optimize(
    network: Path, out: Path, overwrite: bool, save_cuts: Path | None, **given: Any
) -> None:
    """Optimise dispatch and capacity at once, so that every snapshot is secure.

    NETWORK is a netCDF file or a CSV folder, and needs --spec, --coefficients or --preset. It is
    solved as by n.optimize, with perfect foresight and over its investment periods if it has any.

    Writes schedule.nc, CSV tables, plots and report.html.

    \b
      regfreq optimize grid.nc --typical-data --preset continental --loss FR=3000
    """
    options.require_one_security(needed=True)
    if given["prices"] and given["detail"] == "machines":
        raise click.UsageError(
            "Prices are those of security by region. Leave out --prices or --detail."
        )
    will_write(out)
    from pypsa_regfreq.accounts.wording import amount
    from pypsa_regfreq.cli import folders, inputs, outputs
    from pypsa_regfreq.optimization.schedule_file import REPORTS, SCHEDULE

    if save_cuts is not None:
        others = [network, given["spec"], given["typical_table"], out]
        _will_save(save_cuts, overwrite, [*others, *(out / name for name in (SCHEDULE, *REPORTS))])
    inputs.require_solver(solver := options.solver_keywords(given))
    security, n = inputs.security(given), inputs.network(network)
    assumed = inputs.typical_data(n, given)
    snapshots = inputs.span(n.snapshots, given["start"], given["hours"])
    settings = solver | {"multi_investment_periods": n.has_periods}
    with folders.claimed(out, overwrite):
        with showing_rounds(wants_progress(given["progress"])):
            asked = {key: given[key] for key in ("cost_of_security", "detail")}
            verification = rf.optimize(
                n, security, snapshots, save_cuts=save_cuts, **asked, **settings
            )
        folders.replace_run(out, n, snapshots)
        ending.advice = f"The schedule is saved, and `regfreq verify {out}` makes its reports."
        try:
            outputs.write_assumed(assumed, out)
            outputs.show_run(n, snapshots, verification)
            click.echo(f"\nObjective, with capital cost: {amount(n.objective)}")
            if save_cuts is not None:
                click.echo(f"Cuts: {save_cuts}")
            priced = security if given["prices"] else None
            outputs.write_priced(verification, out, n, priced, snapshots, settings)
        except (KeyboardInterrupt, OSError) as error:
            error.add_note(ending.advice)
            raise


def _will_save(path: Path, overwrite: bool, others: list[Path | None]) -> None:
    """Refuse a file for the cuts that would take the place of something else."""
    if os.path.realpath(path) in [os.path.realpath(other) for other in others if other]:
        raise rf.InputError(f"This run already uses '{path}'. Give another file as --save-cuts.")
    if path.exists() and not overwrite:
        raise rf.InputError(
            f"'{path}' exists. Give --overwrite to replace it, or another --save-cuts."
        )
    will_write(path.parent)
