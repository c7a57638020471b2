"""The CP model: weights, and one factor per mode."""

from __future__ import annotations

from dataclasses import dataclass

from kltf.core.arrays import Array, Floats


@dataclass(frozen=True, eq=False)
class Model:
    """A sum of `rank` components: m(i1..iN) = sum_r weights[r] * prod_n factors[n][i_n, r].

    Every factor column sums to 1, so a weight is its component's expected total count.
    `labels[n][i]` names row i of factor n. A model without labels is matched by position.
    """

    weights: Floats
    factors: tuple[Floats, ...]
    modes: tuple[str, ...]
    labels: tuple[Array, ...] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(factor) for factor in self.factors)

    @property
    def order(self) -> int:
        return len(self.factors)

    @property
    def rank(self) -> int:
        return len(self.weights)
