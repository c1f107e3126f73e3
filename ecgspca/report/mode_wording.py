"""What a mode does to the beat, in a cardiologist's words.

Each wave that holds a fair part of the mode is compared with the simple changes that it could
undergo, and is named after the closest. So the words depend on the mode's shape, not on its size.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ecgspca._util.arrays import FloatArray, unit_length
from ecgspca._util.text import amplitude, listing
from ecgspca.beats import Beats
from ecgspca.beats.waves import marked
from ecgspca.components.patterns import wave_times_ms
from ecgspca.results.record import Analysis

#: A simple change: its subject, its verb for each sign, and its curve. The plainest come first.
Change = tuple[str, str, str, FloatArray]

CAUSE_NAMES = {
    "breathing": "Breathing",
    "heart rate": "Heart rate",
    "drift": "Slow drift",
    "other": "Other change",
}
_LEVEL, _QRS_LEVEL = ("rises", "falls"), ("becomes more positive", "becomes more negative")
# The main modes are so many at most, and at least this share of the largest in size.
_MOST_MAIN, _LEAST_MAIN = 3, 0.2
# A wave is named from the first share of the mode's energy, and the two that are named should hold
# the second.
_NAMED, _MOST = 0.15, 0.6
# A simple change fits from this cosine on. Of two that are so close, the plainer one is named.
_ALIKE, _CLOSE = 0.75, 0.06
# Ripples finer than this do not decide a name, in a human heart.
_SMOOTH_QRS_MS, _SMOOTH_MS = 3.0, 8.0
# A wave's window reaches so far past its mark, since the wave may move.
_MARGIN_MS = 30.0
# A deflection of the QRS complex is a wave of its own from this share of the complex's height.
_OWN_WAVE = 0.1
# From this correlation with RR, a mode's sign is told by the heart rate.
_FOLLOWS_RR = 0.4


def main_modes(analysis: Analysis) -> list[int]:
    """Return the indices of the modes that are worth a picture."""
    sizes = analysis.modes.sizes[:_MOST_MAIN]
    return [index for index, size in enumerate(sizes) if size >= _LEAST_MAIN * sizes[0]]


def mode_title(analysis: Analysis, index: int) -> str:
    """Return a mode's cause, its size, and what it does at +2 SD."""
    modes = analysis.modes
    size = amplitude(modes.sizes[index], analysis.beats.recording.unit)
    return f"{CAUSE_NAMES[modes.causes[index]]}, {size}: {mode_change(analysis, index)}"


def mode_change(analysis: Analysis, index: int) -> str:
    """Return what a mode does at +2 SD, such as "the T wave comes later"."""
    modes = analysis.modes
    change = describe_change(analysis.beats, modes.mean, modes.curves[index])
    if modes.causes[index] != "heart rate":
        return change
    known = np.isfinite(modes.scores[:, index])
    rr = analysis.beats.used_times()[1][known]
    correlation = unit_length(rr - rr.mean()) @ unit_length(modes.scores[known, index])
    if abs(correlation) < _FOLLOWS_RR:
        return change
    return f"at a {'slower' if correlation > 0 else 'faster'} rate, {change}"


def describe_change(beats: Beats, mean: FloatArray, curve: FloatArray) -> str:
    """Say what adding `curve` does to the one or two waves of `mean` that it changes most."""
    windows = _wave_windows(beats)
    shares = {wave: (unit_length(curve)[at] ** 2).sum() for wave, at in windows.items()}
    least = max([_NAMED, *sorted(shares.values())[-2:-1]])
    named = [wave for wave in windows if shares[wave] >= least]
    if not named:
        return "the whole beat changes"
    clauses = [_clause(beats, wave, mean[windows[wave]], curve[windows[wave]]) for wave in named]
    subjects, verbs = zip(*clauses, strict=True)
    text = listing(f"the {subject} {verb}" for subject, verb in clauses)
    if len(verbs) == 2 and verbs[0] == verbs[1]:
        verb, _, rest = verbs[0].partition(" ")
        text = f"the {listing(subjects)} {verb.removesuffix('s')} {rest or 'together'}"
    return text + ", among other changes" * bool(sum(shares[wave] for wave in named) < _MOST)


def _wave_windows(beats: Beats) -> dict[str, slice]:
    """Return the columns of each wave: by the marks where there are any, and else by rule."""
    marks, usual = marked(beats)[1], wave_times_ms(beats)
    margin = _MARGIN_MS * beats.settings.time_scale
    qrs_end = marks.qrs_end_ms or usual["QRS"][1]
    edges = [
        marks.p_onset_ms - margin if marks.p_onset_ms else usual["P"][0],
        usual["QRS"][0],
        qrs_end,
        (qrs_end + marks.t_peak_ms) / 2 if marks.t_peak_ms else usual["T"][0],
        marks.t_end_ms + margin if marks.t_end_ms else usual["T"][1],
        np.inf,
    ]
    columns = np.searchsorted(beats.time_ms, np.maximum.accumulate(edges))
    names = ("P", "QRS", "ST", "T", "TP")
    return {
        name: slice(first, stop)
        for name, first, stop in zip(names, columns, columns[1:], strict=False)
        if stop - first > 2
    }


def _clause(beats: Beats, wave: str, mean: FloatArray, curve: FloatArray) -> tuple[str, str]:
    """Return the subject and the verb for what a curve does within one wave's window."""
    marks = marked(beats)[1]
    step_ms = (beats.time_ms[1] - beats.time_ms[0]) / beats.settings.time_scale
    width = (_SMOOTH_QRS_MS if wave == "QRS" else _SMOOTH_MS) / step_ms
    mean, curve = gaussian_filter1d(np.array([mean, curve]), width, mode="nearest")
    if wave == "QRS":
        # Where no simple change fits, the curve may at least keep to one side of the mean.
        name = "QRS complex"
        kinds = [_qrs_changes(mean), [(name, *_QRS_LEVEL, np.abs(curve))]]
    elif {"P": marks.p_onset_ms, "T": marks.t_peak_ms}.get(wave):
        name = f"{wave} wave"
        kinds = [_wave_changes(name, mean)]
    else:
        name = f"{wave}-wave region" if wave in ("P", "T") else f"{wave} segment"
        kinds = [[(name, *_LEVEL, np.abs(curve))]]
    for choices in kinds:
        cosines = [float(unit_length(curve) @ unit_length(choice[-1])) for choice in choices]
        least = max([_ALIKE, *(abs(cosine) - _CLOSE for cosine in cosines)])
        for (subject, more, less, _), cosine in zip(choices, cosines, strict=True):
            if abs(cosine) >= least:
                return subject, more if cosine > 0 else less
    return name, "changes shape"


def _qrs_changes(mean: FloatArray) -> list[Change]:
    places, top, least = np.arange(len(mean)), mean.argmax(), _OWN_WAVE * np.ptp(mean)
    middle = np.average(places, weights=mean**2)
    changes = [
        ("QRS complex", "grows", "shrinks", mean),
        ("QRS complex", "widens", "narrows", (middle - places) * np.gradient(mean)),
    ]
    if mean[top] > least and mean.min() < -least:
        below = np.minimum(mean, 0)
        changes += [
            ("QRS complex", *_QRS_LEVEL, np.abs(mean)),
            ("R wave", "grows", "shrinks", np.maximum(mean, 0)),
            ("Q wave", "deepens", "gets shallower", below * (places < top)),
            ("S wave", "deepens", "gets shallower", below * (places > top)),
        ]
    return changes


def _wave_changes(name: str, mean: FloatArray) -> list[Change]:
    """Return the simple changes of a P or T wave, which may be inverted or have two phases."""
    wave = mean - np.linspace(mean[0], mean[-1], len(mean))
    peak = np.abs(wave).argmax()
    after, later = np.arange(len(mean)) - peak, -np.gradient(mean)
    height = (name, "grows", "shrinks", wave)
    if wave[peak] < 0 and mean[peak] < 0:
        height = (f"inverted {name}", "deepens", "flattens", wave)
    elif wave[peak] * mean[peak] < 0:
        height = (name, *_LEVEL, np.abs(wave))
    return [
        height,
        (name, *_LEVEL, np.ones(len(mean))),
        (name, "comes later", "comes earlier", later),
        (name, "widens", "narrows", after * later),
        (name, "begins later", "begins earlier", later * (after < 0)),
        (name, "ends later", "ends earlier", later * (after > 0)),
    ]
