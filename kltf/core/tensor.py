"""The sparse count tensor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kltf.core.arrays import Array, Floats, Indices


@dataclass(frozen=True, eq=False)
class Tensor:
    """Counts by several keys. Only the nonzeros are held.

    `coords` is C-contiguous, of shape (order, nonzeros), and counts from 0. The nonzeros are
    sorted by mode 1, then mode 2 and so on; no cell occurs twice; every value is positive.
    `labels[n][i]` names index i of mode n. `positional` says that a shape was declared, so that
    the labels are positions. `notes` says what the reader decided or mended.
    """

    coords: Indices
    values: Floats
    modes: tuple[str, ...]
    labels: tuple[Array, ...]
    positional: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def from_coords(
        cls,
        coords: ArrayLike,
        values: ArrayLike,
        shape: Sequence[int] | None = None,
        modes: Sequence[str] | None = None,
    ) -> Tensor:
        """Build a tensor from indices of shape (order, nonzeros) that count from 0."""
        cells, which = np.unique(np.asarray(coords), axis=1, return_inverse=True)
        sums = np.bincount(which.ravel(), np.asarray(values, np.float64))
        sizes = cells.max(axis=1) + 1 if shape is None else shape
        return cls(
            np.ascontiguousarray(cells[:, sums > 0], np.int32),
            sums[sums > 0],
            tuple(modes or (f"mode{n + 1}" for n in range(len(sizes)))),
            tuple(np.arange(1, size + 1) for size in sizes),
            positional=True,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.labels)

    @property
    def order(self) -> int:
        return len(self.modes)

    @property
    def nonzeros(self) -> int:
        return len(self.values)

    @property
    def total(self) -> float:
        return float(self.values.sum())
