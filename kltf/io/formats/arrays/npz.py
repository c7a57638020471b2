"""`.npz`: NumPy's dense arrays, and the sparse ones of SciPy and of pydata's `sparse`."""

from __future__ import annotations

import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from kltf.core.arrays import Array
from kltf.core.errors import DataError, KltfError
from kltf.io.formats.arrays.nonzeros import Compressed, Listed, Stored, as_matrix, stored
from kltf.io.formats.arrays.npy import MALFORMED, Npy, guarded
from kltf.io.formats.layers import pick_array
from kltf.io.messages import reason, shown
from kltf.io.read_options import Reading
from kltf.io.system.memory import check_declared, require_memory
from kltf.io.tabular.matrix import Matrix
from kltf.io.text.decompress import Source


def is_npz(source: Source) -> bool:
    return bool(members := source.members()) and all(name.endswith(".npy") for name in members)


def _members(source: Source) -> dict[str, Npy]:
    """No array is allocated before its header is checked against the archive and the memory."""
    archive = source.stack.enter_context(zipfile.ZipFile(source.path))
    sizes = {name: archive.getinfo(name).file_size for name in source.members()}
    require_memory(sum(sizes.values()), f"{source.where}: unpacking it")
    return {
        name.removesuffix(".npy"): Npy(source.stack.enter_context(archive.open(name)), size)
        for name, size in sizes.items()
    }


def load_arrays(source: Source) -> dict[str, Array]:
    with guarded(source.where, ".npz"):
        return {name: member.whole().copy() for name, member in _members(source).items()}


def read_npz(source: Source, reading: Reading) -> Matrix:
    where = source.where
    with guarded(where, ".npz"):
        members = _members(source)
        if "weights" in members and "factor_1" in members and reading.layer is None:
            raise DataError(f"{where}: is a model, and data is wanted here.")
        indexed = members.keys() & {"coords", "row", "indptr", "offsets"}
        if not (indexed and {"shape", "data"} <= members.keys()):
            shapes = {name: m.own_shape for name, m in members.items() if m.dtype.kind in "biufc"}
            for member in () if any(len(s) > 1 for s in shapes.values()) else members.values():
                member.check()
            name = pick_array(shapes, reading.layer, where)
            matrix = members[name].as_matrix(where)
            matrix.notes += [f"read the array {shown(name)}"] * (len(members) > 1)
            return matrix
        if reading.layer is not None:
            raise DataError(f"{where}: is one sparse array. Leave out --layer.")
        arrays = {name: member.whole() for name, member in members.items()}
    try:
        shape = tuple(int(size) for size in arrays["shape"])
        check_declared(shape, where)
        if arrays.get("fill_value", 0) != 0:
            raise ValueError("its fill value is not 0")
        return as_matrix(_sparse(arrays, shape), where)
    except KltfError:
        raise
    except MALFORMED as error:
        raise DataError(f"{where}: is no sparse array of counts: {reason(error)}.") from None


def _sparse(arrays: Mapping[str, Array], shape: tuple[int, ...]) -> Stored:
    data = arrays["data"]
    if "coords" in arrays or "row" in arrays:
        coords = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        return Listed(data, coords, shape)
    if "compressed_axes" in arrays:  # pydata's GCXS: CSR, with the axes grouped into two
        major = arrays["compressed_axes"].tolist()
        minor = [axis for axis in range(len(shape)) if axis not in major]
        lengths = np.diff(arrays["indptr"])
        if lengths.sum() != len(data):
            raise ValueError("its row pointers do not match its values")
        rows = np.unravel_index(np.repeat(np.arange(len(lengths)), lengths), np.take(shape, major))
        both = rows + np.unravel_index(arrays["indices"], np.take(shape, minor))
        return Listed(data, [both[k] for k in np.argsort(major + minor)], shape)
    layout = arrays["format"].astype(str).item()
    if layout in ("csr", "csc"):
        return Compressed(data, arrays["indices"], arrays["indptr"], shape, layout == "csc")
    from scipy import sparse

    if layout == "dia":
        return stored(sparse.dia_array((data, arrays["offsets"]), shape=shape))
    if layout != "bsr":
        raise ValueError(f"its format is {shown(layout)}")
    matrix = sparse.bsr_array((data, arrays["indices"], arrays["indptr"]), shape=shape)
    matrix.check_format(full_check=True)
    return stored(matrix)


def write_npz(file: IO[bytes], coords: Array, values: Array, shape: tuple[int, ...]) -> None:
    """One file for both libraries: each finds its own keys."""
    arrays: dict[str, Any] = {"coords": coords, "data": values, "shape": shape, "fill_value": 0.0}
    if len(shape) == 2:
        arrays |= {"row": coords[0], "col": coords[1]}
    np.savez_compressed(file, format="coo", _is_array=True, **arrays)
