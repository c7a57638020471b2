"""A block of a wide table, split without a look at each column: most of its fields are `0`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kltf.core.arrays import Array
from kltf.io import arrow

Split = tuple[list[pa.Array], Array]  # the label columns and the other fields; and their places


def split_tidy(
    text: bytes, delimiter: str, width: int, labels: Sequence[int], counts: Array
) -> Split | None:
    """None unless each line has `width` fields, and quotes only enclose whole plain fields."""
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    text = text.strip(b"\n") + b"\n"
    data = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero((data == ord(delimiter)) | (data == ord("\n"))).astype(np.int32)
    rows = len(ends) // width
    if len(ends) % width or text.count(b"\n") != rows:
        return None
    if (data[ends[width - 1 :: width]] != ord("\n")).any():
        return None
    starts = np.concatenate([np.zeros(1, np.int32), ends + 1])
    lengths = ends - starts[:-1]
    if not lengths[::width].all() or (delimiter == " " and (b"\t" in text or not lengths.all())):
        return None
    zero = ((lengths == 1) & (data[ends - 1] == ord("0"))).reshape(rows, width)
    spans = pa.Array.from_buffers(
        pa.binary(), len(ends), [None, *map(pa.py_buffer, (starts, text))]
    )

    def fields(numbers: Array) -> pa.Array:
        found = pc.binary_slice(spans.take(arrow.from_numpy(numbers)), 0, -1)
        if (arrow.text_buffers(found)[1] == ord('"')).any():
            return pc.replace_substring_regex(found, '^ *"([^"]*)"$', r"\1")
        return found

    together = counts[-1] - counts[0] == len(counts) - 1
    at = np.flatnonzero(~zero[:, slice(counts[0], counts[-1] + 1) if together else counts])
    row, column = np.divmod(at, len(counts))
    columns = [*(fields(np.arange(rows) * width + n) for n in labels)]
    columns.append(fields(row * width + counts[column]))
    quoted = b'"' in text and any((arrow.text_buffers(c)[1] == ord('"')).any() for c in columns)
    return None if quoted else (columns, at)


def split_records(records: Iterable[list[str]], labels: Sequence[int], counts: Array) -> Split:
    texts: list[list[str]] = [[] for _ in range(len(labels) + 1)]
    at: list[int] = []
    numbered = list(enumerate(counts.tolist()))
    for row, fields in enumerate(records):
        for own, n in zip(texts, labels, strict=False):
            own.append(fields[n])
        filled = [(k, n) for k, n in numbered if fields[n] != "0"]
        at += (row * len(counts) + k for k, _ in filled)
        texts[-1] += (fields[n] for _, n in filled)
    encoded = ([text.encode("utf-8", "surrogateescape") for text in own] for own in texts)
    return list(map(arrow.binaries, encoded)), np.array(at, np.int64)
