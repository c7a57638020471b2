"""evaluate, predict and select where cells were not observed, or not equally."""

import json

import numpy as np
import pytest

import kltf
from kltf.core.answers.smooth import predictive

SHAPE = (12, 14, 10)
TRUTH = kltf.generate(SHAPE, 3, 40_000)[1]
RATES = np.einsum("r,ir,jr,kr->ijk", TRUTH.weights, *predictive(TRUTH).factors)
HOURS = np.random.default_rng(0).choice([0, 0.5, 1, 3], (12, 1, 10))
COUNTS = np.random.default_rng(1).poisson(HOURS * RATES)
SHOPS, _, DAYS = np.indices(HOURS.shape).reshape(3, -1) + 1
TABLE = {"mode1": SHOPS, "mode3": DAYS, "exposure": HOURS.ravel()}
NONZEROS = kltf.Tensor.from_coords(np.nonzero(COUNTS), COUNTS[COUNTS > 0], SHAPE)


def places(cells):
    return tuple(cells[f"mode{n}"].to_numpy() - 1 for n in (1, 2, 3))


def test_evaluate_counts_the_observed_cells_of_labels_that_the_data_lacks():
    kept = NONZEROS.coords[:, NONZEROS.coords[0] != 4]
    data = {f"mode{n + 1}": kept[n] + 1 for n in range(3)} | {"count": COUNTS[tuple(kept)]}
    found = kltf.evaluate(TRUTH, data, exposure=TABLE)
    means, counts = HOURS * RATES, data["count"]
    fitted = HOURS * np.einsum("r,ir,jr,kr->ijk", TRUTH.weights, *TRUTH.factors)
    assert found.objective == pytest.approx(fitted.sum() - counts @ np.log(fitted[tuple(kept)]))
    right = counts @ np.log(means[tuple(kept)] / means.sum()) / counts.sum()
    assert found.log_likelihood_per_event == pytest.approx(right)


def test_predict_takes_a_table_and_a_number():
    cells = kltf.predict(TRUTH, NONZEROS, exposure=[TABLE, 2], absent=30)
    assert len(cells) == NONZEROS.nonzeros + 30
    assert cells["expected"].to_numpy() == pytest.approx((2 * HOURS * RATES)[places(cells)])
    assert cells["count"].null_count == 0
    days = kltf.predict(TRUTH, NONZEROS, exposure=TABLE, by="mode3")
    assert days["expected"].to_numpy() == pytest.approx((HOURS * RATES).sum(axis=(0, 1)))


def test_masked_cells_are_filled_in():
    closed = np.broadcast_to(HOURS == 0, SHAPE)
    cells = kltf.predict(TRUTH, np.ma.array(RATES.round(), mask=closed))
    assert cells["expected"].to_numpy() == pytest.approx(RATES[places(cells)])
    assert len(cells) == RATES.size
    assert (np.isnan(cells["p_low"].to_numpy()) == closed[places(cells)]).all()


def test_where_only_listed_cells_were_observed_the_absent_are_filled_in():
    data = {"mode1": [1, 2], "mode2": [1, 1], "mode3": [1, 1], "count": [0, 900]}
    cells = kltf.predict(TRUTH, data, unlisted="unobserved", absent=1)
    _, odd, top = cells.to_pylist()
    assert (top["count"], top["expected"]) == (None, pytest.approx(RATES.max()))
    assert odd["q_value"] == pytest.approx(4 * odd["p_value"], abs=0)


@pytest.mark.parametrize(("by", "chosen"), [(None, "events"), ("cells", "cells")])
def test_select_with_a_table(by, chosen):
    found = kltf.select(NONZEROS, "2-4", exposure=TABLE, holdout_by=by, seeds=1, threads=1)
    assert (found.best_rank, found.holdout_by) == (3, chosen)


def test_the_flags(command, tmp_path):
    (tmp_path / "d.csv").write_text("a,b,count\nx,p,4\nx,q,2\ny,p,6\ny,q,\n")
    (tmp_path / "u.csv").write_text("a,b\ny,q\n")
    assert command("fit", "d.csv", "--blank", "unobserved", "--rank", 1, "--out", "m")[0] == 0
    for flags in (["--blank", "unobserved"], ["--blank", "zero", "--unobserved", "u.csv"]):
        found = json.loads(command("evaluate", "m", "d.csv", "--json", *flags)[1])
        assert found["deviance"] == pytest.approx(0, abs=1e-4)
        more = ["--exposure", 2, "--rates", "fitted", "--out", "c.csv", "--force"]
        assert command("predict", "m", "d.csv", *flags, *more)[0] == 0
        *_, count, expected = (tmp_path / "c.csv").read_text().splitlines()[-1].split(",")[:4]
        assert (count, float(expected)) == ("", pytest.approx(6, rel=1e-2))
