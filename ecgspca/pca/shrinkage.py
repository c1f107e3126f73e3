"""Removing the noise from undecimated wavelet coefficients whose errors are known."""

import math

import numpy as np

from ecgspca._typing import FloatArray


def shrink(bands: FloatArray, errors: FloatArray, freedom: float) -> FloatArray:
    """Return the coefficients that stand above their squared standard `errors`."""
    return np.where(bands**2 > 2 * math.log(bands.shape[1]) * errors, bands, 0.0)
