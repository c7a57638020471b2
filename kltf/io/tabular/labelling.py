"""From a column's distinct values to a mode's labels, and the row of each value."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kltf.core.arrays import Array
from kltf.core.labels import MISSING, as_text, natural_order, text_labels
from kltf.core.limits import MAX_EXACT
from kltf.io import arrow, labels
from kltf.io.messages import WARNING, shown
from kltf.io.read_options import Reading
from kltf.io.tabular import fields, times
from kltf.io.tabular.choose import Mode
from kltf.io.tabular.times import BadLabel

_MOST_COMPARED = 50_000  # labels that are searched for look-alikes


class Labelling(NamedTuple):
    """`rows` is -1 for a value whose rows are dropped."""

    labels: Array
    rows: Array
    missing: Array
    notes: list[str]


def label(distinct: pa.Array, mode: Mode, reading: Reading) -> Labelling:
    """Raises BadLabel for a value that cannot be one."""
    notes: list[str] = []
    from_text = distinct.type == pa.binary()
    if from_text:
        distinct = fields.as_text(distinct, notes)
    present = _present(distinct)
    where = np.flatnonzero(present)
    kept = distinct.take(arrow.from_numpy(where))
    try:
        values = fields.typed(kept) if from_text else _values(kept, mode, notes)
        if mode.bucket and len(values):
            values = times.bucket(times.as_times(values, reading.date_order), mode.bucket)
    except BadLabel as bad:
        raise BadLabel(int(where[bad.index]), str(bad)) from None
    if from_text and values.dtype == object:
        values = fields.join_equivalents(values)
        notes += _doubts(values, mode)
    names, found = _in_order(values)
    rows = np.full(len(distinct), -1, np.int32)
    rows[where] = found
    if not present.all() and not reading.drop_missing:
        names = text_labels([text for text in as_text(names) if text != MISSING] + [MISSING])
        rows[~present] = len(names) - 1
    return Labelling(names, rows, ~present, notes)


def _present(distinct: pa.Array) -> Array:
    present = arrow.valid(distinct).copy()
    if arrow.is_text(distinct.type):
        present &= arrow.to_numpy(pc.binary_length(distinct)) > 0
    elif pa.types.is_floating(distinct.type):
        present &= ~np.isnan(arrow.to_numpy(distinct))
    return present


def _values(array: pa.Array, mode: Mode, notes: list[str]) -> Array:
    """The values of a typed column. Ids that became floats or decimals are whole numbers again."""
    kind = array.type
    if pa.types.is_timestamp(kind) and kind.tz:
        array = pc.local_timestamp(array) if mode.bucket else array.cast(pa.timestamp(kind.unit))
    if pa.types.is_decimal(kind):
        return fields.typed(array.cast(pa.large_string()))
    if pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind):
        return text_labels([value.hex() for value in array.to_pylist()])
    values = labels.from_arrow(array)
    if values.dtype.kind == "f" and (values == np.rint(values)).all():
        if (np.abs(values) > MAX_EXACT).any():
            notes.append(
                f"{WARNING}{mode.name} holds floats above 2^53, so different ids may have merged"
            )
        elif len(values):
            return values.astype(np.int64)
    return values


def _in_order(values: Array) -> tuple[Array, Array]:
    if values.dtype != object:
        names, rows = np.unique(values, return_inverse=True)
        finer = names.dtype.kind == "M" and names.dtype != "datetime64[D]"
        return labels.coarsest(names) if finer else names, rows
    texts = list(dict.fromkeys(values))
    ordered = [texts[n] for n in natural_order(texts)]
    row_of = {text: row for row, text in enumerate(ordered)}
    return text_labels(ordered), np.array([row_of[text] for text in values], np.int64)


def _doubts(texts: Array, mode: Mode) -> list[str]:
    if len(texts) > _MOST_COMPARED:
        return []
    doubts = []
    if pair := fields.look_alikes(texts):
        doubts.append(f"{mode.name}: {shown(pair[0])} and {shown(pair[1])} are different labels")
    if broken := next((text for text in texts if "\n" in text or "\r" in text), None):
        doubts.append(f"{WARNING}{mode.name}: the quoted label {shown(broken)} spans several lines")
    words = [text for text in texts if not text.lstrip("-").isdecimal()]
    if len(words) == 1 and len(texts) > 3 and words[0] != MISSING:
        doubts.append(
            f"{mode.name}: every label is a number but {shown(words[0])}, so all are text"
        )
    return doubts


def as_positions(labelling: Labelling) -> Array:
    """The index that each distinct value stands for, or -1 where its rows are dropped."""
    names, rows = labelling.labels, labelling.rows
    if names.dtype.kind not in "iu":
        texts = as_text(names)
        bad = next((n for n, t in enumerate(texts) if not (t.isascii() and t.isdecimal())), None)
        if bad is None:
            names = np.array([int(text[:18]) for text in texts], np.int64)
        else:
            cause = f"{shown(texts[bad])} is no index; a declared shape needs whole numbers"
            raise BadLabel(int((rows == bad).argmax()), cause)
    if len(names) and names.min() < 0:
        raise BadLabel(
            int((rows == names.argmin()).argmax()), f"the index {names.min()} is negative"
        )
    return np.append(names.clip(max=2**62).astype(np.int64), -1)[rows]
