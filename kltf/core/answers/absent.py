"""The cells of highest expected count among those that are wanted, without the dense tensor.

A beam search fixes one mode after another. No cell that starts with some labels has a higher rate
than their products give with the largest entry of each later column. So the answer is certain once
all that fell out of the beam is bounded by the lowest cell found; until then, the beam is widened.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kltf.core.arrays import Array, Floats, Indices
from kltf.core.model import Model

Expect = Callable[[Indices], Floats]

_CHUNK = 1 << 18
_FIRST_WIDTH = 32
_WIDENING = 4
_MOST_HELD = 1 << 24  # products in the beam
_ROUNDING = 1e-12


class Search(NamedTuple):
    """Cells by falling expected count. Unless `certain`, a higher one may have been missed."""

    coords: Indices
    certain: bool


class _Beam(NamedTuple):
    coords: Indices
    values: Floats
    dropped: float  # the highest bound that did not fit in
    work: int


def highest(model: Model, expect: Expect, count: int, effort: float) -> Search:
    """`expect` gives at most the model's rate, and 0 for a cell that is not wanted.

    `effort` limits the number of bounds that are computed, once `count` cells are found.
    """
    width, floor, work = _FIRST_WIDTH, 0.0, 0
    coords, values = np.empty((model.order, 0), np.int32), np.empty(0)
    while True:
        beam = _search(model, expect, count, width, floor)
        coords, first = np.unique(np.hstack([coords, beam.coords]), axis=1, return_index=True)
        values = np.concatenate([values, beam.values])[first]
        best = np.argsort(-values, kind="stable")[:count]
        coords, values = coords[:, best], values[best]
        if full := len(values) == count:
            floor = float(values[-1])
        certain = beam.dropped <= floor * (1 + _ROUNDING)
        width, work = width * _WIDENING, work + beam.work
        spent = full and work + _WIDENING * beam.work > effort
        if certain or spent or width > max(_MOST_HELD // model.rank, _WIDENING * count):
            return Search(coords, certain)


def _search(model: Model, expect: Expect, count: int, width: int, floor: float) -> _Beam:
    modes = np.argsort(model.shape, kind="stable")  # the longest last: it never enters the beam
    back, tops = np.argsort(modes), np.array([model.factors[n].max(axis=0) for n in modes])
    coords, products = np.empty((0, 1), np.int32), model.weights[None]
    dropped, work = 0.0, 0
    for depth, mode in enumerate(modes):
        factor, last = model.factors[mode], depth == len(modes) - 1
        reach = products * tops[depth + 1 :].prod(axis=0)
        labels = np.flatnonzero(factor @ reach.max(axis=0, initial=0) > floor).astype(np.int32)
        columns, room = factor[labels].T, count if last else width
        kept, values, least = np.empty((2, 0), np.int32), np.empty(0), floor
        step = max(1, _CHUNK // max(len(labels), 1))
        for start in range(0, len(reach), step):
            bounds = reach[start : start + step] @ columns
            work += bounds.size
            rows, found = np.divmod(passed := np.flatnonzero(bounds > least), len(labels) or 1)
            new, own = np.array([rows + start, labels[found]], np.int32), bounds.ravel()[passed]
            if last:
                own = expect(np.vstack([coords[:, new[0]], new[1]])[back])
            kept, values = np.hstack([kept, new]), np.concatenate([values, own])
            best = _largest(values, room, floor)
            kept, values = kept[:, best], values[best]
            if len(values) == room:
                least = float(values.min())
        if not last and len(values) == room:
            dropped = max(dropped, least)
        order = np.argsort(-values, kind="stable")
        kept, values = kept[:, order], values[order]
        coords = np.vstack([coords[:, kept[0]], kept[1]])
        products = products[kept[0]] * factor[kept[1]]
    return _Beam(coords[back], values, dropped, work)


def _largest(values: Floats, count: int, floor: float) -> Array:
    above = np.flatnonzero(values > floor)
    return above if len(above) <= count else above[np.argpartition(-values[above], count)[:count]]
