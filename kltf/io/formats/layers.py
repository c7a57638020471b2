"""`--layer`: one among a file's variables, matrices or sheets."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence

from kltf.core.errors import DataError
from kltf.io.messages import listed, shown

_INDICES = re.compile(r"(?i)(.*[_.])?(coords|coordinates|subs|indices|inds|idx|index)")


def pick(names: Sequence[str], wanted: str | None, where: str, noun: str) -> str:
    """The one that is wanted, in any case if that is clear; or else the only one."""
    if wanted is None:
        if len(names) > 1:
            raise DataError(
                f"{where}: holds more than one {noun}: {listed(names)}. Choose with --layer NAME."
            )
        if not names:
            raise DataError(f"{where}: holds no {noun} with data.")
        return names[0]
    alike = [name for name in names if name.casefold() == wanted.casefold()]
    if wanted not in names and len(alike) != 1:
        others = f"--layer takes {listed(names)}" if names else "Leave out --layer"
        raise DataError(f"{where}: has no {noun} {shown(wanted)}. {others}.")
    return wanted if wanted in names else alike[0]


def pick_array(shapes: Mapping[str, Sequence[int]], wanted: str | None, where: str) -> str:
    """Among arrays of numbers. Scalars and vectors beside a matrix are not the data."""
    usable = [name for name, shape in shapes.items() if len(shape) > 1 and math.prod(shape) > 1]
    if wanted is not None:
        return pick(list(shapes), wanted, where, "array of numbers")
    full = [name for name in usable if sum(size > 1 for size in shapes[name]) > 1]
    usable = usable or [name for name in shapes if len(shapes) == 1 < len(shapes[name])]
    if not usable and shapes:
        raise DataError(f"{where}: holds {listed(list(shapes))}, and no array of two or more axes.")
    name = pick(full or usable, None, where, "array of numbers")
    if _INDICES.fullmatch(name):
        raise DataError(
            f"{where}: {shown(name)} is named like a list of indices. --layer {shown(name)} reads "
            "it as dense counts; for indices, save a table with a column for each mode."
        )
    return name
