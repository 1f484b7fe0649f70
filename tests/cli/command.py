"""Runs the `regfreq` command in this process."""

from pathlib import Path

from click.testing import CliRunner

from pypsa_regfreq.cli import main

SPEC = 'damping = 0\nnadir_max = false\n[[contingencies]]\nregion = "a"\nloss = {}\n'
REPORTS = {"report.html", "verification.csv", "schedule.png", "worst_event.png", "tables"}


def regfreq(arguments, code=0):
    result = CliRunner().invoke(main, arguments, prog_name="regfreq", catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def names(folder):
    return {path.name for path in Path(folder).iterdir()}


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes() for path in files}
