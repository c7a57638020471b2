"""Putting known patterns and the data on the same rows.

A label that only the patterns have stays, since they expect counts there. One to which they give
nothing is left to the new components; with none of those it has no rate, and is left out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.compare.align import match_labels
from kltf.core.errors import ModelError
from kltf.core.labels import as_text, natural_order, some, text_labels


class Patterns(NamedTuple):
    """Columns that sum to 1. Without `labels`, their rows are the data's."""

    labels: Array | None
    columns: Floats


def on_shared_rows(patterns: Patterns, mode: str, labels: Array, alone: bool) -> Patterns:
    """The patterns on the labels that the fit will have. `alone`: there is no new component."""
    own, columns = patterns
    if own is None and len(columns) != len(labels):
        raise ModelError(
            f"the known patterns have no labels, so rows are matched by position, but they have "
            f"{len(columns):,} rows against {len(labels):,} labels of {mode}"
        )
    own = labels if own is None else own
    used = columns.any(axis=1)
    rows = match_labels(own[used], labels)
    if (rows < 0).all():
        raise ModelError(
            f"the known patterns have none of the labels of {mode!r}: the data has "
            f"{some(as_text(labels[:4]))}, and they have {some(as_text(own[:4]))}"
        )
    lacking = np.setdiff1d(np.arange(used.sum()), rows)
    if alone:
        labels, rows = labels[rows >= 0], rows[rows >= 0]
    if len(lacking):
        labels, order = _united(labels, own[used][lacking])
        rows = np.concatenate([rows, lacking])[order]
    return Patterns(labels, columns[used][rows] * (rows >= 0)[:, None])


def _united(first: Array, second: Array) -> tuple[Array, Array]:
    """Both in the order that a reader would give them, and the permutation that does it."""
    kinds = {first.dtype.kind, second.dtype.kind}
    if kinds <= set("iuf") or kinds == {"M"}:
        both = np.concatenate([first, second])
        order = np.argsort(both, kind="stable")
    else:
        both = text_labels(as_text(first) + as_text(second))
        order = np.array(natural_order(both.tolist()))
    return both[order], order
