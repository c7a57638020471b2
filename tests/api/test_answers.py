import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.stats import poisson

import kltf
from kltf.core.answers.choose_rank import split
from tests import oracle
from tests.helpers import HOSTILE, TINY


@pytest.mark.parametrize("rank", [5, 10])
def test_select_recovers_the_rank(rank):
    tensor, _ = kltf.generate((40, 50, 60), rank, 100_000, seed=1)
    found = kltf.select(tensor, [rank - 2, rank, rank + 3], seeds=1)
    assert found.best_rank == rank
    assert all(np.isfinite(row.log_likelihood) for row in found.ranks)


def test_the_split_loses_nothing():
    tensor = oracle.random_tensor((9, 9, 9), 2000, scale=1.5)
    train, test = split(tensor, 0.2, 0)
    assert train.total + test.total == tensor.total
    assert test.total / tensor.total == pytest.approx(0.2, abs=0.02)


def test_planted_anomalies_come_out_on_top():
    tensor, _ = kltf.generate((40, 50, 60), 5, 50_000)
    planted = np.random.default_rng(0).integers(40, size=(3, 10))
    spiked = kltf.Tensor.from_coords(np.c_[tensor.coords, planted], np.r_[tensor.values, [40] * 10])
    cells = kltf.predict(kltf.fit(tensor, 5), spiked).sort_by([("surprise", "descending")])
    top = zip(*(cells[f"mode{n}"][:10].to_pylist() for n in (1, 2, 3)), strict=True)
    assert set(top) == set(map(tuple, (planted + 1).T.tolist()))


def test_predict_scales_floors_and_flags():
    model = kltf.Model.from_factors([6, 2], [np.eye(2)] * 2, ["a", "b"], [["x", "y"], [1, 2]])
    data = {"b": [1, 2, 1], "a": ["x", "x", "z"], "count": [5, 1, 1]}
    usual, unseen, impossible = kltf.predict(model, data, exposure=0.5).to_pylist()
    assert (usual["expected"], usual["p_value"]) == (3, pytest.approx(poisson.sf(4, 3)))
    assert 0 < impossible["p_value"] < 0.01
    assert (unseen["a"], unseen["unseen"], unseen["expected"]) == ("z", True, None)


@pytest.fixture(scope="module")
def hostile():
    return kltf.fit({"<b>a": HOSTILE, "$b$": HOSTILE[::-1]}, 3)


def test_the_page_is_self_contained_and_escaped(hostile, tmp_path):
    page = kltf.report(hostile, tmp_path / "r.html", top=30).read_text()
    assert "<script>alert" not in page and "&lt;script&gt;alert" in page
    assert "<b>a" not in page and "\x1b" not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)


@pytest.mark.parametrize(
    ("kind", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_figures(hostile, tmp_path, kind, magic):
    content = kltf.report(hostile, tmp_path / f"r.{kind}", top=30).read_bytes()
    assert content.startswith(magic)
    assert kind != "svg" or b"$x^2$" in content


def test_warnings_and_comparison(tmp_path):
    short, full = kltf.fit(TINY, 2, plain=True, max_sweeps=1), kltf.fit(TINY, 2)
    twins = kltf.Model.from_factors([1, 1, 0], [np.ones((3, 3))] * 2)
    page = kltf.report(twins, tmp_path / "twins.html").read_text()
    assert "Dead components" in page and "Near-duplicate" in page
    page = kltf.report([short, full], tmp_path / "both.html").read_text()
    assert "Not converged" in page and "2 models compared" in page


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_search_works_in_a_browser(tmp_path):
    page = kltf.report(kltf.fit(TINY, 2), tmp_path / "r.html")
    flags = [
        "--headless",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),  # root cannot start it otherwise
        "--disable-gpu",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--virtual-time-budget=20000",
        "--dump-dom",
    ]
    command = ["chromium", *flags, page.as_uri() + "#find=soup"]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    cards = re.findall(r"<article[^>]*>", dom)
    assert sorted("hidden" in card for card in cards) == [False, True]
