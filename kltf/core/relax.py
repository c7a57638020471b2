"""Successive over-relaxation: a row goes past its own minimum, since the other modes will follow.

Alternating between coupled modes zigzags along a valley. Steps up to twice as long still lower
the objective, and get along it in far fewer sweeps (Young). They cost no pass of their own.
"""

import math

from kltf.core.arrays import Array
from kltf.core.rows.jit import jitable
from kltf.core.rows.problem import Problem
from kltf.core.search import project

_FIRST, _PER_SWEEP, _MOST = 1.5, 0.01, 1.75
_SUFFICIENT = 0.5  # of the decrease that a quadratic would give


def relaxation(sweep: int) -> float:
    """The steps' length. It grows, because the slower a fit is, the longer the best step is."""
    return 1.0 if sweep == 1 else min(_FIRST + _PER_SWEEP * sweep, _MOST)


@jitable
def kept_share(length: float) -> float:
    """On a quadratic, the share of the best decrease that a step `length` times as long gives."""
    return length * (2 - length)


@jitable
def long_step(
    row: Problem, b: Array, phi: Array, direction: Array, length: float, step: Array
) -> float:
    """Set the `step` to `length` Newton steps. Return the change of f; infinity if poor."""
    size, slope = project(b, phi, direction, length, step)
    change = size - row.gain(step) if slope < 0 else math.inf
    return change if change <= _SUFFICIENT * (1 - length / 2) * slope else math.inf


@jitable
def step_beyond(
    row: Problem, b: Array, phi: Array, before: Array, length: float, change: float, step: Array
) -> float:
    """Set a `step` that lengthens the move from `before` to b, which made this `change` of f.

    Return the step's own change, or infinity if it gives too much back. `before` is used up.
    """
    for r in range(len(b)):
        before[r] = b[r] - before[r]
    size, _ = project(b, phi, before, length - 1, step)
    more = size - row.gain(step)
    return more if change + more <= _SUFFICIENT * kept_share(length) * change else math.inf
