"""The nonzeros of a tensor, grouped by the rows of one mode."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kltf.core.arrays import Array, Floats, Indices
from kltf.core.rows.jit import kernel


class Layout(NamedTuple):
    """Row i has the nonzeros from `starts[i]` to `starts[i + 1]`."""

    starts: Array  # int64, so safe past 2^31 nonzeros
    index: Indices  # (order - 1, nonzeros): the indices in the other modes, in their order
    values: Floats

    @staticmethod
    def of(coords: Indices, values: Floats, mode: int, size: int) -> Layout:
        """Group by `mode`, keeping the order within a row. Sorted data is not copied for mode 0."""
        coords, values = _plain(coords, np.int32), _plain(values, np.float64)
        starts = np.zeros(size + 1, np.int64)
        in_order = _count(coords[mode], starts)
        np.cumsum(starts, out=starts)
        if mode == 0 and in_order:
            return Layout(starts, coords[1:], values)
        layout = Layout(starts, np.empty_like(coords[1:]), np.empty_like(values))
        _distribute(coords, values, mode, starts.copy(), layout.index, layout.values)
        return layout

    def marginal(self) -> Floats:
        """Each row's total count."""
        filled = self.starts[:-1] < self.starts[1:]
        sums = np.zeros(len(filled))
        sums[filled] = np.add.reduceat(self.values, self.starts[:-1][filled])
        return sums


def _plain(array: Array, dtype: type) -> Array:
    # Kernels are compiled for writable, contiguous arrays; any other kind would compile anew.
    return np.require(array, dtype, ["C", "W", "A"])


@kernel
def _count(rows: Indices, counts: Array) -> bool:
    in_order, previous = True, 0
    for row in rows:
        counts[row + 1] += 1
        in_order &= row >= previous
        previous = row
    return in_order


@kernel
def _distribute(
    coords: Indices, values: Floats, mode: int, places: Array, index: Indices, out: Floats
) -> None:
    for j in range(len(values)):
        place = places[coords[mode, j]]
        places[coords[mode, j]] = place + 1
        out[place] = values[j]
        for other in range(len(index)):
            index[other, place] = coords[other + (other >= mode), j]
