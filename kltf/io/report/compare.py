"""Several runs side by side: their table, their scores and their warnings."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from kltf.core.compare.congruence import score
from kltf.core.errors import ModelError
from kltf.io.report.runs import Run, warnings
from kltf.io.report.wording import amount, percent

HEADINGS = (
    "rank", "method", "seed", "status", "sweeps", "seconds", "objective", "KKT",
    "deviance explained", "exact zeros",
)  # fmt: skip


def row(run: Run) -> list[str]:
    """The cells under `HEADINGS`."""
    fit, cells = run.fit, ["\N{EN DASH}"] * 8
    if fit:
        cells = [
            run.method,
            str(fit.options.seed),
            fit.status.replace("_", " "),
            f"{fit.sweeps:,}",
            amount(fit.seconds),
            f"{fit.objective:,.2f}" if 1 < abs(fit.objective) < 1e15 else f"{fit.objective:.8g}",
            f"{fit.kkt:.1e}",
            f"{fit.deviance_explained:.1%}",
        ]
    return [str(run.model.rank), *cells, percent(run.zero_share)]


def scores(runs: Sequence[Run]) -> list[list[float | None]]:
    """The score of each pair; None on the diagonal, and where the models share no rows."""
    table: list[list[float | None]] = [[None] * len(runs) for _ in runs]
    for a, b in itertools.combinations(range(len(runs)), 2):
        try:
            table[a][b] = table[b][a] = score(runs[a].model, runs[b].model).score
        except ModelError:
            continue
    return table


def same_data(runs: Sequence[Run]) -> bool:
    shapes = {tuple(sorted(run.model.shape)) for run in runs if run.fit}
    return len(shapes) <= 1 and len({run.data.fingerprint for run in runs if run.data}) <= 1


def all_warnings(runs: Sequence[Run]) -> list[tuple[str, str]]:
    if len(runs) == 1:
        return warnings(runs[0])
    found = [(f"{head} ({run.name})", text) for run in runs for head, text in warnings(run)]
    if not same_data(runs):
        text = "These runs did not all fit the same tensor, so their objectives do not compare."
        found.insert(0, ("Different data", text))
    return found


def summary(runs: Sequence[Run]) -> list[str]:
    fits = [(run.fit, run.name) for run in runs if run.fit]
    if not fits:
        return [f"None of these {len(runs)} models has a fit on record."]
    done = [(fit.seconds, name) for fit, name in fits if fit.converged]
    sentences = [
        f"{len(done)} of {len(fits)} fits converged."
        if fits[1:]
        else "One model has a fit on record."
    ]
    if len(fits) > 1 and same_data(runs):
        lowest = min((fit.objective, name) for fit, name in fits)[1]
        sentences.append(f"{lowest} has the lowest objective.")
        if len({fit.model.rank for fit, _ in fits}) > 1:
            sentences.append("A higher rank always allows a lower one; kltf select compares ranks.")
    if len(done) > 1:
        sentences.append(f"{min(done)[1]} converged first, in {amount(min(done)[0])} s.")
    return sentences
