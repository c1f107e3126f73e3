"""Rows as directions."""

import numpy as np

from ecgspca._typing import FloatArray


def unit_length(rows: FloatArray) -> FloatArray:
    """Return rows at length 1 along the last axis. A row of zeros stays as it is."""
    lengths = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
