"""Turn the tables and arrays of other Python libraries into a tensor.

None of those libraries is imported here: whoever holds one of their objects has loaded it.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from kltf.core.arrays import Array
from kltf.core.errors import DataError
from kltf.core.result import ProgressCallback
from kltf.core.tensor import Tensor, real_numbers
from kltf.io.formats.arrow_table import as_table
from kltf.io.read import TABLE_OPTIONS, read
from kltf.io.read_options import Reading, ReadOptions
from kltf.io.tabular.assemble import assemble

_Cells = tuple[Any, Any, Sequence[int] | None]  # coordinates, values, shape


def as_tensor(
    data: Any, *, progress: ProgressCallback | None = None, **options: Unpack[ReadOptions]
) -> Tensor:
    """Read a path, a table, a sparse or dense array, or a pair (coordinates, values).

    A table follows the rules of a file. In an array, positions count from 0 and are labelled
    from 1, and `modes` names the axes. Coordinates are one row of indices for each mode; their
    transpose serves too, unless it is square.
    """
    if isinstance(data, str | os.PathLike):
        return read(data, progress=progress, **options)
    reading = Reading.of(**options)
    if isinstance(data, Tensor):
        reading.refuse("a tensor that is already read")
        return data
    try:
        table, notes = _as_table(data)
    except (pa.ArrowException, OverflowError) as error:
        raise DataError(f"the table cannot be read: {error}") from error
    if table is not None:
        reading.refuse("a table", *TABLE_OPTIONS)
        tensor = assemble(as_table(table), reading)
        return replace(tensor, notes=(*notes, *tensor.notes))
    coords, values, own_shape = _as_cells(data)
    reading.refuse("an array", "modes", "shape")
    return Tensor.from_coords(coords, values, reading.shape or own_shape, reading.modes)


def is_instance(thing: object, library: str, *classes: str) -> bool:
    """`isinstance` for a library that may be neither installed nor loaded."""
    module = sys.modules.get(library)
    return isinstance(thing, tuple(getattr(module, c) for c in classes if hasattr(module, c)))


def _as_table(data: Any) -> tuple[pa.Table | None, list[str]]:
    if is_instance(data, "pandas", "DataFrame", "Series"):
        return _from_pandas(data)
    if is_instance(data, "polars", "LazyFrame"):
        data = data.collect()
    if is_instance(data, "polars", "DataFrame"):
        return data.to_arrow(), []
    # SciPy's dictionary of keys is a mapping too, but not of column names.
    named = isinstance(data, Mapping) and data and all(isinstance(key, str) for key in data)
    if named or hasattr(data, "__arrow_c_stream__"):
        try:
            return pa.table(dict(data) if named else data), []
        except TypeError as error:
            raise DataError(f"the table cannot be read: {error}") from error
    return None, []


def _from_pandas(frame: Any) -> tuple[pa.Table, list[str]]:
    """Named index levels, as `groupby` leaves them, become columns. Row numbers do not."""
    notes = []
    if frame.ndim == 2 and None not in (*frame.index.names, *frame.columns.names):
        frame = frame.stack(list(range(frame.columns.nlevels))).dropna()
        notes.append("took the table as a cross-tabulation of its index by its columns")
    series = frame.ndim == 1
    own = [("count", frame)] if series else [(str(name), cells) for name, cells in frame.items()]
    levels = [
        (f"mode{n + 1}" if name is None else str(name), frame.index.get_level_values(n))
        for n, name in enumerate(frame.index.names)
        if series or (name is not None and name not in frame.columns)
    ]
    columns = []
    for name, cells in levels + own:
        if str(cells.dtype).startswith("Sparse"):
            cells = np.asarray(cells)
        elif str(cells.dtype).startswith("period") or _holds_intervals(cells):
            cells = cells.astype("string")
        try:
            columns.append(pa.array(cells, from_pandas=True))
        except (pa.ArrowException, OverflowError):
            columns.append(pa.array(cells.astype("string"), from_pandas=True))
            notes.append(f"took the column {name!r} as text, since its values have no one type")
    return pa.Table.from_arrays(columns, [name for name, _ in levels + own]), notes


def _holds_intervals(cells: Any) -> bool:
    kind = cells.dtype
    return str(kind.categories.dtype if kind.name == "category" else kind).startswith("interval")


def _as_cells(data: Any) -> _Cells:
    if is_instance(data, "scipy.sparse", "sparray", "spmatrix"):
        cells = data.tocoo()
        return np.array(cells.coords), cells.data, cells.shape
    if is_instance(data, "sparse", "SparseArray"):
        if data.fill_value != 0:
            raise DataError(f"the sparse array is filled with {data.fill_value}; it must be 0")
        cells = data.asformat("coo")
        return cells.coords, cells.data, cells.shape
    if is_instance(data, "pyttb", "sptensor"):
        if not data.nnz:
            raise DataError("the tensor has no nonzeros")
        return data.subs.T, data.vals.ravel(), data.shape
    if is_instance(data, "pyttb", "tensor"):
        return _from_dense(data.data)
    if isinstance(data, tuple) and len(data) == 2:
        return _from_pair(*data)
    if isinstance(data, list) or hasattr(data, "__array__"):
        if np.ma.is_masked(data):
            raise DataError("the array has masked cells; every cell needs a count, if only 0")
        return _from_dense(real_numbers(data, "entries"))
    raise DataError(
        f"a {type(data).__name__} is no count tensor; give a path, a table, "
        "a sparse or dense array, or a tuple (coordinates, values)"
    )


def _from_dense(array: Array) -> _Cells:
    if array.ndim < 2:
        raise DataError(f"the array has {array.ndim} dimension(s); a tensor needs at least 2")
    cells = np.nonzero(array)
    return np.array(cells), array[cells], array.shape


def _from_pair(coords: Any, values: Any) -> _Cells:
    coords, values = real_numbers(coords, "coordinates"), real_numbers(values, "values")
    if values.ndim == 2 and values.shape[1] == 1:
        values = values.ravel()
    if coords.ndim != 2 or values.ndim != 1 or len(values) not in coords.shape:
        raise DataError(
            f"coordinates of shape {coords.shape} do not go with values of shape {values.shape}; "
            "give (order, n) and (n,)"
        )
    return coords if coords.shape[1] == len(values) else coords.T, values, None
