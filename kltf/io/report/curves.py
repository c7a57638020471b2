"""Convergence against time, for one run or several, as in Hansen, Plantenga and Kolda's figures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from kltf.io.report.compare import same_data
from kltf.io.report.figure import COLORS, MUTED
from kltf.io.report.runs import Run
from kltf.io.report.wording import visible

_DASHES = ("-", "--", ":", "-.")
_MOST_POINTS = 1000
_LOG_TIME_RATIO = 10


def draw_curves(figure: Figure, runs: Sequence[Run]) -> None:
    """KKT violation, objective and exact zeros. A run keeps the colour of its place in `runs`."""
    fits = [(n, run, run.fit) for n, run in enumerate(runs) if run.fit and run.fit.history]
    legend_rows = -(-len(fits) // 3) if len(runs) > 1 else 0
    figure.set_size_inches(11, 3.1 + 0.22 * legend_rows)
    kkt, objective, zeros = figure.subplots(1, 3, sharex=True)
    ends = [fit.history[-1].seconds for _, _, fit in fits]
    log_time = 0 < _LOG_TIME_RATIO * min(ends) < max(ends)
    lowest = [min(line.objective for line in fit.history) for _, _, fit in fits]
    shared = same_data(runs)
    for (n, run, fit), own_lowest in zip(fits, lowest, strict=True):
        picks = np.unique(np.geomspace(1, len(fit.history), _MOST_POINTS).round().astype(int)) - 1
        lines = [fit.history[k] for k in picks if fit.history[k].seconds > 0 or not log_time]
        base = min(lowest) if shared else own_lowest
        entries = sum(factor.size for factor in run.model.factors)
        for axes, values in (
            (kkt, _positive([line.kkt for line in lines])),
            (objective, _positive([line.objective - base for line in lines])),
            (zeros, [line.zeros / entries for line in lines]),
        ):
            axes.plot(
                [line.seconds for line in lines],
                values,
                color=COLORS[n % len(COLORS)],
                linestyle=_DASHES[n // len(COLORS) % len(_DASHES)],
                linewidth=1.5,
                marker="." if len(lines) < 20 else "",
            )
    for tol in {fit.options.tol for _, _, fit in fits}:
        kkt.axhline(tol, color=MUTED, linestyle=":", linewidth=1)
        kkt.annotate(
            "tolerance",
            (0.02, tol),
            (0, 3),
            ("axes fraction", "data"),
            "offset points",
            color=MUTED,
        )
    kkt.set_title("KKT violation")
    objective.set_title("Objective, above the lowest reached")
    zeros.set_title("Exact zeros in the factors")
    zeros.set_ylim(-0.02, 1.02)
    zeros.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (kkt, objective):
        _logarithmic(axes, "y")
    if log_time:
        _logarithmic(kkt, "x")
    else:
        kkt.set_xlim(left=0)
    for axes in (kkt, objective, zeros):
        axes.set_xlabel("seconds")
        axes.grid(True)
    if legend_rows:
        legend = figure.legend(
            zeros.lines, ["run"] * len(fits), loc="outside lower center", ncols=3
        )
        # Set afterwards: Matplotlib leaves out a label that starts with an underscore.
        for text, (_, run, _) in zip(legend.get_texts(), fits, strict=True):
            text.set_text(visible(run.name, 44))


def _positive(values: list[float]) -> list[float]:
    return [value if 0 < value < np.inf else np.nan for value in values]


def _logarithmic(axes: Axes, which: str) -> None:
    """A log scale with plain ticks: Matplotlib's own are formulas, which are switched off."""
    if which == "y" and not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_ylim(0.1, 10)
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(FuncFormatter(_tick))
    low, high = axis.get_view_interval()
    axis.set_minor_formatter(FuncFormatter(_tick) if high < 10 * low else NullFormatter())


def _tick(value: float, _: object) -> str:
    mantissa, exponent = f"{value:e}".split("e")
    return f"{value:g}" if 0.01 <= value <= 1000 else f"{float(mantissa):g}e{int(exponent)}"
