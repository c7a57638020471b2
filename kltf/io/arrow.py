"""Between NumPy and Arrow by their buffers.

`pyarrow.array`, `pyarrow.scalar` and `to_numpy` import pandas wherever it is installed, which
takes longer than reading a small tensor.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from kltf.core.arrays import Array


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_number(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One contiguous array, without dictionary encoding."""
    if isinstance(array, pa.ChunkedArray):
        chunks = [whole(chunk) for chunk in array.chunks] or [whole(pa.nulls(0, array.type))]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    if pa.types.is_dictionary(array.type):
        return whole(array.dictionary).take(array.indices)
    return array.cast(pa.large_string()) if array.type == pa.string_view() else array


def _bits(buffer: pa.Buffer, array: pa.Array) -> Array:
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def valid(array: pa.Array) -> Array:
    """True where the array is not null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count == 0)
    return _bits(array.buffers()[0], array)


def to_numpy(array: pa.Array) -> Array:
    """Numbers, booleans, dates or timestamps; a view where possible. Nulls hold anything."""
    kind = array.type
    if pa.types.is_boolean(kind):
        return _bits(array.buffers()[1], array) if len(array) else np.empty(0, bool)
    if pa.types.is_date(kind):
        return to_numpy(array.cast(pa.date32()).view(pa.int32())).astype("datetime64[D]")
    if pa.types.is_timestamp(kind):
        return to_numpy(array.view(pa.int64())).view(f"datetime64[{kind.unit}]")
    letter = "f" if pa.types.is_floating(kind) else "i" if pa.types.is_signed_integer(kind) else "u"
    dtype = np.dtype(f"{letter}{kind.bit_width // 8}")
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def from_numpy(values: Array, present: Array | None = None) -> pa.Array:
    """The inverse of `to_numpy`, with nulls where `present` is false."""
    kind = pa.from_numpy_dtype(values.dtype)
    if values.dtype.kind == "b":
        data = np.packbits(values, bitorder="little")
    elif values.dtype.kind == "M":
        data = values.astype(np.int32 if kind == pa.date32() else np.int64)
    else:
        data = np.ascontiguousarray(values)
    mask = None if present is None else pa.py_buffer(np.packbits(present, bitorder="little"))
    return pa.Array.from_buffers(kind, len(values), [mask, pa.py_buffer(data)])


def binaries(fields: Sequence[bytes]) -> pa.Array:
    ends = np.zeros(len(fields) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, fields), np.int64, len(fields)), out=ends[1:])
    small = ends[-1] < 2**31
    kind, offsets = (pa.binary(), ends.astype(np.int32)) if small else (pa.large_binary(), ends)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(fields))]
    return pa.Array.from_buffers(kind, len(fields), buffers)


def strings(texts: Sequence[str]) -> pa.Array:
    fields = binaries([text.encode("utf-8", "replace") for text in texts])
    return fields.view(pa.string() if fields.type == pa.binary() else pa.large_string())


def text_scalar(text: str, kind: pa.DataType | None = None) -> pa.Scalar:
    return strings([text]).cast(kind or pa.string())[0]


def text_buffers(array: pa.Array) -> tuple[Array, Array]:
    """The offsets (one more than there are strings) and the bytes that they point into."""
    dtype = np.dtype(np.int64 if array.type == pa.large_string() else np.int32)
    _, offsets, data = array.buffers()
    if not len(array):
        return np.zeros(1, dtype), np.empty(0, np.uint8)
    return (
        np.frombuffer(offsets, dtype, len(array) + 1, array.offset * dtype.itemsize),
        np.frombuffer(data or b"", np.uint8),
    )


def parsed(fields: pa.Array, kind: pa.DataType) -> Array | None:
    """Binary fields as numbers, or None. Each field that fails is slow, so a sample goes first."""
    texts = fields.view(pa.string())
    try:
        texts.take(from_numpy(np.arange(0, len(texts), len(texts) // 64 + 1))).cast(kind)
        return to_numpy(texts.cast(kind))
    except pa.ArrowInvalid:
        return None


def pooled(values: Array, dtype: type) -> Array:
    """A copy in Arrow's memory pool, which, unlike malloc, gives small blocks back on request."""
    copy: Array = np.frombuffer(pa.allocate_buffer(len(values) * np.dtype(dtype).itemsize), dtype)
    copy[:] = values
    return copy


def release_memory() -> None:
    pa.default_memory_pool().release_unused()
