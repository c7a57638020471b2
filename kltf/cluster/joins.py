"""Modes that join columns: the workers say which combinations occur, and then number them alike."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kltf.cluster.tasks import Held
from kltf.core.arrays import Array
from kltf.io.tabular.modes import Mode, join, spans_of


def _distinct(modes: Sequence[Mode], held: Held) -> list[tuple[Array, Array, Array]]:
    coords = np.concatenate([held["coords"], held["listed"]], axis=1)
    return [
        np.unique(coords[span], axis=1, return_inverse=True, return_counts=True)
        for span in spans_of(modes)
    ]


def combinations(modes: Sequence[Mode], held: Held) -> list[tuple[Array, Array]]:
    """On a worker. For each mode: the rows of its keys that occur together, and how often."""
    return [(rows, counts) for rows, _, counts in _distinct(modes, held)]


def agree(
    modes: Sequence[Mode], labels: Sequence[Array], by_share: Sequence[list[tuple[Array, Array]]]
) -> tuple[tuple[Array, ...], list[Array], list[list[Array]]]:
    """Each mode's labels and the lengths of its rows; and the row of each share's combinations."""
    joined, lengths, rows = [], [], []
    for n, span in enumerate(spans_of(modes)):
        keys, counts = zip(*(share[n] for share in by_share), strict=True)
        names, own = join(labels[span], list(np.concatenate(keys, axis=1)))
        joined.append(names)
        lengths.append(np.bincount(own, np.concatenate(counts), len(names)))
        rows.append(np.split(own, np.cumsum([len(times) for times in counts])[:-1]))
    return tuple(joined), lengths, [list(share) for share in zip(*rows, strict=True)]


def renumber(modes: Sequence[Mode], rows: list[Array], held: Held) -> Held:
    """On a worker."""
    pairs = zip(rows, _distinct(modes, held), strict=True)
    coords = [own[inverse.ravel()[: len(held["values"])]] for own, (_, inverse, _) in pairs]
    return {"coords": np.array(coords, np.int32), "values": held["values"]}
