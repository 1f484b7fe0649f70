"""Tables of text, laid out for a terminal or for a notebook."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

Rows = list[list[str]]


class Table(NamedTuple):
    """Rows of text, headings first. The first `labels` columns are names, and the rest numbers."""

    caption: str
    rows: Rows
    labels: int = 1


def as_text(blocks: Sequence[str | Table]) -> str:
    """Return paragraphs and aligned tables."""
    return "\n\n".join(b if isinstance(b, str) else _aligned(b) for b in blocks if b)


def as_html(blocks: Sequence[str | Table]) -> str:
    """Return paragraphs and tables as HTML, in which every name stays text."""
    parts = (f"<p>{escape(b)}</p>" if isinstance(b, str) else _marked_up(b) for b in blocks if b)
    return f"<div>{''.join(parts)}</div>"


def _aligned(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table.rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if position < table.labels else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in table.rows
    ]
    return "\n".join(filter(None, [table.caption, *lines]))


def _marked_up(table: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        sides = ["left"] * table.labels + ["right"] * (len(cells) - table.labels)
        marked = zip(sides, map(escape, cells), strict=True)
        return "".join(f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in marked)

    caption = f"<p><b>{escape(table.caption)}</b></p>" if table.caption else ""
    body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in table.rows[1:])
    head = f"<thead><tr>{row(table.rows[0], 'th')}</tr></thead>"
    return f"{caption}<table>{head}<tbody>{body}</tbody></table>"
