"""A wide table becomes a matrix whose rows have keys, and so a tensor."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from kltf.core.errors import DataError
from kltf.core.limits import check_total
from kltf.io import arrow
from kltf.io.messages import WARNING, counted, listed, shown
from kltf.io.read_options import Reading
from kltf.io.tabular.choose import parts_of
from kltf.io.tabular.collect import Report
from kltf.io.tabular.faults import BadRows
from kltf.io.tabular.found import Found, Plan
from kltf.io.tabular.labelling import label_rows
from kltf.io.tabular.matrix import Axis, Matrix, from_matrix
from kltf.io.tabular.modes import Key, Mode, Names, check_distinct, keys_of, name_of
from kltf.io.tabular.table import Table
from kltf.io.tabular.wide import oddities
from kltf.io.tabular.wide.gather import Grid, gather
from kltf.io.tabular.wide.recognise import Wide

_FEWEST_ROWS = 8  # for one column to identify them by more than chance


def from_wide(
    table: Table, wide: Wide, reading: Reading, report: Report, empty_ok: bool = False
) -> Found:
    if not wide.counts:
        raise DataError(f"{table.where}: has no numeric column, so it is no wide table of counts.")
    table = _with_row_names(table, wide)
    doubts, bad = _Doubts(table, reading), BadRows(reading.skip_bad_rows)
    pivoted = bool(table.across) and reading.blank is None  # NaN is where no row fell
    reading = replace(reading, blank="zero") if pivoted else reading
    doubts.add(oddities.odd_names(table, wide if not reading.modes else wide._replace(strays=[])))
    modes, across = _modes(table, wide, reading)
    used = sorted({key.column for key in keys_of(modes) if key.column < len(table.names)})
    wide = Wide(used, [n for n in wide.counts if n not in used], [])
    grid, notes, more = oddities.without_totals(table, gather(table, wide, reading, bad, report))
    if not grid.size or not grid.counts:
        bad.refuse_all()
        check_total(0, table.where)
    for doubt in (*more, None if table.across else oddities.odd_values(table, grid)):
        doubts.add(doubt)
    if pivoted and np.isnan(grid.values).any():
        notes.append(f'{WARNING}NaN was taken as 0; say which with blank="zero" or "unobserved"')
    keys = {table.names[n]: _giving(own) for n, own in zip(used, grid.labels, strict=True)}
    side = Axis("row" if not keys else "", grid.size, keys=keys, place=grid.place)
    top = _header(table, grid, across, reading, notes)
    said = f"a wide table: the modes are {listed(list(map(name_of, modes)))}; "
    said += f"the counts are in {counted(len(grid.counts), 'column')}"
    matrix = Matrix(
        where=table.where,
        coords=[grid.rows, grid.columns],
        values=grid.values,
        axes=[side, top],
        complete=True,
        notes=[said, *table.notes, *doubts.warnings, *notes, *bad.notes()],
    )
    found = from_matrix(matrix, replace(reading, modes=tuple(map(name_of, modes))), empty_ok)
    if reading.modes is None:
        found = found.noting(*_on_labels(found, len(used), grid.size))
    parts = parts_of(table, modes, grid.counts, reading)
    return replace(found, plan=Plan("wide", parts))


class _Doubts:
    """Errors, unless the user has said that the table is wide."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self._where, self._told = table.where, reading.layout == "wide" or bool(table.across)
        self.warnings: list[str] = []

    def add(self, doubt: str | None) -> None:
        if doubt and not self._told:
            raise DataError(
                f"{self._where}: is a wide table, but {doubt}; or --layout wide to take the table "
                "as it is, or --layout long if each row is one cell."
            )
        self.warnings += [WARNING + doubt] if doubt else []


def _giving(value: Any) -> Callable[[], Any]:
    return lambda: value


def _unused(name: str, taken: list[str]) -> str:
    return next(
        n for n in (name, *(f"{name}{k}" for k in range(2, len(taken) + 3))) if n not in taken
    )


def _with_row_names(table: Table, wide: Wide) -> Table:
    """A label column without a name is `row`."""
    names = list(table.names)
    for n in wide.labels:
        if n in table.spare or not table.header:
            names[n] = _unused("row", [names[k] for k in wide.labels])
    return replace(table, names=names)


def _modes(table: Table, wide: Wide, reading: Reading) -> tuple[list[Mode], list[str]]:
    """The modes, and the names of the header's. Those are numbered after the table's columns."""
    sides = wide.labels + wide.strays
    taken = [table.names[n] for n in sides]
    across = [name for name in table.across if name not in taken] or [_unused("column", taken)]
    made = {name: len(table.names) + k for k, name in enumerate([*across, *["row"] * (not sides)])}
    if reading.modes is None:
        down = [Key(n, table.names[n]) for n in sides] or [Key(made["row"], "row")]
        modes: list[Mode] = [(key,) for key in down]
    else:
        # A count column that is named like the header's mode must not hide it.
        own = ["" if name in made else name for name in table.names]
        modes = list(map(Names([*own, *made], table.where).mode, reading.modes))
    absent = all(key.column not in map(made.get, across) for key in keys_of(modes))
    if absent and not (table.across and reading.modes and len(modes) > 1):
        modes += [(Key(made[name], name),) for name in across]
    check_distinct(modes, table.where)
    return modes, across


def _header(
    table: Table, grid: Grid, across: list[str], reading: Reading, notes: list[str]
) -> Axis:
    """Its labels keep their order, and are typed as those of a column are."""
    size = len(grid.counts)
    if table.across:
        first = len(table.names) - len(next(iter(table.across.values())))
        kept = arrow.from_numpy(np.array(grid.counts) - first)
        levels = zip(across, table.across.values(), strict=False)
        return Axis(" ", size, keys={name: _giving(own.take(kept)) for name, own in levels})
    if not table.header:
        return Axis(across[0], size, np.arange(1, size + 1))
    names = [table.names[n] for n in grid.counts]
    fields = arrow.binaries([name.encode("utf-8", "replace") for name in names])
    key, keep_all = Key(0, across[0]), replace(reading, drop_missing=False)
    labels, rows, said = label_rows(fields, key, keep_all, lambda _: table.where, BadRows(False))
    if len(labels) == size:
        notes += said
        return Axis(across[0], size, labels[rows])
    twice = labels[Counter(rows.tolist()).most_common(1)[0][0]]
    notes.append(f"{WARNING}columns of one name, such as {shown(twice)}, were summed")
    return Axis(" ", size, keys={across[0]: _giving(fields)})


def _on_labels(found: Found, count: int, rows: int) -> list[str]:
    modes, shape = found.tensor.modes[:count], found.tensor.shape[:count]
    if count == 1 and shape[0] < rows and found.tensor.duplicates:
        return [f"{WARNING}{listed(modes)} repeats, and the rows of one label were summed"]
    if count > 1 and rows in shape and rows >= _FEWEST_ROWS:
        alone = modes[shape.index(rows)]
        others = ",".join(mode for mode in modes if mode != alone)
        return [
            f"{WARNING}{listed([alone])} alone identifies the rows, so the other labels add "
            f"nothing to fit; --ignore {shown(others, 200)} leaves them out"
        ]
    return []
