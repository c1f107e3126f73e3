"""How far the components agree between halves of the record."""

from collections.abc import Callable

import numpy as np

from ecgspca._typing import FloatArray, IntArray
from ecgspca.blocks import row_blocks
from ecgspca.diagnostics.adjustment import effective_count
from ecgspca.errors import InputError
from ecgspca.pca import make_estimator
from ecgspca.settings import Settings

# Runs of beats are dealt into eight groups, which are split into halves in seven balanced ways.
# Runs, not single beats, because a beat resembles its neighbours.
_N_GROUPS, _N_RUNS = 8, 32
_SHORTEST_RUN = 2
# Student's 97.5% point for the seven splits.
_T_QUANTILE = 2.365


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
    from scipy.linalg import hadamard

    n, length = len(weights), components.shape[1]
    if n < max(_N_GROUPS * _SHORTEST_RUN, 4 * len(components)):
        return None
    n_runs = min(_N_RUNS, n // _SHORTEST_RUN) // _N_GROUPS * _N_GROUPS
    groups = np.arange(n) * n_runs // n % _N_GROUPS
    scatters = np.zeros((_N_GROUPS, length, length))
    for group, scatter in enumerate(scatters):
        members = np.flatnonzero(groups == group)
        for block in row_blocks(len(members)):
            scaled = rows(members[block]) * np.sqrt(weights[members[block], None])
            scatter += scaled.T @ scaled

    def refit(half: IntArray) -> FloatArray:
        own = weights[np.isin(groups, half)]
        covariance = sum(scatters[group] for group in half) / own.sum()
        count = max(effective_count(own), len(components))
        pca = make_estimator(settings).fit_covariance(covariance, count, np.zeros(length))
        return _matched(pca.components_ * np.sqrt(pca.explained_variance_)[:, None], components)

    splits = hadamard(_N_GROUPS)[1:]
    try:
        first, second = (
            np.array([refit(np.flatnonzero(split == side)) for split in splits]) for side in (1, -1)
        )
    except InputError:  # A half does not vary at all.
        return None
    stability = np.abs((_units(first) * _units(second)).sum(axis=-1)).mean(axis=0)
    return np.minimum(stability, 1), _T_QUANTILE * np.sqrt(((first - second) ** 2).mean(axis=0)) / 2


def _matched(estimates: FloatArray, components: FloatArray) -> FloatArray:
    """Return the estimates in the order, and with the signs, of the components."""
    from scipy.optimize import linear_sum_assignment

    cosines = _units(components) @ _units(estimates).T
    places, order = linear_sum_assignment(cosines**2, maximize=True)
    return estimates[order] * np.where(cosines[places, order] < 0, -1, 1)[:, None]


def _units(rows: FloatArray) -> FloatArray:
    lengths = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
