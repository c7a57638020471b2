"""What a component's card shows, on the page and in the figure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kltf.core.answers.leaders import Leaders, leaders
from kltf.core.arrays import Array, Floats
from kltf.core.model import Model
from kltf.io.messages import counted
from kltf.io.report.ordered import Axis, find_axis
from kltf.io.report.runs import Modes, Run, chosen_modes, labels_of
from kltf.io.report.wording import percent, shown, visible


@dataclass(frozen=True, kw_only=True)
class View:
    """What the user asked to see of one model. None leaves the choice to the page or figure."""

    numbers: Sequence[int] | None
    top: int
    by: str
    ordered: Modes | None
    mix: Modes | None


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
    stability: float | None
    unstable: bool
    panels: list[Panel]


def by_weight(model: Model) -> list[int]:
    """The components' numbers, from 1, heaviest first."""
    return (np.argsort(-model.weights, kind="stable") + 1).tolist()


def find_axes(model: Model, ordered: Modes | None) -> list[Axis | None]:
    """An axis for exactly the `ordered` modes or, without them, for those that look ordered."""
    chosen = range(model.order) if ordered is None else chosen_modes(ordered, model)
    return [
        find_axis(mode, labels, insist=ordered is not None) if n in chosen else None
        for n, (mode, labels) in enumerate(zip(model.modes, labels_of(model), strict=True))
    ]


def make_cards(
    run: Run, numbers: Sequence[int], axes: Sequence[Axis | None], top: int, width: int, by: str
) -> list[Card]:
    """Cards with `top` labels in the order `by` for each unordered mode, cut to `width`."""
    model, by_mode = run.model, []
    for n, (labels, axis) in enumerate(zip(labels_of(model), axes, strict=True)):
        mode, columns = visible(model.modes[n]), [model.factors[n][:, k - 1] for k in numbers]
        if axis:
            by_mode.append([_profile(mode, column, axis) for column in columns])
        else:
            found = zip(columns, leaders(model, n, numbers, top, by), strict=True)
            by_mode.append([_list(mode, column, labels, best, width) for column, best in found])
    return [
        Card(k, model.weights[k - 1], run.share(k), run.stability(k), k in run.unstable, panels)
        for k, *panels in zip(numbers, *by_mode, strict=True)
    ]


def _list(mode: str, column: Floats, labels: Array, best: Leaders, width: int) -> Panel:
    rows, shares = best.rows[: best.telling], best.shares[: best.telling].tolist()
    others = np.count_nonzero(column) - len(rows)
    rest = percent(max(float(column.sum()) - sum(shares), np.finfo(float).tiny))
    if not shares:
        caption = "no label tells it apart"
    elif others:
        caption = f"{others:,} more {'hold' if others > 1 else 'holds'} {rest}"
    else:
        caption = "no others"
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
