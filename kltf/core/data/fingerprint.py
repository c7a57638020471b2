"""Digests that tell whether two tensors are the same. They guard against slips, not forgery."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence

import numpy as np

from kltf.core.arrays import Array
from kltf.core.cells import STEP
from kltf.core.exposure import Table
from kltf.core.labels import as_text
from kltf.core.model import Model
from kltf.core.tensor import Tensor


def _mix(state: Array) -> None:
    """The SplitMix64 finaliser (Steele, Lea and Flood, 2014), in place."""
    state ^= state >> np.uint64(30)
    state *= np.uint64(0xBF58476D1CE4E5B9)
    state ^= state >> np.uint64(27)
    state *= np.uint64(0x94D049BB133111EB)
    state ^= state >> np.uint64(31)


def cell_sum(coords: Array | Sequence[Array], values: Array) -> int:
    """The sum of a hash of each nonzero. Sums over disjoint sets of nonzeros add, modulo 2**64."""
    total = 0
    for start in range(0, len(values), STEP):
        part = slice(start, start + STEP)
        state = values[part].astype(np.float64).view(np.uint64)
        for index in coords:
            _mix(state)
            state += index[part].astype(np.uint64)
        _mix(state)
        total += int(state.sum(dtype=np.uint64))
    return total % 2**64


def combine(labels: Sequence[Array], cells: int) -> str:
    """The fingerprint, from each mode's labels and the total of `cell_sum` over all nonzeros."""
    digest = hashlib.sha256((cells % 2**64).to_bytes(8, "little"))
    for mode in labels:
        digest.update(f"{len(mode)}:".encode())
        if mode.dtype.kind in "iu":
            digest.update(mode.astype("<i8").tobytes())
        else:
            digest.update(json.dumps(as_text(mode)).encode())
    return digest.hexdigest()[:32]


def fingerprint(tensor: Tensor) -> str:
    """Depends on labels and counts, but not on the file's format, row order or column names."""
    return combine(tensor.labels, cell_sum(tensor.coords, tensor.values))


def with_tables(data: str, tables: Sequence[tuple[Sequence[Array], Table]]) -> str:
    """The data's fingerprint, joined with that of each table of exposure and its labels."""
    parts = sorted(
        f"{table.modes}{table.default}{combine(labels, cell_sum(table.coords, table.values))}"
        for labels, table in tables
    )
    return hashlib.sha256("".join([data, *parts]).encode()).hexdigest()[:32] if parts else data


def model_fingerprint(model: Model) -> str:
    digest = hashlib.sha256()
    for array in (model.weights, *model.factors):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:32]
