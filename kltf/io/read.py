"""`kltf.read`: tell a file's format by its content, and read it."""

from __future__ import annotations

import csv
import os
from collections.abc import Callable
from pathlib import Path
from typing import Unpack

from kltf.core.errors import DataError
from kltf.core.result import Progress, ProgressCallback
from kltf.core.tensor import Tensor
from kltf.io.formats import delimited, matrix_market, npz, parquet, toolbox
from kltf.io.formats.dialect import sniff
from kltf.io.formats.header import Header
from kltf.io.messages import printable, reason
from kltf.io.read_options import Reading, ReadOptions
from kltf.io.tabular.assemble import assemble
from kltf.io.text.decompress import Source, opened
from kltf.io.text.lines import head

TABLE_OPTIONS = ("modes", "value", "events", "shape", "drop_missing", "decimal", "date_order")


def read(
    path: str | os.PathLike[str],
    *,
    progress: ProgressCallback | None = None,
    **options: Unpack[ReadOptions],
) -> Tensor:
    """Read a file, a folder of Parquet parts, or standard input (`-`).

    The options are those of the command line: `modes`, `value`, `events`, `shape` and
    `drop_missing`; and for text, `header`, `delimiter`, `encoding`, `decimal` and `date_order`.
    The tensor's `notes` say what was decided or mended.

    >>> read("sample_data/tiny.tsv", modes="shop,item")
    Tensor(shop: 3 x item: 4, 9 nonzeros, total 407)
    """
    reading = Reading.of(**options)

    def report(fraction: float) -> None:
        if progress:
            progress(Progress(phase="read", fraction=fraction))

    report(0.0)
    if os.path.isdir(path):
        reading.refuse("Parquet", *TABLE_OPTIONS)
        table = parquet.as_table(parquet.files_in(Path(path)), printable(os.fspath(path)))
        return assemble(table, reading, report)
    with opened(path, reading.encoding) as source:
        if source.magic.startswith(parquet.MAGIC):
            reading.refuse("Parquet", *TABLE_OPTIONS)
            table = parquet.as_table([parquet.File(source.path, source.where, {})], source.where)
            return assemble(table, reading, report)
        if npz.is_npz(source):
            reading.refuse("an .npz file")
            return npz.read_npz(source)
        try:
            return _read_text(source, reading, report)
        except csv.Error as error:
            raise DataError(f"{source.where}: cannot be split: {reason(error)}.") from None


def _read_text(source: Source, reading: Reading, report: Callable[[float], None]) -> Tensor:
    lines = head(source)
    header = Header(source, lines)
    if lines[0].lower().startswith(matrix_market.BANNER):
        return matrix_market.read_matrix_market(lines[0], header, reading, report)
    found = toolbox.read_toolbox(header) or toolbox.read_extended(header)
    if isinstance(found, Tensor):
        reading.refuse("a dense tensor", "encoding")
        return found
    table = found or delimited.as_table(source, sniff(lines, reading, source.where))
    return assemble(table, reading, report)
