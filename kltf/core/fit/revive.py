"""Putting components whose weight has reached zero back to use."""

import numpy as np

from kltf.core.engine.factors import Factors

_ROUNDS = 5  # data with fewer patterns than components can kill them again and again


class Revival:
    def __init__(self, seed: int) -> None:
        self._rng, self._rounds = np.random.default_rng([seed, 2]), 0

    def attempt(self, factors: Factors) -> bool:
        """Give each dead component a part of the heaviest, which leaves the objective as it is."""
        dead = np.flatnonzero(factors.weights == 0)
        dead = dead[dead >= max(map(factors.held_in, range(len(factors))))]
        if not len(dead) or self._rounds == _ROUNDS:
            return False
        self._rounds += 1
        for r in dead.tolist():
            heaviest = int(factors.weights.argmax())
            modes = (n for n in range(len(factors)) if n not in factors.held)
            widths = {n: np.count_nonzero(factors[n][:, heaviest]) for n in modes}
            share_out(factors, heaviest, r, max(widths, key=widths.__getitem__), self._rng)
        return True


def share_out(factors: Factors, a: int, b: int, mode: int, rng: np.random.Generator) -> None:
    """Deal component a's rows of one mode between a and the unused b. No rate changes."""
    factors.array[:, b] = factors.array[:, a]
    column, dealt = factors[mode][:, a].copy(), rng.uniform(0.05, 0.95, factors.shape[mode])
    weight = factors.weights[a]
    for r, part in ((a, column * dealt), (b, column * (1 - dealt))):
        factors[mode][:, r], factors.weights[r] = part / part.sum(), weight * part.sum()
