"""The files of a data set, with the columns that Hive's `key=value` folders give."""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple, NoReturn
from urllib.parse import unquote

from kltf.core.errors import DataError
from kltf.core.labels import natural_order
from kltf.io.formats.folders import lakes
from kltf.io.messages import printable, reason

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


class File(NamedTuple):
    path: Path
    where: str
    keys: dict[str, str]  # from the names of its folders; empty text is a missing value


def files_in(folder: Path) -> list[File]:
    where = printable(str(folder))
    if os.path.exists(folder / "model.json"):
        raise DataError(f"{where}: is a model, and data is wanted here.")
    try:
        logged = lakes.live_files(folder)
        if logged is None:
            found = _walk(folder)
        else:
            found = [File(path, printable(str(path)), keys) for path, keys in logged]
    except OSError as error:
        place = printable(str(error.filename or folder))
        raise DataError(f"{place}: cannot be read: {reason(error)}.") from None
    if not found:
        raise DataError(f"{where}: the folder holds no Parquet files, nor any other data.")
    return found


def _raise(error: OSError) -> NoReturn:
    raise error


def _walk(folder: Path) -> list[File]:
    """Names that start with _ or . are their writers' bookkeeping."""
    found, seen = [], set()
    for place, folders, names in os.walk(folder, onerror=_raise, followlinks=True):
        if (real := os.path.realpath(place)) in seen:
            raise DataError(f"{printable(place)}: links to a folder that would be read twice.")
        seen.add(real)
        if kind := lakes.kind_of(Path(place)):
            raise DataError(f"{printable(place)}: is a table of {kind}. Read it by itself.")
        folders[:] = [name for name in folders if name[0] not in "_." or "=" in name]
        keys = hive_keys(Path(place).relative_to(folder))
        paths = (Path(place, name) for name in names if name[0] not in "_.")
        found += [File(path, printable(str(path)), keys) for path in paths]
    return [found[n] for n in natural_order([str(file.path) for file in found])]


def hive_keys(folder: Path) -> dict[str, str]:
    pairs = (part.partition("=") for part in folder.parts)
    return {
        unquote(key): "" if value == _HIVE_NULL else unquote(value)
        for key, equals, value in pairs
        if equals
    }
