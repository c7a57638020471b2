"""The experiments' files and fits. Every fit is a target of `make batch`, so none is done twice."""

from __future__ import annotations

import math
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from benchmarks.workloads import FLIGHTS, RECIPES
from kltf.core.model import Model
from kltf.core.result import Result
from kltf.io.models.folder import load, load_result, save
from kltf.io.write import write_tensor

_PROJECT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Lab:
    """A seed draws both the tensor and the start. `limit` is in seconds per fit."""

    out: Path
    seeds: Sequence[int]
    ranks: Sequence[int]
    limit: float
    threads: int

    def data(self, family: str, rank: int, seed: int) -> Path:
        if family == "flights":
            return FLIGHTS
        path = self.out / "data" / f"{family}-r{rank}-s{seed}.parquet"
        if not path.exists():
            tensor, truth = RECIPES[family].build(rank, seed)
            assert truth is not None
            save(truth, path.with_suffix(""), force=True)
            write_tensor(tensor, path)
        return path

    def truth_path(self, family: str, rank: int, seed: int) -> Path:
        return self.data(family, rank, seed).with_suffix("")

    def truth(self, family: str, rank: int, seed: int) -> Model:
        return load(self.truth_path(family, rank, seed))

    def folder(self, name: str, family: str, rank: int, seed: int, method: str) -> Path:
        batch = self.out / f"limit-{self.limit:g}" / f"{name}-{family}-r{rank}-s{seed}"
        return batch / f"r{rank}-{method}-s{seed}"

    def fit(
        self,
        name: str,
        family: str,
        rank: int,
        seed: int,
        method: str,
        *flags: str,
        limits: int = 1,
    ) -> Result:
        """`name` stands for the flags. The fit gets `limits` times the usual time."""
        folder = self.folder(name, family, rank, seed, method)
        settings = {
            "DATA": self.data(family, rank, seed),
            "OUT": folder.parent,
            "FLAGS": shlex.join(["--plain", f"--time-limit={limits * self.limit:g}", *flags]),
            "RANKS": rank,
            "METHODS": method,
            "SEEDS": seed,
            "THREADS": self.threads,
            "PYTHON": sys.executable,
            "READY": "",
        }
        make = [
            "make",
            "--silent",
            "batch-runs",
            *(f"{key}={value}" for key, value in settings.items()),
        ]
        subprocess.run(make, cwd=_PROJECT, stdout=sys.stderr, check=True)
        return load_result(folder)


def seconds_to(fit: Result, tol: float) -> float:
    """When a sweep first met no violation above `tol`; infinite if none did."""
    return next((line.seconds for line in fit.history if line.kkt <= tol), math.inf)


def block_trace(fit: Result) -> list[tuple[float, float]]:
    """With one free mode, a sweep meets the violation that the one before it left."""
    met = [(before.seconds, line.kkt) for before, line in pairwise(fit.history[:-1])]
    return [*met, (fit.history[-1].seconds, fit.kkt)]
