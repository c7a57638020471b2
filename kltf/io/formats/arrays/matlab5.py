"""The `.mat` files before version 7.3. SciPy reads them, once their structure is found sound.

SciPy allocates whatever sizes a file declares, and crashes on an unknown type of element.
"""

from __future__ import annotations

import io
import math
import os
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any

from kltf.core.errors import DataError, KltfError
from kltf.io.messages import reason
from kltf.io.system.memory import require_memory
from kltf.io.text.decompress import Source

_HEADER = 128  # bytes
_MATRIX, _COMPRESSED = 14, 15  # types of element
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE = 1, 2, 3, 4, 5  # classes of array; numbers go up to 15
_OPAQUE = 17
_COMPLEX = 1 << 11  # among an array's flags


def version(source: Source) -> float | None:
    """Version 4 has no mark, so its name has to tell."""
    with source.path.open("rb") as file:
        head = file.read(_HEADER)
    if head[124:] in (b"\0\2IM", b"\2\0MI") or head.startswith(b"MATLAB 7.3 MAT-file"):
        return 7.3
    if head[124:] in (b"\0\1IM", b"\1\0MI") or (head.startswith(b"MATLAB 5.0 MAT-file")):
        return 5
    return (
        4 if source.where.lower().endswith(".mat") and 0 in head[:4] and b"\0\0" in head else None
    )


def load(source: Source, wanted: str | None) -> dict[str, Any]:
    """The variables that may hold numbers; only the `wanted` one, if it is there."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    variables: dict[str, Any] = {}
    try:
        with source.path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            for part in _variables(file, source) if version(source) == 5 else [file]:
                found = {k: v for k, v in loadmat(part).items() if not k.startswith("__")}
                if wanted in found:
                    return found
                variables |= found
    except KltfError:
        raise
    except (
        MatReadError, ValueError, TypeError, LookupError, ArithmeticError, OSError, struct.error,
        zlib.error, RecursionError, MemoryError,
    ) as error:  # fmt: skip
        raise DataError(f"{source.where}: is truncated or damaged ({reason(error)}).") from None
    return variables


def _variables(file: IO[bytes], source: Source) -> Iterator[IO[bytes]]:
    """Each as an uncompressed file of its own."""
    header, end = file.read(_HEADER), os.fstat(file.fileno()).st_size
    if len(header) < _HEADER:
        raise ValueError("it ends within its header")
    order = "<" if header.endswith(b"IM") else ">"
    while tag := file.read(8):
        kind, size = struct.unpack(order + "II", tag)
        if size > end - file.tell():
            raise ValueError("it ends within a variable")
        require_memory(3 * size, f"{source.where}: reading it")
        content = file.read(size)
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            kind, size = struct.unpack(order + "II", tag := stream.decompress(content, 8))
            require_memory(3 * size, f"{source.where}: unpacking it")
            content = stream.decompress(stream.unconsumed_tail, size + 8)
            if not stream.eof:
                raise ValueError("a variable does not end where it says")
        if kind != _MATRIX:
            raise ValueError("an element is no array")
        if _check(memoryview(content), order) in (_STRUCT, _OBJECT, *range(_SPARSE, 16)):
            content = b"".join([header, tag, content])
            yield io.BytesIO(content)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(content):
        kind, size = struct.unpack_from(order + "II", content, at)
        start, after = at + 8, at + 8 + size + -size % 8
        if kind >> 16:  # up to four bytes share the tag
            kind, size, start, after = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        if start + size > min(len(content), after) or kind not in (*_PLAIN, _MATRIX):
            raise ValueError("an element has a wrong type or size")
        yield kind, content[start : start + size]
        at = after


def _check(content: memoryview, order: str) -> int:
    """Return the array's class. Its parts are flags, sizes and a name, and then the values."""
    parts = list(_elements(content, order))
    if not parts:
        return 0
    flags, _ = struct.unpack(order + "II", parts[0][1])
    kind, inner = flags & 0xFF, [part for kind, part in parts if kind == _MATRIX]
    if not _CELL <= kind <= _OPAQUE:
        raise ValueError("an array is of no known class")
    for part in inner:
        _check(part, order)
    if kind == _OPAQUE:
        return kind
    count = math.prod(size for (size,) in struct.iter_unpack(order + "I", parts[1][1]))
    if _TEXT <= kind < 16:
        needed = 4 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX and kind != _TEXT)
        if inner or len(parts) < needed:
            raise ValueError("an array lacks its values")
    if kind in (_CELL, _STRUCT, _OBJECT, _TEXT) and count > max(len(content), 1 << 16):
        raise ValueError("an array is shorter than it says")
    return int(kind)
