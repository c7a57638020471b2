"""The look of the plots."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#333333",
)  # fmt: skip


def panels(rows: int, columns: int, **sharing: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(3.1 * columns, 6), 2.6 * rows + 0.5), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92")
    return figure, grid


def save(figure: Figure, path: Path) -> None:
    """Write the figure with one legend for all its panels."""
    lines: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        lines |= dict(zip(labels, handles, strict=True))
    columns = min(len(lines), int(figure.get_figwidth() / 1.5))
    place: Any = "outside upper center"
    figure.legend(lines.values(), lines, loc=place, ncols=columns, frameon=False)
    figure.savefig(path, dpi=110)
