"""`regfreq fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import pypsa_regfreq as rf
from pypsa_regfreq.cli import options
from pypsa_regfreq.cli.console import Command, will_write

if TYPE_CHECKING:
    from pypsa_regfreq.coefficients import LossConstraints


def _method(context: click.Context, parameter: click.Parameter, name: str) -> str:
    from pypsa_regfreq.spec.methods import METHODS  # not above, or --help would wait for it

    return str(click.Choice(list(METHODS))(name, parameter, context))


@click.command(cls=Command)
@options.network
@options.spec
@options.preset
@options.typical_data
@click.option(
    "--method",
    metavar="NAME",
    callback=_method,
    default="planes",
    show_default=True,
    help='"paper" uses binaries; "uniform" is the single-frequency baseline.',
)
@options.demand_range("Total demand, in MW, for which the constraints must hold.")
@click.option("--seed", type=options.SEED, default=0, metavar="N", help="Seed of the samples.")
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="coefficients.json",
    show_default=True,
    help="The coefficient file.",
)
@click.option("--overwrite", is_flag=True, help="Replace that file if it exists.")
def fit(
    network: Path | None,
    method: str,
    demand_range: tuple[float, float] | None,
    seed: int,
    out: Path,
    overwrite: bool,
    **given: Any,
) -> None:
    """Fit security constraints, and save them as a coefficient file.

    NETWORK is a netCDF file or a CSV folder, and needs --spec or --preset. The constraints hold for
    its fleet and, with some room, its demand. Without NETWORK this is GB 2030, by default with both
    losses and 15 to 65 GW of demand.
    """
    options.require_one_security(needed=network is not None)
    if out.exists() and not overwrite:
        raise rf.InputError(f"'{out}' exists. Give --overwrite to replace it, or another --out.")
    will_write(out.parent)
    from pypsa_regfreq.cases.gb import FITTED_DEMAND, gb_spec
    from pypsa_regfreq.cli import inputs, outputs

    stated = inputs.stated_spec(given) or gb_spec()
    if network is None:
        demand_range = demand_range or FITTED_DEMAND
    n = inputs.network(network)
    assumed = inputs.typical_data(n, given)
    fitted = rf.fit(n, stated, method, seed=seed, demand_range=demand_range)
    fitted.save(out)
    outputs.write_assumed(assumed, out.parent, f"{out.stem}_{outputs.ASSUMED}")
    for loss in fitted.losses:
        _show(loss)
    click.echo(f"\nCoefficients: {out}")


def _show(loss: "LossConstraints") -> None:
    from pypsa_regfreq.accounts.wording import counted, printable
    from pypsa_regfreq.spec.limits import BY_NAME

    click.echo(f"{printable(loss.name)}: {counted(len(loss.all_rows), 'constraint')}")
    for name, margin in loss.margins.items():
        word, unit = BY_NAME[name].word, BY_NAME[name].unit
        click.echo(
            f"  {word}: {margin.insecure:,} insecure among {margin.samples:,} fresh states; margin "
            f"{margin.mean:.4f} {unit} on average, from {margin.least:.4f} to {margin.worst:.4f}"
        )
