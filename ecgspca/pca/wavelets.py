"""The orthonormal and the undecimated periodic wavelet transform, for any length.

Filtering is written as products with small band matrices. On a large matrix that is several
times faster than PyWavelets' loop over rows, and the undecimated transform takes any length.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view

from ecgspca._typing import FloatArray
from ecgspca.blocks import row_blocks

# Outputs of one band matrix: larger ones multiply more zeros, smaller ones starve BLAS.
_BAND_ROWS = 8
# Values transformed at a time, so that all levels of them stay in the processor's cache.
_CACHED_VALUES = 2**15


class WaveletBasis:
    """A wavelet transform of rows of `length` values.

    The depth is cut to what the length allows. Where a level has an odd number of values, its
    last one becomes a coordinate of its own, so the basis is orthonormal for every length.
    """

    def __init__(self, wavelet: str, level: int, length: int) -> None:
        self.wavelet = wavelet
        self.length = length
        self.level = 0 if wavelet == "none" else min(level, length.bit_length() - 1)
        filters = pywt.Wavelet(wavelet).filter_bank[2:] if self.level else ((), ())
        self._low, self._high = map(tuple, filters)
        # PyWavelets' alignment of a filter with its output.
        self._first = 1 - len(self._low) // 2

    def forward(self, rows: FloatArray) -> FloatArray:
        """Return the rows' coordinates, coarsest first, as `pywt.wavedec` orders them."""
        coordinates = np.empty((self.length, len(rows)))
        for block, smooth in self._columns(rows):
            for _ in range(self.level):
                half = len(smooth) // 2
                coordinates[2 * half : len(smooth), block] = smooth[2 * half :]
                smooth, coordinates[half : 2 * half, block] = _filter(
                    smooth[: 2 * half], (self._low, self._high), self._first, step=2
                )
            coordinates[: len(smooth), block] = smooth
        return coordinates.T

    def inverse(self, coordinates: FloatArray) -> FloatArray:
        """Return the rows that have these coordinates."""
        rows = coordinates.copy()
        for depth in range(self.level, 0, -1):
            half = self.length >> depth
            rows[:, : 2 * half] = pywt.idwt(
                rows[:, :half], rows[:, half : 2 * half], self.wavelet, "periodization"
            )
        return rows

    def undecimated(self, curve: FloatArray) -> FloatArray:
        """Return a curve's coefficients at every shift: (level + 1, length), finest first."""
        return np.array([band[:, 0] for band in self._bands(curve[:, None])])

    def undecimated_inverse(self, bands: FloatArray) -> FloatArray:
        """Return the average over all shifts of the curves that `bands` describe."""
        first = -self._first - len(self._low) + 1
        smooth = bands[-1][:, None]
        for depth in reversed(range(self.level)):
            (low,) = _filter(smooth, (self._low[::-1],), first, dilation=2**depth)
            (high,) = _filter(bands[depth][:, None], (self._high[::-1],), first, dilation=2**depth)
            smooth = (low + high) / 2
        return smooth[:, 0]

    def undecimated_energy(self, rows: FloatArray) -> FloatArray:
        """Return each undecimated coefficient's sum of squares over the rows."""
        energy = np.zeros((self.level + 1, self.length))
        for _, columns in self._columns(rows):
            for total, band in zip(energy, self._bands(columns), strict=True):
                total += np.einsum("ij,ij->i", band, band)
        return energy

    def _bands(self, smooth: FloatArray) -> Iterator[FloatArray]:
        for depth in range(self.level):
            smooth, detail = _filter(
                smooth, (self._low, self._high), self._first, dilation=2**depth
            )
            yield detail
        yield smooth

    def _columns(self, rows: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        for block in row_blocks(len(rows), max(32, _CACHED_VALUES // self.length)):
            yield block, np.ascontiguousarray(rows[block].T)


def _filter(
    columns: FloatArray,
    filters: tuple[tuple[float, ...], ...],
    first: int,
    *,
    step: int = 1,
    dilation: int = 1,
) -> list[FloatArray]:
    """Filter down periodic columns: out[i] = Σ taps[k] · x[step·i + dilation·(first + k)]."""
    length, width = columns.shape
    n_out = length // step
    n_windows = -(-n_out // (_BAND_ROWS * dilation))
    stride = _BAND_ROWS * step
    window = stride - step + len(filters[0])
    reach = (n_windows - 1) * stride + window
    wrapped = np.take(columns, np.arange(first * dilation, (first + reach) * dilation) % length, 0)
    # With `dilation` consecutive values side by side, a dilated filter is an ordinary one.
    folded = wrapped.reshape(reach, dilation * width)
    windows = sliding_window_view(folded, window, axis=0)[::stride].swapaxes(1, 2)
    return [(_band_matrix(taps, step) @ windows).reshape(-1, width)[:n_out] for taps in filters]


@lru_cache(maxsize=64)
def _band_matrix(taps: tuple[float, ...], step: int) -> FloatArray:
    matrix = np.zeros((_BAND_ROWS, (_BAND_ROWS - 1) * step + len(taps)))
    for row in range(_BAND_ROWS):
        matrix[row, row * step : row * step + len(taps)] = taps
    return matrix
