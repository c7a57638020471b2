"""Choose a rank by the likelihood of held-out events or cells."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kltf.core.answers.dispersion import OVERDISPERSED, dispersion
from kltf.core.answers.hold_out import Split, by_cells, by_events, not_counts, restrained
from kltf.core.answers.smooth import BACKGROUND_SHARE, marginals, predictive
from kltf.core.answers.sums import expected_total
from kltf.core.arrays import Floats
from kltf.core.compare.congruence import score
from kltf.core.compare.rates import rates
from kltf.core.exposure import Exposure
from kltf.core.method_table import METHODS
from kltf.core.model import Model
from kltf.core.options import Options
from kltf.core.result import Progress, ProgressCallback, Result, tell_notes
from kltf.core.select import RankScore, Selection
from kltf.core.tensor import Tensor

HOLDOUTS = ("events", "cells")
# Unless the user sets a limit. A spare component may creep into the held-out cells for ever.
_SWEEPS_BY_CELLS = 200
_FEWEST_CELLS = 50  # nonzeros: a fifth of fewer tells nothing, so cells are not the default


@dataclass(frozen=True, kw_only=True)
class Trial:
    """How to compare ranks. Without `by`, the data decides between events and cells."""

    options: Options
    holdout: float
    seeds: int
    by: str | None
    rates: str
    progress: ProgressCallback | None = None


class _Forecast(NamedTuple):
    """What a model expects of the held-out part: in each of its nonzeros, and in all its cells."""

    means: Floats
    total: float


def select(tensor: Tensor, exposure: Exposure, ranks: Sequence[int], trial: Trial) -> Selection:
    """Fit each of the rising `ranks` from several seeds, and test the best fit of each."""
    from scipy.special import gammaln

    split, fitted, why = _begin(tensor, exposure, ranks[-1], trial)
    test, events = split.test, _events(split, _best(fitted))
    exposed = split.scale * split.test_exposure.at(test.coords)
    constant = float(gammaln(test.values + 1).sum())

    def forecast(model: Model) -> _Forecast:
        total = split.scale * expected_total(model, split.test_exposure)
        return _Forecast(exposed * rates(model, test.coords), total)

    def tested(model: Model) -> _Forecast:
        if trial.rates == "predictive":
            return forecast(predictive(model, events))
        own, share = forecast(model), BACKGROUND_SHARE
        return _Forecast(
            (1 - share) * own.means + share * base.means,
            (1 - share) * own.total + share * base.total,
        )

    def log_likelihood(of: _Forecast) -> float:
        return float(test.values @ _log(of.means)) - of.total - constant

    base = forecast(marginals(_rank_one(split, trial.options), events))
    rows, models = [], []
    for rank in ranks:
        fits = fitted if rank == ranks[-1] else _fit_seeds(split, rank, trial)
        models.append(model := restrained(_best(fits), split, exposure))
        likelihood = log_likelihood(tested(model))
        scores = [score(a.model, b.model).score for a, b in itertools.combinations(fits, 2)]
        row = RankScore(
            rank=rank,
            log_likelihood=likelihood,
            standard_error=0.0,
            gain=(likelihood - log_likelihood(base)) / test.total,
            agreement=float(np.mean(scores)) if scores else None,
            zero_rate_share=float(test.values[rates(model, test.coords) == 0].sum()) / test.total,
            converged=sum(fit.converged for fit in fits),
            seconds=sum(fit.seconds for fit in fits),
        )
        rows.append(row)
        message = f"rank {rank}: {row.gain:+.4f} nats per held-out event over rank 1"
        tell_notes(trial.progress, [message])

    top = tested(models[max(range(len(rows)), key=lambda k: rows[k].log_likelihood)])
    for k, model in enumerate(models):
        rows[k] = replace(rows[k], standard_error=_error(split, tested(model).means, top.means))
    best = recommend(rows)
    return Selection(
        best_rank=best,
        ranks=tuple(rows),
        holdout=trial.holdout,
        seeds=trial.seeds,
        notes=(*why, *_notes(rows, best, trial.seeds)),
        holdout_by=split.by,
    )


def _begin(
    tensor: Tensor, exposure: Exposure, highest: int, trial: Trial
) -> tuple[Split, list[Result], list[str]]:
    """The split, the fits of the highest rank, and what there is to say of the way of splitting."""
    why, by = not_counts(tensor.values), trial.by
    if not (by or (METHODS[trial.options.method].by_rows and tensor.nonzeros >= _FEWEST_CELLS)):
        by = "events"
    if by == "events" or not (by or why):
        split = by_events(tensor, exposure, trial.holdout, trial.options.seed)
        fits = _fit_seeds(split, highest, trial)
        if not (why := why or _overdispersed(split, _best(fits))):
            return split, fits, []
        if by:
            return split, fits, [f"{why}, so held-out events may mislead; see --holdout-by cells"]
    notes = [] if by else [f"{why}, so cells are held out, not events; --holdout-by overrides"]
    tell_notes(trial.progress, notes)
    split = by_cells(tensor, exposure, trial.holdout, trial.options.seed)
    return split, _fit_seeds(split, highest, trial), notes


def _overdispersed(split: Split, model: Model) -> str | None:
    train = split.train
    # A fit takes up about one cell's variance for each entry that it is free to move.
    taken = min(sum(map(np.count_nonzero, model.factors)) / train.nonzeros, 0.5)
    thinned = dispersion(train.values, _fitted_means(split, model)) / (1 - taken)
    if thinned < OVERDISPERSED:
        return None
    whole = 1 + (thinned - 1) * (1 + split.scale)
    return (
        f"the counts are overdispersed: about the model of rank {model.rank} they vary "
        f"{whole:,.1f} times as much as Poisson counts"
    )


def _fitted_means(split: Split, model: Model) -> Floats:
    return split.train_exposure.at(split.train.coords) * rates(model, split.train.coords)


def _events(split: Split, model: Model) -> float:
    """How many Poisson events would say as much as the fitted part does, whatever its unit."""
    train = split.train
    if split.by == "events":
        return train.total
    means = _fitted_means(split, model)
    squares = float(((train.values - means) ** 2).sum())
    by_variance = train.total * float(means.sum()) / max(squares, 1e-30 * train.total**2)
    return max(by_variance, train.nonzeros)


def _error(split: Split, means: Floats, top: Floats) -> float:
    """The standard error of the difference between two forecasts' likelihoods."""
    counts, ratios = split.test.values, _log(means) - _log(top)
    if split.by == "events":  # sum(x * d) with Poisson x has the variance sum(x * d^2)
        return math.sqrt(float(counts @ ratios**2))
    return float(np.linalg.norm(counts * ratios - (means - top)))


def _log(means: Floats) -> Floats:
    return np.log(np.maximum(means, np.finfo(float).tiny))


def recommend(rows: Sequence[RankScore]) -> int:
    highest = max(row.log_likelihood for row in rows)
    rounding = 1e-12 * abs(highest)
    return min(r.rank for r in rows if highest - r.log_likelihood <= r.standard_error + rounding)


def _best(fits: list[Result]) -> Model:
    return min(fits, key=lambda fit: fit.objective).model


def _rank_one(split: Split, options: Options) -> Model:
    from kltf.core.fit.solve import solve

    train = split.train
    if split.train_exposure:
        settings = Options(rank=1, threads=options.threads)
        return solve(train, settings, exposure=split.train_exposure).model
    totals = (
        np.bincount(i, train.values, n) for i, n in zip(train.coords, train.shape, strict=True)
    )
    columns = tuple(each[:, None] / train.total for each in totals)
    return Model(np.array([train.total]), columns, train.modes)


def _fit_seeds(split: Split, rank: int, trial: Trial) -> list[Result]:
    from kltf.core.fit.solve import solve

    options = trial.options
    if split.by == "cells" and options.max_sweeps == Options.max_sweeps:
        options = replace(options, max_sweeps=_SWEEPS_BY_CELLS)

    def relay(start: int) -> Callable[[Progress], None]:
        def tell(event: Progress) -> None:
            if trial.progress and event.phase != "note":
                where = f"rank {rank}, seed {start} of {trial.seeds}"
                trial.progress(replace(event, start=start, message=where))

        return tell

    return [
        solve(
            split.train,
            replace(options, rank=rank, seed=options.seed + k),
            exposure=split.train_exposure,
            progress=relay(k + 1),
        )
        for k in range(trial.seeds)
    ]


def _notes(rows: Sequence[RankScore], best: int, seeds: int) -> list[str]:
    notes = []
    if len(rows) > 1 and best == rows[-1].rank:
        notes.append(f"{best} is the highest rank tried; a higher one may predict better")
    if len(rows) > 1 and best == rows[0].rank > 1:
        notes.append(f"{best} is the lowest rank tried; a lower one may do as well")
    if short := [str(row.rank) for row in rows if row.converged < seeds]:
        notes.append(f"not every fit converged at rank {', '.join(short)}")
    return notes
