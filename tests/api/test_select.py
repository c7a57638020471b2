import numpy as np
import pytest

import kltf
from benchmarks.prediction import planted


@pytest.mark.parametrize("rank", [5, 10])
def test_select_recovers_the_rank(rank):
    tensor, _ = kltf.generate((40, 50, 60), rank, 100_000, seed=1)
    found = kltf.select(tensor, [rank - 2, rank, rank + 3], seeds=1, threads=1)
    assert (found.best_rank, found.holdout_by) == (rank, "events")
    assert all(np.isfinite(row.log_likelihood) for row in found.ranks)


@pytest.mark.parametrize(
    ("kind", "scale", "reason"),
    [("scaled", 1, "not whole"), ("poisson", 10, "multiple of 10"), ("bursts", 1, "overdispersed")],
)
def test_cells_are_held_out_of_other_values(kind, scale, reason):
    values, rank = planted(kind, 0)
    found = kltf.select(scale * values, [rank - 1, rank, rank + 2], seeds=1, threads=1)
    assert (found.best_rank, found.holdout_by) == (rank, "cells")
    assert reason in found.notes[0]


def test_the_choice_can_be_overridden():
    values, rank = planted("poisson", 0)
    found = kltf.select(values, [rank - 1, rank, rank + 1], holdout_by="cells", seeds=1, threads=1)
    assert (found.best_rank, found.holdout_by, found.notes) == (rank, "cells", ())
    found = kltf.select(values / 3, 1, holdout_by="events", seeds=1, threads=1)
    assert found.holdout_by == "events" and "--holdout-by cells" in found.notes[0]
    assert kltf.select(values / 3, 1, method="pqn", seeds=1).holdout_by == "events"
    with pytest.raises(kltf.OptionError, match="events or cells"):
        kltf.select(values, 1, holdout_by="rows")


def test_one_cell_cannot_be_split():
    with pytest.raises(kltf.DataError, match="too few nonzeros"):
        kltf.select(np.array([[0.5]]), 1, holdout_by="cells")
