"""What a wide table may hold beside its counts: totals, and columns that describe the rows."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.cells import STEP
from kltf.core.limits import MAX_ORDER
from kltf.io.messages import WARNING, listed, shown
from kltf.io.tabular import evidence
from kltf.io.tabular.table import Table
from kltf.io.tabular.wide.gather import Grid
from kltf.io.tabular.wide.recognise import Wide

_TOTAL = re.compile(r"(?i)((grand|row|col|column)[ _.]?)?(totals?|sums?):?")
_MARGIN = re.compile(r"(?i)\(?all\)?|overall|margin|gesamt|summe|totale?")
_FAR_LARGER = 20  # than every other column; samples differ in depth, but seldom by so much
_LARGER = 3  # is enough if the name is not like the others either
_MOST_ODD = 5


def _names_tell(names: Sequence[str]) -> bool:
    """In a vocabulary, `length` and `total` are words like any other."""
    return len(names) <= MAX_ORDER or evidence.is_series(names)


def _ignoring(names: Sequence[str], why: str) -> str:
    return f"{listed(names)} {why}. Use --ignore {shown(','.join(names), 200)} to leave that out"


def odd_names(table: Table, wide: Wide) -> str | None:
    names = [table.names[n] for n in wide.counts]
    named = table.header and not table.across and _names_tell(names)
    odd = [n for n in wide.counts if named and evidence.names_annotation(table.names[n])]
    if not odd and not wide.strays:
        return None
    # Labels between the first and such columns describe the rows too, as a gene's chromosome does.
    beside = wide.labels[1:] if any(n < wide.counts[-1] for n in wide.strays) else []
    names = [table.names[n] for n in sorted([*beside, *odd, *wide.strays])]
    return _ignoring(names, "may describe the rows, and count nothing")


def _sums(index: Array, values: Array, size: int) -> Floats:
    sums = np.zeros(size)
    for start in range(0, len(values), 32 * STEP):
        part = slice(start, start + 32 * STEP)
        sums += np.bincount(index[part], np.nan_to_num(values[part]), size)
    return sums


def odd_values(table: Table, grid: Grid) -> str | None:
    names, width = [table.names[n] for n in grid.counts], len(grid.counts)
    most = min(width // 2, _MOST_ODD)
    if grid.values.dtype.kind == "f":
        odd = np.unique(grid.columns[grid.values % 1 > 0])
        if 0 < len(odd) <= most:
            return _ignoring([names[n] for n in odd], "has fractions among whole counts")
    sums = _sums(grid.columns, grid.values, width)
    order, series = np.argsort(-sums), evidence.is_series(names)
    for count in range(1, most + 1):
        odd = order[:count]
        members = series and all(evidence.is_numbered(names[n]) for n in odd)
        strangers = series and not any(evidence.is_numbered(names[n]) for n in odd)
        strangers &= evidence.is_numbered(names[order[count]])
        factor = _LARGER if strangers else _FAR_LARGER
        if members or sums[odd[-1]] <= factor * max(sums[order[count]], grid.size):
            continue
        if np.isin(grid.columns, odd).sum() > 0.9 * count * grid.size:
            return _ignoring([names[n] for n in odd], "is far larger than the other columns")
    return None


def _total(index: Array, across: Array, values: Array, size: int, length: int) -> int | None:
    """The slice that is the sum of the others."""
    sums = _sums(index, values, size)
    top = size - 1 - int(sums[::-1].argmax())
    if not sums[top] or not np.isclose(2 * sums[top], sums.sum(), rtol=1e-6, atol=0):
        return None
    own = _sums(across[index == top], values[index == top], length)
    return top if np.allclose(2 * own, _sums(across, values, length), rtol=1e-6, atol=0) else None


def without_totals(table: Table, grid: Grid) -> tuple[Grid, list[str], list[str]]:
    """Totals that are named so and add up are left out. Gives the notes, and then the doubts."""
    width, notes, doubts = len(grid.counts), list[str](), list[str]()
    if not len(grid.values):
        return grid, notes, doubts
    names = [table.names[n] for n in grid.counts]
    rows, columns = np.ones(grid.size, bool), np.ones(width, bool)
    column = _total(grid.columns, grid.rows, grid.values, width, grid.size)
    if column is not None and _is_total(names[column]):
        columns[column] = False
        notes.append(f"{WARNING}left out the column {shown(names[column])}, the sum of the others")
    elif column is not None and width > 2 and _telling(grid.columns, column, grid.size):
        doubts.append(_ignoring([names[column]], "is the sum of the other columns"))
    elif (named := list(filter(_TOTAL.fullmatch, names))) and _names_tell(names):
        doubts.append(_ignoring(named, "is named like a total"))
    row = _total(grid.rows, grid.columns, grid.values, grid.size, width)
    if row is not None and any(map(_is_total, _row_labels(grid, row))):
        rows[row] = False
        notes.append(f"{WARNING}left out the row of totals ({grid.place(row)})")
    elif row is not None and grid.size > 2 and _telling(grid.rows, row, width):
        doubts.append(f"one row is the sum of the others ({grid.place(row)}). Remove it")
    elif (row := _named_total(grid)) is not None:
        doubts.append(f"one row is named like a total ({grid.place(row)}). Remove it")
    return grid.keeping(rows, columns), notes, doubts


def _is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(name) or _MARGIN.fullmatch(name))


def _telling(index: Array, total: int, length: int) -> bool:
    """A few small numbers add up by chance, and two equal slices always do."""
    return (index == total).sum() >= min(length, 5) >= 3 and len(np.unique(index)) > 2


def _named_total(grid: Grid) -> int | None:
    """A word in a list is seldom both at its end and larger than all the others."""
    row = int(_sums(grid.rows, grid.values, grid.size).argmax())
    named = row in (0, grid.size - 1) and any(map(_TOTAL.fullmatch, _row_labels(grid, row)))
    return row if named else None


def _row_labels(grid: Grid, row: int) -> list[str]:
    texts = []
    for pieces in grid.labels:
        starts = np.cumsum([0, *map(len, pieces)])
        n = int(np.searchsorted(starts, row, "right")) - 1
        texts += evidence.as_texts(pieces[n].slice(row - starts[n], 1))
    return texts
