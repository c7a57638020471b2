"""Hansen, Plantenga and Kolda's generator of count tensors with a known model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from kltf.core.arrays import Array, Floats, Indices
from kltf.core.errors import OptionError
from kltf.core.limits import MAX_EXACT
from kltf.core.model import Model
from kltf.core.tensor import Tensor

BLOCK_SAMPLES = 2_000_000
_UNBOOSTED = 0.1
_MAX_SIZE = 2**31 - 1  # indices are int32

Block = tuple[Indices, Floats]


@dataclass(frozen=True)
class Problem:
    """The generator's settings. One that describes no problem is refused."""

    shape: tuple[int, ...]
    rank: int
    samples: int = 500_000
    seed: int = 0
    boost_fraction: float = 0.2
    boost_scale: float = 10
    collinearity: float | None = None

    def __post_init__(self) -> None:
        def whole(value: object, least: int, most: float = math.inf) -> bool:
            return isinstance(value, Integral) and least <= int(value) <= most

        sizes_fine = len(self.shape) >= 2 and all(whole(size, 1, _MAX_SIZE) for size in self.shape)
        alpha_fine = self.collinearity is None or 0 < self.collinearity < math.inf
        for name, fine, wanted in (
            ("shape", sizes_fine, f"two or more sizes from 1 to {_MAX_SIZE:,}"),
            ("rank", whole(self.rank, 1), "a whole number, at least 1"),
            ("samples", whole(self.samples, 1, MAX_EXACT), "a whole number from 1 to 2^53"),
            ("seed", whole(self.seed, 0), "a whole number, at least 0"),
            ("boost_fraction", 0 <= self.boost_fraction <= 1, "from 0 to 1"),
            ("boost_scale", 0 <= self.boost_scale <= 1e100, "from 0 to 1e100"),
            ("collinearity", alpha_fine, "a positive number"),
        ):
            if not fine:
                flag = name.replace("_", "-")
                raise OptionError(f"--{flag} must be {wanted}, not {getattr(self, name)!r}")


def generate(problem: Problem) -> tuple[Tensor, Model]:
    """Draw a true model, and then a tensor of events from it."""
    truth = true_model(problem)
    coords, values = zip(*draw_blocks(truth, problem.samples, problem.seed), strict=True)
    whole = np.ascontiguousarray(np.concatenate(coords, axis=1)), np.concatenate(values)
    return as_tensor(whole, truth), truth


def as_tensor(block: Block, truth: Model) -> Tensor:
    """Give a block the shape and the labels of its model."""
    assert truth.labels is not None
    return Tensor(*block, truth.modes, truth.labels, positional=True)


def true_model(problem: Problem) -> Model:
    """Draw factors in which a few entries of each column are boosted above the rest."""
    shape, rank = problem.shape, problem.rank
    # A stream of its own: a fit with the same seed must not start from these numbers.
    rng = np.random.default_rng([problem.seed, 0x7E57, 0])
    weights = 1 - rng.random(rank)
    factors = []
    for size in shape:
        columns = np.full((rank, size), _UNBOOSTED)
        boosted = math.floor(problem.boost_fraction * size + 0.5)
        for column in columns:
            rows = rng.choice(size, boosted, replace=False)
            column[rows] = 1 + problem.boost_scale * rank * rng.random(boosted)
        if problem.collinearity is not None:
            columns[1:] *= problem.collinearity
            columns[1:] += columns[0]
        sums = columns.sum(axis=1)
        columns /= sums[:, None]
        weights *= sums
        weights /= weights.sum()
        factors.append(columns)
    order = np.argsort(-weights, kind="stable")
    for n, columns in enumerate(factors):
        factors[n] = np.ascontiguousarray(columns[order].T)
    return Model(
        weights[order] * problem.samples,
        tuple(factors),
        tuple(f"mode{n + 1}" for n in range(len(shape))),
        tuple(np.arange(1, size + 1) for size in shape),
    )


def draw_blocks(
    truth: Model, samples: int, seed: int = 0, block_samples: int = BLOCK_SAMPLES
) -> Iterator[Block]:
    """Draw the events, at most `block_samples` at a time.

    The events are first dealt to components and to the rows of mode 1, so a block is a range of
    rows. The blocks therefore come in the order of a `Tensor`, and share no cell.
    """
    rng = np.random.default_rng([seed, 0x7E57, 1])
    cumulative = [np.cumsum(factor.T, axis=1, out=np.empty(factor.T.shape))
                  for factor in truth.factors[1:]]  # fmt: skip

    def deal(prefix: tuple[int, ...], by_component: Array) -> Iterator[Block]:
        mode = len(prefix)
        factor = truth.factors[mode]
        counts = np.empty(factor.T.shape, np.int64)
        for r, events in enumerate(by_component):
            counts[r] = rng.multinomial(events, factor[:, r] / factor[:, r].sum())
        by_row = counts.sum(axis=0)
        if mode == truth.order - 1:
            rows = np.flatnonzero(by_row)
            yield _with_prefix(prefix, rows[None]), by_row[rows].astype(np.float64)
            return
        for first, last in _ranges(by_row, block_samples):
            if by_row[first] > block_samples:
                yield from deal((*prefix, first), counts[:, first])
            elif by_row[first:last].any():
                events = _draw_events(rng, counts[:, first:last], cumulative[mode:])
                cells, values = _count(events, (last - first, *truth.shape[mode + 1 :]))
                cells[0] += first
                yield _with_prefix(prefix, cells), values

    yield from deal((), rng.multinomial(samples, truth.weights / truth.weights.sum()))


def _ranges(by_row: Array, limit: int) -> Iterator[tuple[int, int]]:
    """Cut the rows into runs of at most `limit` events. A heavier row stands alone."""
    ends = np.cumsum(by_row)
    first = 0
    while first < len(by_row):
        room = ends[first] - by_row[first] + limit
        last = max(first + 1, int(np.searchsorted(ends, room, side="right")))
        yield first, last
        first = last


def _draw_events(rng: np.random.Generator, counts: Array, cumulative: list[Floats]) -> Indices:
    """Give each of the `counts[component, row]` events an index in every later mode."""
    events = np.empty((1 + len(cumulative), counts.sum()), np.int32)
    rows = np.arange(counts.shape[1], dtype=np.int32)
    end = 0
    for r, by_row in enumerate(counts):
        begin, end = end, end + by_row.sum()
        events[0, begin:end] = np.repeat(rows, by_row)
        for indices, table in zip(events[1:], cumulative, strict=True):
            # Sorted draws walk through a long table in cache order; the shuffle undoes the sort.
            draws = np.sort(rng.random(end - begin)) * table[r, -1]
            indices[begin:end] = rng.permutation(np.searchsorted(table[r, :-1], draws, "right"))
    return events


def _count(events: Indices, shape: tuple[int, ...]) -> Block:
    """Sort the events and count those of each cell."""
    if math.prod(shape) < 2**63 and len(shape) < 32:
        keys, counts = np.unique(np.ravel_multi_index(tuple(events), shape), return_counts=True)
        return np.array(np.unravel_index(keys, shape), np.int32), counts.astype(np.float64)
    events = events[:, np.lexsort(events[::-1])]
    firsts = np.flatnonzero(np.r_[True, (events[:, 1:] != events[:, :-1]).any(axis=0)])
    return events[:, firsts], np.diff(firsts, append=events.shape[1]).astype(np.float64)


def _with_prefix(prefix: tuple[int, ...], cells: Array) -> Indices:
    coords = np.empty((len(prefix) + len(cells), cells.shape[1]), np.int32)
    coords[: len(prefix)] = np.array(prefix, np.int32)[:, None]
    coords[len(prefix) :] = cells
    return coords
