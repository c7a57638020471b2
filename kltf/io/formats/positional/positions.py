"""Labels as positions, for the formats that have no labels."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from kltf.core.arrays import Array, Floats
from kltf.core.model import Model
from kltf.io import arrow
from kltf.io.labels import to_arrow

_LARGEST_FILLED = 10**7  # beyond this, and ten times their number, whole numbers are ids


def are_indices(labels: Array) -> bool:
    if labels.dtype.kind not in "iu" or labels.min() < 0:
        return False
    return bool(labels.max() <= max(_LARGEST_FILLED, 10 * len(labels)))


def positions(labels: Array) -> Array:
    """From 0. Indices keep their gaps; other labels are numbered in their order."""
    if are_indices(labels):
        return labels.astype(np.int64) - min(int(labels.min()), 1)
    return np.arange(len(labels))


def place_factor(model: Model, mode: int) -> Floats:
    """A factor with rows of zeros in the gaps between its indices."""
    if model.labels is None:
        return model.factors[mode]
    rows = positions(model.labels[mode])
    placed = np.zeros((rows.max() + 1, model.rank))
    placed[rows] = model.factors[mode]
    return placed


def label_tables(target: Path, labels: Sequence[Array]) -> dict[Path, pa.Table]:
    """The files beside `target` that say which label each index stands for."""
    listed = {n: names for n, names in enumerate(labels, 1) if not are_indices(names)}
    for n, names in enumerate(labels, 1) if listed else ():
        if n not in listed and names.min() == 0:  # or they would come back one too high
            listed[n] = np.arange(names.max() + 1)
    return {
        target.with_name(f"{target.name}.labels-{n}.tsv"): pa.table(
            [arrow.from_numpy(np.arange(1, len(names) + 1)), to_arrow(names)], ["index", "label"]
        )
        for n, names in sorted(listed.items())
    }
