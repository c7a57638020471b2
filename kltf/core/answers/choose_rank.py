"""Choose a rank by the likelihood of held-out events.

Sending each event to one of two parts at random turns a Poisson count into two independent
Poisson counts with proportional rates. So a model of one part predicts the other.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from kltf.core.arrays import Floats
from kltf.core.compare.congruence import score
from kltf.core.compare.rates import BACKGROUND_SHARE, background, rates
from kltf.core.errors import DataError
from kltf.core.limits import MAX_EXACT
from kltf.core.options import Options
from kltf.core.result import Progress, ProgressCallback, Result
from kltf.core.select import RankScore, Selection
from kltf.core.tensor import Tensor


def split(tensor: Tensor, holdout: float, seed: int) -> tuple[Tensor, Tensor]:
    """Hold out each event with probability `holdout`; a count's fraction is one smaller event."""
    if tensor.values.max() > MAX_EXACT:
        raise DataError("a count above 2^53 cannot be split into events; scale the counts down")
    # A stream of its own: the fits and the generator may use the same seed.
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(b"split")))
    fraction, whole = np.modf(tensor.values)
    held = random.binomial(whole.astype(np.int64), holdout).astype(np.float64)
    if fraction.any():
        held += fraction * (random.random(len(held)) < holdout)
    if not held.any() or np.array_equal(held, tensor.values):
        raise DataError(f"a total count of {tensor.total:g} is too small to hold events out")
    return _with_values(tensor, tensor.values - held), _with_values(tensor, held)


def _with_values(tensor: Tensor, values: Floats) -> Tensor:
    kept = values > 0
    coords = np.ascontiguousarray(tensor.coords[:, kept])
    return replace(tensor, coords=coords, values=values[kept], notes=())


def select(
    tensor: Tensor,
    ranks: Sequence[int],
    options: Options,
    *,
    holdout: float,
    seeds: int,
    progress: ProgressCallback | None = None,
) -> Selection:
    """Fit each of the rising `ranks` from `seeds` seeds, and test the best fit of each."""
    from scipy.special import gammaln

    train, test = split(tensor, holdout, options.seed)
    scale = holdout / (1 - holdout)
    marginals = [
        np.bincount(rows, train.values, size).astype(np.float64)
        for rows, size in zip(train.coords, train.shape, strict=True)
    ]
    base = background(marginals, test.coords)
    constant = test.total * math.log(scale) - float(gammaln(test.values + 1).sum())

    def log_likelihood(logs: Floats, total: float) -> float:
        return float((test.values * logs).sum()) - scale * total + constant

    def blended_logs(own: Floats) -> Floats:
        return np.log((1 - BACKGROUND_SHARE) * own + BACKGROUND_SHARE * base)

    baseline = log_likelihood(np.log(base), train.total)
    rows, models = [], []
    for rank in ranks:
        fits = _fit_seeds(train, replace(options, rank=rank), seeds, progress)
        model = min(fits, key=lambda fit: fit.objective).model
        own = rates(model, test.coords)
        total = (1 - BACKGROUND_SHARE) * model.weights.sum() + BACKGROUND_SHARE * train.total
        likelihood = log_likelihood(blended_logs(own), float(total))
        scores = [score(a.model, b.model).score for a, b in itertools.combinations(fits, 2)]
        row = RankScore(
            rank=rank,
            log_likelihood=likelihood,
            standard_error=0.0,
            gain=(likelihood - baseline) / test.total,
            agreement=float(np.mean(scores)) if scores else None,
            zero_rate_share=float(test.values[own == 0].sum()) / test.total,
            converged=sum(fit.converged for fit in fits),
            seconds=sum(fit.seconds for fit in fits),
        )
        rows.append(row)
        models.append(model)
        if progress:
            message = f"rank {rank}: {row.gain:+.4f} nats per held-out event over rank 1"
            progress(Progress(phase="note", message=message))

    # The difference of two likelihoods is sum(x * d) with Poisson x, of variance sum(x * d^2).
    top = max(range(len(rows)), key=lambda k: rows[k].log_likelihood)
    top_logs = blended_logs(rates(models[top], test.coords))
    for k, model in enumerate(models):
        difference = blended_logs(rates(model, test.coords)) - top_logs
        error = math.sqrt(float((test.values * difference**2).sum()))
        rows[k] = replace(rows[k], standard_error=error)
    best = recommend(rows)
    notes = _notes(tensor, rows, best, seeds)
    return Selection(best_rank=best, ranks=tuple(rows), holdout=holdout, seeds=seeds, notes=notes)


def recommend(rows: Sequence[RankScore]) -> int:
    highest = max(row.log_likelihood for row in rows)
    rounding = 1e-12 * abs(highest)
    return min(r.rank for r in rows if highest - r.log_likelihood <= r.standard_error + rounding)


def _fit_seeds(
    train: Tensor, options: Options, seeds: int, progress: ProgressCallback | None
) -> list[Result]:
    from kltf.core.fit.solve import solve

    def relay(start: int) -> Callable[[Progress], None]:
        def tell(event: Progress) -> None:
            if progress and event.phase != "note":
                where = f"rank {options.rank}, seed {start} of {seeds}"
                progress(replace(event, start=start, message=where))

        return tell

    return [
        solve(train, replace(options, seed=options.seed + k), progress=relay(k + 1))
        for k in range(seeds)
    ]


def _notes(tensor: Tensor, rows: Sequence[RankScore], best: int, seeds: int) -> tuple[str, ...]:
    notes = []
    if np.modf(tensor.values)[0].any():
        notes.append(
            "some counts are not whole, so each fraction was split as one smaller event; "
            "the likelihoods are a guide only"
        )
    if len(rows) > 1 and best == rows[-1].rank:
        notes.append(f"{best} is the highest rank tried; a higher one may predict better")
    if len(rows) > 1 and best == rows[0].rank > 1:
        notes.append(f"{best} is the lowest rank tried; a lower one may do as well")
    if short := [str(row.rank) for row in rows if row.converged < seeds]:
        notes.append(f"not every fit converged at rank {', '.join(short)}")
    return tuple(notes)
