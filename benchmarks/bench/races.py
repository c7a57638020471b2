"""The parts of the benchmark that run the peers."""

from __future__ import annotations

import math
import sys
from functools import partial
from importlib import import_module
from itertools import pairwise
from statistics import median

from benchmarks.bench import fits
from benchmarks.bench.plan import EVERY, RACE_FACTOR, RACES, STANDARD, Plan, best_peers, case
from benchmarks.peers import sparten
from benchmarks.peers.outcome import Job, Outcome
from benchmarks.store import Record
from benchmarks.workloads import WORKLOADS

# Elsewhere the only target is to be ten times sooner.
_OTHER_FACTOR = 12
# A little extra time keeps a peer's run good when kltf is measured again.
_MARGIN = 1.05


def peers(plan: Plan) -> None:
    """One run per peer and seed serves every target: its end, and its trace of objectives."""
    jobs: list[tuple[Record, float]] = []
    for workload in plan.workloads(EVERY):
        fits.default_fits(plan, workload)
        ours = median(r["seconds"] for r in plan.store.select(kind="fit", workload=workload))
        for peer in _available(plan, workload):
            factor = RACE_FACTOR if workload in RACES else _OTHER_FACTOR
            needed = plan.cap if peer == "sklearn:mu" else min(plan.cap, factor * ours)
            for seed in plan.peer_seeds:
                key: Record = {"kind": "peer", "workload": workload, "peer": peer, "seed": seed}
                old = plan.store.get(key)
                if not old or (old["status"] == "cap" and old["seconds"] < needed):
                    jobs.append((key, min(plan.cap, _MARGIN * needed)))
    capped = [cap for key, cap in jobs if key["peer"] != "sklearn:mu"]
    print(f"To do: {len(capped)} runs of pyttb and SparTen, {sum(capped) / 60:.1f} minutes of "
          f"solving; {len(jobs) - len(capped)} of scikit-learn.", file=sys.stderr)  # fmt: skip
    for key, cap in jobs:
        plan.save(key, partial(_race, plan, key["workload"], key["peer"], key["seed"], cap))


def sweeps(plan: Plan) -> None:
    """One MU sweep of ten inner steps, by each program. pyttb's are too slow to repeat."""
    for workload in plan.workloads(STANDARD):
        for seed in plan.seeds():
            key = {"kind": "sweep", "workload": workload, "program": "kltf", "seed": seed}
            plan.measure(key, partial(fits.mu_sweep, plan, workload, seed))
        for program, count in (("sparten", fits.MU_SWEEPS), ("pyttb", 1)):
            for seed in plan.peer_seeds if program == "pyttb" or plan.sparten else ():
                key = {"kind": "sweep", "workload": workload, "program": program, "seed": seed}
                if not plan.store.get(key):
                    plan.save(key, partial(_sweep, plan, workload, program, seed, count))


def _available(plan: Plan, workload: str) -> list[str]:
    matrix = WORKLOADS[workload].family in ("cells", "matrix")
    can_run = {"sparten": bool(plan.sparten), "pyttb": True, "sklearn": matrix}
    return [p for p in plan.chosen_peers or best_peers(workload) if can_run[p.split(":")[0]]]


def _run(plan: Plan, workload: str, peer: str, seed: int, cap: float, count: int) -> Outcome:
    program, method = peer.split(":")
    problem = case(workload)
    job = Job(tensor=problem.tensor, rank=problem.rank, method=method, seed=seed,
              threads=plan.threads, cap=cap, sweeps=count)  # fmt: skip
    if program == "sparten" and plan.sparten:
        return sparten.run(job, plan.sparten)
    return import_module(f"benchmarks.peers.{program}").run(job)


def _race(plan: Plan, workload: str, peer: str, seed: int, cap: float) -> Record:
    outcome = _run(plan, workload, peer, seed, cap, Job.sweeps)
    nothing = {"objective": math.inf, "kkt": math.inf}
    return {
        "status": outcome.ended,
        "message": outcome.message,
        "seconds": outcome.seconds,
        "sweeps": outcome.sweeps,
        "trace": outcome.trace,
        **(case(workload).check(*outcome.model) if outcome.model else nothing),
    }


def _sweep(plan: Plan, workload: str, program: str, seed: int, count: int) -> Record:
    trace = _run(plan, workload, f"{program}:mu", seed, math.inf, count).trace
    times = [0.0, *(seconds for seconds, _ in trace)]
    return {"seconds": median(after - before for before, after in pairwise(times))}
