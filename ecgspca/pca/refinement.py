"""The refinement for coloured noise: regress on the scores, then denoise the curves."""

import math

import numpy as np

from ecgspca._util.arrays import BoolArray, FloatArray, gram_schmidt
from ecgspca.pca.eigen import NEGLIGIBLE, OWN_LENGTH, adds_direction, complete
from ecgspca.pca.moments import Moments
from ecgspca.pca.wavelets import WaveletBasis, wavelet_basis

# The first scores carry the sparse fit's errors: the noise that it kept and the signal that it
# cut. Two more passes, on the refined curves' own scores, take most of that out.
_FEWEST_PASSES = 3
# A weak component that is not sparse is barely in the first scores, and its curve goes on growing.
# Passes continue while any curve's energy grows by this factor.
_STILL_GROWING = 1.05
_MOST_PASSES = 10
# The transform goes on until this many smooth coefficients are left. With more, noise stays in
# the smooth band; with fewer, a narrow feature is smeared over many bands.
_SMOOTH_COEFFICIENTS = 16
# The paper's wavelet, for curves that no setting governs.
_WAVELET = "sym8"
# A narrower law than this is so like pure noise that a band of noise would be given to it.
_NARROWEST_SIGNAL = 16.0
# Neighbouring laws differ by a factor of 2 in SD, which is enough to imitate any between them.
_VARIANCE_STEP = 4.0
# The estimates have settled by then, although the weights of unused laws are still falling.
_EM_STEPS = 20


def refine_directions(
    moments: Moments,
    directions: FloatArray,
    basis: WaveletBasis,
    coordinates: FloatArray,
    variances: FloatArray,
) -> tuple[FloatArray, BoolArray]:
    """Refine a sparse fit, given the root's smooth `coordinates` in `basis`, and all `variances`.

    Returns orthonormal rows, and for each whether it had to be left without denoising.
    """
    root = moments.root
    basis, variances = _deepen(basis, coordinates, variances)
    energies = np.zeros(len(directions))
    for done in range(1, _MOST_PASSES + 1):
        curves = gram_schmidt(directions @ root.T, NEGLIGIBLE**0.5) @ root
        denoised, is_noise = _denoise(curves, variances, moments.n_samples, basis)
        # Denoising spreads a curve a little, also into constant columns, where it must be 0.
        directions = _orthonormal_or_completed(denoised * curves.any(axis=0))
        earlier, energies = energies, (denoised**2).sum(axis=1)
        if done >= _FEWEST_PASSES and (energies <= _STILL_GROWING * earlier).all():
            break
    return directions, is_noise


def _deepen(
    basis: WaveletBasis, coordinates: FloatArray, variances: FloatArray
) -> tuple[WaveletBasis, FloatArray]:
    """Return the refinement's basis, and its coordinates' variances, from a shallower one's."""
    n_smooth = basis.length >> basis.level
    extra = max((n_smooth // _SMOOTH_COEFFICIENTS).bit_length() - 1, 0)
    coarse = wavelet_basis(basis.wavelet, extra, n_smooth).forward(coordinates[:, :n_smooth])
    deeper = np.append(np.einsum("ij,ij->j", coarse, coarse), variances[n_smooth:])
    return wavelet_basis(basis.wavelet, basis.level + extra, basis.length), deeper


def _denoise(
    curves: FloatArray, variances: FloatArray, n_samples: float, basis: WaveletBasis
) -> tuple[FloatArray, BoolArray]:
    """Denoise regressions on uncorrelated unit scores, given the coordinates' total variances.

    A curve's noise is whatever it and those before it leave, so none depends on a later one.
    """
    floor = NEGLIGIBLE * variances.max()
    residuals = np.maximum(variances - np.cumsum(basis.forward(curves) ** 2, axis=0), floor)
    freedom = np.maximum(n_samples - 2 - np.arange(len(curves)), 1)
    return _shrunk(curves, residuals / freedom[:, None], basis)


def denoise_regression(
    curves: FloatArray, residuals: FloatArray, factors: FloatArray
) -> FloatArray:
    """Denoise the curves of a regression of some rows, as the refinement does.

    Each curve's errors have the mean square of the `residuals`, times its entry of `factors`.
    """
    length = curves.shape[1]
    basis = wavelet_basis(_WAVELET, (length // _SMOOTH_COEFFICIENTS).bit_length() - 1, length)
    variances = (basis.forward(residuals) ** 2).mean(axis=0)
    floor = NEGLIGIBLE * max(variances.max(), (curves**2).max())
    return _shrunk(curves, np.outer(factors, variances) + floor, basis)[0]


def _shrunk(
    curves: FloatArray, errors: FloatArray, basis: WaveletBasis
) -> tuple[FloatArray, BoolArray]:
    """Return curves denoised by their coordinates' squared errors, and which are all noise."""
    bands, errors = basis.undecimated(curves), basis.at_every_shift(errors)
    # Shrinking pure noise would leave its largest accident, which looks like a finding.
    is_noise = (bands**2 / errors).max(axis=(1, 2)) <= 2 * math.log(bands[0].size)
    seam = _seam(bands, errors, basis)
    kept = seam + shrink(bands - seam, errors, basis.length / basis.spacings)
    return np.where(is_noise[:, None], curves, basis.undecimated_inverse(kept)), is_noise


def _seam(bands: FloatArray, errors: FloatArray, basis: WaveletBasis) -> FloatArray:
    """Return the part of the details that is due to a curve's two ends being at different heights.

    The periodic transform sees a jump there. Shrinking it would bend the ends towards each other.
    """
    jump = basis.ramp_details
    if not jump.any():
        return jump
    weighted = jump * (errors.min() / errors) / basis.spacings[:, None]
    heights = np.einsum("kij,kij->k", weighted, bands) / np.einsum("kij,ij->k", weighted, jump)
    return jump * heights[:, None, None]


def _orthonormal_or_completed(curves: FloatArray) -> FloatArray:
    floor = NEGLIGIBLE * (curves**2).sum(axis=1).max()
    units = gram_schmidt(curves, OWN_LENGTH)
    if units.any(axis=1).all() and (curves**2).sum(axis=1).min() > floor:
        return units
    rows = curves[:0]
    for curve in curves:
        if curve @ curve > floor and adds_direction(curve, rows):
            rows = np.vstack([rows, curve])
        else:
            rows = complete(rows, len(rows) + 1)
    return gram_schmidt(rows)


def shrink(bands: FloatArray, errors: FloatArray, counts: FloatArray) -> FloatArray:
    """Return the posterior means of coefficients, by empirical Bayes.

    In each band, z = coefficient / standard error is taken to come from Σₗ πₗ N(0, vₗ), with v = 1
    for pure noise and then 16, 64, 256, …. The πₗ are fitted to the band by EM, and a coefficient
    keeps the share Σₗ P(l | z) (1 − 1 / vₗ). So a band that is mostly noise is thresholded hard,
    and one that is mostly signal is left nearly whole. A fixed threshold would cut the tails off
    broad curves and holes into dense ones.

    Parameters
    ----------
    bands, errors : ndarray of shape (n_curves, n_bands, length)
        The coefficients, and their squared standard errors, which must be positive.
    counts : ndarray of shape (n_bands,)
        How many independent coefficients each band is worth.
    """
    # Neighbouring shifts say nearly the same, so the fit skips those that add no information.
    skip = int(bands.shape[-1] / counts.max())
    kept = np.empty_like(bands)
    for index, squares in enumerate(bands**2 / errors):
        variances = _mixture_variances(float(squares.max()))[:, None]
        # The widest law reaches every coefficient, so far smaller likelihoods count for nothing.
        # They would be subnormal numbers, which are slow.
        logs = squares[:, None] * (-0.5 / variances)
        likelihoods = np.exp(np.maximum(logs, -200, out=logs), out=logs)
        likelihoods *= variances**-0.5
        weights = _fit_weights(np.ascontiguousarray(likelihoods[:, :, ::skip]), counts)
        shares = (weights * (1 - 1 / variances.T)) @ likelihoods / (weights @ likelihoods)
        kept[index] = bands[index] * shares[:, 0]
    return kept


def _mixture_variances(largest_square: float) -> FloatArray:
    n_steps = math.ceil(math.log(max(largest_square / _NARROWEST_SIGNAL, 1), _VARIANCE_STEP))
    return np.append(1, _NARROWEST_SIGNAL * _VARIANCE_STEP ** np.arange(n_steps + 1))


def _fit_weights(likelihoods: FloatArray, counts: FloatArray) -> FloatArray:
    """Run EM on likelihoods of shape (n_bands, n_laws, length); return (n_bands, 1, n_laws)."""
    n_bands, n_laws, length = likelihoods.shape
    weights = np.full((n_bands, 1, n_laws), 1 / n_laws)
    # One imagined coefficient of pure noise keeps a short band from ruling noise out.
    counts = counts[:, None, None]
    prior = np.eye(1, n_laws) / (counts + 1)
    worth = np.repeat(counts / (counts + 1) / length, length, axis=2)
    transposed = likelihoods.swapaxes(1, 2)
    for _ in range(_EM_STEPS):
        weights *= (worth / (weights @ likelihoods)) @ transposed
        weights += prior
    return weights
