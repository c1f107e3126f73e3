import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecgspca.pca.eigen import leading_eigenvectors


@pytest.mark.parametrize("shape", [(20, 50), (50, 20), (220, 300), (300, 220)])
@pytest.mark.parametrize("leading", [(9, 5, 3), (4, 4, 4), (1, 1, 1), (9, 0, 0)], ids=str)
def test_finds_distinct_repeated_and_zero_eigenvalues(shape, leading):
    generator, size = np.random.default_rng(0), min(shape)
    left, right = (np.linalg.qr(generator.standard_normal((n, size)))[0] for n in shape)
    spectrum = np.append(leading, np.full(size - 3, min(leading[-1], 1)))
    root = left * np.sqrt(spectrum) @ right.T
    values, vectors = leading_eigenvectors(root, 3)
    assert_allclose(values, leading, atol=1e-9)
    assert_allclose(vectors @ vectors.T, np.eye(3), atol=1e-9)
    assert_allclose(vectors @ root.T @ root, values[:, None] * vectors, atol=1e-9)
