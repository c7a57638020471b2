import json
from dataclasses import replace

import numpy as np
import pytest

import kltf
from kltf.core.fit.starts import best_start, carried_stability

QUICK = {"threads": 1, "plain": True}


@pytest.fixture(scope="module")
def tensor():
    return kltf.generate((12, 14, 10), 3, 3000)[0]


@pytest.fixture(scope="module")
def singles(tensor):
    return [kltf.fit(tensor, 5, seed=seed, **QUICK) for seed in (2, 3, 4)]


def test_stability_is_the_mean_congruence_with_the_other_starts(tensor, singles):
    result = kltf.fit(tensor, 5, seed=2, starts=3, **QUICK)
    best, *others = sorted(singles, key=lambda single: single.objective)
    expected = np.zeros(5)
    for other in others:
        found = kltf.score(other, best)
        for (_, r), congruence in zip(found.pairs, found.congruences, strict=True):
            expected[r - 1] += congruence / 2
    assert result.stability == pytest.approx(expected) and min(expected) < 0.9 < max(expected)
    assert best.stability == ()


def test_a_start_that_was_cut_short_is_no_witness(singles):
    best, second, third = sorted(singles, key=lambda single: single.objective)
    cut = replace(third, status="time_limit")
    assert best_start([best, second, cut], 0).stability == best_start([best, second], 0).stability
    assert best_start([best, cut], 0).stability == ()


def test_stability_follows_components_that_change_places(singles):
    earlier = replace(singles[0], stability=(0.1, 0.2, 0.3, 0.4, 0.5))
    model, order = earlier.model, [2, 0, 1, 4, 3]
    moved = replace(model, factors=tuple(factor[:, order] for factor in model.factors))
    assert carried_stability(earlier, moved) == (0.3, 0.1, 0.2, 0.5, 0.4)


def test_stability_survives_the_folder(tensor, tmp_path):
    out = tmp_path / "model"
    result = kltf.fit(tensor, 5, starts=3, out=out, **QUICK)
    kltf.convert(out, tmp_path / "text", format="tsv")
    assert kltf.load_result(tmp_path / "text").stability == result.stability != ()
    assert kltf.fit(tensor, out=out, resume=True, threads=1).stability == result.stability
    record = json.loads((out / "fit.json").read_text())
    (out / "fit.json").write_text(json.dumps(record | {"stability": [1.0]}))
    with pytest.raises(kltf.ModelError, match="stability"):
        kltf.load_result(out)


def test_a_checkpoint_has_the_stability_of_the_finished_starts(tensor):
    seen = []

    def watch(report):
        if report.start == 3 and report.snapshot and not seen:
            seen.append(report.snapshot().stability)

    kltf.fit(tensor, 5, starts=3, progress=watch, **QUICK)
    assert seen == [kltf.fit(tensor, 5, starts=2, **QUICK).stability]
