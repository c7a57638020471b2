"""The plot of `kltf select`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from kltf.core.select import Selection
from kltf.io.report.figure import COLORS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_ranks(figure: Figure, selection: Selection) -> None:
    rows = selection.ranks
    panels: dict[str, list[float]] = {
        "Held-out gain over rank 1, nats per event": [r.gain for r in rows]
    }
    if selection.seeds > 1:
        panels["Agreement between seeds"] = [row.agreement or 0.0 for row in rows]
    panels["Seconds"] = [row.seconds for row in rows]
    figure.set_size_inches(3.6 * len(panels), 3)
    for axes, (title, values) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.plot([row.rank for row in rows], values, "o-", color=COLORS[0])
        best = selection.best_rank
        axes.axvline(best, color=COLORS[1], linestyle="--", label=f"recommended: {best}")
        axes.set(title=title, xlabel="rank")
        axes.locator_params(axis="x", integer=True)
        axes.grid()
    figure.axes[0].legend()
