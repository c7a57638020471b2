"""The parts of the benchmark that run other processes: the `kltf` command, and the kernels."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks import workloads
from benchmarks.bench.plan import FLIGHTS, Plan, case
from benchmarks.process import KLTF, watch
from benchmarks.store import Record
from kltf.io.models.folder import load
from kltf.io.write import write_tensor

_REPEATS = 5


def _kltf(*arguments: str, **environment: str) -> Record:
    used = watch(*KLTF, *arguments, PYTHONDONTWRITEBYTECODE="", **environment)  # as if installed
    return {"seconds": used.seconds, "megabytes": used.megabytes}


def _fit(plan: Plan, workload: str, seed: int, **environment: str) -> Record:
    """`seconds` is the whole command, `overhead` what of it is not the solve."""
    problem, data = case(workload), workloads.FLIGHTS
    with tempfile.TemporaryDirectory() as scratch:
        if workload != FLIGHTS:
            write_tensor(problem.tensor, data := Path(scratch, "data.parquet"))
        out = Path(scratch, "model")
        flags = [f"--rank={problem.rank}", f"--seed={seed}", f"--threads={plan.threads}"]
        record = _kltf("fit", str(data), *flags, f"--out={out}", **environment)
        fit, model = json.loads((out / "fit.json").read_text()), load(out)
    overhead = record["seconds"] - fit["seconds"]
    checked = problem.check(model.weights, model.factors)
    return {**record, **checked, "overhead": overhead, "status": fit["status"]}


def warm(plan: Plan) -> None:
    """Always measured anew, since more than the solver's code counts here."""
    _fit(plan, FLIGHTS, 0)
    for repeat in range(_REPEATS):
        plan.save({"kind": "help", "repeat": repeat}, partial(_kltf, "--help"))
        plan.save({"kind": "overhead", "repeat": repeat}, partial(_fit, plan, FLIGHTS, 0))
    for seed in plan.seeds():
        plan.save({"kind": "memory", "seed": seed}, partial(_fit, plan, "standard-60", seed))


def cold(plan: Plan) -> None:
    """The first fit with an empty compile cache: for this processor, and for a generic one."""

    def first(**environment: str) -> Record:
        with tempfile.TemporaryDirectory() as cache:
            fit = partial(_fit, plan, FLIGHTS, 0, KLTF_CACHE_DIR=cache, **environment)
            record = fit()
            later = median(fit()["overhead"] for _ in range(1 if environment else 3))
        return {**record, "compile": record["overhead"] - later}

    plan.measure({"kind": "compile"}, first)
    plan.measure({"kind": "generic"}, partial(first, NUMBA_CPU_NAME="generic"))


def kernels(plan: Plan) -> None:
    command = [sys.executable, "-m", "benchmarks.kernels"]
    text = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    plan.store.add({"kind": "kernels"}, {"text": text.strip()})
