"""scikit-learn's NMF with the KL loss: its default start and stopping rule, no iteration limit."""

from __future__ import annotations

import time
from typing import Any
from unittest import mock

import numpy as np
from scipy import sparse
from sklearn.decomposition import NMF, _nmf

from benchmarks.check import Checker
from benchmarks.peers.outcome import CapReached, Job, Outcome
from kltf.core.arrays import Floats

_TEST_INTERVAL = 10


def run(job: Job) -> Outcome:
    """The solver computes its loss at the start and every ten iterations; we look on there."""
    tensor, outcome, check = job.tensor, Outcome(), Checker(job.tensor)
    matrix = sparse.csr_array((tensor.values, tuple(tensor.coords)), shape=tensor.shape)
    loss, resumed = _nmf._beta_divergence, 0.0

    def watched(data: Any, left: Floats, right: Floats, *args: Any, **options: Any) -> float:
        nonlocal resumed
        outcome.seconds += time.perf_counter() - resumed
        outcome.sweeps = _TEST_INTERVAL * len(outcome.trace)
        outcome.model = (np.ones(job.rank), [left.copy(), right.T.copy()])
        outcome.trace.append((outcome.seconds, check.objective(*outcome.model)))
        if outcome.seconds >= job.cap:
            raise CapReached
        resumed = time.perf_counter()
        return loss(data, left, right, *args, **options)

    solver = NMF(job.rank, beta_loss="kullback-leibler", solver="mu", max_iter=job.sweeps,
                 random_state=job.seed)  # fmt: skip
    resumed = time.perf_counter()
    try:
        with mock.patch.object(_nmf, "_beta_divergence", watched):
            solver.fit_transform(matrix)
        outcome.ended, outcome.sweeps = "stopped", solver.n_iter_
    except CapReached:
        pass
    return outcome
