import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh

from ecgspca import InputError, SmoothedPCA, StandardPCA
from ecgspca.simulate import angle_distance, sample_components, three_peak_curve


@pytest.mark.parametrize("shape", [(40, 90), (200, 64), (20, 3), (20, 2)])
@pytest.mark.parametrize("penalty", [1e-9, 1e-5])
def test_maximises_the_papers_penalised_variance(shape, penalty):
    rows, p = np.random.default_rng(0).standard_normal(shape), shape[1]
    second = np.diff(np.eye(p), 2, axis=0)
    metric = np.eye(p) + penalty * p**4 * second.T @ second
    _, vectors = eigh(np.cov(rows, rowvar=False), metric)
    found = SmoothedPCA(2, penalty=penalty).fit(rows).components_
    for vector in vectors.T[-2:]:
        assert min(angle_distance(row, vector) for row in found) < 1e-7


def test_no_penalty_is_standard_pca():
    rows = sample_components(three_peak_curve(128), 50)
    expected = StandardPCA(3).fit(rows).components_
    assert_allclose(SmoothedPCA(3, penalty=0).fit(rows).components_, expected, atol=1e-10)


@pytest.mark.parametrize("penalty", [1e3, 1e300])
def test_a_huge_penalty_gives_the_best_straight_line(penalty):
    rows = sample_components(three_peak_curve(), 50)
    lines, _ = np.linalg.qr(np.vander(np.arange(2048), 2))
    best = lines @ np.linalg.eigh(np.cov(rows @ lines, rowvar=False))[1][:, -1]
    assert angle_distance(SmoothedPCA(penalty=penalty).fit(rows).components_[0], best) < 1e-4


@pytest.mark.parametrize("penalty", [-1, np.nan, "much"])
def test_a_bad_penalty_is_refused(penalty):
    with pytest.raises(InputError, match="penalty"):
        SmoothedPCA(penalty=penalty).fit(np.eye(4))
