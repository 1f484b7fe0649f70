"""Makes the pages that MkDocs cannot take as they are, and typesets equations.

Pages are written so that they read well in the repository too. Nothing is run or fetched here: the
notebook shows its stored outputs, and equations become MathML, which a browser draws by itself.
"""

import html
import json
import posixpath
import re
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
SOURCES = {
    "index.md": "README.md",
    "contributing.md": "CONTRIBUTING.md",
    "tutorial.md": "docs/tutorial.ipynb",
}
PAGES = {source: page for page, source in SOURCES.items()}

_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=(?:#[^)\s]*)?\))")
_MATH = re.compile(r'<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages that are made from other files, a font, and the files that pages link to."""
    for page, source in SOURCES.items():
        text = (ROOT / source).read_text(encoding="utf-8")
        if source.endswith(".ipynb"):
            text = "\n\n".join(_notebook(json.loads(text), posixpath.basename(source)))
        files.append(File.generated(config, page, content=text))
    # MathML needs a font that is made for it, which many Linux systems lack.
    font = metadata.distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    files.append(File.generated(config, "theme/math.ttf", abs_src_path=str(font)))
    for file in files.documentation_pages():
        for target in _LINK.findall(file.content_string):
            path = _in_repository(target, file)
            if _is_download(path) and f"files/{path}" not in files.src_uris:
                copy = File.generated(config, f"files/{path}", abs_src_path=str(ROOT / path))
                copy.inclusion = InclusionLevel.INCLUDED  # in spite of `exclude_docs`
                files.append(copy)
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Turn links within the repository into links within the site."""

    def in_site(link: re.Match[str]) -> str:
        path = _in_repository(link[0], page.file)
        if path in PAGES and PAGES[path] != page.file.src_uri:  # its own source is a download
            return PAGES[path]
        return f"files/{path}" if _is_download(path) else path.removeprefix("docs/")

    return _LINK.sub(in_site, markdown)


def on_page_content(content: str, page: Page, **_: Any) -> str:
    """Typeset what stands between dollar signs."""

    def typeset(found: re.Match[str]) -> str:
        tag, latex = found[1], html.unescape(found[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline").replace(r"\_", "_")
        if unknown := re.search(r"\\[a-zA-Z]+", mathml):  # the converter passes these on as text
            raise PluginError(f"{page.file.src_uri}: cannot typeset {unknown[0]} in {latex}")
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return _MATH.sub(typeset, content)


def _in_repository(target: str, file: File) -> str:
    source = SOURCES.get(file.src_uri, f"docs/{file.src_uri}")
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), target))


def _is_download(path: str) -> bool:
    """Whether a file exists, but is not in the site unless it is copied there."""
    copied = path.startswith("docs/") and not path.endswith((".py", ".ipynb"))
    return not (copied or path.endswith(".md")) and (ROOT / path).is_file()


def _notebook(notebook: dict[str, Any], name: str) -> Iterator[str]:
    """Yield each cell and each stored output as Markdown."""
    for number, cell in enumerate(notebook["cells"]):
        source = "".join(cell["source"])
        yield source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"
        if number == 0:
            yield f"To run it yourself, [download the notebook]({name})."
        for output in cell.get("outputs", ()):
            yield f'<div class="output">{_output(output)}</div>'


def _output(output: dict[str, Any]) -> str:
    if output["output_type"] == "error":
        raise PluginError(f"The notebook was saved with an error: {output['evalue']}")
    data = output.get("data") or {"text/plain": output["text"]}
    if "image/png" in data:
        return f'<img alt="The plot of this cell" src="data:image/png;base64,{data["image/png"]}">'
    if "text/html" in data:
        return "".join(data["text/html"])
    return f"<pre>{html.escape(''.join(data['text/plain']))}</pre>"
