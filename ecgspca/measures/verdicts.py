"""What each component is: an artefact, noise, or a change that follows something known.

The shares of its scores are those that the model's design gives to each cause.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from ecgspca._util.arrays import FloatArray, independent, row_blocks
from ecgspca.components.fit import Fit
from ecgspca.components.patterns import baseline_patterns
from ecgspca.components.significance import ALPHA
from ecgspca.measures.profiles import MOSTLY, ComponentProfile, Diagnostics
from ecgspca.model import BeatModel
from ecgspca.model.design import CAUSES, MIN_BEATS
from ecgspca.model.modes import ALIKE, agreement

_FOLLOWS = ("heart_rate", "drift", "breathing")
# Beyond this many SDs a score is a noisy beat's.
_WILDEST = 3.0
# A share that chance gives more often than this is 0. It matters with few beats.
_CHANCE = 0.01
# A real component has at least this share of its variance in true time too.
_SHOWN = 2 / 3
# Scores that fit exactly leave this share of their variance.
_ROUNDING = 1e-10
# With fewer beats, chance gives large shares, and a half's SD is uncertain by more than a fifth.
_MIN_BEATS = 30


@dataclass(frozen=True)
class Verdict:
    """What one component is, and whether it lasts through the record.

    Attributes
    ----------
    verdict : str
        "artefact", "noise", "heart rate", "drift", "breathing" or "unexplained".
    follows : dict
        The shares of its scores' variance that go with "heart_rate", "drift" and "breathing",
        beyond chance. Nothing is counted twice. None where the record is too short to tell.
    persistence : float or None
        From 0 to 1: how well the first and the second half of the record both show the component,
        in shape and in size. None with under 30 beats.
    holds : bool or None
        Whether `persistence` is at least 0.8.
    """

    verdict: str
    follows: dict[str, float | None]
    persistence: float | None
    holds: bool | None


def judge(model: BeatModel, fit: Fit, diagnostics: Diagnostics) -> tuple[Verdict, ...]:
    """Give each component its verdict."""
    scores = np.clip(fit.scores - np.median(fit.scores, axis=0), -_WILDEST, _WILDEST)
    verdicts = []
    for profile, follows, is_shown, is_left, lasts in zip(
        diagnostics.components,
        what_follows(model, scores),
        _shown_in_true_time(model, fit, stage=0),
        _shown_in_true_time(model, fit, stage=-1),
        _persistence(model, fit),
        strict=True,
    ):
        holds = None if lasts is None else lasts >= ALIKE
        verdict = _verdict(profile, follows, is_shown, is_left)
        verdicts.append(Verdict(verdict, follows, lasts, holds))
    return tuple(verdicts)


def _verdict(
    profile: ComponentProfile, follows: dict[str, float | None], is_shown: bool, is_left: bool
) -> str:
    """`is_left` says that the beats in true time still show it once the known causes are out."""
    if profile.is_artefact:
        return "artefact"
    if profile.p_value is None or profile.p_value >= ALPHA:
        return "noise"
    shares = {name: share for name, share in follows.items() if share is not None}
    # Too few beats have no shares. What a cause takes from them may still be real.
    is_left = is_left or not shares
    if not is_shown or not (is_left or any(shares.values())):
        return "artefact"
    if is_left and sum(shares.values()) < MOSTLY:
        return "unexplained"
    return max(shares, key=shares.__getitem__).replace("_", " ")


def what_follows(model: BeatModel, scores: FloatArray) -> list[dict[str, float | None]]:
    """Return, for each column of `scores`, the shares of heart rate, drift and breathing."""
    beats = model.beats
    found: list[dict[str, float | None]] = [dict.fromkeys(_FOLLOWS) for _ in scores.T]
    if beats.n_used < _MIN_BEATS or not model.parts:
        return found
    split = model.design.split(scores[model.whole.epochs.used], rr_removed=beats.settings.adjust)
    totals = (split.stages[0] ** 2).sum(axis=0)
    for cause, count, explained, by_chance in zip(CAUSES, split.counts, *split.sums(), strict=True):
        if cause == "breathing" and beats.n_used < MIN_BEATS:
            continue
        for j in np.flatnonzero(totals):
            ratio = explained[j] / max(by_chance[j], _ROUNDING * totals[j])
            is_real = count and fdtrc(count, split.freedom, ratio) < _CHANCE
            share = (explained[j] - by_chance[j]) / totals[j] if is_real else 0.0
            found[j][cause.replace(" ", "_")] = float(share)
    return found


def _shown_in_true_time(model: BeatModel, fit: Fit, stage: int) -> list[bool]:
    """Tell for each component whether the beats show it without stretch, at a stage of the split.

    Where RR moves a wave by more than its width, no polynomial in RR takes all the stretch out. In
    true time, what goes with such scores is much smaller than the component, and within the noise.
    """
    if not model.parts:
        return [True] * len(fit.components)
    whole, design, found = model.whole, model.design, model.whole.solutions
    scores = design.centred(fit.scores[whole.epochs.used])
    lengths = np.linalg.norm(scores, axis=0) * np.sqrt(design.weights.sum())
    curves = scores.T @ model.split.stages[stage] / np.where(lengths > 0, lengths, np.inf)[:, None]
    in_noise = (curves**2).sum(axis=1) < found.threshold
    sizes = whole.epochs.scale * ((curves @ model.whole.shapes) ** 2).sum(axis=1)
    return (~in_noise | (sizes >= _SHOWN * (fit.components**2).mean(axis=1))).tolist()


def _persistence(model: BeatModel, fit: Fit) -> list[float | None]:
    """Return each component's agreement with the half of the record that shows it least.

    A half shows the curve h = cov(row, score) / SD(score), about its own mean.
    Scores are clipped, so that a few noisy beats do not decide, and the whole is computed like h.
    """
    beats, n = model.beats, model.beats.n_used
    if n < _MIN_BEATS:
        return [None] * len(fit.components)
    adjusted = beats.settings.adjust
    terms = model.rr[0] if adjusted else np.empty((n, 0))
    clipped = np.clip(fit.scores, -_WILDEST, _WILDEST)
    curves = []
    for part in (slice(0, n), slice(0, n // 2), slice(n // 2, n)):
        rows = beats.matrix[part]
        known = independent(np.vstack([np.ones(len(rows)), terms[part].T]))
        scores = clipped[part].T - clipped[part].T @ known.T @ known
        products = sum(scores[:, b] @ (rows[b] - fit.mean) for b in row_blocks(len(rows)))
        sizes = np.linalg.norm(scores, axis=1, keepdims=True) * np.sqrt(len(rows) - len(known))
        curves.append(products / np.where(sizes > 0, sizes, np.inf))
    shown = np.array(curves)
    if adjusted:
        patterns = baseline_patterns(beats)
        shown -= shown @ patterns.T @ patterns
    weaker = np.clip(agreement(shown[0], shown[1:]).min(axis=0), 0, 1)
    return [
        float(value) if curve.any() else None for value, curve in zip(weaker, shown[0], strict=True)
    ]
