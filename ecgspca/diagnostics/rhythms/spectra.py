"""Power spectra of the scores."""

import numpy as np

from ecgspca._typing import FloatArray
from ecgspca.beats import Beats
from ecgspca.diagnostics.rhythms.results import ScoreSpectra
from ecgspca.diagnostics.rhythms.series import beat_numbers, transforms
from ecgspca.diagnostics.waves import cycle_ms

_MIN_BEATS = 32
_SEGMENT_BEATS = 128


def score_spectra(beats: Beats, scores: FloatArray) -> ScoreSpectra:
    """Return one-sided densities, over time and over beats, that integrate to the variance."""
    if beats.n_used < _MIN_BEATS:
        return ScoreSpectra(
            reason=f"A spectrum needs {_MIN_BEATS} beats; {beats.n_used} were used."
        )
    rr = cycle_ms(beats) / 1000
    cycles = np.linspace(0, 0.5, _SEGMENT_BEATS + 1)

    def density(places: FloatArray, step: float) -> FloatArray:
        found = transforms(places, scores, _SEGMENT_BEATS * step, cycles / step)
        return 2 * step * (np.abs(found) ** 2).sum(axis=0).T

    by_beat = density(beat_numbers(beats).astype(float), 1)
    return ScoreSpectra(cycles / rr, density(beats.used_times()[0], rr), cycles, by_beat)
