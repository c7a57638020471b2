"""The parts of the benchmark that call kltf's solver. Its `seconds` are those of fit.json."""

from __future__ import annotations

import hashlib
import time
from functools import partial
from statistics import median
from typing import Any

from benchmarks.bench.plan import EVERY, FLIGHTS, SCALING, STANDARD, Case, Plan, case
from benchmarks.store import Record
from kltf.core.compare.congruence import score
from kltf.core.compiler.jit import compile_seconds
from kltf.core.fit.solve import solve
from kltf.core.options import Options
from kltf.core.result import Progress, ProgressCallback, Result

MU_SWEEPS = 5


def _solve(
    plan: Plan,
    problem: Case,
    from_truth: bool = False,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Result:
    options = {"rank": problem.rank, "threads": plan.threads, "time_limit": plan.limit, **options}
    init = problem.truth if from_truth else None
    return solve(problem.tensor, Options(**options), init=init, progress=progress)


def _fit(plan: Plan, workload: str, tensor_seed: int = 0, **options: Any) -> Record:
    problem, found = case(workload, tensor_seed), []
    zero = time.perf_counter() - compile_seconds()

    def note(report: Progress) -> None:
        if report.objective is not None:
            found.append((time.perf_counter() - compile_seconds() - zero, report.objective))

    result = _solve(plan, problem, progress=note, **options)
    return {
        "status": result.status,
        "seconds": result.seconds,
        "sweeps": result.sweeps,
        "score": score(result.model, problem.truth).score if problem.truth else None,
        "trace": found + [(line.seconds, line.objective) for line in result.history],
        **problem.check(result.model.weights, result.model.factors),
    }


def default(plan: Plan) -> None:
    """The default fit; and a fit from the truth, which may hold the best known objective."""
    for workload in plan.workloads(EVERY):
        default_fits(plan, workload)
        if workload in STANDARD or case(workload).truth:
            key = {"kind": "truth", "workload": workload, "seed": 0}
            plan.measure(key, partial(_fit, plan, workload, from_truth=True))


def default_fits(plan: Plan, workload: str) -> None:
    for seed in plan.seeds():
        key = {"kind": "fit", "workload": workload, "seed": seed}
        plan.measure(key, partial(_fit, plan, workload, seed=seed))


def plain(plan: Plan) -> None:
    for seed in plan.seeds():
        for workload in plan.workloads(EVERY):
            for kind in ("fit", "plain"):
                key = {"kind": kind, "workload": workload, "seed": seed}
                plan.measure(key, partial(_fit, plan, workload, seed=seed, plain=kind == "plain"))


def quality(plan: Plan) -> None:
    """Ten tensors at each rank, from a random start and from the truth; five starts on flights."""
    for workload in plan.among((*STANDARD, FLIGHTS)):
        for seed in plan.seeds(5 if workload == FLIGHTS else 10):
            key = {"workload": workload, "seed": seed}
            fit = partial(_fit, plan, workload, seed, seed=seed)
            plan.measure({"kind": "quality", **key}, fit)
            if workload != FLIGHTS:
                plan.measure({"kind": "truth", **key}, partial(fit, from_truth=True))


def threads(plan: Plan) -> None:
    def pair(workload: str, seed: int) -> Record:
        one, two = (_solve(plan, case(workload), seed=seed, threads=count) for count in (1, 2))
        return {"one": one.seconds, "seconds": two.seconds, "same": _bits(one) == _bits(two)}

    for workload in plan.workloads(SCALING):
        for seed in plan.seeds():
            key = {"kind": "threads", "workload": workload, "seed": seed}
            plan.measure(key, partial(pair, workload, seed))


def mu_sweep(plan: Plan, workload: str, seed: int) -> Record:
    """The median time of the first sweeps of MU, at ten inner steps each."""
    history = _solve(plan, case(workload), method="mu", seed=seed, max_sweeps=MU_SWEEPS).history
    steps = range(1, len(history))
    return {"seconds": median(history[k].seconds - history[k - 1].seconds for k in steps)}


def _bits(result: Result) -> bytes:
    arrays = (result.model.weights, *result.model.factors)
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
