"""What a study produces, and the files that it becomes."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from pypsa_regfreq.report.style import save_figure
from pypsa_regfreq.report.tables import write_csv

_DECIMALS = 6


@dataclass(frozen=True)
class Outcome:
    """A study's main table and plot, and any others by the suffix of their file's name."""

    table: pd.DataFrame
    plot: Figure
    others: dict[str, pd.DataFrame | Figure] = field(default_factory=dict)

    def save(self, stem: Path) -> None:
        """Write `stem`.csv and `stem`.png, and the others as `stem`-suffix."""
        others = [(f"{stem}-{suffix}", item) for suffix, item in self.others.items()]
        for name, item in [(str(stem), self.table), (str(stem), self.plot), *others]:
            if isinstance(item, Figure):
                save_figure(item, f"{name}.png")
            else:
                write_csv(item.round(_DECIMALS), f"{name}.csv")
