"""Every target, with its measured figure and a verdict. Times are medians over the seeds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from benchmarks.bench.plan import FLIGHTS, RACE_FACTOR, RACE_SECONDS, RACES, STANDARD
from benchmarks.bench.traces import best_objective, by_peer, measured, middle, near, time_to, title
from benchmarks.peers.outcome import TOLERANCE
from benchmarks.store import Record, Store
from benchmarks.tables import figure, spread

# Two runs that stop at one minimum differ by less than this share of the objective.
_SAME = 1e-8


class Line(NamedTuple):
    what: str
    workload: str
    measured: str
    target: str
    verdict: str


def _verdict(met: bool, decided: bool = True) -> str:
    return "met" if met else "MISSED" if decided else "not shown"


def _converged(run: Record) -> bool:
    return run["status"] == "converged" and run["kkt"] <= TOLERANCE * (1 + 1e-6)


def _solve_time(runs: list[Record]) -> float:
    return median(run["seconds"] if _converged(run) else math.inf for run in runs)


def _peer_time(runs: list[Record], times: list[float]) -> tuple[float, bool]:
    """A peer's median time, and whether that is only a lower bound because of the cap."""
    pairs = zip(runs, times, strict=True)
    bound = median(min(t, run["seconds"]) if run["status"] == "cap" else t for run, t in pairs)
    return bound, bound < median(times)


def _lead(ours: float, peers: dict[str, tuple[float, bool]], wanted: float) -> tuple[str, str]:
    """Our lead over the fastest peer, in words, and its verdict."""
    if ours == math.inf:
        return "kltf's median run does not get there", _verdict(False)
    peer = min(peers, key=lambda name: peers[name][0])
    theirs, capped = peers[peer]
    if theirs == math.inf:
        return f"{figure(ours)} s; every peer ends without getting there", _verdict(True)
    ratio = figure(theirs / ours)
    beaten = any(not bound and seconds < wanted for seconds, bound in peers.values())
    verdict = _verdict(theirs >= wanted, decided=beaten)
    if not capped:
        return f"{ratio}x: {figure(ours)} s, {title(peer)} {figure(theirs)} s", verdict
    text = f"more than {ratio}x: {figure(ours)} s, no peer in {figure(theirs)} s"
    return text + (" (cap too low)" if verdict == "not shown" else ""), verdict


def speed(store: Store) -> Iterator[Line]:
    fits = measured(store, "fit")
    for name, runs in fits.items():
        sweeps = store.select(kind="sweep", workload=name, program="pyttb")
        if sweeps and name in STANDARD:
            ours, theirs = _solve_time(runs), middle(sweeps)
            text = f"{theirs / ours:.1f}x: {figure(ours)} s, pyttb {figure(theirs)} s"
            what = "whole fit against one pyttb MU sweep"
            yield Line(what, name, text, "5x", _verdict(theirs >= 5 * ours))
    yield from _races(store, fits)
    for name, runs in measured(store, "sweep").items():
        mine, other = ([r for r in runs if r["program"] == p] for p in ("kltf", "sparten"))
        if mine and other:
            ours, theirs = middle(mine), middle(other)
            text = f"{theirs / ours:.1f}x: {figure(ours)} s, SparTen {figure(theirs)} s"
            yield Line("one MU sweep", name, text, "3x", _verdict(theirs >= 3 * ours))
    for name, runs in measured(store, "threads").items():
        gains, same = [r["one"] / r["seconds"] for r in runs], all(r["same"] for r in runs)
        text = f"{spread(gains, '{:.2f}x'.format)}, {'same' if same else 'OTHER'} bits"
        met = median(gains) >= 1.75 and same
        yield Line("two threads against one", name, text, "1.75x", _verdict(met))
    for kind, field, what, name, limit, unit in (
        ("overhead", "overhead", "command overhead", FLIGHTS, 1, "s"),
        ("help", "seconds", "`kltf --help`", "", 0.3, "s"),
        ("compile", "compile", "first-time compile", FLIGHTS, 20, "s"),
        ("memory", "megabytes", "peak memory of the command", "standard-60", 500, "MB"),
    ):
        if values := [record[field] for record in store.select(kind=kind)]:
            worst = max(values) if kind == "memory" else median(values)
            text = f"{spread(values)} {unit}"
            yield Line(what, name, text, f"under {limit} {unit}", _verdict(worst < limit))


def _races(store: Store, fits: dict[str, list[Record]]) -> Iterator[Line]:
    raced = {name: peers for name in fits if (peers := by_peer(store, name))}
    for name in (name for name in raced if name in RACES):
        ours, times = _solve_time(fits[name]), {}
        for peer, runs in raced[name].items():
            # A peer counts as there if either its own test or ours says so.
            there = [r["status"] == "converged" or r["kkt"] <= TOLERANCE for r in runs]
            ends = [r["seconds"] if ok else math.inf for r, ok in zip(runs, there, strict=True)]
            times[peer] = _peer_time(runs, ends)
        text, verdict = _lead(ours, times, min(RACE_FACTOR * ours, RACE_SECONDS))
        yield Line("to KKT 1e-4, against the peers", name, text, "100x", verdict)
    for name, peers in raced.items():
        goal = near(best_objective(store, name))
        ours = median(time_to(run, goal) for run in fits[name])
        times = {p: _peer_time(runs, [time_to(r, goal) for r in runs]) for p, runs in peers.items()}
        text, verdict = _lead(ours, times, 10 * ours)
        yield Line("to 0.01% of the best objective", name, text, "10x", verdict)
    for name, peers in raced.items():
        if runs := peers.get("sklearn:mu", []):
            ours = median(time_to(run, middle(runs, "objective")) for run in fits[name])
            text, verdict = _lead(ours, {"sklearn:mu": (middle(runs), False)}, 20 * ours)
            if any(run["status"] == "cap" for run in runs):
                text, verdict = f"{text}, ended by the cap", "not shown"
            yield Line("to scikit-learn's last objective", name, text, "20x", verdict)


def quality(store: Store) -> Iterator[Line]:
    for name, runs in measured(store, "quality").items():
        if name == FLIGHTS:
            text = f"{spread((r['objective'] for r in runs), '{:,.0f}'.format)}, {len(runs)} seeds"
            met = middle(runs, "objective") <= 336_000
            verdict = _verdict(met) if len(runs) >= 5 else "not shown"
            yield Line("median objective", name, text, "at most 336,000", verdict)
            continue
        slack, pairs = 0.02 if name == "standard-100" else 0.01, with_truth(store, name)
        good = sum(
            run["objective"] <= near(truth["objective"]) and run["score"] >= truth["score"] - slack
            for run, truth in pairs
        )
        verdict = _verdict(good >= 0.9 * len(pairs)) if len(pairs) >= 10 else "not shown"
        target = f"9 of 10 within 0.01% and {slack}"
        yield Line("as good as from the truth", name, f"{good} of {len(pairs)}", target, verdict)
    if runs := store.select(kind="fit", workload="standard-60"):
        met = middle(runs, "score") >= 0.9 and all(map(_converged, runs))
        text = spread((run["score"] for run in runs), "{:.3f}".format)
        yield Line("score", "standard-60", text, "at least 0.9", _verdict(met))
    for name, plain in measured(store, "plain").items():
        seeds = {run["seed"] for run in plain}
        runs = [r for r in store.select(kind="fit", workload=name) if r["seed"] in seeds]
        ours, theirs = middle(runs, "objective"), middle(plain, "objective")
        text = f"{ours:,.1f} against {theirs:,.1f}"
        if cut := sum(run["status"] != "converged" for run in plain):
            text += f" ({cut} of {len(plain)} plain runs unfinished)"
        met = ours <= theirs + _SAME * abs(theirs)
        verdict = "not shown" if met and cut else _verdict(met)
        yield Line("objective against `--plain`", name, text, "no higher", verdict)
    for run in store.select(kind="generic"):
        text = f"{run['status']}, KKT {run['kkt']:.1e}, objective {run['objective']:,.0f}"
        yield Line("generic processor", FLIGHTS, text, "converges", _verdict(_converged(run)))


def with_truth(store: Store, workload: str) -> list[tuple[Record, Record]]:
    """Each tensor's default fit, and its fit from the truth."""
    return [
        (run, truth)
        for run in store.select(kind="quality", workload=workload)
        for truth in store.select(kind="truth", workload=workload, seed=run["seed"])
    ]
