"""From a beat matrix to its components, with or without the adjustment."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgspca._util.arrays import FloatArray, row_blocks
from ecgspca._util.text import listing
from ecgspca.beats import Beats
from ecgspca.components.adjustment import Adjustment, fit_adjustment, row_factors
from ecgspca.errors import Caveat
from ecgspca.model import BeatModel
from ecgspca.pca.decomposition import Decomposition, decompose, scores_of
from ecgspca.pca.moments import Moments, from_rows, square_root


@dataclass(frozen=True, eq=False)
class Fit:
    """Components of a beat matrix.

    Attributes
    ----------
    pca : Decomposition
    mean : ndarray of shape (n_points,)
    components : ndarray of shape (n_components, n_points)
        Each scaled to one SD.
    scores : ndarray of shape (n_used, n_components)
        In SD.
    explained_variance_ratio : ndarray of shape (n_components,)
        Shares of the matrix's variance, with nothing counted twice.
    warnings : tuple of str
    """

    pca: Decomposition
    mean: FloatArray
    components: FloatArray
    scores: FloatArray
    explained_variance_ratio: FloatArray
    warnings: tuple[str, ...] = ()


class Rows:
    """A beat matrix, with the estimates that several stages need, each made once, on first use."""

    def __init__(self, beats: Beats) -> None:
        self.beats, self.model = beats, BeatModel(beats)

    @cached_property
    def plain(self) -> Moments:
        """The moments of the matrix as it is."""
        return from_rows(self.beats.matrix)

    @cached_property
    def adjustment(self) -> Adjustment:
        """The artefacts of the matrix, whatever `adjust` says."""
        return fit_adjustment(self.model)

    @cached_property
    def adjusted(self) -> Moments:
        """The moments of the adjusted rows, with their effective number."""
        adjustment = self.adjustment
        count = max(adjustment.n_effective, self.beats.settings.n_components)
        matrix = self.beats.matrix
        if len(matrix) > matrix.shape[1]:
            root = square_root(adjustment.covariance)
        else:  # Few rows are their own root.
            root = adjustment.rows(matrix, slice(None)) * row_factors(adjustment.weights)
        return Moments(count, adjustment.plain_rate.mean, root)


def fit_components(rows: Rows, *, adjust: bool) -> Fit:
    """Estimate the components of the adjusted rows, or of the plain ones."""
    matrix, moments = rows.beats.matrix, rows.adjusted if adjust else rows.plain
    pca = decompose(moments, rows.beats.settings)
    if adjust:
        blocks = (rows.adjustment.rows(matrix, block) for block in row_blocks(len(matrix)))
        scores = np.vstack([scores_of(block, np.zeros(1), pca.directions) for block in blocks])
    else:
        scores = scores_of(matrix, moments.mean, pca.directions)
    sds, total = np.sqrt(pca.variances), max(rows.plain.total_variance, moments.total_variance)
    return Fit(
        pca=pca,
        mean=moments.mean,
        components=pca.curves,
        scores=np.divide(scores, sds, out=np.zeros_like(scores), where=sds > 0),
        explained_variance_ratio=pca.variances / total,
        warnings=tuple(_warnings(pca)),
    )


def _warnings(pca: Decomposition) -> Iterator[Caveat]:
    if pca.fitted.get("subset_enlarged_"):
        yield Caveat(
            "few_coordinates",
            "Fewer wavelet coordinates stand above the noise than there are components, so the "
            "later components are noise.",
        )
    for kind, marked, text in (
        ("empty_component", pca.variances == 0, "The beats do not vary at all along {}."),
        (
            "unthresholded",
            pca.fitted.get("unthresholded_", False) & (pca.variances > 0),
            "Thresholding would leave nothing of {}, so no denoising was done there.",
        ),
    ):
        if marked.any():
            yield Caveat(kind, text.format(listing(f"PC{j + 1}" for j in np.flatnonzero(marked))))
