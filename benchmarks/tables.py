"""Markdown tables that also read well in a terminal, and the figures in their cells."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from statistics import median


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [[str(cell).replace("|", "\\|") for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def spread(values: Iterable[float], show: Callable[[float], str] = figure) -> str:
    """The median, and the range if there is one to see."""
    ordered = sorted(values)
    middle, low, high = show(median(ordered)), show(ordered[0]), show(ordered[-1])
    return middle if low == high else f"{middle} ({low} to {high})"


def power(value: float) -> str:
    """1e-3, not 0.001 or 1e-03."""
    return f"{value:.0e}".replace("e-0", "e-") if value < 1 else f"{value:g}"


def words(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))
