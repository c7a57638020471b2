"""What one `make bench` covers: the workloads of each part, and the choices of its user."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from benchmarks.check import Checker
from benchmarks.store import Record, Store
from benchmarks.workloads import WORKLOADS
from kltf.core.model import Model
from kltf.core.tensor import Tensor

STANDARD = ("standard-20", "standard-60", "standard-100")
FLIGHTS = "flights-20"
MATRICES = ("cells-6", "cells-20")
EVERY = (*STANDARD, FLIGHTS, "collinear1-20", "zipf-20", *MATRICES)
SCALING = ("standard-60", "zipf-20")
# Where no peer may converge in 100 times kltf's time, or in ten minutes.
RACES = (*STANDARD, FLIGHTS)
RACE_FACTOR = 100
RACE_SECONDS = 600

PEERS = ("sparten:mu", "sparten:pdnr", "sparten:pqnr", "pyttb:mu", "pyttb:pdnr", "pyttb:pqnr",
         "sklearn:mu")  # fmt: skip


def best_peers(workload: str) -> tuple[str, ...]:
    """Each peer's best methods. PEERS= runs the others.

    SparTen's Newton methods end at huge violations or NaN, and pyttb's PQN-R on an assertion.
    pyttb's MU gets anywhere in the time only on the smallest problem.
    """
    if workload in MATRICES:
        return ("sparten:mu", "sklearn:mu")
    return ("sparten:mu", "pyttb:pdnr", *["pyttb:mu"] * (workload == "collinear1-20"))


@dataclass(frozen=True)
class Case:
    tensor: Tensor
    truth: Model | None
    rank: int
    check: Checker


@lru_cache(maxsize=1)
def case(workload: str, seed: int = 0) -> Case:
    """Every program is timed on the tensor of seed 0; a run's seed chooses only its start."""
    tensor, truth = WORKLOADS[workload].build(seed)
    return Case(tensor, truth, WORKLOADS[workload].rank, Checker(tensor))


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Empty `chosen_*` fields leave each part its own default."""

    store: Store
    threads: int
    limit: float
    cap: float
    sparten: str | None
    peer_seeds: Sequence[int]
    chosen_workloads: Sequence[str] = ()
    chosen_seeds: Sequence[int] = ()
    chosen_peers: Sequence[str] = ()

    def workloads(self, default: Sequence[str]) -> Sequence[str]:
        return self.chosen_workloads or default

    def among(self, fixed: Sequence[str]) -> list[str]:
        """For a part whose targets are about certain workloads only."""
        return [name for name in self.workloads(fixed) if name in fixed]

    def seeds(self, count: int = 3) -> Sequence[int]:
        return self.chosen_seeds or range(count)

    def measure(self, key: Record, how: Callable[[], Record]) -> None:
        """Measure and save, unless it was done with the same solver."""
        if not self.store.has_current(key):
            self.save(key, how)

    def save(self, key: Record, how: Callable[[], Record]) -> None:
        print(*key.values(), end=" ... ", file=sys.stderr, flush=True)
        values = how()
        self.store.add(key, values)
        print(f"{values['seconds']:.2f} s", values.get("status", ""), file=sys.stderr)
