"""The cells that `predict` is asked about: those that the data lists, with a count or without."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from kltf.core.answers.predict import summed
from kltf.core.arrays import Floats, Indices
from kltf.core.errors import DataError, OptionError
from kltf.core.model import Model
from kltf.core.result import ProgressCallback
from kltf.io.interop import read_data
from kltf.io.read_options import ReadOptions
from kltf.io.tabular.found import Found


def read_listed(
    data: Any, model: Model, options: ReadOptions, progress: ProgressCallback | None
) -> tuple[Found, bool]:
    """The data, and whether it has labels alone. Rows that repeat make it a log of events."""

    def read(**more: Any) -> Found:
        return read_data(data, progress=progress, empty_ok=True, **{**options, **more})

    def as_labels() -> Found | None:
        with suppress(DataError, OptionError):
            if set((found := read(events=True)).tensor.modes) == set(model.modes):
                return found
        return None

    if any(options.get(name) for name in ("modes", "value", "events", "layout")):
        return read(), False
    # Labels that are numbers look like counts to the reader, but the model's modes tell.
    try:
        found = read()
    except DataError:
        if (second := as_labels()) is None:
            raise
        found = second
    else:
        if found.tensor.order != model.order or found.plan.layout == "wide":
            found = as_labels() or found
    if found.plan.counted or found.tensor.duplicates:
        return found, False
    cells = found.tensor.coords
    empty = replace(found.tensor, coords=cells[:, :0], values=np.empty(0))
    return replace(found, tensor=empty, zeros=lambda: cells), True


def listed_cells(found: Found, asking: bool, kept: list[int]) -> tuple[Indices, Floats]:
    """The distinct cells over the kept modes, in order. NaN stands for no count."""
    tensor, zeros = found.tensor, found.zeros()
    if kept == list(range(tensor.order)) and not (zeros.size or found.blanks.size):
        return tensor.coords, tensor.values
    coords = np.hstack([tensor.coords, zeros, found.blanks])[kept]
    others = np.repeat([np.nan if asking else 0, np.nan], [zeros.shape[1], found.blanks.shape[1]])
    return summed(coords, np.append(tensor.values, others), [tensor.shape[n] for n in kept])
