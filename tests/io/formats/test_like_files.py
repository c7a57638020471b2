import gzip

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import kltf
from kltf.io.text.decompress import stem
from tests.helpers import cells, said


def folder(place, files):
    for name, text in files.items():
        (place / name).parent.mkdir(parents=True, exist_ok=True)
        (place / name).write_bytes(gzip.compress(text.encode()) if "gz" in name else text.encode())
    return place


def test_columns_go_by_name(tmp_path):
    files = {"1.csv": "a,b,n\nx,u,1\ny,u,2\n", "2.csv.gz": "n;b;a\n4;u;x\n", "3.csv": "a,b,n\n"}
    tensor = kltf.read(folder(tmp_path, files | {"4.csv": "", "_SUCCESS": "ok"}))
    assert cells(tensor) == {("x", "u"): 5, ("y", "u"): 2}
    assert "read 3 files" in said(tensor)


def test_a_stranger_is_named_and_a_glob_leaves_it_out(tmp_path):
    folder(tmp_path, {"1.csv": "a,b,n\nx,u,1\n", "2.csv": "a,b,n\nx,u,-2\n", "z.txt": "c,d\ne,f\n"})
    with pytest.raises(kltf.DataError, match=r"z\.txt: has the columns c, d"):
        kltf.read(tmp_path)
    with pytest.raises(kltf.DataError, match=r"2\.csv, line 2"):
        kltf.read(tmp_path / "*.csv")


def test_a_file_without_the_header_loses_no_row(tmp_path):
    with pytest.raises(kltf.DataError, match="has the columns"):
        kltf.read(folder(tmp_path, {"aa": "a,b,n\nx,u,1\n", "ab": "y,u,1\ny,v,2\nz,v,3\n"}))


def test_hive_keys_and_keys_that_a_json_file_lacks(tmp_path):
    files = {"day=1/p.json": '{"a": "x"}\n', "day=2/p.json": '{"a": "y", "b": "u"}\n'}
    right = {(1, "x", "(missing)"): 1, (2, "y", "u"): 1}
    assert cells(kltf.read(folder(tmp_path, files))) == right
    assert cells(kltf.read(tmp_path / "*/*.json")) == right


def test_wide_tables_are_stacked(tmp_path):
    files = {"1.csv": ",u,v,w\nx,1,0,2\ny,0,3,1\n", "2.csv": ",u,v,w\nz,5,0,0\nzz,1,1,1\n"}
    tensor = kltf.read(folder(tmp_path, files))
    assert (tensor.shape, tensor.total) == ((4, 3), 15)


def test_a_glob_of_parquet(tmp_path):
    for n in (1, 2, 3):
        pq.write_table(pa.table({"a": ["x"], "b": ["u"], "n": [n]}), tmp_path / f"{n}.pq")
    assert kltf.read(tmp_path / "[12].pq").total == 3
    assert stem(tmp_path / "**/*.pq") == tmp_path.name


def test_matrices_are_not_summed(tmp_path):
    text = "%%MatrixMarket matrix coordinate integer general\n1 1 1\n1 1 1\n"
    with pytest.raises(kltf.DataError, match="by itself"):
        kltf.read(folder(tmp_path, {"a.mtx": text, "b.mtx": text}))
