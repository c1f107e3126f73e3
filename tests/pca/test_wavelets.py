import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ecgspca.pca.wavelets import WaveletBasis

BASES = st.builds(
    WaveletBasis,
    st.sampled_from(["haar", "db3", "sym8", "coif5", "db38", "none"]),
    st.integers(1, 9),
    st.integers(1, 150),
)


@given(BASES)
def test_the_basis_is_orthonormal_at_any_length(basis):
    identity = np.eye(basis.length)
    matrix = basis.forward(identity)
    assert_allclose(matrix @ matrix.T, identity, atol=1e-9)
    assert_allclose(basis.inverse(matrix), identity, atol=1e-9)


@given(BASES)
def test_the_undecimated_transform_inverts_and_follows_a_shift(basis):
    curve = np.random.default_rng(0).standard_normal(basis.length)
    bands = basis.undecimated(curve)
    assert_allclose(basis.undecimated_inverse(bands), curve, atol=1e-9)
    assert_allclose(basis.undecimated(np.roll(curve, 3)), np.roll(bands, 3, axis=1), atol=1e-9)


@pytest.mark.parametrize("wavelet", ["haar", "db4", "sym8"])
def test_both_transforms_are_pywavelets(wavelet):
    rows = np.random.default_rng(0).standard_normal((300, 256))
    basis = WaveletBasis(wavelet, 3, 256)
    expected = pywt.wavedec(rows, wavelet, "periodization", level=3)
    assert_allclose(basis.forward(rows), np.hstack(expected), atol=1e-12)
    stationary = pywt.swt(rows[0], wavelet, 3, trim_approx=True)[::-1]
    assert_allclose(basis.undecimated(rows[0]), stationary, atol=1e-12)


@pytest.mark.parametrize("length", [256, 333])
def test_interpolated_values_stand_at_their_coordinates_shifts(length):
    curve = np.zeros(length)
    curve[100:140] = np.random.default_rng(0).standard_normal(40)
    basis = WaveletBasis("db2", 3, length)
    spread, bands = basis.at_every_shift(basis.forward(curve[None])[0]), basis.undecimated(curve)
    for spacing, interpolated, exact in zip(basis.spacings, spread, bands, strict=True):
        assert_allclose(interpolated[::spacing], exact[::spacing], atol=1e-12)
