"""Runs the Python in the README and the manual: each page in order, in an empty folder."""

import json
import re
import runpy
from pathlib import Path
from textwrap import dedent

import pypsa
import pytest

import pypsa_regfreq as rf
from pypsa_regfreq.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
}


def blocks(text, language):
    """Return a page's fenced blocks, each padded so that its lines keep their numbers."""
    fenced = re.finditer(rf"^( *)```{language} *\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, match.start(2)) + dedent(match[2]) for match in fenced]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```python" in text])
def test_the_examples_run(page, tmp_path, monkeypatch):
    examples = blocks(PAGES[page], "python")
    assert len(examples) == PAGES[page].count("```python")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    with pypsa.option_context("general.allow_network_requests", False):
        for example in examples:
            exec(compile(example, ROOT / page, "exec"), namespace)


@pytest.mark.slow
def test_the_tutorial_runs_and_its_stored_outputs_are_current(tmp_path, monkeypatch):
    notebook = json.loads((ROOT / "docs" / "tutorial.ipynb").read_text(encoding="utf-8"))
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    monkeypatch.chdir(tmp_path)
    found = {"__name__": "__main__"}
    options = re.findall(r"pypsa\.options\.([\w.]+) =", "".join(cells[0]["source"]))
    with pypsa.option_context(*(x for name in options for x in (name, pypsa.get_option(name)))):
        for cell in cells:
            exec(compile("".join(cell["source"]), cell["id"], "exec"), found)

    assert not found["plain"].secure and found["result"].secure and found["with_battery"].secure
    costs = [found[name].cost_of_security.cost for name in ("result", "with_battery")]
    assert costs[0] > costs[1] > 0
    # The text explains why the North's RoCoF has a cost although it does not bind.
    assert "never bind" in repr(found["result"].cost_of_security)
    stored = "".join(line for output in cells[-1]["outputs"] for line in output.get("text", ()))
    shown = [float(x.replace(",", "")) for x in re.findall(r"costs ([\d,]+) EUR", stored)]
    assert shown == pytest.approx(costs, rel=0.02), "run the notebook in Jupyter, and save it"


def test_the_trace_of_the_concepts_page_is_what_its_script_draws():
    figure = runpy.run_path(str(ROOT / "docs" / "concepts" / "trace.py"))["draw"]()
    notes = [line for axes in figure.axes for x in axes.texts for line in x.get_text().splitlines()]
    stored = (ROOT / "docs" / "concepts" / "trace.svg").read_text(encoding="utf-8")
    assert len(notes) > 4 and not [note for note in notes if note not in stored]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`|\$\$.*?\$\$", "", PAGES[page], flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+://)([^)#\s]+)", prose)
    assert not [target for target in targets if not ((ROOT / page).parent / target).exists()]


def test_the_manual_lists_every_option():
    text = PAGES["docs/command.md"]
    flags = {
        max(parameter.opts, key=len)
        for command in main.commands.values()
        for parameter in command.params
        if parameter.param_type_name == "option"
    }
    assert not [name for name in flags if not re.search(rf"{name}(?![\w-])", text)]


def test_the_reference_has_every_public_name():
    listed = set(re.findall(r"^::: pypsa_regfreq\.(\S+)", PAGES["docs/reference.md"], re.MULTILINE))
    public = {*rf.__all__, *(f"report.{name}" for name in rf.report.__all__)} - {"report"}
    assert not public - listed


def test_the_citation_names_this_release():
    assert f"\nversion: {rf.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_specs_in_the_manual_are_valid(tmp_path):
    specs = [b for text in PAGES.values() for b in blocks(text, "toml") if "contingencies" in b]
    assert specs
    for text in specs:
        (tmp_path / "spec.toml").write_text(text, encoding="utf-8")
        assert rf.read_spec(tmp_path / "spec.toml").contingencies
