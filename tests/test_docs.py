"""Run the commands and the Python examples of the README and the docs, page by page."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from tests.helpers import FLIGHTS, ROOT, needs_posix

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]*-->\n)?```(\w*)\n(.*?)```", re.DOTALL)


def examples(page):
    found = BLOCK.findall(page.read_text("utf-8"))
    return [
        (kind, code) for skipped, kind, code in found if kind in ("sh", "python") and not skipped
    ]


def write_log(path):
    """A stand-in for the log that the tutorial downloads: some of the sample, a row a flight."""
    cells = pd.read_parquet(FLIGHTS).head(600)
    log = cells.loc[cells.index.repeat(cells.pop("count"))].reset_index(drop=True)
    log = log.assign(
        year=2013, day=log.index % 28 + 1, dep_time=(log.index % 9).where(log.index % 9 > 0)
    )
    log = log.assign(carrier=log.tailnum.str[-2:], origin=log.dest.str[0])
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("flights.csv", log.to_csv(index=False))


@needs_posix
@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    write_log(tmp_path / "flights.csv.zip")
    monkeypatch.chdir(tmp_path)
    names, command = {}, f'kltf() {{ "{sys.executable}" -m kltf "$@"; }}\n'
    for kind, code in examples(page):
        if kind == "python":
            exec(code, names)
        else:
            done = subprocess.run(["sh", "-ec", command + code], capture_output=True, text=True,
                                  env={**os.environ, "PYTHONPATH": str(ROOT)})  # fmt: skip
            assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
