import json
import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import kltf
from tests.helpers import cells

START = [{"protocol": {"minReaderVersion": 1}}, {"metaData": {"configuration": {"a": "b"}}}]


def part(path, who, count):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table({"who": [who], "what": ["w"], "count": [count]}), path)


def add(path, year, **more):
    values = {"year": year}
    return {"add": {"path": path, "partitionValues": values, "modificationTime": 1, **more}}


def commit(table, version, *actions):
    (table / "_delta_log").mkdir(exist_ok=True)
    (table / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.fixture
def delta(tmp_path):
    table = tmp_path / "table"
    for name, count in (("year=1/old", 1), ("year=1/new one", 2), ("year=2/a", 4), ("aborted", 8)):
        part(table / name, "x", count)
    commit(table, 0, *START, add("year=1/old", "1"), add("year=2/a", "2"))
    commit(table, 1, {"remove": {"path": "year=1/old"}}, add("year=1/new%20one", "1"))
    return table


def test_deleted_and_uncommitted_files_are_not_read(delta):
    assert cells(kltf.read(delta)) == {(1, "x", "w"): 2, (2, "x", "w"): 4}
    assert cells(kltf.read(delta / "year=1")) == {("x", "w"): 2}
    with pytest.raises(kltf.DataError, match="Delta Lake"):
        kltf.read(delta.parent)


def test_a_checkpoint_stands_for_the_commits_before_it(delta):
    (delta / f"_delta_log/{0:020}.json").unlink()
    with pytest.raises(kltf.DataError, match="version 0 is missing"):
        kltf.read(delta)
    rows = [dict.fromkeys(["protocol", "metaData", "add"]) | row for row in START]
    rows += [add("year=1/old", "1"), add("year=2/a", "2")]
    pq.write_table(pa.Table.from_pylist(rows), delta / f"_delta_log/{0:020}.checkpoint.parquet")
    assert kltf.read(delta).total == 6


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (add("aborted", "3", deletionVector={"pathOrInlineDv": "x"}), "deletion vectors"),
        ({"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "column mapping"),
        ({"protocol": {"readerFeatures": ["catalogManaged"]}}, "catalogManaged"),
        (add("../elsewhere", "3"), "outside its folder"),
        ({"add": 3}, "damaged"),
    ],
)
def test_what_cannot_be_followed_is_refused(delta, action, cause):
    commit(delta, 2, action)
    with pytest.raises(kltf.DataError, match=cause):
        kltf.read(delta)


@pytest.mark.parametrize(
    ("mark", "name"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/x", "Hudi")]
)
def test_other_lakes_are_refused_by_name(tmp_path, mark, name):
    part(tmp_path / "data/k=1/a.parquet", "x", 1)
    (tmp_path / mark).parent.mkdir()
    (tmp_path / mark).touch()
    for folder in (tmp_path, tmp_path / "data", tmp_path / "data/k=1"):
        with pytest.raises(kltf.DataError, match=name):
            kltf.read(folder)


def test_an_unreadable_subfolder_is_an_error(tmp_path, monkeypatch):
    part(tmp_path / "k=1/a.parquet", "x", 1)
    part(tmp_path / "k=2/a.parquet", "x", 1)
    scan = os.scandir

    def guarded(path):  # permissions do not stop the superuser
        if str(path).endswith("k=2"):
            raise PermissionError(13, "Permission denied", path)
        return scan(path)

    monkeypatch.setattr(os, "scandir", guarded)
    with pytest.raises(kltf.DataError, match="k=2: cannot be read: Permission denied"):
        kltf.read(tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege")
def test_a_link_does_not_count_rows_twice(tmp_path):
    part(tmp_path / "a/a.parquet", "x", 1)
    (tmp_path / "latest").symlink_to(tmp_path / "a")
    with pytest.raises(kltf.DataError, match="read twice"):
        kltf.read(tmp_path)
