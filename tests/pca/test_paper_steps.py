"""`SparsePCA(refine=False)` against the paper's five steps, written out with dense matrices."""

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ecgspca import InputError, SparsePCA, StandardPCA
from ecgspca.simulate import angle_distance, sample_components, three_peak_curve

N, P = 150, 256
TRUTH = three_peak_curve(P)
X = sample_components(TRUTH, N, mean=np.linspace(3, 5, P), seed=1)


def basis_matrix(wavelet="sym8", level=4):
    """Column ν is the basis vector e_ν."""
    if wavelet == "none":
        return np.eye(P)
    smooth, details = np.eye(P), []
    for _ in range(level):
        smooth, detail = pywt.dwt(smooth, wavelet, "periodization")
        details.insert(0, detail)
    return np.hstack([smooth, *details])


def plain_subset_size(ordered, n, options):
    noise = np.median(ordered)
    if "subset_size" in options:
        return options["subset_size"]
    if options.get("subset_rule") == "a":
        alpha = options.get("subset_alpha", np.sqrt(12) * np.sqrt(np.log(n) / n))
        return sum(ordered >= noise * (1 + alpha))
    points = stats.chi2.isf(np.arange(1, P + 1) / (P + 1), n - 1) / (n - 1)
    excess = np.maximum(ordered - noise * points, 0)
    w = options.get("subset_fraction", 0.995)
    return next(k for k in range(1, P + 1) if excess[:k].sum() >= w * excess.sum())


def five_steps(rows, count=1, **options):
    n = len(rows)
    basis = basis_matrix(options.get("wavelet", "sym8"), options.get("wavelet_level", 4))
    coordinates = rows @ basis
    variances = coordinates.var(axis=0, ddof=1)
    noise = np.median(variances)
    order = np.argsort(variances)[::-1]
    subset = order[: plain_subset_size(variances[order], n, options)]
    values, vectors = np.linalg.eigh(np.cov(coordinates[:, subset], rowvar=False))
    curves, deltas = [], []
    for value, vector in zip(values[::-1][:count], vectors.T[::-1], strict=False):
        signal = (variances - noise).sum() if count == 1 else value - noise
        tau = np.sqrt(noise) * np.sqrt(signal + noise) / signal / np.sqrt(n)
        if options.get("threshold_rule") == "mad":
            tau = stats.median_abs_deviation(vector) / 0.6745
        delta = options.get("threshold_delta", tau * np.sqrt(2 * np.log(len(subset))))
        kind = options.get("threshold", "hard")
        kept = vector if kind == "none" else pywt.threshold(vector, delta, kind)
        curves.append(basis[:, subset] @ kept)
        deltas.append(0 if kind == "none" else delta)
    return curves, subset, deltas


def paper(count=1, **options):
    return SparsePCA(count, refine=False, **options)


def assert_follows_the_steps(rows, count=1, **options):
    curves, subset, deltas = five_steps(rows, count, **options)
    fit = paper(count, **options).fit(rows)
    assert_array_equal(fit.selected_, subset)
    assert fit.n_selected_ == len(subset)
    assert_allclose(fit.thresholds_, deltas, rtol=1e-8)
    assert max(map(angle_distance, fit.components_, curves)) < 1e-8
    assert not fit.subset_enlarged_ and not fit.unthresholded_.any()


@pytest.mark.parametrize("wavelet", ["haar", "db4", "sym8", "coif2", "none"])
@pytest.mark.parametrize("level", [1, 4, 8])
def test_step_1_any_orthogonal_basis_and_depth(wavelet, level):
    assert_follows_the_steps(X, wavelet=wavelet, wavelet_level=level)


def test_step_1_depth_stops_at_one_smooth_coefficient():
    assert paper(wavelet_level=30).fit(X).wavelet_level_ == 8


@pytest.mark.parametrize("wavelet", ["bior2.2", "dmey", "morl", "sym"])
def test_step_1_refuses_a_basis_that_is_not_orthogonal(wavelet):
    with pytest.raises(InputError, match="orthogonal wavelet"):
        paper(wavelet=wavelet).fit(X)


@pytest.mark.parametrize(
    "options",
    [
        {"subset_size": 20},
        {"subset_rule": "a"},
        {"subset_rule": "a", "subset_alpha": 0.1},
        {"subset_rule": "b"},
        {"subset_fraction": 0.8},
    ],
)
def test_step_2_subset(options):
    assert_follows_the_steps(X, **options)


def test_step_2_variances_and_the_estimates_of_sigma_and_rho():
    variances = (X @ basis_matrix()).var(axis=0, ddof=1)
    fit = paper().fit(X)
    assert_allclose(fit.coordinate_variances_, variances)
    assert fit.noise_variance_ == pytest.approx(np.median(variances))
    assert fit.signal_variance_ == pytest.approx(variances.sum() - P * np.median(variances))


def test_step_2_an_empty_subset_is_enlarged_and_says_so():
    fit = paper(2, subset_rule="a", subset_alpha=1e6).fit(X)
    assert fit.subset_enlarged_
    assert_array_equal(fit.selected_, np.argsort(-fit.coordinate_variances_)[:2])
    assert_allclose(np.linalg.norm(fit.components_, axis=1), 1)


@pytest.mark.parametrize("size", [1, P + 1])
def test_step_2_refuses_an_impossible_k(size):
    with pytest.raises(InputError, match=f"subset_size = {size}.*256"):
        paper(2, subset_size=size).fit(X)


def test_step_3_on_every_coordinate_is_standard_pca():
    fit, standard = paper(3, subset_size=P, threshold="none").fit(X), StandardPCA(3).fit(X)
    assert_allclose(fit.components_, standard.components_, atol=1e-8)
    assert_allclose(fit.explained_variance_, standard.explained_variance_)


@pytest.mark.parametrize("kind", ["hard", "soft"])
@pytest.mark.parametrize("level", [{}, {"threshold_rule": "mad"}, {"threshold_delta": 0.05}])
def test_step_4_threshold(kind, level):
    assert_follows_the_steps(X, threshold=kind, subset_size=120, **level)


def test_step_4_without_a_threshold():
    assert_follows_the_steps(X, threshold="none")


def test_step_4_that_removes_everything_is_undone_and_says_so():
    fit = paper(threshold_delta=1.0).fit(X)
    assert fit.unthresholded_.all()
    assert_allclose(fit.components_, paper(threshold="none").fit(X).components_)


@pytest.mark.parametrize("n_samples", [N, 400])
def test_step_4_gives_each_of_several_components_its_own_threshold(n_samples):
    truths = [TRUTH, 0.6 * np.roll(TRUTH, 25), 0.35 * np.roll(TRUTH, -40)]
    assert_follows_the_steps(sample_components(truths, n_samples, seed=2), 3)


def test_step_5_leaves_nothing_outside_the_subset():
    fit = paper(subset_size=30).fit(X)
    coefficients = fit.components_[0] @ basis_matrix()
    assert np.abs(np.delete(coefficients, fit.selected_)).max() < 1e-10
    assert angle_distance(fit.components_[0], TRUTH) < 0.2


@pytest.mark.parametrize(
    "options", [{"subset_alpha": 0.1}, {"threshold": "none", "threshold_delta": 0.1}]
)
def test_an_option_that_would_do_nothing_is_refused(options):
    with pytest.raises(InputError, match="leave out"):
        paper(**options).fit(X)
