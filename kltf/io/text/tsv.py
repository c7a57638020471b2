"""The delimited text that kltf writes: lossless, and inert in a spreadsheet.

A field with a separator, a quote or a line break is quoted. Text that a spreadsheet would run as
a formula gets an apostrophe in front. One also shields white space at either end from trimming.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from kltf.core.errors import DataError
from kltf.io import arrow
from kltf.io.messages import reason

ROWS = 1 << 16

_START = r"[=+\-@#% \t\r\n]"
_END = r"[ \t\r\n]"


def guard(texts: pa.Array) -> pa.Array:
    texts = pc.replace_substring_regex(texts, rf"(?s)^('*{_START}.*)", r"'\1")
    return pc.replace_substring_regex(texts, rf"({_END}'*)$", r"\1'")


def unguard(texts: pa.Array) -> pa.Array:
    texts = pc.replace_substring_regex(texts, rf"({_END}'*)'$", r"\1")
    return pc.replace_substring_regex(texts, rf"(?s)^'('*{_START}.*)", r"\1")


def as_fields(column: pa.Array, delimiter: str = "\t") -> pa.Array:
    """Each entry as the text of its field. Floats keep every bit."""
    if pa.types.is_dictionary(column.type) and len(column.dictionary) <= len(column):
        fields = as_fields(arrow.whole(column.dictionary), delimiter).take(column.indices)
        return pc.coalesce(fields, arrow.text_scalar("", fields.type))
    column = arrow.whole(column)
    fields = column.cast(pa.large_string())
    if arrow.is_text(column.type):
        fields = quote(guard(fields), delimiter)
    return pc.coalesce(fields, arrow.text_scalar("", fields.type))


def text_fields(texts: Sequence[str], delimiter: str = "\t") -> list[str]:
    return as_fields(arrow.strings(texts), delimiter).to_pylist()


def quote(fields: pa.Array, delimiter: str) -> pa.Array:
    # Commas and semicolons too: a spreadsheet that splits on them would start a new cell there.
    special = pc.match_substring_regex(fields, f'[{re.escape(delimiter)}\t,;|"\r\n]')
    if not special.true_count:
        return fields
    mark, nothing = (arrow.text_scalar(text, fields.type) for text in ('"', ""))
    inner = pc.replace_substring(fields, '"', '""')
    return pc.if_else(special, pc.binary_join_element_wise(mark, inner, mark, nothing), fields)


def join_lines(fields: Sequence[pa.Array], delimiter: str) -> bytes:
    """Columns of finished fields, as lines."""
    between, end, nothing = (
        arrow.text_scalar(text, pa.large_string()) for text in (delimiter, "\n", "")
    )
    lines = pc.binary_join_element_wise(*(f.cast(pa.large_string()) for f in fields), between)
    offsets, data = arrow.text_buffers(pc.binary_join_element_wise(lines, nothing, end))
    return data[offsets[0] : offsets[-1]].tobytes()


def table_lines(table: pa.Table, delimiter: str = "\t") -> Iterator[bytes]:
    yield (delimiter.join(text_fields(table.column_names, delimiter)) + "\n").encode()
    for batch in table.to_batches(ROWS):
        yield join_lines([as_fields(column, delimiter) for column in batch.columns], delimiter)


def write_tsv(table: pa.Table, path: str | os.PathLike[str] | BinaryIO) -> None:
    """Write to a path, plainly: `write_table` is the one that checks and writes atomically."""
    if isinstance(path, str | os.PathLike):
        with open(path, "wb") as file:
            file.writelines(table_lines(table))
    else:
        path.writelines(table_lines(table))


def read_tsv(
    path: str | os.PathLike[str], types: Mapping[str, pa.DataType] | None = None
) -> pa.Table:
    """Read what `write_tsv` wrote. Columns that `types` does not name have their type inferred."""
    try:
        with open(path, "rb") as file:
            content = file.read()
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=1 << 25),
            pyarrow.csv.ParseOptions(delimiter="\t", newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                column_types={
                    guard(arrow.strings([name]))[0].as_py(): kind
                    for name, kind in (types or {}).items()
                },
                null_values=[""],
            ),
        )
        names = unguard(arrow.strings(table.column_names)).to_pylist()
    except (OSError, pa.ArrowException, UnicodeError) as error:
        raise DataError(f"{path}: cannot be read as TSV: {reason(error)}.") from None
    columns = [unguard(c) if arrow.is_text(c.type) else c for c in table.columns]
    return pa.Table.from_arrays(columns, names=names)
