import numpy as np
import pytest

import kltf


@pytest.mark.parametrize(
    ("name", "shape", "nonzeros", "total"),
    [
        ("sptensor_one_based_index.tns", (5, 4, 3), 18, 171),
        ("sptensor_zero_based_index.tns", (5, 4, 3), 18, 171),
        ("sptensor_zero_slice.tns", (5, 4, 3), 14, 132),
        ("sparten_10x10x10.txt", (10, 10, 10), 892, 1_000_000),
        ("splatt_small.tns", (2, 3, 2), 6, 21),
        ("splatt_small4_zeroidx.tns", (2, 2, 3, 3), 8, 25),
        ("pyttb_dense.tns", (3, 3, 3), 27, 378),
    ],
)
def test_tensor(shared_data, name, shape, nonzeros, total):
    tensor = kltf.read(shared_data / "peer_files" / name)
    assert (tensor.shape, tensor.nonzeros, tensor.total) == (shape, nonzeros, total)


def test_both_bases_give_one_tensor(shared_data):
    one, zero = (
        kltf.read(shared_data / "peer_files" / f"sptensor_{base}_based_index.tns")
        for base in ("one", "zero")
    )
    assert np.array_equal(one.coords, zero.coords)
    assert np.array_equal(one.values, zero.values)


def test_dense_has_its_first_index_fastest(shared_data):
    tensor = kltf.read(shared_data / "peer_files" / "pyttb_dense.tns")
    assert np.array_equal(tensor.values, 1 + np.array([1, 3, 9]) @ tensor.coords)


def test_empty_slices_get_rows_of_zeros(shared_data):
    model = kltf.fit(shared_data / "peer_files" / "sptensor_zero_slice.tns", 2).model
    assert not model.factors[0][1].any()
    assert not model.factors[2][1].any()


def test_models(shared_data):
    files = shared_data / "peer_files"
    model = kltf.load(files / "ktensor.tns")
    assert (model.shape, model.rank) == ((5, 4, 3), 2)
    found = kltf.evaluate(files / "sparten_10x10x10_fit.txt", files / "sparten_10x10x10.txt")
    assert found.objective == pytest.approx(-323_795.237, abs=1e-3)
    with pytest.raises(kltf.ModelError, match="line 6"):
        kltf.load(files / "ktensor_factor_matrix_error.tns")


def test_mu_reproduces_matlab(shared_data):
    files = shared_data / "matlab_mu"
    result = kltf.fit(files / "data.tns", init=files / "start.ktns", method="mu")
    expected = kltf.load(files / "expected.ktns")
    assert (result.status, result.sweeps) == ("converged", 26)
    assert np.allclose(result.model.weights, expected.weights, rtol=0, atol=1e-10)
    for ours, theirs in zip(result.model.factors, expected.factors, strict=True):
        assert np.allclose(ours, theirs, rtol=0, atol=1e-10)
