"""Runs the Python in the README and the manual: each page in order, in an empty folder."""

import re
from pathlib import Path
from textwrap import dedent

import pypsa
import pytest

import pypsa_regfreq as rf
from pypsa_regfreq.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`|\$\$.*?\$\$", "", PAGES[page], flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+://)([^)#\s]+)", prose)
    assert not [target for target in targets if not ((ROOT / page).parent / target).exists()]


def test_the_manual_lists_every_public_name_and_option():
    text = PAGES["docs/command.md"]
    flags = {
        max(parameter.opts, key=len)
        for command in main.commands.values()
        for parameter in command.params
        if parameter.param_type_name == "option"
    }
    wanted = [*flags, *(f"rf.{name}" for name in rf.__all__)]
    assert not [name for name in wanted if not re.search(rf"{name}(?![\w-])", text)]


def test_the_specs_in_the_manual_are_valid(tmp_path):
    specs = [b for text in PAGES.values() for b in blocks(text, "toml") if "contingencies" in b]
    assert specs
    for text in specs:
        (tmp_path / "spec.toml").write_text(text, encoding="utf-8")
        assert rf.read_spec(tmp_path / "spec.toml").contingencies
