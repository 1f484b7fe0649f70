"""The `regfreq` command: it parses arguments and calls the library.

The library is imported inside the commands, so that `--help` need not wait for PyPSA.
"""

import click

from pypsa_regfreq import __version__
from pypsa_regfreq.cli import fit, optimize, schedule, simulate, study, verify
from pypsa_regfreq.cli.console import CommandGroup, verbose_option


@click.group(
    cls=CommandGroup,
    commands=[
        optimize.optimize,
        schedule.schedule,
        fit.fit,
        verify.verify,
        simulate.simulate,
        study.study,
    ],
    params=[verbose_option()],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="pypsa-regfreq")
def main() -> None:
    """Schedule inertia and frequency response by region, and prove each hour by simulation.

    To schedule a week of Great Britain in 2030: regfreq schedule --hours 168

    To secure your own network: regfreq optimize --help

    Exit codes: 0 done (and secure), 1 an error, 2 wrong usage, 3 insecure, 130 interrupted.
    """
