"""The parts of the benchmark that start processes anew: the `kltf` command, and the kernels."""

from __future__ import annotations

import json
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks import workloads
from benchmarks.bench.plan import FLIGHTS, Plan, case
from benchmarks.bench.versions import Version
from benchmarks.process import watch
from benchmarks.store import Record
from kltf.io.models.folder import load
from kltf.io.write import write_tensor

MEMORY = "standard-60"
_REPEATS = 5


def _key(kind: str, version: Version, repeat: int = 0, workload: str = FLIGHTS) -> Record:
    return {"kind": kind, "workload": workload, "seed": repeat, "program": version.name}


def _help(version: Version) -> Record:
    return {"seconds": version.command("--help").seconds}


def _fit(plan: Plan, version: Version, workload: str = FLIGHTS, **environment: str) -> Record:
    """`seconds` is the whole command, `overhead` what of it is not the solve."""
    problem, data = case(workload), workloads.FLIGHTS
    with tempfile.TemporaryDirectory() as scratch:
        if workload != FLIGHTS:
            write_tensor(problem.tensor, data := Path(scratch, "data.parquet"))
        out = Path(scratch, "model")
        flags = [f"--rank={problem.rank}", f"--threads={plan.threads}", f"--out={out}"]
        used = version.command("fit", data, *flags, **environment)
        fit, model = json.loads((out / "fit.json").read_text()), load(out)
    return {
        "seconds": used.seconds,
        "megabytes": used.megabytes,
        "overhead": used.seconds - fit["seconds"],
        "status": fit["status"],
        **problem.check(model.weights, model.factors),
    }


def warm(plan: Plan) -> None:
    """Always measured anew, since more than the solver's code counts here."""
    for version in plan.versions:
        _fit(plan, version)
    for repeat in range(_REPEATS):
        for version in plan.versions:
            plan.save(_key("help", version, repeat), version.code, partial(_help, version))
            plan.save(_key("overhead", version, repeat), version.code, partial(_fit, plan, version))
    for version in plan.versions:
        _fit(plan, version, MEMORY)  # compiling would add to the peak
        fit = partial(_fit, plan, version, MEMORY)
        plan.save(_key("memory", version, workload=MEMORY), version.code, fit)


def _first(plan: Plan, version: Version, **environment: str) -> Record:
    with tempfile.TemporaryDirectory() as cache:
        fit = partial(_fit, plan, version, KLTF_CACHE_DIR=cache, **environment)
        record = fit()
        later = median(fit()["overhead"] for _ in range(1 if environment else 2))
    return {**record, "compile": record["overhead"] - later}


def cold(plan: Plan) -> None:
    """The first fit with an empty compile cache."""
    firsts = {v.name: (v.code, partial(_first, plan, v)) for v in plan.versions}
    plan.side_by_side({"kind": "compile", "workload": FLIGHTS, "seed": 0}, firsts)


def generic(plan: Plan) -> None:
    """The same, for a processor without vector extensions."""
    first = partial(_first, plan, plan.ours, NUMBA_CPU_NAME="generic")
    plan.measure(_key("generic", plan.ours), plan.ours.code, first)


def kernels(plan: Plan) -> None:
    def measure() -> Record:
        used = watch(sys.executable, "-m", "benchmarks.kernels")
        return {"seconds": used.seconds, "text": used.output.strip()}

    plan.measure(_key("kernels", plan.ours), plan.ours.code, measure)
