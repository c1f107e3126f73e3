import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecgspca.pca.moments import from_rows


@pytest.mark.parametrize("shape", [(9, 30), (5000, 6)])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_moments_are_numpys(shape, is_weighted):
    generator = np.random.default_rng(0)
    rows = generator.standard_normal(shape) + 1e4
    weights = np.append(0, generator.uniform(0, 5, len(rows) - 1)) if is_weighted else None
    moments = from_rows(rows, weights)
    assert len(moments.root) <= min(shape)
    assert_allclose(moments.mean, np.average(rows, axis=0, weights=weights))
    assert_allclose(moments.root.T @ moments.root, np.cov(rows.T, aweights=weights), atol=1e-10)
    size = weights.sum() ** 2 / (weights**2).sum() if is_weighted else len(rows)
    assert moments.n_samples == pytest.approx(size)
