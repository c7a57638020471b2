"""What a component's card shows, on the page and in the figure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.model import Model
from kltf.core.options import mode_numbers
from kltf.io.messages import counted
from kltf.io.report.ordered import Axis, find_axis
from kltf.io.report.wording import percent, shown, visible


@dataclass(frozen=True, eq=False)
class Panel:
    """One mode of one component: its leading labels or, with an `axis`, its whole profile."""

    mode: str
    names: list[str]
    shares: list[float]
    caption: str
    axis: Axis | None = None


@dataclass(frozen=True, eq=False)
class Card:
    number: int
    weight: float
    share: float
    panels: list[Panel]


def labels_of(model: Model) -> tuple[Array, ...]:
    return model.labels or tuple(np.arange(1, size + 1) for size in model.shape)


def by_weight(model: Model) -> list[int]:
    """The components' numbers, from 1, heaviest first."""
    return (np.argsort(-model.weights, kind="stable") + 1).tolist()


def find_axes(model: Model, ordered: Sequence[str | int] | None) -> list[Axis | None]:
    """An axis for exactly the `ordered` modes or, without them, for those that look ordered."""
    chosen = range(model.order) if ordered is None else mode_numbers(ordered, model.modes)
    return [
        find_axis(mode, labels, insist=ordered is not None) if n in chosen else None
        for n, (mode, labels) in enumerate(zip(model.modes, labels_of(model), strict=True))
    ]


def make_cards(
    model: Model, numbers: Sequence[int], axes: Sequence[Axis | None], top: int, width: int
) -> list[Card]:
    """Cards with `top` labels for each unordered mode, cut to `width` characters."""
    total = float(model.weights.sum()) or 1.0
    modes = list(zip(map(visible, model.modes), model.factors, labels_of(model), axes, strict=True))
    cards = []
    for number in numbers:
        panels = [
            _leaders(mode, factor[:, number - 1], labels, top, width)
            if axis is None
            else _profile(mode, factor[:, number - 1], axis)
            for mode, factor, labels, axis in modes
        ]
        weight = float(model.weights[number - 1])
        cards.append(Card(number, weight, weight / total, panels))
    return cards


def _leaders(mode: str, column: Floats, labels: Array, top: int, width: int) -> Panel:
    rows = np.flatnonzero(column)
    values, held = column[rows], len(rows)
    if held > top:
        rows = rows[values >= np.partition(values, -top)[-top]]
    rows = rows[np.argsort(-column[rows], kind="stable")[:top]]
    shares = column[rows].tolist()
    rest = max(float(values.sum()) - sum(shares), np.finfo(float).tiny)
    caption = f"{held - top:,} more hold {percent(rest)}" if held > top else "no others"
    if held == top + 1:
        caption = caption.replace("hold", "holds")
    return Panel(mode, shown(labels[rows], width), shares, caption)


def _profile(mode: str, column: Floats, axis: Axis) -> Panel:
    heights = axis.profile(column)
    peak = int(heights.argmax())
    if heights.min() >= 0.75 * heights[peak]:
        caption = "steady throughout"
    else:
        caption = f"peaks at {axis.names[peak]}"
    if axis.steps[0] > 1:
        caption += f"; a bar averages {counted(int(axis.steps[0]), 'step')}"
    if missing := float(column[axis.bars < 0].sum()):
        caption += f"; {percent(missing)} missing"
    return Panel(mode, axis.names, heights.tolist(), caption, axis)
