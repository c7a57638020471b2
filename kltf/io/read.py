"""`kltf.read`: tell a file's format by its content, and take its data to a tensor."""

from __future__ import annotations

import csv
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, Unpack

from kltf.core.errors import DataError
from kltf.core.result import Progress, ProgressCallback
from kltf.core.tensor import Tensor
from kltf.io.formats import matrix_market, npz, parquet, toolbox
from kltf.io.formats.header import Header
from kltf.io.formats.text import delimited
from kltf.io.messages import reason
from kltf.io.read_options import TABLE_OPTIONS, TEXT_OPTIONS, Reading, ReadOptions
from kltf.io.tabular.assemble import from_long
from kltf.io.tabular.choose import choose
from kltf.io.tabular.found import Found
from kltf.io.tabular.matrix import Matrix, from_matrix
from kltf.io.tabular.table import Table
from kltf.io.text.decompress import Source, opened
from kltf.io.text.lines import head

Content = Table | Matrix | Tensor


class Format(NamedTuple):
    """`options` are the fields of `Reading` that mean something for it."""

    name: str
    claims: Callable[[Source], bool]
    open: Callable[[Source, Reading], Content]
    options: tuple[str, ...]


def _parquet(source: Source, _: Reading) -> Table:
    if source.is_folder:
        return parquet.as_table(parquet.files_in(source.path), source.where)
    return parquet.as_table([parquet.File(source.path, source.where, {})], source.where)


def _matrix_market(source: Source, reading: Reading) -> Tensor:
    header = Header(source, head(source))
    return matrix_market.read_matrix_market(head(source)[0], header, reading, lambda _: None)


def _declared(source: Source) -> Table | Tensor | None:
    header = Header(source, head(source))
    return toolbox.read_toolbox(header) or toolbox.read_extended(header)


def _toolbox_or_text(source: Source, reading: Reading) -> Content:
    found = _declared(source)
    if isinstance(found, Tensor):
        reading.refuse("a dense tensor", "encoding")
    return found or delimited.open_text(source, reading)


# The first that claims a source reads it. Those that are not text come first.
FORMATS = (
    Format("Parquet", lambda s: s.magic.startswith(parquet.MAGIC), _parquet, TABLE_OPTIONS),
    Format("an .npz file", npz.is_npz, lambda source, _: npz.read_npz(source), ()),
    Format(
        "Matrix Market",
        lambda source: head(source)[0].lower().startswith(matrix_market.BANNER),
        _matrix_market,
        TEXT_OPTIONS,
    ),
    Format("delimited text", lambda _: True, _toolbox_or_text, TEXT_OPTIONS),
)
FOLDERS = (Format("Parquet", lambda _: True, _parquet, TABLE_OPTIONS),)


def read(
    path: str | os.PathLike[str],
    *,
    progress: ProgressCallback | None = None,
    **options: Unpack[ReadOptions],
) -> Tensor:
    """Read a file, a folder, a glob, or standard input (`-`).

    The options are those of the command line: `modes`, `value`, `events`, `layout`, `ignore`,
    `blank`, `layer`, `shape`, `drop_missing` and `skip_bad_rows`; and for text, `header`,
    `delimiter`, `encoding`, `decimal` and `date_order`. The tensor's `notes` say what was decided
    or mended.

    >>> read("sample_data/tiny.tsv", modes="shop,item")
    Tensor(shop: 3 x item: 4, 9 nonzeros, total 407)
    """
    reading = Reading.of(**options)
    with open_path(path, reading) as (format, content):
        return understand(format, content, reading, progress).whole()


def open_source(source: Source, reading: Reading) -> tuple[Format, Content]:
    format = next(f for f in (FOLDERS if source.is_folder else FORMATS) if f.claims(source))
    reading.refuse(format.name, *format.options)
    return format, format.open(source, reading)


@contextmanager
def open_path(path: str | os.PathLike[str], reading: Reading) -> Iterator[tuple[str, Content]]:
    """The name of the format, and the content, which can be read until the context ends."""
    with opened(path, reading.encoding) as source:
        try:
            format, content = open_source(source, reading)
            yield format.name, content
        except csv.Error as error:
            raise DataError(f"{source.where}: cannot be split: {reason(error)}.") from None


def understand(
    format: str,
    content: Content,
    reading: Reading,
    progress: ProgressCallback | None = None,
    empty_ok: bool = False,
) -> Found:
    """The one way from any format's content to a tensor."""

    def report(fraction: float) -> None:
        if progress:
            progress(Progress(phase="read", fraction=fraction))

    report(0.0)
    if isinstance(content, Tensor):
        found = Found.of(content)
    elif isinstance(content, Matrix):
        found = from_matrix(content, reading, empty_ok)
    else:
        found = from_long(content, choose(content, reading), reading, report, empty_ok)
    format = getattr(content, "format", None) or format
    return replace(found, plan=found.plan._replace(format=format))
