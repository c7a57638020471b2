"""One thread's buffers. They are made once, and hold one row at a time."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kltf.core.arrays import Array
from kltf.core.compiler.simd import VECTOR_BYTES
from kltf.core.limits import MAX_ORDER

TILE = 32  # nonzeros whose dense products are formed together, and stay in the level-1 cache
SCAN_TILE = 64  # the same for a pass that keeps no products
SLACK = 2 * TILE  # buffers are written in whole tiles and vectors, past a row's end


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Zeros that start on a cache line. Pages that are never touched cost no memory."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + VECTOR_BYTES, np.uint8)
    skip = -raw.ctypes.data % VECTOR_BYTES
    return raw[skip : skip + size].view(dtype).reshape(shape)


def longest_buffered_row(width: int) -> int:
    """The nonzeros that a workspace holds at most; about 32 MB of dense products."""
    return min(max(2**22 // width, 1024), 2**16)


class Workspace(NamedTuple):
    """The row problem's arrays; `Products` says what each holds."""

    tile: Array
    per_nonzero: Array
    entries: Array
    owners: Array
    columns: Array
    places: Array
    scratch: Array  # the job's own vectors

    @staticmethod
    def make(capacity: int, width: int, vectors: int, dtype: Any) -> Workspace:
        room = -(-capacity // TILE) * TILE + SLACK
        return Workspace(
            tile=aligned_zeros((SCAN_TILE, width), dtype),
            per_nonzero=aligned_zeros((3, room), dtype),
            entries=aligned_zeros((2, room * width), dtype),
            owners=aligned_zeros((room * width,), np.int32),
            columns=aligned_zeros((2, width + SLACK), np.int64),
            places=aligned_zeros((2, TILE * max(MAX_ORDER, width + 8)), np.int64),
            scratch=aligned_zeros((vectors, width), dtype),
        )
