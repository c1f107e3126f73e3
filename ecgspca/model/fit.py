"""Fitting the model to a record: first its noise and weights, and then the design."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecgspca._util.arrays import FloatArray, IntArray, unit_length
from ecgspca.beats import Beats
from ecgspca.model.breathing import Trace, breathing_trace
from ecgspca.model.design import (
    CAUSES,
    Design,
    Split,
    drift_terms,
    memories,
    regress_out,
    rr_terms,
    sampling_share,
    sampling_terms,
)
from ecgspca.model.epochs import GRID_HZ, Epochs, FullBand, cut_epochs, joined, qrs_lags
from ecgspca.model.noise import Locked, Noise, Solutions, find_locked, find_tones, fit_noise

# Less than this leaves too little to fit even the noise to.
FEWEST_ROWS, _FEWEST_COLUMNS = 3, 12
# Fewer rows have none to spare for any term but their mean.
_ROWS_FOR_TERMS = 12
# A long record is fitted in parts of at most so many beats, each with its own rate and noise.
_PART_BEATS = 1024
# A tone takes a little of any change with it, so there is at most one for so many columns.
_COLUMNS_PER_TONE = 12
# Changes below this share of the QRS height are rounding.
_RESOLUTION = 1e-4
# A part counts for less once its noise's variance is this many times the median part's.
_NOISY_PART = 2.0
# RR's recent past is chosen on so many of the strongest series.
_LEADING = 6


@dataclass(frozen=True, eq=False)
class Part:
    """A stretch of epochs without the effect of sampling, with its noise and its tones."""

    epochs: Epochs
    noise: Noise
    tones_hz: FloatArray

    @cached_property
    def basis(self) -> FloatArray:
        """Orthonormal columns that span all directions but those of the artefact patterns."""
        return _basis(self.epochs, self.tones_hz)

    @cached_property
    def report(self) -> FloatArray:
        """The matrix from a row to the change that is reported of it: level, and without tones."""
        return self.basis @ self.basis.T @ self.epochs.levelling

    @cached_property
    def hum(self) -> float:
        """The variance of the tones."""
        rows = self.epochs.rows - self.epochs.rows.mean(axis=0)
        with_tones = rows @ _basis(self.epochs, self.tones_hz[:0])
        return float((with_tones**2).sum() - ((rows @ self.basis) ** 2).sum()) / rows.size

    @cached_property
    def solutions(self) -> Solutions:
        """The directions from strong to weak, with nothing regressed out."""
        inner, ones = self.epochs.rows @ self.basis, np.ones((len(self.epochs.rows), 1))
        return self.noise.solve(*regress_out(inner, ones, self.noise.weights), self.basis)

    @cached_property
    def shapes(self) -> FloatArray:
        """The level change of the beat that a score of 1 stands for, along each of `solutions`."""
        return self.solutions.shapes @ self.basis.T @ self.report

    @property
    def series(self) -> FloatArray:
        """Each row's scores along `solutions`."""
        return self.epochs.rows @ (self.basis @ self.solutions.filters.T)

    def locked(self, terms: FloatArray) -> Locked:
        """Return the size of the modes that `terms` leave."""
        return find_locked(self.epochs.rows, terms, self.basis, self.report, self.noise)


class BeatModel:
    """The model of one lead's used beats. Each piece is fitted once, on first use."""

    def __init__(self, beats: Beats) -> None:
        self.beats = beats

    @cached_property
    def _cuts(self) -> list[tuple[Epochs, FullBand]]:
        n_used = self.beats.n_used
        stretches = np.array_split(np.arange(n_used), -(-n_used // _PART_BEATS)) if n_used else []
        return [cut_epochs(self.beats, used) for used in stretches]

    @cached_property
    def _numbers(self) -> IntArray:
        return np.flatnonzero(self.beats.table["used"].to_numpy())

    @cached_property
    def rr(self) -> tuple[FloatArray, int]:
        """The terms of the adjacent RR intervals for all used beats, and how many are linear."""
        return rr_terms(self.beats)

    @cached_property
    def qrs_height(self) -> float | None:
        """From the lowest to the highest point of the mean QRS complex."""
        lags = np.linspace(*qrs_lags(self.beats), 128)
        return float(np.ptp(self.mean_beat(lags))) if self._cuts else None

    def mean_beat(self, lags: FloatArray) -> FloatArray:
        """Return the mean beat at these times from R, level with the start of its QRS complex."""
        at = np.append(qrs_lags(self.beats)[0], lags)
        mean = np.mean([np.interp(at, band.lags, band.mean) for _, band in self._cuts], axis=0)
        return mean[1:] - mean[0]

    def aliasing(self, lags: FloatArray) -> FloatArray:
        """Return the change that sampling can be expected to cause at these times from R."""
        return np.mean([np.interp(lags, band.lags, band.aliasing) for _, band in self._cuts], 0)

    @cached_property
    def parts(self) -> list[Part]:
        """The stretches of the record. There are none if the beats are too few or too short."""
        return [
            self._fit(epochs)
            for epochs, _ in self._cuts
            if len(epochs.rows) >= FEWEST_ROWS
            and len(epochs.lags) >= _FEWEST_COLUMNS
            and self.qrs_height
        ]

    @cached_property
    def weights(self) -> FloatArray:
        """The weight of each used beat. One that has no epoch takes that of the beats beside it."""
        if not self.parts:
            return np.ones(self.beats.n_used)
        used = np.concatenate([part.epochs.used for part in self.parts])
        weights = np.concatenate([part.noise.weights for part in self.parts])
        return np.interp(np.arange(self.beats.n_used), used, weights)

    @cached_property
    def noise_rms(self) -> float | None:
        """The noise at all frequencies but those of wander, with all beats counting alike."""
        variances = [
            part.noise.covariance(part.basis).diagonal().mean() * part.noise.energies.mean()
            + part.hum
            for part in self.parts
        ]
        fast = [band.fast_noise for _, band in self._cuts]
        return float(np.sqrt(np.mean(variances) + np.mean(fast))) if variances else None

    def noise_in_sum(self, weights: FloatArray, times_s: FloatArray, smoothing_s: float) -> float:
        """Return the variance that noise gives a weighted sum of a beat's values at some times.

        The values are read after smoothing by a Gaussian of SD `smoothing_s`. The weights must be
        blind to a parabola, and hold little above the band. The times are the recording's own.
        """
        scale, variances = self.beats.settings.time_scale, []
        for part in self.parts:
            spectrum, tones = part.noise.spectrum * part.noise.energies.mean(), part.tones_hz
            lines = (np.arange(len(spectrum)) + 0.5) / len(spectrum) * GRID_HZ / 2
            turns = 2 * np.pi * np.append(lines, tones) / scale
            gains = np.abs(np.exp(1j * np.outer(turns, times_s)) @ weights) ** 2
            powers = np.append(spectrum, np.full(len(tones), part.hum / max(len(tones), 1)))
            variances.append(powers @ (gains * np.exp(-((turns * smoothing_s) ** 2))))
        return float(np.mean(variances))

    @cached_property
    def whole(self) -> Part:
        """All parts as one, on the lags that they share. A noisy part's beats count for less."""
        if len(self.parts) == 1:
            return self.parts[0]
        noises = [part.noise for part in self.parts]
        levels = np.array([part.noise.covariance(part.basis).trace() for part in self.parts])
        shares = np.minimum(_NOISY_PART * np.quantile(levels, 0.5, method="lower") / levels, 1)
        n_lines = max(len(noise.spectrum) for noise in noises)
        relative = levels / np.average(levels, weights=shares)
        noise = Noise(
            np.average([noise.resampled(n_lines) for noise in noises], axis=0, weights=shares),
            np.concatenate([n.weights * share for n, share in zip(noises, shares, strict=True)]),
            np.concatenate([n.energies * level for n, level in zip(noises, relative, strict=True)]),
            noises[0].floor,
        )
        tones_hz = max(self.parts, key=lambda part: part.hum).tones_hz
        return Part(joined([part.epochs for part in self.parts]), noise, tones_hz)

    @cached_property
    def breathing(self) -> Trace:
        """The breathing trace of the beats of `whole`."""
        modes = self.whole.series[:, : self.whole.solutions.n_modes()]
        return breathing_trace(self.beats, self.whole.epochs, self._timing, modes)

    @cached_property
    def design(self) -> Design:
        """The design of the beats of `whole`."""
        return replace(self._timing, breathing=self.breathing.terms)

    @cached_property
    def split(self) -> Split:
        """The series of `whole`, split by cause."""
        return self.design.split(self.whole.series)

    @cached_property
    def sizes(self) -> dict[str, float]:
        """The change that each cause explains beyond chance, as an RMS over the cycle.

        That within a part is read on the part's own lags. Those of `whole` are as short as the
        fastest part's, and can end within the T wave of the others.
        """
        design, squares = self.design, np.zeros(len(CAUSES))
        for part, rows in zip(self.parts, design.parts, strict=True):
            explained, by_chance = design.of(rows).split(part.series).sums(part.shapes)
            root = unit_length(np.sqrt(design.weights[rows]))
            means = (
                np.array([root @ stage[rows] for stage in self.split.stages]) @ self.whole.shapes
            )
            squares += part.epochs.scale * (explained - by_chance).sum(axis=1)
            squares -= self.whole.epochs.scale * np.diff((means**2).sum(axis=1))
        sizes = np.sqrt(np.maximum(squares, 0) / design.weights.sum())
        return dict(zip(CAUSES, sizes.tolist(), strict=True))

    def locked(self, *, beside_breathing: bool = False) -> list[Locked]:
        """Return each part's change that follows neither RR nor drift, nor breathing if asked."""
        design = self.design
        terms = np.hstack([design.rr, design.memory, *[design.breathing] * beside_breathing])
        return [
            part.locked(np.hstack([drift_terms(design.numbers[rows]), _standard(terms[rows])]))
            for part, rows in zip(self.parts, design.parts, strict=True)
        ]

    @cached_property
    def _timing(self) -> Design:
        """The design without breathing."""
        used, ends = self.whole.epochs.used, np.cumsum([len(p.epochs.used) for p in self.parts])
        parts = tuple(map(slice, [0, *ends[:-1]], ends))
        none = np.empty((len(used), 0))
        weights = self.whole.noise.weights
        design = Design(self._numbers[used], parts, weights, self.rr[0][used], none, none)
        memory = design.best_memory(self.whole.series[:, :_LEADING], memories(self.beats)[used])
        return replace(design, memory=memory)

    @property
    def _floor(self) -> float:
        return _RESOLUTION * (self.qrs_height or 0)

    def _fit(self, epochs: Epochs) -> Part:
        rows = epochs.rows - epochs.rows.mean(axis=0)
        tones = find_tones(rows, _basis(epochs, np.empty(0)))
        tones_hz = tones[: len(epochs.lags) // _COLUMNS_PER_TONE] * GRID_HZ
        basis, phases = _basis(epochs, tones_hz), sampling_terms(epochs.r_samples)
        terms = np.hstack([drift_terms(self._numbers[epochs.used]), self.rr[0][epochs.used]])
        if len(rows) < _ROWS_FOR_TERMS:
            terms = terms[:, :1]
        report = basis @ basis.T @ epochs.levelling
        noise = fit_noise(rows, np.hstack([terms, phases]), basis, self._floor)

        left, freedom = regress_out(np.hstack([rows @ report, phases]), terms, noise.weights)
        left, own = np.hsplit(left, [len(epochs.lags)])
        curves = np.linalg.lstsq(own, left, rcond=None)[0]
        by_chance = (left - own @ curves).var(axis=0) * own.shape[1] / freedom.sum()
        explained, aliasing = (own @ curves).var(axis=0), self.aliasing(epochs.lags)
        share = sampling_share(explained, by_chance, aliasing, epochs.r_samples)
        return Part(replace(epochs, rows=epochs.rows - phases @ curves * share), noise, tones_hz)


def _basis(epochs: Epochs, tones_hz: FloatArray) -> FloatArray:
    return beside(np.vstack([epochs.artefacts, epochs.sines(tones_hz)]))


def beside(patterns: FloatArray) -> FloatArray:
    """Return orthonormal columns that span all directions but those of some rows."""
    return np.linalg.qr(patterns.T, mode="complete")[0][:, len(patterns) :]


def _standard(terms: FloatArray) -> FloatArray:
    """Return terms on one scale, so that none is lost to rounding beside another."""
    return (terms - terms.mean(axis=0)) / np.maximum(terms.std(axis=0), 1e-300)
