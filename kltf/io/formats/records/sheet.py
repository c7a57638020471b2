"""Excel's `.xlsx`. A sheet is read as the text that it would be saved as, with ISO dates."""

from __future__ import annotations

import csv
import datetime
import re
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from kltf.core.errors import DataError, KltfError
from kltf.io.formats.layers import pick
from kltf.io.formats.text import delimited
from kltf.io.messages import printable, reason, shown
from kltf.io.read_options import Reading
from kltf.io.system.memory import require_memory
from kltf.io.tabular.table import Table
from kltf.io.text.decompress import Source

_OLD = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"  # .xls, and any workbook with a password
_FILLED = re.compile(rb"""c\s(?:[^<>]*?\s)?r=["']([A-Za-z]+)([0-9]+)["'][^<>]*(?<!/)>""")
_CELL = 32  # bytes, for every cell of the rectangle around those that are filled


def is_workbook(source: Source) -> bool:
    members = source.members()
    return source.magic.startswith(_OLD) or bool(
        {"[Content_Types].xml", "content.xml"} & {*members}
    )


def read_sheet(source: Source, reading: Reading) -> Table:
    if "xl/workbook.xml" not in source.members():
        raise DataError(
            f"{source.where}: is an office document, but no .xlsx without a password. "
            "Save the sheet as .xlsx or CSV."
        )
    path = Path(source.stack.enter_context(tempfile.TemporaryDirectory(prefix="kltf-")), "sheet")
    try:
        _check_size(source)
        name, sheet = _chosen(source, reading.layer)
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            file.write("\n" * sheet.start[0])  # so that a line's number is the row's
            csv.writer(file, delimiter="\t", lineterminator="\r\n").writerows(_rows(sheet))
    except (KltfError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of calamine is no Exception
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise DataError(f"{source.where}: is truncated or damaged ({reason(error)}).") from None
    text = Source(path, f"{source.where}, sheet {printable(name, 40)}", "utf-8")
    table = delimited.open_text(text, replace(reading, delimiter="\t"))
    table.notes.insert(0, f"read the sheet {shown(name)}")
    return table


def _check_size(source: Source) -> None:
    """Two cells in far corners make a small file, and a rectangle that no memory holds."""
    with zipfile.ZipFile(source.path) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
        unpacked = sum(part.file_size for part in parts)
        require_memory(3 * unpacked, f"{source.where}: unpacking it")
        for part in parts:
            with archive.open(part) as file:
                rows, columns = _extent(file)
            what = f"{source.where}: a sheet of {rows:,} rows and {columns:,} columns"
            require_memory(2 * _CELL * rows * columns, what)


def _extent(file: IO[bytes]) -> tuple[int, int]:
    rows, letters, rest = 0, b"", b""
    while chunk := file.read(1 << 22):
        if cells := _FILLED.findall(text := rest + chunk):
            columns, numbers = map(set, zip(*cells, strict=True))
            rows = max(rows, *(int(number[:18]) for number in numbers))
            letters = max(letters, *map(bytes.upper, columns), key=lambda own: (len(own), own))
        rest = text[-1000:]
    return rows, sum((code - 64) * 26**n for n, code in enumerate(letters[::-1][:12]))


def _chosen(source: Source, wanted: str | None) -> tuple[str, Any]:
    """Sheets that are hidden, or hold one column of notes at most, do not compete."""
    import python_calamine as calamine

    file = source.stack.enter_context(source.path.open("rb"))
    with calamine.CalamineWorkbook.from_filelike(file) as book:
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        if wanted is None and len(names) > 1:
            names = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
            names = [name for name in names if book.get_sheet_by_name(name).width > 1]
        name = pick(names, wanted, source.where, "sheet")
        sheet = book.get_sheet_by_name(name)
    if not sheet.start:
        raise DataError(f"{source.where}: the sheet {shown(name)} is empty.")
    return name, sheet


def _rows(sheet: Any) -> Iterator[list[str]]:
    rows, (top, left) = sheet.to_python(), sheet.start
    for (first, column), (last, end) in sheet.merged_cell_ranges or ():
        # A label that is merged down a column, as in a pivot table, stands for each of its rows.
        if column == end and 0 <= first - top < len(rows) and 0 <= column - left < len(rows[0]):
            label = rows[first - top][column - left]
            labels = column == left or isinstance(label, str | datetime.date)
            for row in rows[first - top : last - top + 1] if labels else ():
                row[column - left] = label
    # Midnight comes as a date, also among times.
    timed = {n for row in rows for n, cell in enumerate(row) if type(cell) is datetime.datetime}
    for row in rows:
        yield [_text(cell, n in timed) for n, cell in enumerate(row)]


def _text(cell: Any, timed: bool) -> str:
    if type(cell) is float:
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else repr(cell)
    if type(cell) is bool:
        return "true" if cell else "false"
    return f"{cell} 00:00:00" if timed and type(cell) is datetime.date else str(cell)
