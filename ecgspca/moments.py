"""The mean and covariance of beats: all that pooling across windows or records needs."""

from dataclasses import dataclass

import numpy as np

from ecgspca._typing import FloatArray
from ecgspca.beats import Beats
from ecgspca.blocks import row_blocks
from ecgspca.diagnostics.adjustment import fit_adjustment


@dataclass(frozen=True, eq=False, repr=False)
class Moments:
    """First and second moments of a beat matrix.

    Attributes
    ----------
    n : int
        Number of beats.
    mean, time_ms : ndarray of shape (n_points,)
    covariance : ndarray of shape (n_points, n_points)
    """

    n: int
    mean: FloatArray
    covariance: FloatArray
    time_ms: FloatArray


def beat_moments(beats: Beats) -> Moments:
    """Return the moments of the rows that the components are estimated from."""
    matrix = beats.matrix
    if beats.settings.adjust:
        adjustment = fit_adjustment(beats)
        return Moments(
            len(matrix), adjustment.plain_rate.mean, adjustment.covariance, beats.time_ms
        )
    mean = matrix.mean(axis=0, dtype=float)
    scatter = np.zeros((len(mean), len(mean)))
    for rows in row_blocks(len(matrix)):
        centred = matrix[rows] - mean
        scatter += centred.T @ centred
    return Moments(len(matrix), mean, scatter / (len(matrix) - 1), beats.time_ms)


def pooled(first: Moments, second: Moments) -> Moments:
    """Average two sets of moments by their beats. The change between their means is left out."""
    n = first.n + second.n
    a, b = first.n / n, second.n / n
    return Moments(
        n,
        a * first.mean + b * second.mean,
        a * first.covariance + b * second.covariance,
        a * first.time_ms + b * second.time_ms,
    )
