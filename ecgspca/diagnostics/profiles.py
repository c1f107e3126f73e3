"""Everything that is known about each component, put together."""

from collections.abc import Iterator

import numpy as np

from ecgspca._typing import FloatArray, IntArray
from ecgspca.beats import Beats
from ecgspca.beats.mains import find_hum
from ecgspca.diagnostics.adjustment import Adjustment, fit_adjustment
from ecgspca.diagnostics.fitting import fit_rows
from ecgspca.diagnostics.patterns import CONSTANT_RR_S
from ecgspca.diagnostics.results import ComponentProfile, Diagnostics, Fit
from ecgspca.diagnostics.shares import peel
from ecgspca.diagnostics.significance import LockTest, p_values, tested_rows
from ecgspca.diagnostics.stability import split_halves
from ecgspca.diagnostics.waves import cycle_ms, wave_columns
from ecgspca.errors import InputError
from ecgspca.pca import StandardPCA
from ecgspca.pca.moments import from_rows

# Stretching spreads hum over this share of its frequency; it dominates above this share of energy.
_HUM_SPREAD, _HUM_SHARE = 0.2, 0.5
# The user is told if adjusting removes this share of the variance that is no stretch.
_OTHER_RATE_SHARE = 0.05


def diagnose(beats: Beats, fit: Fit) -> Diagnostics:
    """Say what each component is made of, and how far it can be trusted."""
    settings, matrix = beats.settings, beats.matrix
    adjustment = fit_adjustment(beats)
    root = from_rows(matrix).root
    plain = peel(beats, adjustment, root.T @ root, adjustment.plain_rate.curves)
    if settings.adjust:
        no_curves = np.zeros_like(adjustment.rate.curves)
        fitted = peel(beats, adjustment, adjustment.covariance, no_curves)
    else:
        fitted = plain

    def rows(chosen: IntArray) -> FloatArray:
        return adjustment.rows(matrix, chosen) if settings.adjust else matrix[chosen] - fit.mean

    weights = adjustment.weights if settings.adjust else np.ones(len(matrix))
    halves = split_halves(rows, weights, fit.components, settings)
    chances = p_values(lock_test(beats, adjustment), fit.components, settings.seed)
    profiles = tuple(
        ComponentProfile(
            artefacts=fitted.shares(component),
            rr_correlation=_rr_correlation(beats, fit.scores[:, j]),
            wave_energy=_wave_energy(beats, component),
            p_value=chances[j],
            stability=None if halves is None else float(halves[0][j]),
            band=None if halves is None else component + np.outer([-1, 1], halves[1][j]),
        )
        for j, component in enumerate(fit.components)
    )
    return Diagnostics(
        components=profiles,
        budget=plain.budget(fit.components),
        other_pc1=_other_pc1(beats, adjustment, fit),
        standard_pc1=_standard_pc1(fitted.covariances[0], fit),
        warnings=(*_hum(beats, fit), *_rate_loss(beats, adjustment, plain.other_rate_share)),
    )


def lock_test(beats: Beats, adjustment: Adjustment) -> LockTest:
    """Return the test of significance for the rows that the components come from."""
    rows = tested_rows(beats.n_used)
    if beats.settings.adjust:
        residuals = adjustment.rate.residuals(beats.matrix, rows)
        return LockTest(beats, rows, residuals, adjustment.patterns)
    residuals = beats.matrix[rows] - adjustment.rate.mean
    return LockTest(beats, rows, residuals, adjustment.patterns[: adjustment.n_baseline])


def _other_pc1(beats: Beats, adjustment: Adjustment, fit: Fit) -> FloatArray | None:
    try:
        other = fit_rows(beats, None if beats.settings.adjust else adjustment)
    except InputError:  # Nothing is left once the artefacts are out.
        return None
    return _facing(other.components[0], fit)


def _standard_pc1(covariance: FloatArray, fit: Fit) -> FloatArray:
    pca = StandardPCA(1).fit_covariance(covariance, len(fit.scores), fit.mean)
    return _facing(pca.components_[0] * np.sqrt(pca.explained_variance_[0]), fit)


def _facing(curve: FloatArray, fit: Fit) -> FloatArray:
    """Give a curve PC1's sign, if it is like PC1 at all."""
    first = fit.components[0]
    return -curve if curve @ first < -0.5 * np.linalg.norm(curve) * np.linalg.norm(first) else curve


def _rr_correlation(beats: Beats, scores: FloatArray) -> dict[str, float | None]:
    return {
        side: float(np.corrcoef(scores, rr)[0, 1])
        if rr.std() > CONSTANT_RR_S and scores.std() > 0
        else None
        for side, rr in zip(("before", "after"), beats.used_times()[1:], strict=True)
    }


def _wave_energy(beats: Beats, component: FloatArray) -> dict[str, float]:
    energy = component**2 / (component @ component or 1)
    shares = {wave: float(energy[a:b].sum()) for wave, (a, b) in wave_columns(beats).items()}
    return shares | {"other": max(float(energy.sum()) - sum(shares.values()), 0.0)}


def _hum(beats: Beats, fit: Fit) -> Iterator[str]:
    line = find_hum(beats.recording.signal, beats.recording.fs)
    if line is None:
        return
    power = np.abs(np.fft.rfft(fit.components)) ** 2
    frequencies = np.arange(power.shape[1]) * 1000 / cycle_ms(beats)
    near = np.abs(frequencies / line[0] - 1) < _HUM_SPREAD
    humming = np.flatnonzero(power[:, near].sum(axis=1) > _HUM_SHARE * power.sum(axis=1))
    if len(humming):
        yield (
            f"{line[0]:g} Hz mains hum dominates {' and '.join(f'PC{j + 1}' for j in humming)}. "
            f"Remove it with notch = {line[0]:g} (--notch {line[0]:g})."
        )


def _rate_loss(beats: Beats, adjustment: Adjustment, share: float) -> Iterator[str]:
    beyond_chance = share - adjustment.rate.n_linear / beats.n_used
    if beats.settings.adjust and beyond_chance > _OTHER_RATE_SHARE:
        yield (
            f"{share:.0%} of the variance follows the RR intervals without being stretch, and "
            "may be real rate-dependent change. Adjusting has removed that too."
        )
