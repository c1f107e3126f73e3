"""What each component is made of, and how far it can be trusted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecgspca._util.arrays import FloatArray, IntArray
from ecgspca._util.text import listing
from ecgspca.beats import Beats
from ecgspca.beats.mains import find_hum
from ecgspca.components.adjustment import Adjustment
from ecgspca.components.fit import Fit, Rows
from ecgspca.components.patterns import cycle_ms, wave_columns
from ecgspca.components.significance import LockTest, p_values, tested_rows
from ecgspca.errors import Caveat, InputError
from ecgspca.measures.shares import partition
from ecgspca.measures.stability import split_halves
from ecgspca.pca.decomposition import decompose, fix_signs
from ecgspca.pca.eigen import leading_eigenvectors
from ecgspca.pca.moments import Moments


@dataclass(frozen=True, eq=False)
class ComponentProfile:
    """What one component is made of, and how far it can be trusted.

    Attributes
    ----------
    artefacts : dict
        Shares of the component, 0 to 1, due to "stretch", "shift", "baseline" and "sampling". A
        result that was saved in format 1 has only the first three.
    rr_correlation : dict
        The scores' correlation with the RR interval "before" and "after"; None if RR is constant.
    wave_energy : dict
        Shares of the component's energy in "P", "QRS", "ST", "T" and "other".
    p_value : float or None
        Chance of so strong a component in noise that is not locked to the heartbeat.
    stability : float or None
        Agreement of the component between parts of the record, 0 to 1.
    band : ndarray of shape (2, n_points), or None
        Lower and upper pointwise 95% limits of the component.
    """

    artefacts: dict[str, float]
    rr_correlation: dict[str, float | None]
    wave_energy: dict[str, float]
    p_value: float | None
    stability: float | None
    band: FloatArray | None

    @property
    def is_artefact(self) -> bool:
        """Whether the known artefacts make up most of the component."""
        return sum(self.artefacts.values()) >= MOSTLY


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Physiology or artefact, for each component and for the record.

    Attributes
    ----------
    components : tuple of ComponentProfile
    budget : dict
        Shares of the matrix's variance that sum to 1: the artefacts, then "pc_1", ... for what
        each component adds, and "rest".
    other_pc1 : ndarray of shape (n_points,), or None
        PC1, at one SD, with `adjust` set the other way.
    standard_pc1 : ndarray of shape (n_points,)
        The first component of standard PCA on the same rows, at one SD.
    warnings : tuple of str
    adjusted_components : ndarray of shape (n_components, n_points), or None
        The components, at one SD, that `adjust` would give. None if it is set already, if it would
        leave nothing, or in a result that was saved in format 1.
    """

    components: tuple[ComponentProfile, ...]
    budget: dict[str, float]
    other_pc1: FloatArray | None
    standard_pc1: FloatArray
    warnings: tuple[str, ...] = ()
    adjusted_components: FloatArray | None = None


#: From this share on, artefacts or anything else are what a component is.
MOSTLY = 0.5
# Stretching spreads hum over this share of its frequency; it dominates above this share of energy.
_HUM_SPREAD, _HUM_SHARE = 0.2, 0.5
# RR intervals that differ by less than this are the same.
_ROUNDING_S = 1e-7
# The user is told if adjusting removes this share of the variance that is no stretch.
_OTHER_RATE_SHARE = 0.05


def diagnose(rows: Rows, fit: Fit) -> Diagnostics:
    """Say what each component is made of, and how far it can be trusted."""
    beats, adjustment = rows.beats, rows.adjustment
    settings, matrix = beats.settings, beats.matrix
    plain = partition(beats, adjustment, rows.plain.covariance, adjustment.plain_rate.curves)
    if settings.adjust:
        no_curves = np.zeros_like(adjustment.rate.curves)
        fitted = partition(beats, adjustment, adjustment.covariance, no_curves)
    else:
        fitted = plain

    def centred(chosen: IntArray) -> FloatArray:
        return adjustment.rows(matrix, chosen) if settings.adjust else matrix[chosen] - fit.mean

    weights = adjustment.weights if settings.adjust else np.ones(len(matrix))
    halves = split_halves(centred, weights, fit.components, settings)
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
    others = _other_components(rows, fit)
    return Diagnostics(
        components=profiles,
        budget=plain.budget(fit.components),
        other_pc1=None if others is None else others[0],
        standard_pc1=_standard_pc1(rows.adjusted if settings.adjust else rows.plain, fit),
        warnings=(
            *_hum(beats, fit),
            *_rate_loss(beats, adjustment, plain.other_rate_share),
            *_artefact(beats, profiles[0]),
        ),
        adjusted_components=None if settings.adjust else others,
    )


def lock_test(beats: Beats, adjustment: Adjustment) -> LockTest:
    """Return the test of significance for the rows that the components come from."""
    rows = tested_rows(beats.n_used)
    if beats.settings.adjust:
        residuals = adjustment.rate.residuals(beats.matrix, rows)
        return LockTest(beats, rows, residuals, adjustment.patterns)
    residuals = beats.matrix[rows] - adjustment.rate.mean
    return LockTest(beats, rows, residuals, adjustment.patterns[: adjustment.n_baseline])


def _other_components(rows: Rows, fit: Fit) -> FloatArray | None:
    settings = rows.beats.settings
    try:
        curves = decompose(rows.plain if settings.adjust else rows.adjusted, settings).curves
    except InputError:  # Nothing is left once the artefacts are out.
        return None
    return np.array([_facing(curve, fit) for curve in curves])


def _standard_pc1(moments: Moments, fit: Fit) -> FloatArray:
    values, vectors = leading_eigenvectors(moments.root, 1)
    return _facing(fix_signs(vectors)[0] * np.sqrt(values[0]), fit)


def _facing(curve: FloatArray, fit: Fit) -> FloatArray:
    """Give a curve PC1's sign, if it is like PC1 at all."""
    first = fit.components[0]
    return -curve if curve @ first < -0.5 * np.linalg.norm(curve) * np.linalg.norm(first) else curve


def _rr_correlation(beats: Beats, scores: FloatArray) -> dict[str, float | None]:
    return {
        side: float(np.corrcoef(scores, rr)[0, 1])
        if rr.std() > _ROUNDING_S and scores.std() > 0
        else None
        for side, rr in zip(("before", "after"), beats.used_times()[1:], strict=True)
    }


def _wave_energy(beats: Beats, component: FloatArray) -> dict[str, float]:
    energy = component**2 / (component @ component or 1)
    shares = {wave: float(energy[a:b].sum()) for wave, (a, b) in wave_columns(beats).items()}
    return shares | {"other": max(float(energy.sum()) - sum(shares.values()), 0.0)}


def _hum(beats: Beats, fit: Fit) -> Iterator[Caveat]:
    line = find_hum(
        beats.recording.signal, beats.recording.fs, is_fast=beats.settings.time_scale < 1
    )
    if line is None:
        return
    power = np.abs(np.fft.rfft(fit.components)) ** 2
    frequencies = np.arange(power.shape[1]) * 1000 / cycle_ms(beats)
    near = np.abs(frequencies / line[0] - 1) < _HUM_SPREAD
    humming = np.flatnonzero(power[:, near].sum(axis=1) > _HUM_SHARE * power.sum(axis=1))
    if len(humming):
        yield Caveat(
            "hum_component",
            f"{line[0]:g} Hz mains hum dominates {listing(f'PC{j + 1}' for j in humming)}. "
            f"Remove it with notch = {line[0]:g} (--notch {line[0]:g}).",
        )


def _rate_loss(beats: Beats, adjustment: Adjustment, share: float) -> Iterator[Caveat]:
    beyond_chance = share - adjustment.rate.n_linear / beats.n_used
    if beats.settings.adjust and beyond_chance > _OTHER_RATE_SHARE:
        yield Caveat(
            "rate_dependence",
            f"{share:.0%} of the variance follows the RR intervals without being stretch, and "
            "may be real rate-dependent change. Adjusting has removed that too.",
        )


def _artefact(beats: Beats, first: ComponentProfile) -> Iterator[Caveat]:
    if first.is_artefact:
        largest = max(first.artefacts, key=first.artefacts.__getitem__)
        remedy = "" if beats.settings.adjust else " adjust = true (--adjust) takes artefacts out."
        yield Caveat(
            "artefact",
            f"PC1 is mostly an artefact of preprocessing ({sum(first.artefacts.values()):.0%}, "
            f"chiefly {largest}), and no change in the heartbeat.{remedy}",
        )
