import json
import os
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import kltf
from kltf.cli.batch.recipes import threads_per_fit
from tests.helpers import ROOT, TINY, needs_posix


@needs_posix
def test_make_batch(tmp_path):
    def batch():
        settings = [f"DATA={TINY}", "RANKS=2", "METHODS=pdnr mu", f"OUT={tmp_path}/runs"]
        make = ["make", "-j2", "batch", "READY=", f"PYTHON={sys.executable}", *settings]
        return subprocess.run(make, cwd=ROOT, capture_output=True, text=True, check=True)

    assert batch().stderr.count("fitting") == 2
    record = tmp_path / "runs" / "r2-mu-s0" / "fit.json"
    record.write_text(record.read_text().replace('"converged"', '"interrupted"'))
    assert batch().stderr.count("fitting") == 1
    assert len((tmp_path / "runs" / "runs.tsv").read_text().splitlines()) == 3


@needs_posix
def test_a_makefile_of_ones_own(command):
    Path("Makefile").write_text(f"DATA = {TINY}\nRANKS = 2\ninclude $(shell $(KLTF) rules)\n")

    def make(*settings):
        environment = {**os.environ, "PYTHONPATH": str(ROOT), "MAKEFLAGS": ""}
        words = ["make", f"KLTF={sys.executable} -m kltf", *settings]
        return subprocess.run(words, capture_output=True, text=True, env=environment)

    assert "r2-pdnr-s0  converged" in make().stdout
    head = Path("runs/tiny/runs.tsv").read_text().splitlines()[0]
    assert head == "run rank method seed status objective kkt sweeps seconds".replace(" ", "\t")
    for setting, words in (
        ("FLAGS=--plain", "holds fits with FLAGS"),
        ("RANKS=2,3", "RANKS takes"),
    ):
        done = make(setting)
        assert done.returncode and words in done.stderr


@pytest.mark.parametrize(
    ("flags", "threads"), [("", 8), (" -j2", 4), ("-j", 2), ("-j64 -- X=1", 2)]
)
def test_the_cores_are_shared(flags, threads):
    assert threads_per_fit(flags, runs=4, available=8) == threads


def test_gather_takes_any_models(command):
    fits = {rank: kltf.fit(TINY, rank, out=f"all/deep/r{rank}", threads=1) for rank in (10, 2)}
    kltf.save(fits[2].model, "all/truth")
    if os.name == "posix":  # elsewhere links need a privilege
        os.symlink("..", "all/deep/loop")
    flags = ["--truth", "all/truth", "--out", "t.parquet", "--json"]
    status, out, _ = command("gather", "all", "all/deep/r2", *flags)
    rows = json.loads(out)["runs"]
    assert status == 0 and rows == pq.read_table("t.parquet").to_pylist()
    runs = [Path(row["run"]).as_posix() for row in rows]
    assert runs == ["all/deep/r2", "all/deep/r10", "all/truth"]
    assert [row["objective"] for row in rows] == [fits[2].objective, fits[10].objective, None]
    assert rows[0]["score"] == pytest.approx(1) and rows[2]["rank"] == 2
    assert command("gather", "all", *flags)[0] == 1
    assert "score" not in kltf.gather("all").column_names

    os.mkdir("empty")
    Path("all/deep/r10/fit.json").write_text("{")
    for path, words in (("empty", "no model"), ("absent", "no such"), ("all", "r10")):
        status, out, err = command("gather", path)
        assert (status, out) == (1, "") and words in err
