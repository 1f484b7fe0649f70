"""The wheel and the git URL each give all that the command needs, away from the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import pypsa_regfreq as rf

ROOT = Path(__file__).resolve().parents[1]


def python(*arguments, **keywords):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source distribution, so that this is complete too."""
    folder = tmp_path_factory.mktemp("dist")
    python("-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    return folder / f"pypsa_regfreq-{rf.__version__}-py3-none-any.whl"


def test_the_wheel_holds_the_data(wheel):
    data = ["py.typed", "report/page.html.jinja", "networks/gb2030.nc", "networks/gb2030_both.json"]
    data += ["system/attributes.csv", "system/typical/carriers.csv"]
    data += [f"networks/{path.name}" for path in (ROOT / "networks").iterdir()]
    with zipfile.ZipFile(wheel) as archive:
        assert {f"pypsa_regfreq/{name}" for name in data} <= set(archive.namelist())


@pytest.fixture
def git_url():
    """What is committed, so that a file which was never added is missed."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_the_installed_command_schedules_from_an_empty_folder(source, request, tmp_path):
    site, empty = tmp_path / "site", tmp_path / "empty"
    empty.mkdir()
    package = request.getfixturevalue(source)
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    python("-m", "pip", "install", *offline, "--no-compile", "--target", site, package)
    there = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(site)}}
    origin = python("-c", "import pypsa_regfreq; print(pypsa_regfreq.__file__)", **there).stdout
    assert Path(origin.strip()).is_relative_to(site)

    done = python(site / "bin" / "regfreq", "schedule", "--hours", 2, **there)
    assert "\nSECURE: every region keeps every limit after every loss, in 2 snap" in done.stdout
    assert "synthetic" in done.stdout
    assert done.stderr == ""  # neither PyPSA's warnings nor its log
    assert "HiGHS" not in done.stdout
    assert (empty / "results" / "schedule.nc").is_file()
    assert (empty / "results" / "report.html").is_file()
