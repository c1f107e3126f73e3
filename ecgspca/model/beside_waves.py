"""The model's noise where the beats may be too few to find their modes.

The change of the waves would then pass for noise: in ten seconds of several leads, it made QT's
floor 2.3 times too high. So the same fit leaves out the QRS complex, and leaves the height and the
timing of the P and T waves free.
"""

from functools import cached_property

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca.model.epochs import QRS_MARGIN_S, Epochs
from ecgspca.model.fit import FEWEST_ROWS, BeatModel, Part, beside
from ecgspca.model.noise import fit_noise

_FEWEST_DIRECTIONS = 4


class NoiseBesideWaves(BeatModel):
    """A model that serves `noise_in_sum` alone."""

    @cached_property
    def parts(self) -> list[Part]:
        """The stretches of the record, each with the noise that its waves leave."""
        parts = []
        for epochs, _ in self._cuts:
            if len(epochs.rows) < FEWEST_ROWS or not self.qrs_height:
                continue
            basis, rows = _beside_waves(epochs), epochs.rows - epochs.rows.mean(axis=0)
            if basis.shape[1] >= _FEWEST_DIRECTIONS:
                noise = fit_noise(rows, np.ones((len(rows), 1)), basis, self._floor)
                parts.append(Part(epochs, noise, np.empty(0)))
        return parts


def _beside_waves(epochs: Epochs) -> FloatArray:
    """Return orthonormal columns that span all directions but those of wander and of the waves."""
    lags, mean, (onset, end) = epochs.lags, epochs.rows.mean(axis=0), epochs.qrs
    early, late = lags <= onset - QRS_MARGIN_S, lags >= end + QRS_MARGIN_S
    patterns = np.vstack(
        [
            epochs.artefacts[:-1],
            np.eye(len(lags))[~early & ~late],
            early * np.array([mean - mean[0], epochs.slope]),
            late * np.array([mean - mean[-1], epochs.slope * (lags - end)]),
        ]
    )
    return beside(patterns)
