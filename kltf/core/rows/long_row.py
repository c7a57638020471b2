"""A row too long for the workspace: streamed in pieces, which threads can share.

The pieces depend on the row alone and are summed in order, so threads change no bit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from kltf.core.arrays import Array
from kltf.core.rows.batch import Nonzeros, open_row
from kltf.core.rows.jit import kernel
from kltf.core.rows.machine import flush_subnormals, restore_float_mode
from kltf.core.rows.workspace import Workspace

Task = Callable[[int, Workspace], Any]
Mapper = Callable[[Task, int], list[Any]]  # runs a task on pieces 0, 1, ...; results in order

_WAVE = 64  # pieces whose partial sums are held at once
_PIECES_BY = 8  # the number of pieces is a multiple of this, to divide evenly among threads


class LongRow:
    """A `Problem` over the nonzeros from `first` to `last`."""

    def __init__(self, data: Nonzeros, first: int, last: int, capacity: int, each: Mapper) -> None:
        pieces = -(-(last - first) // (capacity * _PIECES_BY)) * _PIECES_BY
        self._cuts = [first + (last - first) * k // pieces for k in range(pieces + 1)]
        self._data, self._each = data, each
        self._point = np.zeros(0)

    def _add_up(self, piece: Callable[..., float], out: Array, *arguments: Any) -> float:
        def task(k: int, work: Workspace) -> tuple[float, Array]:
            part = np.zeros_like(out)
            return piece(self._data, work, *self._cuts[wave + k :][:2], part, *arguments), part

        out[:], value = 0, 0.0
        for wave in range(0, len(self._cuts) - 1, _WAVE):
            for number, part in self._each(task, min(_WAVE, len(self._cuts) - 1 - wave)):
                value += number
                out += part
        return np.float64(value)

    def empty(self) -> bool:
        return False

    def scan(self, b: Array, floor: float, phi: Array, sums: bool, logs: bool) -> float:
        return self._add_up(_scan, phi, b, float(floor), sums, logs)

    def gather(self) -> None:
        """Every pass forms its own products."""

    def move_to(self, b: Array, phi: Array) -> None:
        self._point = b.copy()
        self.scan(b, 0.0, phi, True, False)

    def hessian(self, free: Array, count: int, out: Array) -> None:
        self._add_up(_hessian, out, self._point, free, count)

    def gain(self, step: Array) -> float:
        return self._add_up(_gain, np.empty_like(step), self._point, step)


@kernel
def _scan(
    data: Nonzeros,
    work: Workspace,
    first: int,
    last: int,
    phi: Array,
    b: Array,
    floor: float,
    sums: bool,
    logs: bool,
) -> float:
    float_mode = flush_subnormals()
    likelihood = open_row(data, work, first, last).scan(b, floor, phi, sums, logs)
    restore_float_mode(float_mode)
    return likelihood


@kernel
def _hessian(
    data: Nonzeros,
    work: Workspace,
    first: int,
    last: int,
    out: Array,
    b: Array,
    free: Array,
    n: int,
) -> float:
    row = open_row(data, work, first, last)
    row.gather()
    row.move_to(b, out[0])
    row.hessian(free, n, out)
    return 0.0


@kernel
def _gain(
    data: Nonzeros, work: Workspace, first: int, last: int, phi: Array, b: Array, step: Array
) -> float:
    row = open_row(data, work, first, last)
    row.gather()
    row.move_to(b, phi)
    return row.gain(step)
