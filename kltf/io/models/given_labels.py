"""Labels for the rows of a model that has none, such as a `ktensor`. Modes go by number from 0."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from kltf.core.arrays import Array
from kltf.core.errors import ModelError, OptionError
from kltf.core.labels import MISSING, as_text, text_labels
from kltf.core.options import mode_numbers
from kltf.io.formats.positional.label_files import LabelFile, as_labels, written_for
from kltf.io.interop import read_columns
from kltf.io.labels import from_arrow
from kltf.io.messages import listed, shown


def given_labels(given: Any, modes: Sequence[str], shape: Sequence[int]) -> dict[int, Array]:
    """Take "MODE=FILE", a table, a list of those, or a mapping from modes to labels or files.

    A file lists one mode's labels. A table gives each mode that it has a column for that column's
    distinct values, in the order in which they first occur.
    """
    found = {}
    for item in given if isinstance(given, list | tuple) else [given]:
        for n, labels in _by_mode(item, modes, shape):
            if n in found:
                raise OptionError(f"--labels names the mode {shown(modes[n])} twice")
            found[n] = _checked(labels, shape[n], f"--labels for {shown(modes[n])}")
    return found


def labels_beside(source: Any, shape: Sequence[int]) -> dict[int, Array]:
    """Those that `convert` wrote for some modes."""
    files = written_for(Path(source)) if isinstance(source, str | os.PathLike) else []
    return {
        n: _checked(_read_list(path, shape[n]), shape[n], shown(path.name))
        for path, n, _ in files
        if n < len(shape)
    }


def _by_mode(item: Any, modes: Sequence[str], shape: Sequence[int]) -> Iterator[tuple[int, Array]]:
    if isinstance(item, str) and "=" in item and not os.path.exists(item):
        item = dict([item.split("=", 1)])
    if isinstance(item, Mapping):
        for mode, labels in item.items():
            (n,) = mode_numbers([mode], modes)
            is_file = isinstance(labels, str | os.PathLike)
            yield n, _read_list(labels, shape[n]) if is_file else _from_values(labels)
        return
    if isinstance(item, list | tuple | np.ndarray):
        raise OptionError("give the labels by mode, as in labels={'shop': ['north', 'south']}")
    spelled = {mode.casefold(): mode for mode in modes}
    columns = {
        name if name in modes else spelled.get(name.casefold(), name): column
        for name, column in read_columns(item).items()
    }
    if not columns.keys() & set(modes):
        raise OptionError(
            f"the table of --labels has no column named as a mode ({listed(modes)}); "
            "give one mode's list as --labels MODE=FILE"
        )
    for n, mode in enumerate(modes):
        if mode in columns:
            labels = _first_met(columns[mode])
            # Blanks fill up the shorter columns of a table of lists.
            padded = len(labels) > shape[n] and labels.dtype == object
            yield n, labels[labels != MISSING] if padded else labels


def _first_met(labels: Array) -> Array:
    if labels.dtype == object:
        return text_labels(list(dict.fromkeys(labels)))
    return labels[np.sort(np.unique(labels, return_index=True)[1])]


def _from_values(values: Any) -> Array:
    try:
        return from_arrow(pa.array(values))
    except (pa.ArrowException, TypeError, OverflowError):
        raise OptionError("a mode's labels must be a list of values of one type") from None


def _read_list(path: str | os.PathLike[str], size: int) -> Array:
    """A label on each line. One line more than the model has rows is a header."""
    texts = LabelFile(Path(path), 0).texts()
    if len(texts) > size:
        texts = [text for text in texts if text]
    return as_labels(texts[len(texts) == size + 1 :], "", [])


def _checked(labels: Array, size: int, what: str) -> Array:
    if len(labels) != size:
        raise ModelError(f"{what}: {len(labels):,} labels, and the model has {size:,} rows there")
    label, times = Counter(as_text(labels)).most_common(1)[0]
    if times > 1:
        raise ModelError(f"{what}: the label {shown(label)} names {times:,} rows")
    return labels
