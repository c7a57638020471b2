import io

import numpy as np
import pytest
import pyttb
import scipy.io
import scipy.sparse
import sparse

import kltf
from kltf.io.write import write_tensor
from tests.helpers import HOSTILE, TINY, cells, texts

MATRIX = np.array([[1.0, 2, 0], [2, 0, 5], [0, 5, 7]])


def dense(tensor):
    array = np.zeros(tensor.shape)
    array[tuple(tensor.coords)] = tensor.values
    return array


def test_a_declared_shape_makes_positions(read_text):
    tensor = read_text("1 3 5\n2 1 6\n", shape="4x3")
    assert [labels.tolist() for labels in tensor.labels] == [[1, 2, 3, 4], [1, 2, 3]]
    assert read_text("0 2 5\n1 1 6\n", shape=(2, 3)).labels[1].tolist() == [0, 1, 2]
    assert read_text("2 2\n4 3\n1 3 5\n2  1\t6\n").shape == (4, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sptensor\n2\n2 2\n2\n1 1 1\n3 1 1\n", "line 6.*outside 1 to 2"),
        ("sptensor\n2\n2 2\n2\n1 1 1\n-1 1 1\n", "line 6.*negative"),
        ("sptensor\n2\n2 2\n2\n1 1 1\n1.5 1 1\n", "line 6.*no index"),
        ("sptensor\n2\n2 2\n3\n1 1 1\n2 1 1\n", "truncated"),
        ("sptensor\n2\n2 2\n1000000000000\n1 1 1\n", "truncated"),
        ("sptensor\n2\n1000000000000 2\n1\n1 1 1\n", "limit"),
        ("sptensor\n1000000000000\n2 2\n1\n1 1 1\n", "limit"),
        ("sptensor\n3\n2 2\n1\n1 1 1\n", "line 3"),
        ("tensor\n2\n1000000 1000000\n1\n2\n", "truncated"),
        ("tensor\n2\n2 2\n1 2\n3 -4\n", "line 5"),
        ("%%MatrixMarket matrix coordinate complex general\n1 1 1\n1 1 1 0\n", "line 1"),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both sides"),
        ("ktensor\n2\n1 1\n1\n1\n", "is a model"),
    ],
)
def test_refusals(read_text, text, message):
    with pytest.raises(kltf.KltfError, match=message):
        read_text(text)


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize(
    ("layout", "field"),
    [(np.array, "real"), (scipy.sparse.coo_array, "integer"), (scipy.sparse.coo_array, "pattern")],
)
def test_matrix_market_as_scipy_writes_it(read_text, layout, field, symmetry):
    matrix = MATRIX if symmetry == "symmetric" else MATRIX[:2]
    file = io.BytesIO()
    scipy.io.mmwrite(file, layout(matrix), comment="a\nb", field=field, symmetry=symmetry)
    assert np.array_equal(
        dense(read_text(file.getvalue())), matrix > 0 if field == "pattern" else matrix
    )


@pytest.mark.parametrize("layout", ["coo", "csr", "csc", "bsr", "dia"])
def test_scipy_npz(tmp_path, layout):
    scipy.sparse.save_npz(tmp_path / "m.npz", scipy.sparse.coo_array(MATRIX[:2]).asformat(layout))
    assert np.array_equal(dense(kltf.read(tmp_path / "m.npz")), MATRIX[:2])


@pytest.mark.parametrize("axes", [None, (0,), (1,), (0, 2)])
def test_pydata_npz(tmp_path, axes):
    array = np.arange(24.0).reshape(2, 3, 4) % 5
    made = sparse.COO(array) if axes is None else sparse.GCXS(array, compressed_axes=axes)
    sparse.save_npz(tmp_path / "t.npz", made)
    assert np.array_equal(dense(kltf.read(tmp_path / "t.npz")), array)


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "t.npz", shape=[1, 1], data=np.array([print], object))
    with pytest.raises(kltf.DataError, match="pickled"):
        kltf.read(tmp_path / "t.npz")


@pytest.mark.parametrize(
    "name",
    [
        "t.parquet",
        "t.tsv",
        "t.csv",
        "t.tns",
        "t.sptensor",
        "t.mtx",
        "t.npz",
        "t.tsv.gz",
        "t.tns.bz2",
        "t.csv.xz",
        "t.mtx.zst",
        "t.csv.zip",
    ],
)
def test_data_round_trip(tmp_path, name):
    tensor = kltf.Tensor.from_coords([[0, 1, 2, 2], [1, 0, 0, 1]], [1, 0.1 + 0.2, 1e-30, 3e20])
    write_tensor(tensor, tmp_path / name)
    assert cells(kltf.read(tmp_path / name)) == cells(tensor)


@pytest.mark.parametrize("name", ["t.tsv", "t.csv", "t.parquet"])
def test_hostile_text_comes_back(tmp_path, name):
    tensor = kltf.fit({"=a": HOSTILE, "b\tc": HOSTILE[::-1]}, 1).model
    data = kltf.Tensor(
        np.array([range(len(HOSTILE))] * 2, np.int32),
        np.ones(len(HOSTILE)),
        tensor.modes,
        tensor.labels,
    )
    write_tensor(data, tmp_path / name)
    back = kltf.read(tmp_path / name)
    assert (back.modes, cells(back)) == (data.modes, cells(data))


def test_export_fills_gaps_and_writes_labels_beside(tmp_path):
    files = kltf.convert(TINY, tmp_path / "t.sptensor")
    assert [file.name for file in files[1:]] == [f"t.sptensor.labels-{n}.tsv" for n in (1, 2)]
    assert files[1].read_text() == "index\tlabel\n1\tcampus\n2\tpark\n3\tstation\n"
    theirs = pyttb.import_data(str(files[0]))
    assert theirs.shape == (3, 4, 13)
    assert theirs[2, 0, 7] == 63


def test_other_libraries_read_our_matrix(tmp_path):
    tensor = kltf.Tensor.from_coords(np.nonzero(MATRIX), MATRIX[MATRIX > 0])
    for name, load in (
        ("m.npz", scipy.sparse.load_npz),
        ("p.npz", sparse.load_npz),
        ("m.mtx", scipy.io.mmread),
    ):
        write_tensor(tensor, tmp_path / name)
        assert np.array_equal(load(tmp_path / name).todense(), MATRIX)


def test_we_read_what_pyttb_writes(tmp_path):
    array = np.arange(24.0).reshape(2, 3, 4) % 5
    for data in (pyttb.tensor(array), pyttb.tensor(array).to_sptensor()):
        pyttb.export_data(data, str(tmp_path / "t.tns"))
        assert np.array_equal(dense(kltf.read(tmp_path / "t.tns")), array)
    model = pyttb.ktensor([MATRIX + 1, MATRIX[:2] + 2], np.array([1.0, 2, 3]))
    pyttb.export_data(model, str(tmp_path / "k.tns"))
    assert np.allclose(kltf.to_pyttb(kltf.load(tmp_path / "k.tns")).double(), model.double())


def test_model_round_trips(tmp_path):
    result = kltf.fit(TINY, 2, out=tmp_path / "model")
    kltf.convert(tmp_path / "model", tmp_path / "m.ktns")
    theirs = pyttb.import_data(str(tmp_path / "m.ktns"))
    assert np.array_equal(theirs.factor_matrices[2][[6, 7, 11, 12]], result.model.factors[2])
    kltf.convert(tmp_path / "model", tmp_path / "m.npz")
    kltf.convert(tmp_path / "m.npz", tmp_path / "again")
    assert texts(kltf.load(tmp_path / "again"), 0) == ["campus", "park", "station"]
    for name in ("m.ktns", "m.npz", "again"):
        assert kltf.evaluate(tmp_path / name, TINY).objective == pytest.approx(result.objective)
