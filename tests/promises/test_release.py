"""What a release offered or wrote keeps working. Its fixtures are never regenerated."""

import json
import pickle
import shutil

import numpy as np
import pytest

import kltf
from tests.helpers import ROOT, TINY, cells
from tests.promises.surface import surface

RELEASE = ROOT / "tests" / "fixtures" / "release-f9dc049"


def lost(then, now, path=""):
    """The places where `now` does not contain `then`."""
    if isinstance(then, dict):
        for key, value in then.items():
            yield from lost(value, now[key], f"{path}/{key}") if key in now else [f"{path}/{key}"]
    elif isinstance(then, list):
        yield from (f"{path}/{item}" for item in then if item not in now)
    elif then != now:
        yield path


def newly_required(then, now):
    for name, old in then.items():
        added = now[name].get("parameters", {}).keys() - old.get("parameters", {}).keys()
        named = {key: now[name]["parameters"][key] for key in added}
        yield from (f"{name}/{key}" for key, new in named.items() if list(new) == ["place"])


def test_the_surface_contains_the_releases():
    then, now = json.loads((RELEASE / "surface.json").read_text()), surface()
    assert list(lost(then, now)) == []
    assert list(newly_required(then["python"], now["python"])) == []


def test_a_loss_is_noticed():
    then = {"flags": ["--a", "--b"], "f": {"x": {"place": 0}, "y": {}}}
    now = {"flags": ["--a", "--c"], "f": {"x": {"place": 1}}}
    assert list(lost(then, now)) == ["/flags/--b", "/f/x/place", "/f/y"]


def test_the_releases_checkpoint_resumes(tmp_path):
    shutil.copytree(RELEASE / "tiny.checkpoint", tmp_path / "tiny.checkpoint")
    before = kltf.load_result(tmp_path / "tiny.checkpoint")
    result = kltf.fit(TINY, out=tmp_path / "tiny", resume=True)
    assert (before.status, before.sweeps, result.status) == ("interrupted", 1, "converged")
    assert result.history[0] == before.history[0]
    assert result.objective < before.objective
    assert not (tmp_path / "tiny.checkpoint").exists()


def test_the_releases_pickles_load_and_serve(tmp_path):
    old = pickle.loads((RELEASE / "objects.pickle").read_bytes())
    for name, thing in old.items():
        assert isinstance(thing, getattr(kltf, name))
        assert repr(thing)
    tensor, result = old["Tensor"], old["Result"]
    assert cells(tensor) == cells(kltf.read(TINY))
    assert kltf.evaluate(old["Model"], tensor).objective == pytest.approx(result.objective)
    assert kltf.fit(tensor, init=result).converged
    again = kltf.load_result(kltf.save(result, tmp_path / "model"))
    assert np.array_equal(again.model.weights, result.model.weights)
    assert again.starts == result.starts
