"""A SparTen binary, with its default parameters. The seconds are those that it prints.

It has no time limit, and writes its model only at the end. So a capped run is a chain of runs,
each started from the model of the one before and sized to use part of the time that is left.
"""

from __future__ import annotations

import math
import re
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.peers.external import PINNED, call, write_cells
from benchmarks.peers.outcome import TOLERANCE, Job, Outcome
from kltf.core.arrays import Floats

_METHODS = {"mu": "Multiplicative-Update", "pdnr": "Damped-Newton", "pqnr": "Quasi-Newton"}
# Sweep, KKT violation, log-likelihood, seconds in sweeps so far.
_NUMBER = r" +(-?\d\.\d+e[-+]\d+|-?nan|-?inf)"
_PROGRESS = re.compile(rf"^ *\d+{_NUMBER * 3}", re.MULTILINE)
_FIRST_SWEEPS = 5


def run(job: Job) -> Outcome:
    outcome = Outcome()
    shape = " ".join(map(str, job.tensor.shape))
    with tempfile.TemporaryDirectory() as scratch:
        data, start, result = (Path(scratch, name) for name in ("data", "start", "result"))
        write_cells(
            job.tensor, data, f"sptensor\n{job.tensor.order}\n{shape}\n{job.tensor.nonzeros}\n"
        )
        command = [job.path, "--input", data, "--output", result, "--index-base", 1,
                   "--method", _METHODS[job.method], "--rank", job.rank, "--seed", job.seed + 1,
                   "--tol", TOLERANCE, "--printitn", 1]  # fmt: skip
        sweeps = _FIRST_SWEEPS if job.method == "mu" else 1
        while outcome.seconds < job.cap and outcome.sweeps < job.sweeps:
            sweeps = min(sweeps, job.sweeps - outcome.sweeps)
            more = ["--maxiters", sweeps, *(["--init", start] if start.exists() else [])]
            done = call(job, *command, *more, **PINNED)
            lines = [list(map(float, line)) for line in _PROGRESS.findall(done.stdout)]
            if done.returncode or not lines or not result.exists():
                said = (done.stdout + done.stderr).strip().splitlines()[-1:]
                raise RuntimeError(f"SparTen gave no result (status {done.returncode}): {said}")
            kkt, likelihood, seconds = lines[-1]
            outcome.trace += [(outcome.seconds + at, -value) for _, value, at in lines]
            outcome.seconds += seconds
            outcome.sweeps += len(lines)
            outcome.model = _read_model(result)
            if not (math.isfinite(likelihood) and np.isfinite(outcome.model[0]).all()):
                outcome.ended, outcome.message = "failed", "NaN"
                break
            if len(lines) < sweeps or kkt < TOLERANCE:
                outcome.ended = "converged"
                break
            result.replace(start)
            # Sweeps can get slower, so take half of what is left until little is.
            left = job.cap - outcome.seconds
            share = left if left < job.cap / 4 else left / 2
            sweeps = max(1, math.ceil(min(share * len(lines) / seconds, job.sweeps)))
    return outcome


def _read_model(path: Path) -> tuple[Floats, list[Floats]]:
    """Read `ktensor` text as it is: kltf's own reader would refuse a NaN."""
    head, *matrices = (part.split() for part in path.read_text().split("matrix"))
    factors = [np.array(m[3:], float).reshape(int(m[1]), int(m[2])) for m in matrices]
    return np.array(head[-factors[0].shape[1] :], float), factors
