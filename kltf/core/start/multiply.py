"""The row step of the coarse sweeps: a multiplicative update with pseudo-counts and momentum."""

from typing import NamedTuple

from kltf.core.arrays import Array
from kltf.core.compiler.jit import jitable_methods, kernel
from kltf.core.compiler.machine import pointer
from kltf.core.compiler.simd import at_least, at_most, lanes, load, store, total, unless_zero, zeros
from kltf.core.rows.batch import VALUE
from kltf.core.rows.problem import Problem

# By component: the product of the other modes' column sums, its inverse, the pseudo-counts as a
# share of a row's count, and the mean of the column's last moves.
SIZES, INVERSES, PRIOR, DRIFT = range(4)

# A move s multiplies an entry by (1 + s) / (1 - s), so moves add up nearly as logarithms do.
_PUSH = 0.5  # of the plain step, on top of it
_MOST_CARRIED, _MOST_MOVE = 20.0, 0.5  # the first in plain steps
_RESTART = 1e-3  # of the plain step: enough to remember its direction
_LEAST_SAMPLE_PHI = 0.1  # a sample cannot cut an entry to nothing


@jitable_methods
class Multiply(NamedTuple):
    """`aux` has each entry's last move, and then the row's total count.

    An entry gets its expected count under the present rates, plus pseudo-counts, and goes on by
    its last move for as long as that points the same way. This need not lower the objective.
    A long row looks at only one of up to `subsets` interleaved subsets of its nonzeros, another at
    each `turn` (Hudson and Larkin's ordered subsets). With `logs`, the value is sum_j x_j log m_j.
    """

    columns: Array
    smoothing: float  # the sum of the prior
    usual_count: float  # of a nonzero; heavier ones draw no more pseudo-counts
    sample: float  # the least number of nonzeros in a subset
    subsets: int
    turn: int
    least_rate: float
    logs: bool
    moves: bool = True  # or it only measures

    def needs(self, width: int) -> tuple[int, bool]:
        return 1, False

    def solve_row(self, row: Problem, b: Array, aux: Array, stats: Array, scratch: Array) -> None:
        size, every, first, phi = row.nonzeros(), 1, 0, scratch[0]
        if size >= 2 * self.sample:
            every = min(int(size / self.sample), self.subsets)
            first = self.turn % every
        stats[VALUE] = row.thinned(every, first).scan(b, self.least_rate, phi, self.logs)
        if self.moves:
            _move(self, b, phi, aux, size, every > 1)


@kernel
def _move(job: Multiply, row: Array, sums: Array, aux: Array, size: int, sampled: bool) -> None:
    b, phi, moves, width = pointer(row), pointer(sums), pointer(aux), len(row)
    columns, count, least = pointer(job.columns), moves[width], job.least_rate
    base, to_all, least_phi = min(count, size * job.usual_count), 1.0, 0.0
    if sampled:
        seen = zeros(b, 1)
        for r in range(0, width, lanes(b)):
            seen += load(b + r) * load(phi + r)
        to_all, least_phi = count / max(total(seen), least), _LEAST_SAMPLE_PHI
    swelling = 1 + job.smoothing * base / max(count, least)
    moved = zeros(b, 1)
    for r in range(0, width, lanes(b)):
        old = load(b + r) * load(columns + (SIZES * width + r)) * swelling
        new = at_least(load(b + r) * load(phi + r) * to_all, old * least_phi)
        new += load(columns + (PRIOR * width + r)) * base
        step = (new - old) / at_least(new + old, least)
        # All modes would carry on a change of a component's weight, and together overshoot.
        carried, most = load(moves + r) - load(columns + (DRIFT * width + r)), step * _MOST_CARRIED
        carried = at_most(at_least(carried, at_most(most, 0.0)), at_least(most, 0.0))
        move = at_most(at_least(step * _PUSH + carried, -_MOST_MOVE), _MOST_MOVE)
        store(moves + r, unless_zero(move + step, carried) + step * _RESTART)
        new *= (1 + move) / (1 - move)
        moved += new
        store(b + r, new)
    scale = count / max(total(moved), least)
    for r in range(0, width, lanes(b)):
        store(b + r, load(b + r) * scale * load(columns + (INVERSES * width + r)))
