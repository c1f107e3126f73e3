"""The modes as a user gets them: on the matrix's times, with their sizes and their effects."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca.beats import Beats
from ecgspca.measures.effects import measure_effects
from ecgspca.measures.shape import why_unmeasured
from ecgspca.model import BeatModel
from ecgspca.model.modes import full_curves, in_both_halves, separate

# Below this cosine with its form by rhythm alone, a mode rests on sparsity.
_SUPPORTED = 0.9


@dataclass(frozen=True, eq=False)
class Modes:
    """The separate changes that stand above the noise, in true time, the largest first.

    Amplitudes are in the recording's unit. There are none where `reason` says why. In a long
    record whose heart rate changes, they cover only as much of the cycle as its fastest part has.

    Attributes
    ----------
    mean : ndarray of shape (n_points,)
        The mean beat without stretch, at `Beats.time_ms`.
    curves : ndarray of shape (k, n_points)
        Each mode at one SD, on the same times.
    scores : ndarray of shape (n_used, k)
        In SD. NaN for a beat that the next one follows too closely.
    causes : tuple of str
        "breathing", "heart rate", "drift" or "other".
    sizes : ndarray of shape (k,)
        Each curve's root mean square over the cycle.
    effects : tuple of dict
        What +1 SD adds to "qrs_height", "st_level", "t_amplitude" and "qt_ms".
    in_both_halves : tuple of bool or None
        Whether a mode of about this shape and size is found anew in both the first and the second
        half of the record. None where a half has too few beats.
    by_sparsity : tuple of bool
        Whether only its place in the cycle sets the mode apart from the others, and not its rhythm.
        It may then be a piece of a wider change.
    reason : str or None
    """

    mean: FloatArray = field(repr=False)
    curves: FloatArray = field(repr=False)
    scores: FloatArray = field(repr=False)
    causes: tuple[str, ...] = ()
    sizes: FloatArray = field(default_factory=lambda: np.empty(0))
    effects: tuple[dict[str, float | None], ...] = field(default=(), repr=False)
    in_both_halves: tuple[bool | None, ...] = ()
    by_sparsity: tuple[bool, ...] = ()
    reason: str | None = None

    def __len__(self) -> int:
        return len(self.causes)

    def described(self) -> list[dict[str, Any]]:
        """Return each mode without its curve and scores, as summary.json has it."""
        return [
            {
                "cause": self.causes[j],
                "size": self.sizes[j],
                "effects": self.effects[j],
                "in_both_halves": self.in_both_halves[j],
                "by_sparsity": self.by_sparsity[j],
            }
            for j in range(len(self))
        ]


def measure_modes(model: BeatModel, beats: Beats) -> Modes:
    """Find the modes of a model. `beats` are its own, with the marks of their waves."""
    lags = beats.time_ms / 1000 / beats.settings.time_scale
    none = Modes(model.mean_beat(lags), np.empty((0, len(lags))), np.empty((beats.n_used, 0)))
    if reason := why_unmeasured(model):
        return replace(none, reason=reason)
    found = separate(model)
    if not found.causes:
        return replace(none, reason="No change in the beat's shape stands above the noise.")
    fine_lags, fine = full_curves(model, found)
    sizes = np.sqrt((fine**2).sum(axis=1) * (fine_lags[1] - fine_lags[0]) / model.whole.epochs.rr)
    curves = np.array([np.interp(lags, fine_lags, curve) for curve in fine])
    scores = np.full((beats.n_used, len(fine)), np.nan)
    scores[model.whole.epochs.used] = found.scores
    # At +1 SD the beat grows.
    signs = np.where(curves @ none.mean < 0, -1, 1)
    order = np.argsort(-sizes)
    curves, scores = (curves * signs[:, None])[order], (scores * signs)[:, order]
    again = in_both_halves(model, found)
    return replace(
        none,
        curves=curves,
        scores=scores,
        causes=tuple(found.causes[j] for j in order),
        sizes=sizes[order],
        effects=measure_effects(beats, none.mean, curves, scores),
        in_both_halves=tuple(again[j] for j in order),
        by_sparsity=tuple((found.support[order] < _SUPPORTED).tolist()),
    )
