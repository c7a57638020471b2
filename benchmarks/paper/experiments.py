"""One function per experiment. Each gives Markdown, with the paper's figures in brackets."""

from __future__ import annotations

import math
from collections.abc import Iterable
from statistics import mean

import numpy as np

from benchmarks import plots
from benchmarks.paper import published
from benchmarks.paper.lab import Lab, block_trace, seconds_to
from benchmarks.tables import figure, power, table
from benchmarks.workloads import RECIPES
from kltf.core.compare.congruence import score
from kltf.core.compare.sparsity import THRESHOLDS, count_small
from kltf.core.method_table import METHODS
from kltf.core.result import Result

_COLOURS = {
    "pdnr": plots.BLUE,
    "pqnr": plots.GREEN,
    "mu": plots.RED,
    "pqn": plots.ORANGE,
    "pdn": plots.PURPLE,
}
_ROW_METHODS = ("pdnr", "pqnr", "mu")
_TOLERANCES = (1e-2, 1e-3, 1e-4)


def _time(seconds: Iterable[float], theirs: object = "") -> str:
    """The mean, or a dash if a run did not get there."""
    ours = figure(value) if (value := mean(seconds)) < math.inf else "-"
    return ours if theirs == "" else f"{ours} ({theirs or '-'})"


def _title(method: str) -> str:
    return METHODS[method].title


def generator(lab: Lab) -> str:
    lines = []
    for family, counts in published.NONZEROS.items():
        ratios, cosines = [], []
        for rank, theirs in counts.items():
            problems = [RECIPES[family].build(rank, seed) for seed in range(10)]
            ratios.append(f"{rank}: {mean(t.nonzeros for t, _ in problems):,.0f} ({theirs:,})")
            for factor in (f for _, truth in problems if truth for f in truth.factors):
                unit = factor / np.linalg.norm(factor, axis=0)
                cosines.append((unit.T @ unit)[np.triu_indices(rank, 1)].mean())
        theirs_cosine = f" ({published.COSINE[family]})" if family in published.COSINE else ""
        lines.append([family, "; ".join(ratios), f"{mean(cosines):.2f}{theirs_cosine}"])
    return table(["family", "nonzeros by rank, mean of ten seeds", "mean cosine"], lines)


def convex(lab: Lab) -> str:
    lines, small = [], []
    picture, grid = plots.panels(2, len(lab.ranks), sharex="col")
    for column, rank in enumerate(lab.ranks):
        fits = {
            method: [_block(lab, rank, seed, method) for seed in lab.seeds] for method in _COLOURS
        }
        best = fits["pdnr"][0]
        for method, runs in fits.items():
            times = [
                _time(
                    (
                        next((s for s, kkt in block_trace(run) if kkt <= tol), math.inf)
                        for run in runs
                    ),
                    theirs.get(method, {}).get(rank, ""),
                )
                for tol, theirs in ((1e-3, published.CONVEX), (1e-8, published.CONVEX_TIGHT))
            ]
            fit, style = (
                runs[0],
                {"color": _COLOURS[method], "label": _title(method), "marker": "."},
            )
            lines.append(
                [
                    rank,
                    _title(method),
                    *times,
                    f"{fit.kkt:.0e}",
                    f"{fit.objective - best.objective:.0e}",
                    f"{_zeros(fit)[0]:,}",
                ]
            )
            grid[0, column].loglog(*zip(*block_trace(fit), strict=True), **style)
            grid[1, column].semilogx(
                *zip(*((h.seconds, h.zeros) for h in fit.history), strict=True), **style
            )
        grid[0, column].set(title=f"R = {rank}", ylabel="KKT violation")
        grid[1, column].set(xlabel="seconds", ylabel="exact zeros")
        small.append([rank, f"{_zeros(best)[0]:,}", *(f"{n:,}" for n in _zeros(fits["mu"][0]))])
    plots.save(picture, lab.out / "paper-convex.png")
    header = [
        "R",
        "method",
        "seconds to 1e-3",
        "to 1e-8",
        "last KKT",
        "objective above PDN-R's",
        "zeros",
    ]
    thresholds = ["R", "PDN-R's zeros", "MU's zeros", *(f"MU below {t}" for t in THRESHOLDS)]
    return "\n\n".join(
        [table(header, lines), "![The convex block](paper-convex.png)", table(thresholds, small)]
    )


def _block(lab: Lab, rank: int, seed: int, method: str) -> Result:
    start = f"--init={lab.truth_path('standard', rank, seed)}"
    return lab.fit(
        "convex", "standard", rank, seed, method, start, "--fix=2,3", "--randomize=1", "--tol=1e-8"
    )


def _zeros(fit: Result) -> list[int]:
    return count_small(fit.model.factors[0]).sum(axis=0).tolist()


def full(lab: Lab) -> str:
    lines, starts = [], []
    picture, grid = plots.panels(2, len(lab.ranks), sharex="col")
    for column, rank in enumerate(lab.ranks):
        truths = [lab.truth("standard", rank, seed) for seed in lab.seeds]
        for method in _ROW_METHODS:
            limits = 1 if method == "mu" else 10
            runs = [
                lab.fit(f"full{limits}", "standard", rank, seed, method, limits=limits)
                for seed in lab.seeds
            ]
            pairs = zip(_TOLERANCES, published.FULL[method][rank], strict=True)
            times = [_time((seconds_to(run, tol) for run in runs), theirs) for tol, theirs in pairs]
            worst = min(
                score(run.model, truth, greedy=True).score
                for run, truth in zip(runs, truths, strict=True)
            )
            objective = f"{mean(run.objective for run in runs) / 1e6:.3f}"
            objective += f" ({published.OBJECTIVE[rank]:.3f})" * (method == "pdnr")
            lines.append(
                [
                    rank,
                    _title(method),
                    *times,
                    objective,
                    f"{worst:.3f} ({published.WORST_SCORE[method][rank]:.3f})",
                ]
            )
            history, style = (
                runs[0].history[1:],
                {"color": _COLOURS[method], "label": _title(method)},
            )
            grid[0, column].loglog([h.seconds for h in history], [h.kkt for h in history], **style)
            grid[1, column].semilogx(
                [h.seconds for h in history], [h.zeros for h in history], **style
            )
        grid[0, column].set(title=f"R = {rank}", ylabel="KKT violation")
        grid[1, column].set(xlabel="seconds", ylabel="exact zeros")
        near = [_from_truth(lab, rank, seed) for seed in lab.seeds]
        scores = [
            score(run.model, truth, greedy=True).score
            for run, truth in zip(near, truths, strict=True)
        ]
        stranger = lab.truth("standard", rank, max(lab.seeds) + 1)
        fitted = (
            lab.fit("full10", "standard", rank, seed, "pdnr", limits=10) for seed in lab.seeds
        )
        other = max(score(run.model, stranger, greedy=True).score for run in fitted)
        theirs = "{:.3f} to {:.3f}".format(*published.FROM_TRUTH[rank])
        starts.append(
            [
                rank,
                f"{min(scores):.3f} to {max(scores):.3f} ({theirs})",
                f"{other:.3f} (at most 0.01)",
            ]
        )
    plots.save(picture, lab.out / "paper-full.png")
    header = [
        "R",
        "method",
        "seconds to 1e-2",
        "to 1e-3",
        "to 1e-4",
        "objective / 1e6",
        "worst score",
    ]
    scores_header = ["R", "score of PDN-R from the truth", "score against another seed's model"]
    return "\n\n".join(
        [table(header, lines), "![The full problem](paper-full.png)", table(scores_header, starts)]
    )


def _from_truth(lab: Lab, rank: int, seed: int) -> Result:
    return lab.fit(
        "truth", "standard", rank, seed, "pdnr", f"--init={lab.truth_path('standard', rank, seed)}"
    )


def pdn(lab: Lab) -> str:
    failures, races = [], []
    for rank in lab.ranks:
        cells = []
        for mu0, theirs in published.PDN_FAILURES.items():
            flags = ("--max-sweeps=20", f"--mu0={mu0}")
            runs = [
                lab.fit(f"mu0-{mu0}", "standard", rank, s, "pdn", *flags, limits=10)
                for s in lab.seeds
            ]
            cells.append(f"{mean(map(_failures, runs)):.1f} ({theirs[rank]})")
        rows = [lab.fit("full10", "standard", rank, seed, "pdnr", limits=10) for seed in lab.seeds]
        failures.append([rank, *cells, f"{mean(map(_failures, rows)):.1f} (0)"])
        block, row = (
            [_polish(lab, rank, seed, method) for seed in lab.seeds] for method in ("pdn", "pdnr")
        )
        seconds = [
            [run.seconds if run.converged else math.inf for run in runs] for runs in (block, row)
        ]
        sweeps = [f"{mean(run.sweeps for run in runs):.0f}" for runs in (block, row)]
        races.append(
            [
                rank,
                *sweeps,
                *map(_time, seconds),
                _time([mean(seconds[0]) / mean(seconds[1])], "8.5 to 9.5"),
            ]
        )
    header = [
        "R",
        *(f"PDN's failures at mu0 = {power(mu0)}" for mu0 in published.PDN_FAILURES),
        "PDN-R's",
    ]
    race_header = ["R", "PDN's sweeps", "PDN-R's", "PDN's seconds", "PDN-R's", "ratio"]
    return f"{table(header, failures)}\n\n{table(race_header, races)}"


def _failures(fit: Result) -> int:
    return sum(line.failed_searches for line in fit.history)


def _polish(lab: Lab, rank: int, seed: int, method: str) -> Result:
    lab.fit("rough", "standard", rank, seed, "pdnr", "--tol=0.1", limits=10)
    flags = [
        f"--init={lab.folder('rough', 'standard', rank, seed, 'pdnr')}",
        *["--mu0=1e-2"] * (method == "pdn"),
    ]
    return lab.fit(f"polish-{method}", "standard", rank, seed, method, *flags, limits=10)


def others(lab: Lab) -> str:
    lines = []
    for family, by_rank in published.OTHERS.items():
        tol = 1e-3 if family == "collinear1" else 1e-4
        for rank, theirs in by_rank.items():
            cells = []
            for method, seconds in zip(_ROW_METHODS, (*theirs, ""), strict=True):
                runs = [
                    lab.fit("other", family, rank, seed, method, f"--tol={tol}")
                    for seed in lab.seeds
                ]
                cells.append(_time((seconds_to(run, tol) for run in runs), seconds))
            lines.append([family, rank, power(tol), *cells])
    return table(["family", "R", "seconds to", *map(_title, _ROW_METHODS)], lines)


def flights(lab: Lab) -> str:
    lines = []
    for rank in (20, 60, 100):
        for method in _ROW_METHODS:
            runs = [lab.fit("real", "flights", rank, seed, method) for seed in lab.seeds]
            zeros = [
                f"{mean((run.model.factors[n] == 0).mean() for run in runs):.1%}" for n in range(3)
            ]
            objective = f"{mean(run.objective for run in runs):,.0f}"
            lines.append(
                [
                    rank,
                    _title(method),
                    _time(seconds_to(run, 1e-4) for run in runs),
                    objective,
                    *zeros,
                ]
            )
    return table(
        [
            "R",
            "method",
            "seconds to 1e-4",
            "objective",
            "zeros: aircraft",
            "destinations",
            "months",
        ],
        lines,
    )


EXPERIMENTS = {part.__name__: part for part in (generator, convex, full, pdn, others, flights)}
