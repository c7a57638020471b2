import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import kltf
from tests.helpers import HOSTILE, TINY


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
