"""`kltf.select`."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import Any, Unpack

from kltf.api.fit import FitOptions, split_options
from kltf.api.steps.inputs import require_room
from kltf.api.steps.observed import read_observed, split_exposure
from kltf.api.steps.ranges import whole_numbers
from kltf.core.answers import choose_rank as core
from kltf.core.answers.smooth import check_rates
from kltf.core.errors import OptionError
from kltf.core.options import Options
from kltf.core.result import ProgressCallback, tell_notes
from kltf.core.select import Selection
from kltf.io.report.figure import figure_format, render
from kltf.io.report.ranks import draw_ranks
from kltf.io.system.atomic import PathLike, atomic_file, check_target
from kltf.io.system.memory import check_rank


def select(
    data: Any,
    ranks: str | int | Iterable[int],
    *,
    holdout: float = 0.2,
    holdout_by: str | None = None,
    seeds: int = 2,
    rates: str = "predictive",
    out: PathLike | None = None,
    force: bool = False,
    progress: ProgressCallback | None = None,
    **options: Unpack[FitOptions],
) -> Selection:
    """Compare ranks by the likelihood of held-out data. `out` names a plot to write.

    `holdout_by` is "events" or "cells". By default, cells are held out if the counts are
    fractional, scaled or overdispersed, and the notes say so.

    >>> import kltf
    >>> tensor, _ = kltf.generate((20, 30, 40), rank=3, samples=20_000)
    >>> select(tensor, "2-4").best_rank
    3
    """
    numbers = whole_numbers(ranks, "--ranks")
    check_rank(numbers[-1])
    observing, others = split_exposure(dict(options))
    given, reading = split_options(others)
    given["rank"] = numbers[0]
    (chosen := Options(**given)).check_start(None)
    if not 0 < holdout < 1:
        raise OptionError(f"--holdout must be between 0 and 1, not {holdout!r}")
    if not isinstance(seeds, Integral) or seeds < 1:
        raise OptionError(f"--seeds must be a whole number, at least 1, not {seeds!r}")
    if holdout_by not in (None, *core.HOLDOUTS):
        raise OptionError(f"--holdout-by takes events or cells, not {holdout_by!r}")
    check_rates(rates)
    if out is not None:
        kind = figure_format(Path(out))
        check_target(out, force)
    seen = read_observed(data, reading, progress, **observing)
    tensor, exposure = seen.tensor, seen.on(seen.modes, seen.tensor.labels)
    require_room(tensor, numbers[-1], sum(len(table.values) for table in exposure.tables))
    tell_notes(progress, tensor.notes + seen.misses(tensor.labels))
    trial = core.Trial(
        options=chosen, holdout=holdout, seeds=seeds, by=holdout_by, rates=rates, progress=progress
    )
    selection = core.select(tensor, exposure, numbers, trial)
    if out is not None:
        with atomic_file(out, force) as file:
            file.write_bytes(render(lambda figure: draw_ranks(figure, selection), kind)[0])
    return selection
