"""Parquet: a file, or a folder of parts with or without Hive's `key=value` subfolders."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kltf.core.errors import DataError
from kltf.core.tensor import Tensor
from kltf.io import arrow
from kltf.io.formats.arrow_table import ROW_NUMBERS, ROWS, nonzero_cells, row_place, typed_column
from kltf.io.formats.folders.walk import File as File
from kltf.io.formats.folders.walk import files_in as files_in
from kltf.io.messages import reason, shown
from kltf.io.tabular.table import Part, Piece, Table
from kltf.io.tabular.values import is_number

MAGIC = b"PAR1"
_CELLS = 1 << 22  # of a wide table, read at a time
_METADATA = b"kltf"  # JSON: {"sizes": {column: size}, "base": 1}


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


def groups_of(file: File) -> list[int]:
    """The number of rows in each row group."""
    with guarded(file.where), file.path.open("rb") as handle:
        metadata = pq.read_metadata(handle)
    return [metadata.row_group(n).num_rows for n in range(metadata.num_row_groups)]


def as_table(files: Sequence[File], where: str, share: tuple[int, int] = (0, 1)) -> Table:
    """With `share` = (k, n), the table has only every n-th row group, from group k on."""
    with guarded(files[0].where), files[0].path.open("rb") as handle:
        schema = pq.ParquetFile(handle).schema_arrow
    stored = dict.fromkeys(schema.names)
    keys = [key for key in files[0].keys if key not in stored]
    own = schema.names
    names = [*keys, *(own[n] for n in index_first(schema))]
    kinds = dict(zip(schema.names, schema.types, strict=True))

    def parts(columns: Sequence[int]) -> Iterator[Part]:
        return by_groups(partial(_read, wanted=[names[n] for n in columns], stored=stored))

    def grid(labels: Sequence[int], counts: Sequence[int]) -> Iterator[Part]:
        side = partial(_read, wanted=[names[n] for n in labels], stored=stored)
        return by_groups(partial(_read_grid, side, [names[n] for n in counts]))

    def by_groups(read: Callable[[File, int, int], Iterator[Piece]]) -> Iterator[Part]:
        number = 0
        for k, file in enumerate(files):
            sizes, first = groups_of(file), 0
            for group, size in enumerate(sizes):
                if number % share[1] == share[0]:
                    done = (k + (group + 1) / len(sizes)) / len(files)
                    yield Part(partial(read, file, group, first), done)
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
        grid=grid,
        spare={n for n, name in enumerate(names) if ROW_NUMBERS.fullmatch(name)},
        sizes={n: sizes[name] for n, name in enumerate(names) if isinstance(sizes.get(name), int)},
        base=0 if declared.get("base") == 0 else 1,
    )


def index_first(schema: pa.Schema) -> list[int]:
    """The columns that pandas took from an index come before the others."""
    index, names = _json(schema, b"pandas").get("index_columns"), schema.names
    index = index if isinstance(index, list) else []
    return sorted(range(len(names)), key=lambda n: names[n] not in index)


def _json(schema: pa.Schema, key: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(content := json.loads((schema.metadata or {}).get(key, "{}")), dict):
            return content
    return {}


def _read(
    file: File, group: int, first: int, wanted: list[str], stored: dict[str, None]
) -> Iterator[Piece]:
    own = [name for name in dict.fromkeys(wanted) if name in stored] or [*stored][:1]
    with guarded(file.where), file.path.open("rb") as handle:
        reader = pq.ParquetFile(handle)
        schema = reader.schema_arrow
        times = Counter(schema.names)
        for name in wanted:
            if times[name] != (name in stored) or not (name in stored or name in file.keys):
                raise DataError(
                    f"{file.where}: the column {shown(name)} is absent, or occurs twice."
                )
        texts = [name for name in own if arrow.is_text(schema.field(name).type)]
        old = {leaf.path for leaf in reader.schema if leaf.physical_type == "INT96"} & {*own}

        def batches(names: list[str], **how: Any) -> Iterator[pa.RecordBatch]:
            again = pq.ParquetFile(handle, metadata=reader.metadata, **how)
            return again.iter_batches(ROWS, [group], names, use_threads=False)

        coarse = batches([*old], coerce_int96_timestamp_unit="us") if old else None
        for batch in batches(own, read_dictionary=texts):
            batch.validate(full=True)
            batch = _unwrapped(batch, next(coarse)) if coarse else batch
            columns = [
                typed_column(batch[name])
                if name in stored
                else constant(file.keys[name], len(batch))
                for name in wanted
            ]
            yield Piece(columns, partial(row_place, file.where, first))
            first += len(batch)


def _read_grid(
    side: Callable[[File, int, int], Iterator[Piece]],
    counts: list[str],
    file: File,
    group: int,
    first: int,
) -> Iterator[Piece]:
    """A few columns at a time, by one reader: opening one takes a step for every column."""
    pieces = (piece.columns for piece in side(file, group, first))
    labels = [arrow.whole(pa.chunked_array(own)) for own in zip(*pieces, strict=True)]
    if not labels:
        return
    step, cells = max(_CELLS // len(labels[0]), 1), []
    with guarded(file.where), file.path.open("rb") as handle:
        reader = pq.ParquetFile(handle)
        for start in range(0, len(counts), step):
            names = counts[start : start + step]
            block = reader.read_row_group(group, names, use_threads=False)
            if block.column_names != names:
                raise DataError(f"{file.where}: a column of counts is absent, or occurs twice.")
            try:
                cells.append(nonzero_cells(block.columns, start, len(counts)))
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
                raise DataError(
                    f"{file.where}: a column holds no counts ({reason(error)}). Use --ignore."
                ) from None
    fields, at = zip(*cells, strict=True)
    yield Piece([*labels, *fields], partial(row_place, file.where, first), at=at)


def _unwrapped(batch: pa.RecordBatch, coarse: pa.RecordBatch) -> pa.RecordBatch:
    """INT96 times are read as nanoseconds, which wrap around outside the years 1678 to 2262."""
    for name, times in zip(coarse.column_names, coarse.columns, strict=True):
        if np.abs(arrow.to_numpy(times.drop_null()).view(np.int64)).max(initial=0) >= 2**63 // 1000:
            batch = batch.set_column(batch.column_names.index(name), name, times)
    return batch


def constant(value: str, rows: int) -> pa.Array:
    field = arrow.binaries([os.fsencode(value)])
    return pa.DictionaryArray.from_arrays(arrow.from_numpy(np.zeros(rows, np.int8)), field)


def shape_metadata(tensor: Tensor) -> dict[bytes, str] | None:
    """What tells a reader that the indices are positions."""
    if not tensor.positional:
        return None
    sizes = dict(zip(tensor.modes, tensor.shape, strict=True))
    return {_METADATA: json.dumps({"sizes": sizes, "base": int(tensor.labels[0][0])})}
