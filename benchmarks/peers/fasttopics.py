"""fastTopics, from an R library: a random start, 20 EM iterations, then SCD with extrapolation.

The seconds are those that it records for its updates, which leave out its test of convergence.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
from scipy.special import gammaln

from benchmarks.peers.external import call, write_cells
from benchmarks.peers.outcome import TOLERANCE, Job, Outcome


def run(job: Job) -> Outcome:
    with tempfile.TemporaryDirectory() as scratch:
        write_cells(job.tensor, Path(scratch, "data"))
        done = call(job, "Rscript", Path(__file__).with_suffix(".R"), job.path, scratch,
                    *job.tensor.shape, job.rank, job.seed + 1, job.threads, job.cap,
                    TOLERANCE)  # fmt: skip
        if done.returncode:
            raise RuntimeError(f"fastTopics gave no result: {done.stderr[-400:]}")
        # R keeps a matrix by columns.
        factors = [np.fromfile(Path(scratch, n)).reshape(job.rank, -1).T for n in ("left", "right")]
        timing, likelihood, residual = np.fromfile(Path(scratch, "progress")).reshape(3, -1)
    objectives = -likelihood - gammaln(job.tensor.values + 1).sum()
    return Outcome(
        ended="converged" if residual[-1] < TOLERANCE else "cap",
        seconds=float(timing.sum()),
        sweeps=len(timing),
        trace=list(zip(timing.cumsum().tolist(), objectives.tolist(), strict=True)),
        model=(np.ones(job.rank), factors),
    )
