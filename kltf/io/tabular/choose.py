"""Which columns of a long table are the modes, and which one counts."""

from __future__ import annotations

from typing import NamedTuple

from kltf.core.errors import DataError, OptionError
from kltf.core.limits import check_order
from kltf.io.messages import listed, shown
from kltf.io.read_options import Reading
from kltf.io.system.memory import check_declared
from kltf.io.tabular import evidence
from kltf.io.tabular.evidence import COUNT_NAMES
from kltf.io.tabular.found import Plan
from kltf.io.tabular.modes import Key, Mode, Names, check_distinct, keys_of, name_of
from kltf.io.tabular.table import Table

_FEW_NUMBERS = 3  # of more columns, one that is named like a count is just a field of a log


class Choice(NamedTuple):
    """What one pass over a long table keeps, and how.

    `guessed`: the last column counts only if it is numeric and the others identify the rows.
    `passed_over`: numeric columns that are no count only if the modes do not identify the rows.
    """

    modes: list[Mode]
    value: int | None
    shape: tuple[int, ...] | None = None
    guessed: bool = False
    passed_over: tuple[int, ...] = ()
    blank: str | None = None
    skip: bool = False
    noun: str = "count"
    notes: tuple[str, ...] = ()

    @property
    def keys(self) -> list[Key]:
        return keys_of(self.modes)

    @property
    def columns(self) -> list[int]:
        return [key.column for key in self.keys] + ([] if self.value is None else [self.value])


def ignored(table: Table, reading: Reading) -> set[int]:
    names = Names(table.names, table.where)
    return {n for name in reading.ignore or () for n in names.find(name) or [names.column(name)]}


def choose(table: Table, reading: Reading) -> Choice:
    names, left_out = Names(table.names, table.where), ignored(table, reading)
    named = None if reading.modes is None else list(map(names.mode, reading.modes))
    taken = {key.column for key in keys_of(named or ())}
    left = sorted(set(range(len(table.names))) - table.spare - taken - left_out)
    choice = Choice([], None, blank=reading.blank, skip=reading.skip_bad_rows)
    if reading.value is not None:
        choice = choice._replace(value=names.column(reading.value))
        if choice.value in taken:
            raise OptionError(f"{shown(reading.value)} cannot be in both --modes and --value")
    elif not reading.events:
        choice = _with_count(choice, table, left, named is not None)
    if both := left_out & {*taken, choice.value}:
        raise OptionError(f"{shown(table.names[min(both)])} is both used and in --ignore")
    columns = [n for n in left if n != choice.value]
    modes = named or [
        (Key(n, table.names[n] if table.header else f"mode{k}"),) for k, n in enumerate(columns, 1)
    ]
    if len(modes) == 1 and not named and choice.value is not None and reading.value is None:
        raise DataError(
            f"{table.where}: one mode and a count make no tensor. "
            "If both columns are modes, use --events."
        )
    check_order(len(modes), table.where)
    check_distinct(modes, table.where)
    if 0 in table.spare and not named and table.delimiter:
        said = "the unnamed first column holds row names, and is no mode"
        choice = choice._replace(notes=(said, *choice.notes))
    return choice._replace(modes=modes, shape=_shape(table, modes, reading))


def _with_count(choice: Choice, table: Table, left: list[int], modes_named: bool) -> Choice:
    counts = [n for n in left if table.names[n].casefold() in COUNT_NAMES]
    if len(counts) > 1:
        counts = [n for n in counts if table.numeric[n]] or counts
    if len(counts) > 1:
        raise DataError(
            f"{table.where}: {listed([table.names[n] for n in counts])} are all named like a "
            "count. Choose one with --value, or count rows with --events."
        )
    if counts:
        return choice._replace(value=counts[0])
    numeric = [n for n in left if table.numeric[n]]
    if table.log or not numeric:
        return choice
    if modes_named:
        if len(numeric) == 1 or (not table.header and len(table.names) - 1 in numeric):
            raise ambiguous(table, numeric[-1], "is numeric and is no mode")
        return _passing_over(choice, table, numeric)
    if not table.numeric[left[-1]]:
        return choice
    if why := _why_no_count(table, left[-1]):
        raise ambiguous(table, left[-1], why)
    return choice._replace(value=left[-1], guessed=table.header)


def _why_no_count(table: Table, column: int) -> str | None:
    name = table.names[column] if table.header else ""
    if evidence.names_quantity(name) or evidence.is_frostt(table):
        return None
    if evidence.names_key(name):
        return "is numeric, but is named like a label"
    kind = evidence.key_like(evidence.sample(table, [column])[0])
    return kind and f"is numeric, but seems to hold {kind}"


def _passing_over(choice: Choice, table: Table, numeric: list[int]) -> Choice:
    """Several numeric columns beside the modes are usual in a log, whose rows are counted."""
    able = [n for n in numeric if not evidence.names_annotation(table.names[n])]
    named = [n for n in able if evidence.names_quantity(table.names[n])]
    if named and len(able) <= _FEW_NUMBERS:
        raise ambiguous(table, named[0], "is named like a count and is no mode")
    said = f"--value would sum one of {listed([table.names[n] for n in able], 5)} instead"
    return choice._replace(passed_over=tuple(named or able), notes=(said,) * bool(able))


def check_guess(table: Table, choice: Choice, duplicates: int) -> None:
    """Only the whole table shows whether the modes identify its rows."""
    if choice.guessed and duplicates:
        assert choice.value is not None
        raise ambiguous(table, choice.value, "is numeric, but the other columns' values repeat")
    if choice.passed_over and not duplicates:
        why = "is numeric and is no mode, and no two rows have the same labels"
        raise ambiguous(table, choice.passed_over[0], why)


def ambiguous(table: Table, column: int, why: str) -> DataError:
    name = table.names[column] if table.header else str(column + 1)
    return DataError(
        f"{table.where}: the column {shown(name)} {why}, so it may or may not be the count. "
        f"Use --value {shown(name)} to sum it, or --events to count rows "
        "(with --modes, to leave it out)."
    )


def _shape(table: Table, modes: list[Mode], reading: Reading) -> tuple[int, ...] | None:
    shape, keys = reading.shape, keys_of(modes)
    if len(keys) > len(modes):
        if shape is not None:
            raise OptionError("--shape declares positions, so it does not go with a joined mode")
        return None
    if shape is None and all(key.column in table.sizes for key in keys):
        shape = tuple(table.sizes[key.column] for key in keys)
    if shape is not None:
        if len(shape) != len(modes):
            raise DataError(
                f"{table.where}: --shape has {len(shape)} sizes, and the modes are "
                f"{listed(list(map(name_of, modes)))}."
            )
        check_declared(shape, table.where)
    return shape


def plan_of(table: Table, choice: Choice, reading: Reading) -> Plan:
    counts = [] if choice.value is None else [choice.value]
    return Plan("long", parts_of(table, choice.modes, counts, reading), bool(counts))


def parts_of(
    table: Table, modes: list[Mode], counts: list[int], reading: Reading
) -> tuple[tuple[str, str], ...]:
    """Each column's name, and what became of it."""
    parts = dict.fromkeys(table.spare, "row names, not read")
    parts |= dict.fromkeys(ignored(table, reading), "ignored") | dict.fromkeys(counts, "count")
    for column in {key.column for key in keys_of(modes) if key.column < len(table.names)}:
        own = [name_of(mode) for mode in modes if any(key.column == column for key in mode)]
        parts[column] = "mode" if own == [table.names[column]] else f"mode {', '.join(own)}"
    names = table.names if table.header else map(str, range(1, len(table.names) + 1))
    return tuple((name, parts.get(n, "not read")) for n, name in enumerate(names))
