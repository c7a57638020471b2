"""Two ways to cut data into a part to fit and a part to predict.

Sending each event to one of two parts at random turns a Poisson count into two independent Poisson
counts. The parts of any other count share its noise, which more components can always learn; so
there, whole cells are held out, by giving them the exposure 0.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kltf.core.arrays import Floats
from kltf.core.errors import DataError
from kltf.core.exposure import Exposure, Table
from kltf.core.limits import MAX_EXACT
from kltf.core.model import Model
from kltf.core.tensor import Tensor

_BLOCKS = 1 << 16  # at most; a tensor with no more cells than this is held out cell by cell
_MOST_GROWTH = 2.0  # of an entry's expected count, from its fitted cells to all its cells


class Split(NamedTuple):
    """A model of `train` expects `scale` times `test_exposure` times its rates in `test`."""

    by: str
    train: Tensor
    train_exposure: Exposure
    test: Tensor
    test_exposure: Exposure
    scale: float


def by_events(tensor: Tensor, exposure: Exposure, holdout: float, seed: int) -> Split:
    """Hold out each event with probability `holdout`; a count's fraction is one smaller event."""
    if tensor.values.max() > MAX_EXACT:
        raise DataError("a count above 2^53 cannot be split into events; use --holdout-by cells")
    random = _stream(seed)
    fraction, whole = np.modf(tensor.values)
    held = random.binomial(whole.astype(np.int64), holdout).astype(np.float64)
    if fraction.any():
        held += fraction * (random.random(len(held)) < holdout)
    if not held.any() or np.array_equal(held, tensor.values):
        raise DataError(f"a total count of {tensor.total:g} is too small to hold events out")
    train, test = _with_values(tensor, tensor.values - held), _with_values(tensor, held)
    return Split("events", train, exposure, test, exposure, holdout / (1 - holdout))


def by_cells(tensor: Tensor, exposure: Exposure, holdout: float, seed: int) -> Split:
    """Hold out the share `holdout` of all cells, the empty ones too, without listing them.

    Each mode's labels are dealt at random into groups, which lie evenly around a circle. A block,
    one group of each mode, is held out if their angles add up to less than that share of a turn.
    So every fibre loses about the same share, and no label is held out whole.
    """
    random, counts = _stream(seed), _group_counts(tensor, exposure)
    groups = {n: random.permutation(tensor.shape[n]) % k for n, k in enumerate(counts) if k > 1}
    angles = [(np.arange(counts[n]) + random.random(counts[n])) / counts[n] for n in groups]
    blocks = np.argwhere(sum(np.ix_(*angles)) % 1 < holdout).T.astype(np.int32, order="C")
    chosen = Table(tuple(groups), blocks, np.ones(blocks.shape[1]), 0.0, groups)
    held = tensor.values * chosen.at(tensor.coords) if len(groups) > 1 else tensor.values
    if not held.any() or np.array_equal(held, tensor.values):
        raise DataError(f"a tensor of shape {tensor.shape} has too few nonzeros to hold cells out")
    others = replace(chosen, values=np.zeros(blocks.shape[1]), default=1.0)
    train, test = _with_values(tensor, tensor.values - held), _with_values(tensor, held)
    return Split(
        "cells", train, exposure * Exposure((others,)), test, exposure * Exposure((chosen,)), 1.0
    )


def restrained(model: Model, split: Split, exposure: Exposure) -> Model:
    """The model, with no entry that expects much more than its fitted cells bear out.

    Nothing bounds a component in the held-out cells. One that lies mostly there may grow without
    end to gain a little in the others, and a handful of absurd rates would then decide the rank.
    """
    if split.by == "events":
        return model
    for mode in range(model.order):
        whole = _MOST_GROWTH * split.train_exposure.means(model.factors, mode)
        every = exposure.means(model.factors, mode)
        kept = np.divide(whole, every, out=np.ones_like(whole + every), where=whole < every)
        factors = [*model.factors[:mode], model.factors[mode] * kept, *model.factors[mode + 1 :]]
        model = Model.from_factors(model.weights, factors, model.modes)
    return model


def _group_counts(tensor: Tensor, exposure: Exposure) -> list[int]:
    """As many groups as keep the blocks, and their product with each table, cheap."""
    modes, room = range(tensor.order), 4 * max(tensor.nonzeros, _BLOCKS)
    limits = [(list(modes), _BLOCKS)] + [
        ([n for n in modes if n not in table.modes], max(room // max(len(table.values), 1), 8))
        for table in exposure.tables
    ]
    counts = [1] * tensor.order
    growing = sorted(modes, key=lambda n: -tensor.shape[n])
    while growing:
        n = growing.pop(0)
        wider = [*counts[:n], min(2 * counts[n], tensor.shape[n]), *counts[n + 1 :]]
        if wider != counts and all(math.prod(wider[k] for k in ks) <= most for ks, most in limits):
            counts = wider
            growing.append(n)
    return counts


def _stream(seed: int) -> np.random.Generator:
    # A stream of its own: the fits and the generator may use the same seed.
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(b"split")))


def _with_values(tensor: Tensor, values: Floats) -> Tensor:
    kept = values > 0
    coords = np.ascontiguousarray(tensor.coords[:, kept])
    return replace(tensor, coords=coords, values=values[kept], notes=())


def not_counts(values: Floats) -> str | None:
    """Why the values cannot be counts of single events, if they show it by themselves."""
    if np.modf(values)[0].any():
        return "some counts are not whole"
    if values.max() > MAX_EXACT:
        return "some counts are above 2^53"
    if values.min() > 1 and (unit := int(np.gcd.reduce(values.astype(np.int64)))) > 1:
        return f"the counts are scaled: each is a multiple of {unit:,}"
    return None
