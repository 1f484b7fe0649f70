"""`regfreq simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import pypsa_regfreq as rf
from pypsa_regfreq.cli import options
from pypsa_regfreq.cli.console import Command, exit_unless, will_write
from pypsa_regfreq.errors import some, suggestion

if TYPE_CHECKING:
    from pypsa_regfreq.simulation import Simulation

Amounts = dict[str, float]


def _by_region(name: str, metavar: str, text: str, required: bool = False) -> options.Decorator:
    return click.option(
        name, multiple=True, metavar=metavar, callback=options.amounts, required=required, help=text
    )


@click.command(cls=Command)
@options.network
@options.stated_spec
@click.option("--contingency", metavar="NAME", help="Its name or region, if the spec has several.")
@_by_region("--inertia", "REGION=MWS", "Inertia that is left after the loss.", required=True)
@_by_region("--response", "[SERVICE:]REGION=MW", "Response, by default of the first service.")
@_by_region("--demand", "REGION=MW", "Demand, which gives the damping.")
@click.option(
    "--loss",
    type=float,
    metavar="MW",
    help="Size of the loss, if not the spec's; for a split, what its regions import.",
)
@click.option("--out", type=options.FOLDER, help="Folder for trace.csv and trace.png.")
def simulate(
    network: Path | None,
    contingency: str | None,
    inertia: Amounts,
    response: Amounts,
    demand: Amounts,
    loss: float | None,
    out: Path | None,
    **given: Any,
) -> None:
    """Simulate one loss, in a state that you give.

    NETWORK gives the grid, and needs --spec or --coefficients; without it this is GB 2030. Repeat
    --inertia, --response and --demand for each region. A region that is left out has none. Exits
    with 3 if a limit is broken.

    \b
      regfreq simulate --contingency England \\
        --inertia England=144000 --inertia Scotland=11000 \\
        --response England=2900 --response Scotland=250 \\
        --demand England=27000 --demand Scotland=3000
    """
    options.require_one_security(needed=network is not None)
    if out is not None:
        will_write(out)
    from pypsa_regfreq.cases.gb import gb_spec
    from pypsa_regfreq.cli import inputs

    stated = inputs.stated_spec(given) or gb_spec()
    chosen, by_service = _contingency(stated, contingency), _by_service(stated, response)
    n = inputs.network(network)
    result = rf.simulate(n, stated, chosen, inertia, by_service, demand, loss=loss)
    _show(result, chosen.label if loss is None else f"{chosen.label}, at {loss:g} MW")
    if out is not None:
        _write(result, stated, out)
    exit_unless(bool(result.secure))


def _contingency(spec: "rf.SecuritySpec", name: str | None) -> "rf.Contingency":
    labels = [contingency.label for contingency in spec.contingencies]
    if name in labels:
        return spec.contingencies[labels.index(name)]
    matches = [c for c in spec.contingencies if name is None or name in (c.region, c.bus)]
    if not matches:
        raise rf.InputError(f"The spec has no loss '{name}'. {suggestion(name, labels)}")
    if len(matches) > 1:
        raise rf.InputError(f"Choose one --contingency: {some(c.label for c in matches)}.")
    return matches[0]


def _by_service(spec: "rf.SecuritySpec", response: Amounts) -> dict[str, Amounts]:
    tables: dict[str, Amounts] = {}
    for key, amount in response.items():
        service, region = key.split(":", 1) if ":" in key else (spec.services[0].name, key)
        if region in tables.setdefault(service, {}):
            raise rf.InputError(f"The {service} of region '{region}' is given twice. Give one.")
        tables[service][region] = amount
    return tables


def _show(result: "Simulation", loss: str) -> None:
    from pypsa_regfreq.accounts.layout import Table, as_text
    from pypsa_regfreq.accounts.wording import event_word, limit_rows, printable
    from pypsa_regfreq.spec.limits import SWING

    system, worst = result._system, result.worst
    if SWING in system.enforced and result.swing.max() > system.events[0].limits[SWING]:
        verdict = "INSECURE: a swing of frequency does not die away"
    elif not result.secure:
        verdict = "INSECURE: a limit is broken"
    elif not system.enforced:
        verdict = "NOT TESTED: the spec sets no limit to keep"
    else:
        verdict = "SECURE: every region keeps every limit"
    table = Table("", [row[1:] for row in limit_rows(worst, system)], labels=2)
    click.echo(as_text([f"{verdict} after the {event_word(system)} '{printable(loss)}'.", table]))


def _write(result: "Simulation", spec: "rf.SecuritySpec", out: Path) -> None:
    from pypsa_regfreq.report.style import save_figure
    from pypsa_regfreq.report.tables import write_csv

    trace = result.trace()
    write_csv(trace, out / "trace.csv")
    save_figure(rf.report.plot_trace(trace, spec), out / "trace.png")
    click.echo(f"\nTrace: {out / 'trace.png'}")
