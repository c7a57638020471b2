"""Parquet: a file, or a folder of parts with or without Hive's `key=value` subfolders."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kltf.core.errors import DataError
from kltf.core.labels import natural_order
from kltf.core.tensor import Tensor
from kltf.io import arrow
from kltf.io.formats.arrow_table import ROW_NUMBERS, ROWS, row_place, typed_column
from kltf.io.messages import printable, reason, shown
from kltf.io.tabular.table import Part, Piece, Table
from kltf.io.tabular.values import is_number

MAGIC = b"PAR1"
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_METADATA = b"kltf"  # JSON: {"sizes": {column: size}, "base": 1}


class File(NamedTuple):
    path: Path
    where: str
    keys: dict[str, str]  # from the names of its folders


@contextmanager
def guarded(where: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise DataError(
            f"{where}: is truncated, damaged or no Parquet file ({reason(error)})."
        ) from None


def files_in(folder: Path) -> list[File]:
    """Names that start with _ or . are their writers' bookkeeping."""
    found = []
    for place, folders, names in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if name[0] not in "_." or "=" in name]
        pairs = (part.partition("=") for part in Path(place).relative_to(folder).parts)
        keys = {unquote(key): unquote(value) for key, equals, value in pairs if equals}
        paths = (Path(place, name) for name in names if name[0] not in "_.")
        found += [File(path, printable(str(path)), keys) for path in paths]
    if (folder / "model.json").exists():
        raise DataError(f"{printable(str(folder))}: is a model, and data is wanted here.")
    if not found:
        raise DataError(f"{printable(str(folder))}: the folder holds no Parquet files.")
    return [found[n] for n in natural_order([str(file.path) for file in found])]


def groups_of(file: File) -> list[int]:
    """The number of rows in each row group."""
    with guarded(file.where), file.path.open("rb") as handle:
        metadata = pq.read_metadata(handle)
    return [metadata.row_group(n).num_rows for n in range(metadata.num_row_groups)]


def as_table(files: Sequence[File], where: str, share: tuple[int, int] = (0, 1)) -> Table:
    """With `share` = (k, n), the table has only every n-th row group, from group k on."""
    with guarded(files[0].where), files[0].path.open("rb") as handle:
        schema = pq.ParquetFile(handle).schema_arrow
    # The columns that pandas took from an index, and Hive's keys, come before the others.
    index = _json(schema, b"pandas").get("index_columns")
    first = [name for name in schema.names if isinstance(index, list) and name in index]
    keys = [key for key in files[0].keys if key not in schema.names]
    names = [*keys, *first, *(name for name in schema.names if name not in first)]
    kinds = dict(zip(schema.names, schema.types, strict=True))

    def parts(columns: Sequence[int]) -> Iterator[Part]:
        wanted, number = [names[n] for n in columns], 0
        for k, file in enumerate(files):
            sizes, first = groups_of(file), 0
            for group, size in enumerate(sizes):
                if number % share[1] == share[0]:
                    done = (k + (group + 1) / len(sizes)) / len(files)
                    yield Part(partial(_read, file, group, first, wanted, schema.names), done)
                first, number = first + size, number + 1

    declared = _json(schema, _METADATA)
    sizes = declared.get("sizes")
    sizes = sizes if isinstance(sizes, dict) else {}
    return Table(
        where=where,
        names=names,
        numeric=[
            arrow.is_number(kinds[name]) if name in kinds else is_number(files[0].keys[name])
            for name in names
        ],
        parts=parts,
        spare={n for n, name in enumerate(names) if ROW_NUMBERS.fullmatch(name)},
        sizes={n: sizes[name] for n, name in enumerate(names) if isinstance(sizes.get(name), int)},
        base=0 if declared.get("base") == 0 else 1,
    )


def _json(schema: pa.Schema, key: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(content := json.loads((schema.metadata or {}).get(key, "{}")), dict):
            return content
    return {}


def _read(
    file: File, group: int, first: int, wanted: list[str], stored: list[str]
) -> Iterator[Piece]:
    own = [name for name in dict.fromkeys(wanted) if name in stored] or stored[:1]
    with guarded(file.where), file.path.open("rb") as handle:
        reader = pq.ParquetFile(handle)
        schema = reader.schema_arrow
        for name in wanted:
            if schema.names.count(name) != (name in stored) or name not in (*stored, *file.keys):
                raise DataError(
                    f"{file.where}: the column {shown(name)} is absent, or occurs twice."
                )
        texts = [name for name in own if arrow.is_text(schema.field(name).type)]
        reader = pq.ParquetFile(handle, metadata=reader.metadata, read_dictionary=texts)
        for batch in reader.iter_batches(ROWS, [group], own, use_threads=False):
            batch.validate(full=True)
            columns = [
                typed_column(batch[name])
                if name in stored
                else _constant(file.keys[name], len(batch))
                for name in wanted
            ]
            yield Piece(columns, partial(row_place, file.where, first))
            first += len(batch)


def _constant(value: str, rows: int) -> pa.Array:
    field = arrow.binaries([b"" if value == _HIVE_NULL else os.fsencode(value)])
    return pa.DictionaryArray.from_arrays(arrow.from_numpy(np.zeros(rows, np.int8)), field)


def shape_metadata(tensor: Tensor) -> dict[bytes, str] | None:
    """What tells a reader that the indices are positions."""
    if not tensor.positional:
        return None
    sizes = dict(zip(tensor.modes, tensor.shape, strict=True))
    return {_METADATA: json.dumps({"sizes": sizes, "base": int(tensor.labels[0][0])})}
