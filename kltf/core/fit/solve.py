"""A whole fit: its starts, the sweeps of each, and the result."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

import numpy as np

from kltf.core.compiler.assistant import Assistant
from kltf.core.compiler.jit import watch_compiler
from kltf.core.cores import team_size
from kltf.core.engine.exposed import ExposedEngine, exposed
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.engine.local import LocalEngine
from kltf.core.engine.measure import Measure
from kltf.core.engine.monitor import Monitor
from kltf.core.errors import ModelError
from kltf.core.exposure import Exposure
from kltf.core.fit.evaluate import judge
from kltf.core.fit.notes import on_components, on_labels
from kltf.core.fit.starts import CUT_SHORT, best_start, carried_stability
from kltf.core.fit.sweep import Descent
from kltf.core.methods.base import solver_class
from kltf.core.model import Known, Model, weight_order
from kltf.core.options import Options, mode_numbers
from kltf.core.result import ProgressCallback, Result, Status, Sweep
from kltf.core.start import uniform, wide_start
from kltf.core.start.around_known import around_known
from kltf.core.start.off_zero import lift
from kltf.core.tensor import Tensor


def solve(
    data: Tensor | Engine,
    options: Options,
    *,
    init: Model | None = None,
    resume: Result | None = None,
    progress: ProgressCallback | None = None,
    stop: Callable[[], bool] | None = None,
    exposure: Exposure | None = None,
    known: Known | None = None,
) -> Result:
    """Fit from a start of our own, from `init`, or on from `resume`; both have the data's rows.

    So have `exposure` and `known`. No count may lie in a cell whose exposure is 0.
    Once `stop()` is true, the fit ends with the status `interrupted`. Before there is a model,
    it raises KeyboardInterrupt instead.
    """
    first = resume.model if resume else init
    options = options.for_start(data.modes, first)
    if exposure or known:
        options.require_rows(f"cannot {'fit under an exposure' if exposure else 'hold patterns'}")
    if first and first.shape != data.shape:
        raise ModelError(f"the start has the shape {first.shape}, and the data {data.shape}")
    monitor = Monitor(progress, stop, options.time_limit, resume.seconds if resume else 0.0)
    begun = False

    def give_up() -> None:
        if not begun and monitor.stop():
            raise KeyboardInterrupt

    def compiling() -> None:
        give_up()
        monitor.compiling()

    def preparing(fraction: float) -> None:
        give_up()
        monitor.watch(fraction)

    with ExitStack() as stack:
        stack.enter_context(watch_compiler(compiling))
        spare_core = isinstance(data, Tensor) and team_size(options.threads) > 1
        assistant = stack.enter_context(closing(Assistant(spare_core)))
        with monitor.unstoppable():
            engine: Engine
            if isinstance(data, Tensor):
                engine = stack.enter_context(closing(LocalEngine(data, options.threads, preparing)))
            else:
                engine = data
            if exposure or known:
                engine = stack.enter_context(exposed(engine, data, exposure, options.tol))
            with assistant.rehearsal():  # the method is not needed until there is a start
                for job in solver_class(options).jobs(options):
                    engine.prepare(job, np.float64)
            engine.prepare(Measure(True, True), np.float64)
            if first is None and options.accelerated:
                wide_start.prepare(engine)
        engine.watch, begun = monitor.watch, True
        return _best_of_starts(engine, options, monitor, init, resume, known)


def _best_of_starts(
    engine: Engine,
    options: Options,
    monitor: Monitor,
    init: Model | None,
    resume: Result | None,
    known: Known | None,
) -> Result:
    results: list[Result] = []
    for k in range(1 if resume else options.starts):
        monitor.start = k + 1
        seed = options.seed + k
        results.append(_fit(engine, options, seed, monitor, init, resume, known, results))
        if results[-1].status in CUT_SHORT:
            break
    best = best_start(results, options.seed)
    if results[-1].status == "interrupted":
        best = replace(best, status="interrupted")
    return replace(best, seconds=monitor.seconds())


def _fit(
    engine: Engine,
    options: Options,
    seed: int,
    monitor: Monitor,
    init: Model | None,
    resume: Result | None,
    known: Known | None,
    earlier: list[Result],
) -> Result:
    names, held = (known.names, known.columns) if known else ((), {})
    whole = held if len(names) == options.rank else ()
    fixed = {*mode_numbers(options.fix, engine.modes), *whole}
    free = [n for n in range(len(engine.shape)) if n not in fixed]
    with monitor.unstoppable():
        notes = [*(resume.notes if resume else on_labels(engine, free))]
    origins = np.array(
        resume.init_components if resume else range(1, init.rank + 1) if init else ()
    )
    if first := resume.model if resume else init:
        drawn = () if resume else mode_numbers(options.randomize, engine.modes)
        factors = uniform.supplied(engine, first, drawn, seed)
    else:
        factors = _own_start(engine, options, seed, monitor, known)
    factors.hold(held)
    if first or known:
        with monitor.unstoppable():
            lifted = lift(engine, factors, free)
        notes += lifted if first else ()
    history = resume.history if resume else ()
    # A gradient shrinks with the exposure, and a small one would meet the tolerance anywhere.
    tol = options.tol * min(engine.usual if isinstance(engine, ExposedEngine) else 1, 1)
    descent = Descent(engine, replace(options, seed=seed, tol=tol), factors, free, monitor, history)

    def result(status: Status) -> Result:
        order = weight_order(factors.weights, factors.rank if options.keep_order else len(names))
        with monitor.unstoppable():
            said = (*notes, *on_components(engine, factors, order, len(names)))
        model = replace(_model(engine, factors, order), names=names)
        return Result(
            model=model,
            options=options,
            status=status,
            **vars(replace(judge(engine, *descent.measured(), free), notes=said)),
            sweeps=descent.history[-1].sweep,
            seconds=monitor.seconds(),
            history=(*descent.history[:-1], descent.last_line()),
            starts=resume.starts if resume else (),
            stability=carried_stability(resume, model),
            init_components=tuple(origins[order].tolist()) if len(origins) else (),
        )

    def on_sweep(line: Sweep) -> None:
        def snapshot() -> Result:
            pause.close()
            pause.enter_context(monitor.paused())
            best = best_start([*earlier, result("interrupted")], options.seed)
            return replace(best, status="interrupted")

        with ExitStack() as pause:  # what the caller does with a snapshot is not the solve
            monitor.report(phase="sweep", fraction=1.0, sweep=line, snapshot=snapshot)

    return result(descent.run(on_sweep))


def _own_start(
    engine: Engine, options: Options, seed: int, monitor: Monitor, known: Known | None
) -> Factors:
    assert options.rank is not None
    if not options.accelerated:
        return uniform.uniform(engine, options.rank, seed)
    unit = 1.0
    if isinstance(engine, ExposedEngine):
        engine, unit = engine.for_start(), engine.usual
    search = partial(wide_start.wide_start, engine, options.rank, seed, monitor)
    if known:
        dtype = wide_start.precision(engine)
        factors = around_known(engine, known, options.rank, seed, monitor, dtype, search)
    else:
        factors = search()
    factors.weights /= unit
    return factors


def _model(engine: Engine, factors: Factors, order: np.ndarray) -> Model:
    columns = tuple(factor.take(order, axis=1) for factor in factors)
    return Model(factors.weights[order], columns, engine.modes, engine.labels)
