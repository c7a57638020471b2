"""pyttb's `cp_apr`, with its default parameters and no limit on iterations."""

from __future__ import annotations

import math
import time
import warnings
from typing import Any

import numpy as np
import pyttb

from benchmarks.check import Checker
from benchmarks.peers.outcome import TOLERANCE, CapReached, Job, Outcome

# The trace gets a point whenever the time has grown by this factor.
_SPACING = 1.02


def run(job: Job) -> Outcome:
    """Its MU keeps no objectives, so the start watches itself being fitted, off the clock."""
    tensor, outcome, check = job.tensor, Outcome(), Checker(job.tensor)
    resumed = 0.0

    class Watched(pyttb.ktensor):
        def copy(self) -> Watched:
            nonlocal resumed
            resumed = time.perf_counter()
            return self

        def normalize(self, *args: Any, **options: Any) -> Any:
            """Every method calls this with a mode when it has updated that mode."""
            nonlocal resumed
            super().normalize(*args, **options)
            if options.get("mode") is None:
                return self
            outcome.seconds += time.perf_counter() - resumed
            outcome.model = (self.weights.copy(), [f.copy() for f in self.factor_matrices])
            swept = options["mode"] == tensor.order - 1
            outcome.sweeps += swept
            over = outcome.seconds >= job.cap or outcome.sweeps >= job.sweeps
            last = outcome.trace[-1][0] if outcome.trace else 0.0
            if over or (swept and outcome.seconds >= _SPACING * last):
                outcome.trace.append((outcome.seconds, check.objective(*outcome.model)))
            if over:
                raise CapReached
            resumed = time.perf_counter()
            return self

    rng = np.random.default_rng(job.seed)
    start = Watched([rng.random((size, job.rank)) for size in tensor.shape])
    data = pyttb.sptensor(tensor.coords.T.astype(int), tensor.values[:, None], tensor.shape)
    method: Any = job.method
    try:
        with warnings.catch_warnings(action="ignore"):
            pyttb.cp_apr(data, job.rank, method, stoptol=TOLERANCE, stoptime=math.inf,
                         maxiters=job.sweeps + 1, init=start, printitn=0)  # fmt: skip
        outcome.ended = "converged"
    except CapReached:
        pass
    except (AssertionError, np.linalg.LinAlgError) as error:
        outcome.ended, outcome.message = "failed", type(error).__name__
    return outcome
