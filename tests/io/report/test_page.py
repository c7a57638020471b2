import re
from dataclasses import replace

import pytest

import kltf
from tests.helpers import TINY


@pytest.fixture(scope="module")
def result():
    return kltf.fit(TINY, 2, threads=1)


def test_one_start_says_how_to_get_stability(result, tmp_path):
    page = kltf.report(result, tmp_path / "r.html", by="distinct", mix="item").read_text()
    assert "--starts" in page and "unstable" not in page.lower()
    assert 'id="by-distinct" checked' in page
    assert re.findall(r"<figcaption><b>(\w+)", page) == ["item"]


def test_cards_show_stability_and_names(result, tmp_path):
    result = replace(result, model=replace(result.model, names=("<b>x",)), stability=(0.7996, 0.42))
    page = kltf.report(result, tmp_path / "r.html").read_text()
    assert "Component 2 has a stability below 0.8" in page and "<b>x" not in page
    first, second = re.findall(r"(?s)<article.*?</article>", page)
    assert "stability 0.80<" in first and "Component 1: &lt;b&gt;x" in first
    assert "stability 0.42, unstable" in second
    assert [each.get("name") for each in kltf.top(result)["components"]] == ["<b>x", None]


def test_the_mixes_as_a_figure(result, tmp_path):
    figure = kltf.report(result, tmp_path / "mix.svg", mix="shop").read_text()
    assert all(f">{word}<" in figure for word in ("campus", "park", "station", "c1", "c2"))
    with pytest.raises(kltf.OptionError, match="no mode"):
        kltf.report(result, tmp_path / "other.svg", mix="day")
