"""How far the components agree between halves of the record."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import hadamard

from ecgspca._util.arrays import FloatArray, IntArray, match_rows, row_blocks, unit_length
from ecgspca.components.adjustment import effective_count
from ecgspca.errors import InputError
from ecgspca.pca.decomposition import decompose
from ecgspca.pca.moments import Moments, square_root
from ecgspca.pca.wavelets import wavelet_basis
from ecgspca.settings import Settings

# Runs of beats are dealt into eight groups, which are split into halves in five balanced ways.
# Runs, not single beats, because a beat resembles its neighbours.
_N_GROUPS, _N_RUNS, _N_SPLITS = 8, 32, 5
_SHORTEST_RUN = 2
# Student's 97.5% point for the five splits.
_T_QUANTILE = 2.571


def split_halves(
    rows: Callable[[IntArray], FloatArray],
    weights: FloatArray,
    components: FloatArray,
    settings: Settings,
) -> tuple[FloatArray, FloatArray] | None:
    """Refit on halves of the centred `rows`. Returns None if they are too few.

    Returns
    -------
    stability : ndarray of shape (n_components,)
        The mean cosine between the two halves' estimates of each component.
    margin : ndarray like `components`
        Half the width of the pointwise 95% band.
    """
    n, length = len(weights), components.shape[1]
    if n < max(_N_GROUPS * _SHORTEST_RUN, 4 * len(components)):
        return None
    n_runs = min(_N_RUNS, n // _SHORTEST_RUN) // _N_GROUPS * _N_GROUPS
    groups = np.arange(n) * n_runs // n % _N_GROUPS
    roots = [_root(rows, np.flatnonzero(groups == group), weights) for group in range(_N_GROUPS)]

    # Each group is in five halves, and is transformed once for all of them.
    basis = wavelet_basis(settings.wavelet, settings.wavelet_level, length)
    transforms = [basis.forward(root) for root in roots]

    def refit(half: IntArray) -> FloatArray:
        own = weights[np.isin(groups, half)]
        root = np.vstack([roots[group] for group in half])
        coordinates = np.vstack([transforms[group] for group in half])
        count = max(effective_count(own), len(components))
        pca = decompose(Moments(count, np.zeros(length), root), settings, coordinates)
        return _matched(pca.curves / np.sqrt(own.sum()), components)

    splits = hadamard(_N_GROUPS)[-_N_SPLITS:]
    try:
        first, second = (
            np.array([refit(np.flatnonzero(split == side)) for split in splits]) for side in (1, -1)
        )
    except InputError:  # A half does not vary at all.
        return None
    stability = np.abs((unit_length(first) * unit_length(second)).sum(axis=-1)).mean(axis=0)
    return np.minimum(stability, 1), _T_QUANTILE * np.sqrt(((first - second) ** 2).mean(axis=0)) / 2


def _root(
    rows: Callable[[IntArray], FloatArray], members: IntArray, weights: FloatArray
) -> FloatArray:
    """Return a matrix with the weighted rows' scatter, and no more rows than it needs."""
    blocks = (
        rows(members[b]) * np.sqrt(weights[members[b], None]) for b in row_blocks(len(members))
    )
    first = next(blocks)
    if len(members) <= min(first.shape):
        return first
    return square_root(sum((block.T @ block for block in blocks), first.T @ first))


def _matched(estimates: FloatArray, components: FloatArray) -> FloatArray:
    """Return the estimates in the order, and with the signs, of the components."""
    order, cosines = match_rows(estimates, components)
    return estimates[order] * np.where(cosines < 0, -1, 1)[:, None]
