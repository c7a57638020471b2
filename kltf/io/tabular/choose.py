"""Which columns are the modes, and which one counts."""

from __future__ import annotations

from typing import NamedTuple

from kltf.core.errors import DataError, OptionError
from kltf.core.limits import check_order
from kltf.io.messages import listed, shown
from kltf.io.read_options import Reading
from kltf.io.system.memory import check_declared
from kltf.io.tabular.table import Table
from kltf.io.tabular.times import BUCKETS

COUNT_NAMES = frozenset({"count", "counts", "value", "n", "freq", "weight"})


class Mode(NamedTuple):
    column: int
    name: str
    bucket: str | None = None


class Choice(NamedTuple):
    """`guessed`: the last column counts only if it is numeric and the others identify the rows."""

    modes: list[Mode]
    value: int | None
    shape: tuple[int, ...] | None
    guessed: bool

    @property
    def columns(self) -> list[int]:
        return [mode.column for mode in self.modes] + ([] if self.value is None else [self.value])


def choose(table: Table, reading: Reading) -> Choice:
    named = None if reading.modes is None else [_mode(table, name) for name in reading.modes]
    taken = {mode.column for mode in named or ()}
    left = [n for n in range(len(table.names)) if n not in table.spare and n not in taken]
    value, guessed = None, False
    if reading.value is not None:
        value = _column(table, reading.value)
        if value in taken:
            raise OptionError(f"{shown(reading.value)} cannot be in both --modes and --value")
    elif not reading.events:
        value, guessed = _value(table, left, named is not None)
    modes = named or [Mode(n, table.names[n]) for n in left if n != value]
    if not table.header and not named:
        modes = [Mode(mode.column, f"mode{k + 1}") for k, mode in enumerate(modes)]
    if len(modes) == 1 and value is not None and reading.value is None:
        raise DataError(
            f"{table.where}: one mode and a count make no tensor. "
            "If both columns are modes, use --events."
        )
    check_order(len(modes), table.where)
    names = [mode.name for mode in modes]
    if twice := [name for name in names if names.count(name) > 1]:
        raise DataError(f"{table.where}: the mode {shown(twice[0])} occurs twice. Rename one.")
    return Choice(modes, value, _shape(table, modes, reading), guessed)


def _value(table: Table, left: list[int], modes_named: bool) -> tuple[int | None, bool]:
    counts = [n for n in left if table.names[n].casefold() in COUNT_NAMES]
    if len(counts) > 1:
        counts = [n for n in counts if table.numeric[n]] or counts
    if len(counts) > 1:
        raise DataError(
            f"{table.where}: {listed([table.names[n] for n in counts])} are all named like a "
            "count. Choose one with --value, or count rows with --events."
        )
    if counts:
        return counts[0], False
    numeric = [n for n in left if table.numeric[n]]
    if modes_named:
        if len(numeric) == 1 or (not table.header and len(table.names) - 1 in numeric):
            raise ambiguous(table, numeric[-1], "is numeric and is no mode")
        return None, False
    if left and table.numeric[left[-1]]:
        return left[-1], table.header
    return None, False


def ambiguous(table: Table, column: int, why: str) -> DataError:
    name = table.names[column]
    return DataError(
        f"{table.where}: the column {shown(name)} {why}, so it may or may not be the count. "
        f"Use --value {shown(name)} to sum it, or --events to count rows."
    )


def _find(table: Table, name: str) -> list[int]:
    """By its very name; else in any case; else by its number from 1."""
    for same in (str, lambda text: text.strip().casefold()):
        if found := [n for n, have in enumerate(table.names) if same(have) == same(name)]:
            return found
    numbered = name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(table.names)
    return [int(name) - 1] if numbered else []


def _column(table: Table, name: str) -> int:
    found = _find(table, name)
    if len(found) > 1:
        raise DataError(
            f"{table.where}: {len(found)} columns are named {shown(name)}. Use a number."
        )
    if not found:
        raise DataError(
            f"{table.where}: there is no column {shown(name)}. "
            f"The columns are {listed(table.names)}."
        )
    return found[0]


def _mode(table: Table, name: str) -> Mode:
    column, _, bucket = name.rpartition(":")
    if _find(table, name) or not _find(table, column):
        found = _column(
            table, column if bucket in BUCKETS and column and not _find(table, name) else name
        )
        return Mode(found, table.names[found])
    if bucket not in BUCKETS:
        raise OptionError(f"there is no time bucket {shown(bucket)}; use {', '.join(BUCKETS)}")
    found = _column(table, column)
    return Mode(found, f"{table.names[found]}:{bucket}", bucket)


def _shape(table: Table, modes: list[Mode], reading: Reading) -> tuple[int, ...] | None:
    shape = reading.shape
    if shape is None and all(mode.column in table.sizes for mode in modes):
        shape = tuple(table.sizes[mode.column] for mode in modes)
    if shape is not None:
        if len(shape) != len(modes):
            raise DataError(
                f"{table.where}: --shape has {len(shape)} sizes, and the modes are "
                f"{listed([mode.name for mode in modes])}."
            )
        check_declared(shape, table.where)
    return shape
