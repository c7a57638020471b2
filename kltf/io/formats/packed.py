"""A binary file that was compressed as a whole, such as `cells.h5ad.gz`."""

from __future__ import annotations

import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from kltf.core.errors import DataError, LimitError
from kltf.io.formats import parquet
from kltf.io.formats.arrays import hdf5, npy
from kltf.io.formats.records import ipc
from kltf.io.system.atomic import writing
from kltf.io.system.memory import format_bytes
from kltf.io.text.decompress import Source

_BINARY = (parquet.MAGIC, hdf5.MAGIC, npy.MAGIC, *ipc.MAGICS, b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")


def is_packed(source: Source) -> bool:
    """What is often found packed, and cannot be read, is refused by name."""
    with closing(source.raw_chunks()) as chunks:
        first = next(chunks)
    if first[257:262] == b"ustar":
        raise DataError(f"{source.where}: is a tar archive. Unpack it, and give its folder.")
    if first.startswith((b"X\n\0\0\0", b"RDX2\nX\n", b"RDX3\nX\n")):
        raise DataError(f"{source.where}: is a file of R. Save the counts as text, .mtx or .h5ad.")
    return first.startswith(_BINARY) and not first.startswith(source.magic)


def unpacked(source: Source) -> Source:
    """Its readers must seek, so it goes to a temporary file."""
    with writing("a temporary file"):
        folder = source.stack.enter_context(tempfile.TemporaryDirectory(prefix="kltf-"))
        path, room = Path(folder, "data"), shutil.disk_usage(folder).free // 2
        with path.open("wb") as file:
            for chunk in source.raw_chunks():
                if file.write(chunk) and file.tell() > room:
                    raise LimitError(
                        f"{source.where}: unpacks to over {format_bytes(room)}, half of the room "
                        "for temporary files. Unpack it elsewhere."
                    )
    inner = Source(path, source.where)
    source.stack.enter_context(inner.stack)
    return inner
