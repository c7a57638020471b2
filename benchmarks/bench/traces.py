"""Reading the saved runs: the best objective, and when a run got near it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from statistics import median

from benchmarks.store import Record, Store
from benchmarks.workloads import WORKLOADS

NEAR = 1e-4
_TITLES = {"sparten": "SparTen", "pyttb": "pyttb", "sklearn": "scikit-learn", "mu": "MU",
           "pdnr": "PDN-R", "pqnr": "PQN-R"}  # fmt: skip


def title(peer: str) -> str:
    return " ".join(_TITLES[word] for word in peer.split(":"))


def measured(store: Store, kind: str) -> dict[str, list[Record]]:
    """The records of one kind, by workload."""
    found = {name: store.select(kind=kind, workload=name) for name in WORKLOADS}
    return {name: records for name, records in found.items() if records}


def by_peer(store: Store, workload: str) -> dict[str, list[Record]]:
    records = store.select(kind="peer", workload=workload)
    return {p: [r for r in records if r["peer"] == p] for p in sorted({r["peer"] for r in records})}


def middle(records: Iterable[Record], name: str = "seconds") -> float:
    return median(record[name] for record in records)


def best_objective(store: Store, workload: str) -> float:
    """The lowest recomputed objective of any run, by any program, on the timed tensor."""
    runs = store.select(kind="truth", workload=workload, seed=0)
    for kind in ("fit", "plain", "peer", *(["quality"] if workload.startswith("flights") else [])):
        runs += store.select(kind=kind, workload=workload)
    return min(run["objective"] for run in runs)


def near(objective: float) -> float:
    return objective + NEAR * abs(objective)


def time_to(run: Record, objective: float) -> float:
    """When the run was first seen at or below that objective; infinite if it never was."""
    points = [*run["trace"], (run["seconds"], run["objective"])]
    return next((seconds for seconds, value in points if value <= objective), math.inf)
