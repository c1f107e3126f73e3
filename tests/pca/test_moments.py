import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecgspca.pca.moments import from_rows


@pytest.mark.parametrize("shape", [(9, 30), (5000, 6)])
def test_moments_are_numpys(shape):
    rows = np.random.default_rng(0).standard_normal(shape) + 1e4
    moments = from_rows(rows)
    assert len(moments.root) <= min(shape)
    assert_allclose(moments.mean, rows.mean(axis=0))
    assert_allclose(moments.root.T @ moments.root, np.cov(rows.T), atol=1e-10)
    assert moments.n_samples == len(rows)
