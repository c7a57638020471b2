"""The benchmark's tables, from whatever has been measured."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from benchmarks.bench import targets
from benchmarks.bench.traces import best_objective, by_peer, measured, middle, near, time_to, title
from benchmarks.store import Record, Store, machine, solver_code
from benchmarks.tables import figure, spread, table, words

_ENDS = {"cap": "at the cap", "stopped": "by its own rule", "failed": "failed"}
_PROGRAMS = ("kltf", "sparten", "pyttb")
_KINDS = {"fit": "fit", "sweep": "sweep", "peer": "peers", "threads": "threads", "plain": "plain",
          "quality": "quality", "overhead": "command", "compile": "compile",
          "kernels": "kernels"}  # fmt: skip


def _times(values: Iterable[float]) -> str:
    return spread(values, lambda value: figure(value) if value < math.inf else "never")


def _runs(workload: str, program: str, runs: list[Record], best: float) -> list[str]:
    ends = {f"{_ENDS.get(r['status'], r['status'])} {r.get('message', '')}".strip() for r in runs}
    return [
        workload,
        program,
        f"{len(runs)}, {words(sorted(ends))}",
        spread(run["seconds"] for run in runs),
        f"{middle(runs, 'sweeps'):,.0f}",
        f"{middle(runs, 'kkt'):.1e}",
        spread((run["objective"] - best for run in runs), "{:,.1f}".format),
        _times(time_to(run, near(best)) for run in runs),
    ]


def _all_runs(store: Store) -> Iterator[list[str]]:
    for name, runs in measured(store, "fit").items():
        best = best_objective(store, name)
        yield _runs(name, "kltf", runs, best)
        if plain := store.select(kind="plain", workload=name):
            yield _runs("", "kltf `--plain`", plain, best)
        for peer, theirs in by_peer(store, name).items():
            yield _runs("", title(peer), theirs, best)


def _best(store: Store) -> Iterator[list[str]]:
    for name, runs in measured(store, "fit").items():
        scores = [run["score"] for run in runs if run["score"] is not None]
        shown = spread(scores, "{:.3f}".format) if scores else ""
        yield [name, f"{best_objective(store, name):,.1f}", shown]


def _sweeps(store: Store) -> Iterator[list[str]]:
    for name, runs in measured(store, "sweep").items():
        times = ([r["seconds"] for r in runs if r["program"] == p] for p in _PROGRAMS)
        yield [name, *(spread(values) if values else "" for values in times)]


def _quality(store: Store) -> Iterator[list[str]]:
    for name in measured(store, "quality"):
        if pairs := targets.with_truth(store, name):
            gaps = ((a["objective"] - b["objective"]) / abs(b["objective"]) for a, b in pairs)
            scores = (spread((pair[k]["score"] for pair in pairs), "{:.3f}".format) for k in (0, 1))
            seconds = spread(run["seconds"] for run, _ in pairs)
            yield [name, str(len(pairs)), seconds, *scores, spread(gaps, "{:+.4%}".format)]


def report(store: Store) -> str:
    runs = ["workload", "program", "runs", "seconds", "sweeps", "KKT", "objective above the best",
            "seconds to 0.01%"]  # fmt: skip
    quality = ["workload", "tensors", "seconds", "score", "score from the truth",
               "objective against that fit's"]  # fmt: skip
    sections: list[tuple[str, Iterable[str], Iterable[Iterable[str]]]] = [
        ("Speed targets", targets.Line._fields, targets.speed(store)),
        ("Quality targets", targets.Line._fields, targets.quality(store)),
        ("Runs", runs, _all_runs(store)),
        ("Best objectives", ["workload", "best known objective", "kltf's score"], _best(store)),
        ("Seconds per MU sweep", ["workload", "kltf", "SparTen", "pyttb"], _sweeps(store)),
        ("Default fits beside fits from the truth", quality, _quality(store)),
    ]
    parts = [f"{machine()}. Figures are medians, with the range in brackets."]
    for heading, header, rows in sections:
        if lines := [list(row) for row in rows]:
            parts += [f"### {heading}", table(list(header), lines)]
    for record in store.select(kind="kernels"):
        parts += ["### Kernels", record["text"]]
    if missing := [part for kind, part in _KINDS.items() if not store.select(kind=kind)]:
        parts.append(f"Parts that have not run: {words(missing)}.")
    ours = [r for r in store.select() if r["kind"] != "peer" and r.get("program", "kltf") == "kltf"]
    if old := sorted({r["kind"] for r in ours if r["code"] != solver_code()}):
        parts.append(f"Measured before the solver's code last changed: {words(old)}.")
    return "\n\n".join(parts)
