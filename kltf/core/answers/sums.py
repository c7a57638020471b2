"""A model's expected counts under an exposure, summed over the modes that are not asked for.

The cost follows the cells asked for and the tables' entries, never the dense tensor.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kltf.core.arrays import Array, Floats, Indices
from kltf.core.compare.align import select_modes
from kltf.core.exposure import Exposure, Table
from kltf.core.model import Model

_CHUNK_ENTRIES = 1 << 18


class Lookup:
    """Finds cells among some others. `places` numbers those, with one number for equal cells."""

    def __init__(self, coords: Array, shape: Sequence[int]) -> None:
        self._shape, self._known = shape, {}
        keys, span = np.zeros(coords.shape[1], np.int64), 1
        for n, size in enumerate(shape):
            keys, span = keys * size + coords[n], span * size
            if n == len(shape) - 1 or span * shape[n + 1] >= 2**63:
                self._known[n], keys = np.unique(keys, return_inverse=True)
                span = len(self._known[n])
        self.places, self.count = keys, span

    def find(self, coords: Sequence[Array] | Array) -> Array:
        """Each cell's number, or `count` for one that is not there."""
        keys, found = np.zeros(len(coords[0]), np.int64), np.ones(len(coords[0]), bool)
        if not self.count:
            return keys
        for n, size in enumerate(self._shape):
            keys = keys * size + coords[n]
            if (known := self._known.get(n)) is not None:
                places = np.searchsorted(known, keys).clip(max=len(known) - 1)
                keys, found = places, found & (known[places] == keys)
        return np.where(found, keys, self.count)


class Sums:
    """Cells have an index for each of `modes`. `model` is the marginal over those modes."""

    def __init__(self, model: Model, exposure: Exposure, modes: Sequence[int]) -> None:
        self.model = select_modes(model, modes)
        inner = tuple(table for table in exposure.tables if set(table.modes) <= set(modes))
        outer = Exposure(tuple(table for table in exposure.tables if table not in inner))
        self._inner = [_Summed(table, model, modes) for table in inner]
        self._terms = [
            (scale, [_Summed(table, model, modes) for table in tables])
            for scale, tables in (outer.terms(model.shape) if outer else ())
        ]
        self._plain = not outer
        self.most = math.prod(float(t.values.max(initial=t.default)) for t in exposure.tables)

    def exposure(self, coords: Indices) -> Floats:
        """That of the tables with no mode that is summed over. `parts` holds the others'."""
        found = np.ones(coords.shape[1])
        for table in self._inner:
            found *= table.at(coords)[:, 0]
        return found

    def parts(self, coords: Indices) -> Iterator[tuple[slice, Floats]]:
        """What each component expects, in chunks: nothing holds cells x rank numbers."""
        step = max(1, _CHUNK_ENTRIES // self.model.rank)
        for start in range(0, coords.shape[1], step):
            cells = coords[:, start : start + step]
            parts = np.tile(self.model.weights, (cells.shape[1], 1))
            for factor, rows in zip(self.model.factors, cells, strict=True):
                parts *= factor[rows]
            if not self._plain:
                terms = (math.prod((t.at(cells) for t in ts), start=s) for s, ts in self._terms)
                parts *= np.maximum(sum(terms), 0)
            yield slice(start, start + step), parts

    def expected(self, coords: Indices) -> Floats:
        found = self.exposure(coords)
        for chunk, parts in self.parts(coords):
            found[chunk] *= parts.sum(axis=1)
        return found


class _Summed:
    """A table's values times the columns of its other modes, summed by its kept modes."""

    def __init__(self, table: Table, model: Model, modes: Sequence[int]) -> None:
        own = [k for k, n in enumerate(table.modes) if n in modes]
        self._keys = [(modes.index(table.modes[k]), table.grouping(table.modes[k])) for k in own]
        shape = [table.size(table.modes[k], model.shape) for k in own]
        self._lookup = lookup = Lookup(table.coords[own], shape)
        summed = [
            (n, at) for n, at in zip(table.modes, table.coords, strict=True) if n not in modes
        ]
        self._sums = np.full((lookup.count + 1, model.rank if summed else 1), table.default)
        for r in range(self._sums.shape[1]):
            values = table.values
            for n, index in summed:
                column, groups = model.factors[n][:, r], table.grouping(n)
                values = values * (column if groups is None else np.bincount(groups, column))[index]
            self._sums[:-1, r] = np.bincount(lookup.places, values, lookup.count)

    def at(self, coords: Indices) -> Floats:
        index = [coords[k] if groups is None else groups[coords[k]] for k, groups in self._keys]
        return self._sums[self._lookup.find(index)] if index else self._sums[:1]


def expected_total(model: Model, exposure: Exposure) -> float:
    return float(exposure.means(model.factors)[0] @ model.weights)


def observed_cells(shape: Sequence[int], exposure: Exposure, modes: Sequence[int]) -> float:
    """How many cells over these modes have an exposure, by the tables over no other modes."""
    tables = tuple(
        replace(table, values=np.sign(table.values), default=float(table.default > 0))
        for table in exposure.tables
        if set(table.modes) <= set(modes)
    )
    share = Exposure(tables).means([np.full((size, 1), 1 / size) for size in shape])
    return math.prod(float(shape[n]) for n in modes) * float(share[0, 0])
