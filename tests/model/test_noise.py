import numpy as np
import pytest
from scipy.signal import lfilter

from ecgspca.model.design import regress_out
from ecgspca.model.noise import Noise, find_locked, find_tones, fit_noise

COLUMNS = np.arange(48)
WHOLE = np.eye(len(COLUMNS))
BUMP = np.exp(-(((COLUMNS - 30) / 3) ** 2) / 2)


def coloured(rng, pole, n_rows=400):
    """Rows of an autoregressive process of variance 1."""
    white = rng.standard_normal((n_rows, 200 + len(COLUMNS)))
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], white)[:, 200:]


def noise_of(rows):
    return fit_noise(rows, np.ones((len(rows), 1)), WHOLE, 1e-4)


def fitted(rows):
    return find_locked(rows, np.ones((len(rows), 1)), WHOLE, WHOLE, noise_of(rows))


@pytest.mark.parametrize("pole", [-0.7, 0, 0.9])
def test_noise_of_any_colour_is_all_noise(pole):
    rows = coloured(np.random.default_rng(0), pole)
    assert not fitted(rows).variances.any()
    expected = float(pole) ** np.abs(COLUMNS[:, None] - COLUMNS)
    np.testing.assert_allclose(noise_of(rows).covariance(WHOLE), expected, atol=0.12)


def test_a_tone_is_noise():
    rng = np.random.default_rng(1)
    tone = 3 * np.sin(1.234 * COLUMNS + rng.uniform(0, 2 * np.pi, (400, 1)))
    assert not fitted(coloured(rng, 0) + tone).variances.any()


@pytest.mark.parametrize("n_rows", [30, 400])
def test_tones_are_found_strongest_first_and_a_locked_sine_is_none(n_rows):
    rng = np.random.default_rng(6)
    rows = coloured(rng, 0.5, n_rows) + rng.normal(0, 30, (n_rows, 1)) * np.sin(2 * COLUMNS)
    assert not len(find_tones(rows - rows.mean(axis=0), np.eye(len(COLUMNS))))
    for size, frequency in ((10, 0.11), (30, 0.2)):
        rows += size * np.sin(2 * np.pi * (frequency * COLUMNS + rng.random((n_rows, 1))))
    found = find_tones(rows - rows.mean(axis=0), np.eye(len(COLUMNS)))
    assert found == pytest.approx([0.2, 0.11], abs=5e-4)


def test_one_wild_row_is_no_mode():
    rows = coloured(np.random.default_rng(2), 0.5)
    rows[7] += 100 * BUMP
    locked = fitted(rows)
    assert locked.variances.sum() < 0.01 * np.var(100 * BUMP) / len(rows)
    assert noise_of(rows).weights.argmin() == 7


def test_noisy_rows_neither_make_a_mode_nor_hide_one():
    rng = np.random.default_rng(0)
    for _ in range(5):
        assert not fitted(coloured(rng, 0.3, 60) * rng.lognormal(0, 0.6, (60, 1))).variances.any()
    noise = coloured(rng, 0.3, 200) * np.repeat([5, 1, 1, 1], 50)[:, None]
    found = fitted(noise + rng.normal(0, 1.3, (200, 1)) * BUMP).variances.sum()
    assert found == pytest.approx(1.3**2 * BUMP @ BUMP, rel=0.3)


def test_unequally_noisy_rows_scatter_like_fewer_rows():
    rng, energies = np.random.default_rng(0), np.repeat([0.2, 1.8], 30)
    noise = Noise(np.ones(1), np.ones(60), energies, 0)
    draws = rng.standard_normal((2000, 60)) * np.sqrt(energies)
    n_rows = noise.moments(draws[:1].T, np.ones(60))[1]
    assert (draws**2).mean(axis=1).var() == pytest.approx(2 / n_rows, rel=0.12)


def test_a_weak_mode_is_unbiased_and_its_error_is_its_scatter():
    rng = np.random.default_rng(3)
    fits = [
        fitted(coloured(rng, 0.3, 150) + rng.normal(0, 1.3, (150, 1)) * BUMP) for _ in range(60)
    ]
    sizes = [fit.variances.sum() for fit in fits]
    assert np.mean(sizes) == pytest.approx(1.3**2 * BUMP @ BUMP, rel=0.08)
    assert np.mean([fit.error for fit in fits]) == pytest.approx(np.std(sizes), rel=0.3)
    # Without the correction for noise, each of these columns would have about 0.015.
    assert np.mean([fit.variances[:15] for fit in fits]) == pytest.approx(0, abs=0.004)


@pytest.mark.parametrize(("size", "found"), [(0.5, False), (2, True)])
def test_sensitivity_tells_which_modes_are_found(size, found):
    rng = np.random.default_rng(4)
    noise = coloured(rng, 0.3)
    weakest = BUMP / np.linalg.norm(fitted(noise).sensitivity @ BUMP)
    assert fitted(noise + rng.normal(0, size, (400, 1)) * weakest).variances.any() == found


def test_regression_agrees_with_least_squares_though_terms_repeat():
    rng = np.random.default_rng(5)
    rows, terms, weights = rng.normal(size=(30, 4)), rng.normal(size=(30, 3)), rng.random(30)
    residuals, freedom = regress_out(rows, np.hstack([terms, 2 * terms[:, :1]]), weights)
    root = np.sqrt(weights)[:, None]
    slopes = np.linalg.lstsq(terms * root, rows * root, rcond=None)[0]
    np.testing.assert_allclose(residuals, root * (rows - terms @ slopes), atol=1e-10)
    assert freedom.sum() == pytest.approx(27)
