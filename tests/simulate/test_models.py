import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import beta

from ecgspca import InputError
from ecgspca.simulate import sample_components, step_curve, three_peak_curve


def test_the_three_peak_curve_is_figure_2s():
    t = np.arange(1, 2049) / 2048
    f = 0.7 * beta.pdf(t, 1500, 3000) + 0.5 * beta.pdf(t, 1200, 900) + 0.5 * beta.pdf(t, 600, 160)
    assert_allclose(three_peak_curve(), 10 * f / np.linalg.norm(f), atol=1e-10)


def test_the_step_curve_has_eleven_jumps_and_the_papers_norm():
    curve = step_curve()
    assert np.count_nonzero(np.diff(curve)) == 11
    assert np.linalg.norm(curve) == pytest.approx(24.82)


def test_the_multi_component_model_has_its_mean_and_covariance():
    components, mean = np.array([[2.0, 2, 0], [1, -1, 1]]), [5, 6, 7]
    rows = sample_components(components, 100_000, noise_sd=0.5, mean=mean)
    assert_allclose(rows.mean(axis=0), mean, atol=0.03)
    assert_allclose(np.cov(rows.T), components.T @ components + 0.25 * np.eye(3), atol=0.06)


def test_the_seed_fixes_the_draw():
    first, again, other = (sample_components([1, 2], 5, seed=seed) for seed in (3, 3, 4))
    assert_array_equal(first, again)
    assert (first != other).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: three_peak_curve(1), "n_points = 1"),
        (lambda: step_curve(10.5), "n_points = 10.5"),
        (lambda: sample_components([1, 2], 0), "n_samples = 0"),
        (lambda: sample_components([1, 2], 2.5), "n_samples = 2.5"),
        (lambda: sample_components([1, 2], 5, noise_sd=-1), "noise_sd = -1"),
        (lambda: sample_components([1, 2], 5, mean=[1, 2, 3]), "mean has shape"),
    ],
)
def test_bad_arguments_are_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
