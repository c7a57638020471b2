"""`kltf.predict`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Unpack, cast

import numpy as np
import pyarrow as pa

from kltf.api.steps.matching import (
    events_behind,
    fitted_to_a_log,
    labelled,
    unseen_labels,
    worse_per_event,
)
from kltf.api.steps.observed import read_observed, split_exposure
from kltf.core.answers import predict as core
from kltf.core.answers.dispersion import OVERDISPERSED, dispersion
from kltf.core.answers.likelihood import per_event
from kltf.core.answers.smooth import check_rates, marginals, predictive
from kltf.core.answers.sums import Sums, observed_cells
from kltf.core.compare.align import find_cells, match_modes, row_labels
from kltf.core.errors import OptionError
from kltf.core.exposure import Exposure
from kltf.core.model import Model
from kltf.core.options import mode_numbers
from kltf.core.result import ProgressCallback, tell_notes
from kltf.io.messages import WARNING, counted
from kltf.io.models.cell_table import cell_table
from kltf.io.models.listed_cells import listed_cells, read_listed
from kltf.io.models.other_libraries import as_model
from kltf.io.read_options import ReadOptions, names
from kltf.io.system.atomic import PathLike, check_target
from kltf.io.system.memory import require_memory
from kltf.io.write import TABLE_FORMATS, format_of, write_table

_OUTLIERS = 0.01  # the share of cells that may be anomalies without making the rest overdispersed
_BYTES_PER_ROW = 300
_UNCERTAIN = (
    f"{WARNING}the absent cells are the highest that a limited search found; "
    "the model has too many of nearly that rate to rule out a higher one"
)


class PredictOptions(ReadOptions, total=False):
    """The keywords for reading, and those of `kltf.fit` for cells that were not observed."""

    unobserved: Any
    unlisted: str | None
    drop_unobserved: bool | None


def predict(
    model: Any,
    data: Any,
    *,
    exposure: Any = 1.0,
    rates: str = "predictive",
    absent: int | None = None,
    by: str | int | Sequence[str | int] | None = None,
    labels: Any = None,
    out: PathLike | None = None,
    force: bool = False,
    progress: ProgressCallback | None = None,
    **options: Unpack[PredictOptions],
) -> pa.Table:
    """A row for each cell that the data lists: its labels, its `count`, and what was `expected`.

    `p_value` is the Poisson probability of at least that count, and `p_low` of at most it;
    `surprise` and `surprise_low` are -log10 of them, and `q_value` corrects both for the number of
    cells. `component` gives the largest `share` of the rate. A cell with a label that the model
    has not seen is marked `unseen`, and has no figures. `exposure` is the data's period as a
    multiple of the model's, or a table, or a list of both. `absent` adds so many cells of highest
    rate that the data lacks, and `by` sums over all but those modes.

    >>> import kltf
    >>> result = kltf.fit("sample_data/tiny.tsv", rank=2)
    >>> predict(result, "sample_data/tiny.tsv", by="shop").column_names[:7]
    ['shop', 'count', 'expected', 'p_value', 'surprise', 'unseen', 'p_low']
    """
    scale, tables = _number_and_tables(exposure)
    observing, others = split_exposure({**options, "exposure": tables})
    reading = cast(ReadOptions, others)
    check_rates(rates)
    if not (absent is None or (isinstance(absent, Integral) and absent >= 0)):
        raise OptionError(f"--absent must be a whole number, not {absent!r}")
    if out is not None:
        format_of(out, TABLE_FORMATS)
        check_target(out, force)
    fitted = as_model(model)
    events = events_behind(fitted, model)
    found, asking = read_listed(data, fitted, reading, progress, fitted_to_a_log(model))
    seen = read_observed(found, reading, progress, **observing)
    tensor = seen.tensor
    fitted, guesses = labelled(fitted, model, labels, tensor.modes, tensor.labels)
    fitted = match_modes(fitted, tensor.modes)
    own_labels = [row_labels(fitted, n, given) for n, given in enumerate(tensor.labels)]
    fitted = replace(fitted, labels=tuple(own_labels))
    exposed, kept = seen.on(tensor.modes, own_labels), _kept_modes(by, tensor.modes)
    smoothed, background = predictive(fitted, events), marginals(fitted, events)

    def summed(of: Model, under: Exposure = exposed) -> Sums:
        return Sums(replace(of, weights=scale * of.weights), under, kept)

    coords, unseen = find_cells(fitted, tensor.labels, tensor.coords)
    notes = [*tensor.notes, *guesses, *seen.misses(own_labels)]
    notes += unseen_labels(tensor.modes, unseen, "; see `unseen`" * (by is None))
    notes += worse_per_event(per_event(smoothed, background, coords, tensor.values, exposed))
    if asking:
        notes.append("the table has labels alone, so it asks for rates; --events counts its rows")

    used = smoothed if rates == "predictive" else fitted
    sums = summed(used)
    rows = listed_cells(replace(found, tensor=tensor), asking, kept, sums.model)
    if absent is None and len(kept) == 1 and not asking:
        absent = fitted.shape[kept[0]]  # a label that has gone silent is the oddest of all
    if absent := min(absent or 0, math.prod(sums.model.shape)):
        require_memory(_BYTES_PER_ROW * absent, f"A table of {absent:,} absent cells")
        # Where only listed cells were observed, the absent ones are there to be filled in.
        partly = Exposure(tuple(table for table in exposed.tables if table.default))
        search = core.absent(sums if by else summed(used, partly), rows.on_model, absent)
        rows = rows.plus(search.coords, np.nan if asking else 0.0, sums.model)
        notes += [_UNCERTAIN] * (not search.certain)

    tests = observed_cells(fitted.shape, exposed, kept)
    floor = summed(background) if rates == "fitted" else None
    figures = core.predict(sums, rows.on_model, rows.counts, tests, floor)
    tell_notes(progress, notes + _remarks(figures))
    table = cell_table(sums.model.modes, rows.labels, rows.coords, figures)
    if out is not None:
        write_table(table, out, force)
    return table


def _number_and_tables(exposure: Any) -> tuple[float, list[Any]]:
    given = exposure if isinstance(exposure, list) else [exposure]
    numbers = [float(each) for each in given if isinstance(each, Real)]
    if not all(0 < number < math.inf for number in numbers):
        raise OptionError(f"--exposure must be a positive number or a table, not {exposure!r}")
    return math.prod(numbers), [each for each in given if not isinstance(each, Real | None)]


def _kept_modes(by: str | int | Sequence[str | int] | None, modes: Sequence[str]) -> list[int]:
    if by is None:
        return list(range(len(modes)))
    if not (given := names(by if isinstance(by, Sequence) else [by])):
        raise OptionError("--by takes one or more modes, as in --by host,day")
    return list(dict.fromkeys(mode_numbers([mode], modes)[0] for mode in given))


def _remarks(found: core.Prediction) -> list[str]:
    notes = []
    if floored := int(found.floored.sum()):
        notes.append(f"{counted(floored, 'cell')} got the least rate, 1% of the rank-1 model's")
    if filled := int(found.filled.sum()):
        notes.append(f"filled in {counted(filled, 'unobserved cell')}, at the exposure 1")
    if (np.modf(found.count)[0] > 0).any():
        notes.append(f"{WARNING}some counts are not whole, and the p-values are those of events")
    if (ratio := dispersion(found.count, found.expected, _OUTLIERS)) > OVERDISPERSED:
        notes.append(
            f"{WARNING}the counts are overdispersed: they vary {ratio:,.1f} times as much as "
            "Poisson counts do, so the p-values and q-values are too small. Use them to rank cells"
        )
    return notes
