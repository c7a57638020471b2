"""The labels that lead a component: the heaviest, or those that tell it from the others."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kltf.core.answers.diagnose import dead_components
from kltf.core.arrays import Array, Floats
from kltf.core.errors import OptionError
from kltf.core.model import Model

ORDERS = ("weight", "distinct")


@dataclass(frozen=True, eq=False)
class Leaders:
    """Rows of a factor, best first, and their `shares` of the component. None is an exact zero.

    In the order `distinct`, only the first `telling` rows have no larger entry elsewhere.
    """

    rows: Array
    shares: Floats
    telling: int


def check_order(by: str) -> None:
    if by not in ORDERS:
        raise OptionError(f"--by takes {' or '.join(ORDERS)}, not {by!r}")


def leaders(
    model: Model, mode: int, numbers: Sequence[int], count: int, by: str = "weight"
) -> Iterator[Leaders]:
    """For each of the components `numbers`, from 1, its `count` best labels. A dead one has none.

    `distinct` ranks an entry a by a log((a + e) / (b + e)), where b is the label's largest entry
    in any other component, and e = 1 / weight is the entry of a single event.
    """
    factor, dead = model.factors[mode], set(dead_components(model))
    if by == "distinct":
        live = [r for r in range(model.rank) if r + 1 not in dead]
        largest, second = _two_largest(factor, live)
    for number in numbers:
        column = factor[:, number - 1]
        rows = np.empty(0, int) if number in dead else np.flatnonzero(column)
        merit = entries = column[rows]
        if by == "distinct":
            rival = np.where(entries == largest[rows], second[rows], largest[rows])
            weight = model.weights[number - 1]
            merit = entries * (np.log1p(weight * entries) - np.log1p(weight * rival))
        best = _best(merit, count)
        yield Leaders(rows[best], entries[best], int((merit[best] > 0).sum()))


def _two_largest(factor: Floats, columns: Sequence[int]) -> tuple[Floats, Floats]:
    largest, second = np.zeros((2, len(factor)))
    for r in columns:
        np.maximum(second, np.minimum(largest, factor[:, r]), out=second)
        np.maximum(largest, factor[:, r], out=largest)
    return largest, second


def _best(merit: Floats, count: int) -> Array:
    """The places of the `count` highest, falling. Ties keep the order of the labels."""
    least = np.partition(merit, -count)[-count] if len(merit) > count else -np.inf
    places = np.flatnonzero(merit >= least)
    return places[np.argsort(-merit[places], kind="stable")[:count]]
