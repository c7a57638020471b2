"""`kltf.predict`."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from kltf.core.answers import predict as core
from kltf.core.errors import OptionError
from kltf.core.result import ProgressCallback, tell_notes
from kltf.io import arrow
from kltf.io.interop import as_tensor
from kltf.io.messages import WARNING, counted
from kltf.io.models.other_libraries import as_model
from kltf.io.read_options import ReadOptions
from kltf.io.system.atomic import PathLike, check_target
from kltf.io.write import TABLE_FORMATS, as_tables, format_of, write_table

FIGURES = ("count", "expected", "p_value", "surprise", "unseen")


def predict(
    model: Any,
    data: Any,
    *,
    exposure: float = 1.0,
    out: PathLike | None = None,
    force: bool = False,
    progress: ProgressCallback | None = None,
    **options: Unpack[ReadOptions],
) -> pa.Table:
    """A row for each nonzero: its labels, `count`, `expected`, `p_value`, `surprise` and `unseen`.

    `p_value` is the Poisson probability of at least that count, and `surprise` is -log10 of it.
    A cell with a label that the model has not seen is marked `unseen`, and has no figures.
    `exposure` is the data's period as a multiple of the model's.

    >>> import kltf
    >>> result = kltf.fit("sample_data/tiny.tsv", rank=2)
    >>> predict(result, "sample_data/tiny.tsv").column_names[2:]
    ['hour', 'count', 'expected', 'p_value', 'surprise', 'unseen']
    """
    if not (isinstance(exposure, Real) and 0 < exposure < math.inf):
        raise OptionError(f"--exposure must be a positive number, not {exposure!r}")
    if out is not None:
        format_of(out, TABLE_FORMATS)
        check_target(out, force)
    model, tensor = as_model(model), as_tensor(data, progress=progress, **options)
    found = core.predict(model, tensor, exposure)
    known = ~np.isnan(found.expected)
    figures = [arrow.from_numpy(f, known) for f in (found.expected, found.p_value, found.surprise)]
    names = [f"{mode}_label" if mode in FIGURES else mode for mode in tensor.modes]
    cells = pa.concat_tables(as_tables(tensor)).columns
    table = pa.table([*cells, *figures, arrow.from_numpy(~known)], [*names, *FIGURES])
    notes = list(tensor.notes)
    for mode, new in zip(tensor.modes, found.unseen, strict=True):
        if new.any():
            labels = counted(int(new.sum()), "label")
            notes.append(f"{WARNING}{mode} has {labels} that the model has not seen; see `unseen`")
    if floored := int(found.floored.sum()):
        notes.append(f"{counted(floored, 'cell')} got the least rate, 1% of the rank-1 model's")
    tell_notes(progress, notes)
    if out is not None:
        write_table(table, out, force)
    return table


def most_surprising(cells: pa.Table, count: int) -> list[dict[str, Any]]:
    surprise = arrow.whole(cells["surprise"])
    known = np.flatnonzero(arrow.valid(surprise))
    top = known[np.argsort(-arrow.to_numpy(surprise)[known], kind="stable")[:count]]
    return cells.take(arrow.from_numpy(top)).to_pylist()
