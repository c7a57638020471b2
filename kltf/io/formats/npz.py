"""The `.npz` files of SciPy and of pydata's `sparse`. Nothing is ever unpickled."""

from __future__ import annotations

import math
import tokenize
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any

import numpy as np

from kltf.core.arrays import Array
from kltf.core.errors import DataError
from kltf.core.limits import check_total
from kltf.core.tensor import Tensor
from kltf.io.messages import counted, listed, reason
from kltf.io.system.memory import check_declared, require_memory
from kltf.io.text.decompress import DAMAGE, Source

_MALFORMED = (KeyError, ValueError, TypeError, IndexError, OverflowError)


def is_npz(source: Source) -> bool:
    return bool(members := source.members()) and all(name.endswith(".npy") for name in members)


def load_arrays(source: Source) -> dict[str, Array]:
    """No array is allocated before its header is checked against the archive and the memory."""
    try:
        with zipfile.ZipFile(source.path) as archive:
            sizes = {name: archive.getinfo(name).file_size for name in source.members()}
            require_memory(3 * sum(sizes.values()), f"{source.where}: unpacking it")
            return {n.removesuffix(".npy"): _array(archive.open(n), s) for n, s in sizes.items()}
    except (*DAMAGE, *_MALFORMED, RuntimeError, SyntaxError, tokenize.TokenError) as error:
        raise DataError(f"{source.where}: cannot be read as .npz: {reason(error)}.") from None


def _array(file: IO[bytes], size: int) -> Array:
    npy: Any = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which kltf never loads")
    if math.prod(shape) * max(dtype.itemsize, 1) > size:
        raise ValueError("an array is shorter than its header says")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def read_npz(source: Source) -> Tensor:
    arrays, where = load_arrays(source), source.where
    if "weights" in arrays and "factor_1" in arrays:
        raise DataError(f"{where}: is a model, and data is wanted here.")
    if not {"shape", "data"} <= arrays.keys():
        raise DataError(f"{where}: holds {listed(list(arrays))}, which is no sparse array.")
    try:
        shape = [int(size) for size in arrays["shape"]]
        check_declared(shape, where)
        if arrays.get("fill_value", 0) != 0:
            raise ValueError("its fill value is not 0")
        coords, values = _cells(arrays, shape)
        check_total(len(values), "it")
        tensor = Tensor.from_coords(coords, values, shape)
    except _MALFORMED as error:
        raise DataError(f"{where}: is no sparse array of counts: {reason(error)}.") from None
    summed = f"summed {counted(tensor.duplicates, 'value')} with repeated coordinates"
    return replace(tensor, notes=(summed,) * bool(tensor.duplicates))


def _cells(arrays: Mapping[str, Array], shape: list[int]) -> tuple[Any, Array]:
    data = arrays["data"]
    if "coords" in arrays or "row" in arrays:
        return arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"]), data
    if "compressed_axes" in arrays:  # pydata's GCXS: CSR, with the axes grouped into two
        major = arrays["compressed_axes"].tolist()
        minor = [axis for axis in range(len(shape)) if axis not in major]
        lengths = np.diff(arrays["indptr"])
        if lengths.sum() != len(data):
            raise ValueError("its row pointers do not match its values")
        rows = np.unravel_index(np.repeat(np.arange(len(lengths)), lengths), np.take(shape, major))
        both = rows + np.unravel_index(arrays["indices"], np.take(shape, minor))
        return [both[k] for k in np.argsort(major + minor)], data
    from scipy import sparse

    layout = arrays["format"].astype(str).item()
    if layout == "dia":
        matrix = sparse.dia_array((data, arrays["offsets"]), shape=tuple(shape))
    else:
        kind = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[layout]
        matrix = kind((data, arrays["indices"], arrays["indptr"]), shape=tuple(shape))
        matrix.check_format(full_check=True)
    cells = matrix.tocoo()
    return cells.coords, cells.data


def write_npz(file: IO[bytes], coords: Array, values: Array, shape: tuple[int, ...]) -> None:
    """One file for both libraries: each finds its own keys."""
    arrays: dict[str, Any] = {"coords": coords, "data": values, "shape": shape, "fill_value": 0.0}
    if len(shape) == 2:
        arrays |= {"row": coords[0], "col": coords[1]}
    np.savez_compressed(file, format="coo", _is_array=True, **arrays)
