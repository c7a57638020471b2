"""Labels to and from Arrow, keeping their type."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from kltf.core.arrays import Array
from kltf.core.labels import MISSING, as_text, text_labels
from kltf.io import arrow


def to_arrow(labels: Array) -> pa.Array:
    if labels.dtype.kind == "M":
        unit = np.datetime_data(labels.dtype)[0]
        held = {"Y": "D", "M": "D", "W": "D", "h": "s", "m": "s"}.get(unit, unit)
        return arrow.from_numpy(labels.astype(f"datetime64[{held}]"))
    if labels.dtype.kind in "biuf":
        return arrow.from_numpy(labels)
    return arrow.strings(as_text(labels))


def from_arrow(array: pa.Array | pa.ChunkedArray) -> Array:
    """Integers become int64, and timestamps take the coarsest exact unit from seconds down."""
    array = arrow.whole(array)
    kind = array.type
    if array.null_count:
        texts = np.full(len(array), MISSING, object)
        if array.null_count < len(array):
            texts[arrow.valid(array)] = as_text(from_arrow(array.drop_null()))
        return texts
    if pa.types.is_timestamp(kind):
        return coarsest(arrow.to_numpy(array))
    if pa.types.is_integer(kind):
        numbers = arrow.to_numpy(array)
        return numbers.astype(np.int64 if numbers.max(initial=0) < 2**63 else np.uint64)
    if pa.types.is_floating(kind):
        return arrow.to_numpy(array).astype(np.float64)
    if pa.types.is_boolean(kind) or pa.types.is_date(kind):
        return arrow.to_numpy(array).copy()
    return text_labels(array.cast(pa.large_string()).to_pylist())


def coarsest(times: Array) -> Array:
    for unit in ("s", "ms", "us"):
        rounded = times.astype(f"datetime64[{unit}]")
        if (rounded == times).all():
            return rounded
    return times.copy()
