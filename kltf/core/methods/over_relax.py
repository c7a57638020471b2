"""Successive over-relaxation: a row goes past its own minimum, since the other modes will follow.

Alternating between coupled modes zigzags along a valley. Steps up to twice as long still lower
the objective, and get along it in far fewer sweeps (Young). They cost no pass of their own.
Each row finds its own length, and carries it from sweep to sweep.
"""

import math

from kltf.core.arrays import Array
from kltf.core.compiler.jit import jitable, kernel
from kltf.core.methods.line_search import project
from kltf.core.rows.problem import Problem

FIRST_LENGTH = 1.5
# What a row carries: its length, and the component and size of its last move that counted most.
FIRST_STRIDE = (FIRST_LENGTH, 0.0, 0.0)
_LEAST, _MOST = 1.3, 1.9
_ONWARD, _BACK = 0.6, -0.3  # a move, as a multiple of the one before
_NEARER, _FURTHER = 0.8, 1.3  # factors on the length's distance from 2
_SUFFICIENT = 0.5  # of the decrease that a quadratic would give


@jitable
def adapted(length: float, ratio: float) -> float:
    """Lengthen the steps of a row that creeps on, and shorten those of one that swings."""
    scale = _NEARER if ratio > _ONWARD else _FURTHER if ratio < _BACK else 1.0
    return min(max(2 - (2 - length) * scale, _LEAST), _MOST)


@kernel
def adapt_length(b: Array, phi: Array, direction: Array, stride: Array) -> None:
    """By the component that the row watches."""
    length, watched, before = stride[0], int(stride[1]), stride[2]
    if before != 0:
        stride[0] = adapted(length, max(direction[watched], -b[watched]) / before)
    most = 0.0
    for r in range(len(b)):
        move = max(direction[r], -b[r])
        if move * (phi[r] - 1) > most:
            most, stride[1], stride[2] = move * (phi[r] - 1), r, move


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
    row: Problem, b: Array, phi: Array, move: Array, length: float, change: float, step: Array
) -> float:
    """Set a `step` that lengthens the `move` which led to b and made this `change` of f.

    Return the step's own change, or infinity if it gives too much back.
    """
    size, _ = project(b, phi, move, length - 1, step)
    more = size - row.gain(step)
    return more if change + more <= _SUFFICIENT * kept_share(length) * change else math.inf
