"""`kltf.fit`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from typing import Any, Unpack, cast

from kltf.api.inputs import check_scheduler, open_input
from kltf.api.resume import check_same_data, resumed_options
from kltf.api.stopping import Interrupted, deferred_signals
from kltf.core.data.fingerprint import model_fingerprint
from kltf.core.errors import OptionError
from kltf.core.options import Options
from kltf.core.result import Progress, ProgressCallback, Result, tell_notes
from kltf.io.messages import WARNING
from kltf.io.models.checkpoint import destination
from kltf.io.models.folder import check_format
from kltf.io.models.other_libraries import as_model
from kltf.io.read_options import Reading, ReadOptions, names
from kltf.io.record import Fit, Loaded
from kltf.io.system.atomic import PathLike
from kltf.io.system.memory import check_rank


class FitOptions(ReadOptions, total=False):
    """The fields of `Options`, and the keywords of `kltf.read`. None means the default."""

    method: str | None
    tol: float | None
    seed: int | None
    threads: int | None
    max_sweeps: int | None
    max_inner: int | None
    time_limit: float | None
    plain: bool | None
    starts: int | None
    fix: str | int | Sequence[str | int] | None
    randomize: str | int | Sequence[str | int] | None
    epsilon: float | None
    mu0: float | None
    lbfgs_memory: int | None
    sigma: float | None
    beta: float | None
    max_backtracks: int | None


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], ReadOptions]:
    """Those that were given for the solver, and those for the reader."""
    own = {field.name for field in fields(Options)}
    given = {name: value for name, value in options.items() if name in own and value is not None}
    for name in ("fix", "randomize"):
        if isinstance(given.get(name), str):
            given[name] = names(given[name])
    reading = {name: value for name, value in options.items() if name not in own}
    Reading.of(**reading)
    return given, cast(ReadOptions, reading)


def fit(
    data: Any,
    rank: int | None = None,
    *,
    init: Any = None,
    out: PathLike | None = None,
    format: str | None = None,
    force: bool = False,
    resume: bool = False,
    checkpoint_every: float = 10.0,
    scheduler: Any = None,
    progress: ProgressCallback | None = None,
    **options: Unpack[FitOptions],
) -> Result:
    """Fit a Poisson CP model. The keywords are the options of `kltf fit`.

    `data` is a path, a `Tensor`, a pandas, Polars or Arrow table, a sparse or dense array, a pyttb
    `sptensor`, or a pair (coordinates, values). Nothing is written without `out`, and nothing is
    printed. `scheduler` is an address, "local" or a Dask `Client`. Ctrl-C raises `Interrupted`.

    >>> result = fit("sample_data/tiny.tsv", rank=2)
    >>> result.status, result.model.shape, round(result.model.weights.sum())
    ('converged', (3, 4, 4), 407)
    """
    given, reading = split_options({"rank": rank, **options})
    check_format(format or "parquet")
    if resume and out is None:
        raise OptionError("--resume needs the folder of the fit; name it with --out")
    if not checkpoint_every >= 0:
        raise OptionError("--checkpoint-every takes seconds, not a negative number")
    chosen = Options() if resume else Options(**given)
    first = None if init is None else as_model(init)
    origin: dict[str, Any] = {
        "init": os.fspath(init) if isinstance(init, str | os.PathLike) else None,
        "init_fingerprint": first and model_fingerprint(first),
    }
    tell = progress or (lambda _: None)
    with ExitStack() as stack:
        place = earlier = None
        if not resume:
            chosen.check_start(first)
        if out is not None:
            place = stack.enter_context(destination(out, format, force, resume, checkpoint_every))
            earlier = place.earlier() if resume else None
        if earlier:
            if origin["init_fingerprint"] not in (None, earlier.init_fingerprint):
                raise OptionError("the fit to resume did not start from this --init; leave it out")
            chosen, first = resumed_options(earlier, given), earlier.model
            origin = {name: getattr(earlier, name) for name in origin}
        elif resume:
            (chosen := Options(**given)).check_start(first)
            tell(
                Progress(phase="note", message="there is nothing to resume, so the fit starts anew")
            )
        rank = first.rank if first else cast(int, chosen.rank)
        check_rank(rank)
        check_scheduler(scheduler, chosen)

        source = stack.enter_context(
            open_input(data, reading, rank, scheduler, chosen.threads, tell)
        )
        if earlier:
            check_same_data(earlier, source.facts)
        if first:
            source, first = source.starting_from(first, chosen)
        chosen = chosen.for_start(source.data.modes, first)
        tell_notes(tell, source.notes)
        tell(Loaded(phase="prepare", data=source.facts, shape=source.data.shape, options=chosen))

        def complete(result: Result) -> Fit:
            notes = tuple(dict.fromkeys(source.notes + result.notes))
            return Fit(**vars(replace(result, notes=notes)), data=source.facts, **origin)

        def relay(report: Progress) -> None:
            if place and report.sweep and (snapshot := report.snapshot):
                urgent = scheduler is not None and report.sweep.sweep == 0
                if trouble := place.offer(lambda: complete(snapshot()), urgent):
                    tell(Progress(phase="note", message=WARNING + trouble))
            tell(report)

        from kltf.core.fit.solve import solve

        going_on = replace(earlier, model=first) if earlier and first else None
        with deferred_signals() as received:
            result = complete(
                solve(source.data, chosen, init=None if earlier else first, resume=going_on,
                      progress=relay, stop=lambda: bool(received))
            )  # fmt: skip
            if place:
                tell(Progress(phase="write"))
                result = place.finish(result)
    if received:
        raise Interrupted(result, received[0])
    return result
