"""What the peers that are other programs share: their input file, and their threads."""

from __future__ import annotations

import os
import subprocess
from pathlib import Path

import pyarrow as pa
from pyarrow import csv

from benchmarks.peers.outcome import Job
from kltf.core.tensor import Tensor

PINNED = {"OMP_PROC_BIND": "spread", "OMP_PLACES": "threads"}


def call(job: Job, *words: object, **environment: str) -> subprocess.CompletedProcess[str]:
    threads = {"OMP_NUM_THREADS": str(job.threads), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(list(map(str, words)), capture_output=True, text=True,
                          env={**os.environ, **threads, **environment})  # fmt: skip


def write_cells(tensor: Tensor, path: Path, head: str = "") -> None:
    """A line for each nonzero, with indices from 1."""
    columns = [*(tensor.coords + 1), tensor.values]
    rows = pa.table(columns, names=[str(n) for n in range(len(columns))])
    with path.open("wb") as file:
        file.write(head.encode())
        csv.write_csv(rows, file, csv.WriteOptions(include_header=False, delimiter=" "))
