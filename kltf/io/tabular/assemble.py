"""A table becomes a tensor: choose the columns, collect them, label the modes, sort the cells."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from kltf.core.arrays import Array
from kltf.core.cells import STEP, Cells
from kltf.core.errors import DataError
from kltf.core.limits import check_shape, check_total
from kltf.core.tensor import Tensor
from kltf.io.messages import WARNING, counted, listed
from kltf.io.read_options import Reading
from kltf.io.tabular.choose import Choice, ambiguous, choose
from kltf.io.tabular.collect import Collected, Report, collect, survey
from kltf.io.tabular.labelling import as_positions, label
from kltf.io.tabular.table import Table
from kltf.io.tabular.times import BadLabel
from kltf.io.tabular.values import UndecidedMark, decimal_mark, is_number


class Labelled(NamedTuple):
    """For each mode: its labels, each distinct value's row, and which of those are missing."""

    labels: tuple[Array, ...]
    rows: list[Array]
    missing: list[Array]
    notes: list[str]


class Tally(NamedTuple):
    """What summing the cells met. The tallies of disjoint sets of cells add up."""

    total: float
    duplicates: int
    zeros: int
    fractions: int

    @staticmethod
    def of(cells: Cells) -> Tally:
        steps = (cells.values[k : k + STEP] for k in range(0, len(cells.values), STEP))
        fractions = sum(int(np.count_nonzero(step != np.rint(step))) for step in steps)
        with np.errstate(over="ignore"):
            return Tally(float(cells.values.sum()), cells.duplicates, cells.zeros, fractions)


def assemble(table: Table, reading: Reading, report: Report = lambda _: None) -> Tensor:
    choice, collected = _collect(table, reading, report)
    if not collected.rows:
        check_total(0, table.where)
    distinct = [column.distinct for column in collected.columns]
    found = label_modes(table, choice, reading, distinct, collected.place)
    missing = [
        int(column.occurrences()[marked].sum()) if marked.any() else 0
        for column, marked in zip(collected.columns, found.missing, strict=True)
    ]
    cells, dropped = collected.cells(found.rows, tuple(map(len, found.labels)))
    notes = account(table, choice, found, Tally.of(cells), missing, dropped)
    labels = found.labels
    if dropped and choice.shape is None:
        labels = tuple(_prune(index, old) for index, old in zip(cells.coords, labels, strict=True))
    return Tensor(
        cells.coords,
        cells.values,
        tuple(mode.name for mode in choice.modes),
        labels,
        positional=choice.shape is not None,
        notes=notes,
        duplicates=cells.duplicates,
        value_column=None if choice.value is None else table.names[choice.value],
    )


def _collect(table: Table, reading: Reading, report: Report) -> tuple[Choice, Collected]:
    choice = choose(table, reading)
    try:
        return choice, collect(table, choice, reading.decimal, report)
    except UndecidedMark:
        assert choice.value is not None
        fields = survey(table, choice.value)
    numbers = sum(count for field, count in fields.items() if is_number(field))
    if choice.guessed and 2 * numbers < fields.total():
        choice = choose(table, replace(reading, events=True))
        return choice, collect(table, choice, None, report)
    return choice, collect(
        table, choice, decimal_mark(fields, table.delimiter, table.where), report
    )


def label_modes(
    table: Table,
    choice: Choice,
    reading: Reading,
    distinct: Sequence[pa.Array],
    place: Callable[[int, Array], str],
) -> Labelled:
    """`place` says where one of a mode's marked distinct values first occurs."""

    def refuse(n: int, marked: Array, cause: str) -> DataError:
        return DataError(f"{place(n, marked)}, {listed([choice.modes[n].name])}: {cause}.")

    labellings, rows = [], []
    for n, (mode, values) in enumerate(zip(choice.modes, distinct, strict=True)):
        try:
            labellings.append(label(values, mode, reading))
            rows.append(labellings[n].rows if choice.shape is None else as_positions(labellings[n]))
        except BadLabel as bad:
            raise refuse(n, np.arange(len(values)) == bad.index, str(bad)) from None
    labels = tuple(labelling.labels for labelling in labellings)
    notes = list(dict.fromkeys(note for labelling in labellings for note in labelling.notes))
    if choice.shape is not None:
        base = 0 if any((found == 0).any() for found in rows) else table.base
        for n, size in enumerate(choice.shape):
            if (beyond := rows[n] >= size + base).any():
                why = " (the file holds a 0)" * (base < table.base)
                raise refuse(n, beyond, f"the index is outside {base} to {size + base - 1:,}{why}")
            rows[n] = np.where(rows[n] < 0, -1, rows[n] - base).astype(np.int32)
        labels = tuple(np.arange(base, size + base) for size in choice.shape)
        notes += ["the indices count from 0"] * (base < table.base)
    if not all(map(len, labels)):
        check_total(0, table.where)
    check_shape([len(names) for names in labels], table.where)
    return Labelled(labels, rows, [labelling.missing for labelling in labellings], notes)


def account(
    table: Table, choice: Choice, found: Labelled, tally: Tally, missing: list[int], dropped: int
) -> tuple[str, ...]:
    """The last checks, and the notes on what was decided or mended."""
    if choice.guessed and tally.duplicates:
        assert choice.value is not None
        raise ambiguous(table, choice.value, "is numeric, but the other columns' values repeat")
    check_total(tally.total, table.where)
    counts = "each row counts 1"
    if choice.value is not None:
        counts = f"the counts are in {listed([table.names[choice.value]])}"
        counts = counts if table.header else f"the counts are in column {choice.value + 1}"
    notes = [f"the modes are {listed([mode.name for mode in choice.modes])}; {counts}"]
    notes += table.notes + found.notes
    if dropped:
        notes.append(f"dropped {counted(dropped, 'row')} with a missing label")
    for mode, rows in zip(choice.modes, missing, strict=True):
        if rows and not dropped:
            notes.append(
                f"{WARNING}{mode.name} is empty in {counted(rows, 'row')}, now labelled (missing); "
                "--drop-missing leaves such rows out"
            )
    if tally.duplicates:
        notes.append(f"summed {counted(tally.duplicates, 'row')} with repeated coordinates")
    if tally.zeros:
        notes.append(f"dropped {counted(tally.zeros, 'explicit zero')}")
    if tally.fractions:
        notes.append(
            f"{counted(tally.fractions, 'value')} not whole; fractions are fitted as they are"
        )
    return tuple(notes)


def _prune(index: Array, labels: Array) -> Array:
    """Leave out the labels that only dropped rows had, and renumber `index` in place."""
    used = np.bincount(index, minlength=len(labels)) > 0
    index[:] = (np.cumsum(used, dtype=np.int32) - 1)[index]
    return labels[used]
