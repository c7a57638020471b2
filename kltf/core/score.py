"""The outcome of comparing two models. Pickles name this module."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Score:
    """A pair is (component of the first model, component of the second), numbered from 1.

    There are as many pairs as the smaller rank, and `score` is the mean of their `congruences`.
    """

    score: float
    pairs: tuple[tuple[int, int], ...]
    congruences: tuple[float, ...] = ()
