"""Writes the tables of columns.md from the table of attributes. Run it after changing that."""

import re
from pathlib import Path

from pypsa_regfreq.system.attributes import ATTRIBUTES, SERVICE

PAGE = Path(__file__).with_name("columns.md")
_TABLE = re.compile(r"(<!-- (Input|Output)s: from attributes.csv -->\n\n)(?:\|.*\n)*")


def table(status: str) -> str:
    """Return the Markdown table of the inputs or of the outputs."""
    lines = [["Name", "On", "Meaning", "Unit", "When absent"], ["---"] * 5]
    for a in ATTRIBUTES.values():
        if a.status == status:
            name, on = a.name.replace(SERVICE, "pfr"), ", ".join(a.components.split())
            unit = "True or False" if a.type == "boolean" else a.unit
            if a.upper < float("inf"):
                unit += f", from {a.lower:g} to {a.upper:g}"
            lines.append([f"`{name}`", on, a.meaning, unit, a.when_absent or f"{a.default:g}"])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def page() -> str:
    """Return the page as it should be."""
    return _TABLE.sub(lambda found: found[1] + table(found[2]), PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
