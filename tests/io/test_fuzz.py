"""Any bytes give a tensor or a clean error. KLTF_FUZZ_EXAMPLES makes the run longer."""

import io
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kltf
from kltf.io.formats.arrays.npz import write_npz
from kltf.io.interop import as_tensor
from kltf.io.write import write_tensor
from tests.helpers import cells

longer = settings(max_examples=int(os.environ.get("KLTF_FUZZ_EXAMPLES", 150)))


def npz():
    write_npz(file := io.BytesIO(), np.array([[0, 1], [1, 0]]), np.ones(2), (2, 2))
    return file.getvalue()


SEEDS = [
    b'a,b,count\nx,1,2\n"y,\n",2,3.5\nz,,4\n',
    b"# c\n1 1 1 2.0\n2 1 3 1\n",
    b"title\n;a;t;n\n0;x;01/02/2024;1,5\n1;y;13/02/2024;1.000\n",
    b"3 2\n2 2 2\n1 1 1 1\n2 2 2 2\n",
    b"sptensor\n2\n2 3\n2\n1 1 1\n2 3 4\n",
    b"tensor\n2\n2 2\n1\n0\n2\n3\n",
    b"ktensor\n2\n2 1\n1\n3\nmatrix\n2\n2 1\n.5\n.5\nmatrix\n2\n1 1\n1\n",
    b"%%MatrixMarket matrix coordinate real symmetric\n%\n2 2 2\n1 1 1\n2 1 3\n",
    b"%%MatrixMarket matrix array integer symmetric\n2 2\n1\n2\n3\n",
    npz(),
]
PIECES = st.sampled_from(
    [
        *(bytes([c]) for c in b'\n\r\t ,;|"#%-.019ex\0\xff'),
        b"",
        b"nan",
        b"9" * 25,
        b"\xff\xfe",
        b"\xc2\xa0",
    ]
)


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(1, 5))):
        at, cut = draw(st.integers(0, len(content))), draw(st.sampled_from([0, 0, 1, 1, 3, 1000]))
        content = content[:at] + draw(PIECES) + content[at + cut :]
    return content


@pytest.mark.parametrize(
    "options", [{}, {"events": True, "drop_missing": True}, {"modes": "1,3:day"}, {"shape": "3x3"}]
)
@longer
@given(content=damaged() | st.binary(max_size=60) | st.lists(PIECES, max_size=30).map(b"".join))
def test_data(read_text, options, content):
    try:
        tensor = read_text(content, **options)
    except kltf.KltfError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(tensor.values).all() and tensor.values.min() > 0
        assert (tensor.coords.min(axis=1) >= 0).all()
        assert (tensor.coords.max(axis=1) < tensor.shape).all()


@longer
@given(content=damaged())
def test_models(tmp_path, content):
    (tmp_path / "model").write_bytes(content)
    try:
        model = kltf.load(tmp_path / "model")
    except kltf.KltfError as error:
        assert "\n" not in str(error)
    else:
        assert all(np.allclose(factor.sum(axis=0), 1) for factor in model.factors)


@pytest.mark.parametrize("name", ["t.tsv", "t.csv"])
@longer
@given(
    labels=st.lists(
        st.text("ab1 \t\r\n,;|\"'=#%-`/", min_size=1, max_size=4), min_size=1, max_size=4
    )
)
def test_our_own_text_comes_back(tmp_path, name, labels):
    labels = [*labels, "word"]
    tensor = as_tensor({"a": labels, "b": labels[::-1]})
    write_tensor(tensor, tmp_path / name, force=True)
    assert cells(kltf.read(tmp_path / name)) == cells(tensor)
