"""What the user should know about the beats: warnings, and the refusal when too few are left."""

from collections.abc import Iterator

import numpy as np

from ecgspca._util.arrays import BoolArray, FloatArray
from ecgspca.beats.beats import REASONS, Beats
from ecgspca.beats.marking import Marks
from ecgspca.beats.populations import second_population
from ecgspca.beats.samples import runs
from ecgspca.errors import Caveat, InputError
from ecgspca.io import Recording
from ecgspca.settings import Settings

# Fewer rows give no covariance worth the name.
MIN_BEATS = 5
# But ten seconds of a heart that is slower than this may hold no more than four whole cycles.
_SLOW_RR_S = 1.3
# A human's median rate outside these, in bpm, is more often a wrong fs than a real rhythm.
_PLAUSIBLE_BPM = (35, 190)
# So is a QRS complex that is shorter than this, in ms.
_NARROWEST_QRS_MS = 40
# But an infant's heart reaches 250 bpm, and some more by the median, with a complex under this.
_INFANT_BPM, _INFANT_QRS_MS = 260, 100
# Intervals that typically change by this share from one to the next make an irregular rhythm.
_IRREGULAR = 0.1
# The dominant shape has changed if it correlates less than this with its overall template.
_DRIFTED = 0.9
# Another shape has taken over if it holds most of this many beats in a row.
_RUN_BEATS, _RUN_SHARE = 40, 0.85
# A population is a state, and no kind of beat, if this share of its beats is followed by another.
_IN_RUNS = 0.75
# With a smaller share of the beats used, selection has more say in the result than the heart.
_FEW_USED = 0.2
# Marks that miss the complexes leave this share of the beats below this correlation, or more.
_MANY_UNLIKE, _UNLIKE = 0.25, 0.8
# The paper puts R here in the cycle. Moved further than this, a row loses its P or T wave.
_USUAL_R_SHARE, _R_SHARE_REACH = 150 / 512, 0.06
_ADVICE = {
    "neighbour": "If few beats have two normal neighbours, as in bigeminy, set "
    "require_neighbours = false (--no-require-neighbours). Each cycle can then include parts of "
    "the ectopic beats beside it.",
    "shape": "Lower min_correlation, try another lead, or set selection = false.",
    "label": "Choose other labels.",
    "premature": "Raise max_prematurity.",
    "pause": "Raise max_pause, or try another detector.",
    "population": "Raise max_prematurity.",
    "correction": "Exclude fewer beats in the corrections.",
    "gap": "Choose another stretch with start and duration, or another lead.",
}


def fewest_beats(beats: Beats) -> int:
    """Return how many usable beats an analysis needs."""
    return MIN_BEATS - bool(beats.table["rr_s"].median() > _SLOW_RR_S * beats.settings.time_scale)


def require_usable(beats: Beats) -> None:
    """Raise `InputError` if too few beats are usable, or fewer than the components need."""
    counts, fewest = beats.excluded, fewest_beats(beats)
    wanted = beats.settings.n_components
    if beats.n_used >= fewest and beats.n_used <= wanted:
        raise InputError(
            f"n_components = {wanted} needs more than {wanted} beats, and {beats.n_used} are "
            "usable. Lower it, or analyse a longer stretch."
        )
    if beats.n_used >= fewest:
        return
    causes = ", ".join(f"{count} {REASONS[code]}" for code, count in counts.items())
    if beats.n_used + counts.get("neighbour", 0) >= fewest:
        advice = _ADVICE["neighbour"]
    elif beats.n_detected - counts.get("edge", 0) < fewest:
        advice = "Analyse a longer stretch."
    else:
        commonest = next(code for code in counts if code != "edge")
        advice = _ADVICE.get(commonest, "Try another lead or stretch, or set selection = false.")
    if beats.settings.species != "human":  # On too short a time scale, noise passes for beats.
        advice = f"Check that species = {beats.settings.species!r} is right. {advice}"
    raise InputError(
        f"Only {beats.n_used} of the {beats.n_detected} beats in {beats.recording.source} are "
        f"usable, and at least {fewest} are needed. Left out: {causes}. {advice}"
    )


def beat_warnings(
    recording: Recording,
    marks: Marks,
    used: BoolArray,
    matrix: FloatArray,
    settings: Settings,
    is_clipped: bool,
) -> tuple[Caveat, ...]:
    """Return the warnings about a set of beats."""
    return (
        *_about_rhythm(recording, marks, used, settings),
        *_about_shape(recording, marks),
        *_about_choice(marks, used, settings),
        *_about_populations(recording, marks, used, matrix),
        *_about_kept(settings, is_clipped),
    )


def _about_kept(settings: Settings, is_clipped: bool) -> Iterator[Caveat]:
    if is_clipped:
        yield Caveat(
            "clipping",
            "Most beats are clipped, which means that the recorder cut off their peaks. They were "
            "used anyway, so a change in those peaks is missed. Use another lead if you can.",
        )
    if not settings.selection:
        yield Caveat(
            "selection_off",
            "Selection is off, so ectopic and noisy beats were used too. The result may describe "
            "those beats, and not the change in the normal ones.",
        )
    elif not settings.require_neighbours:
        yield Caveat(
            "neighbours_off",
            "require_neighbours is off, so a cycle can start or end with a part of an ectopic "
            "beat. That can look like a change in the P or T wave.",
        )


def _about_choice(marks: Marks, used: BoolArray, settings: Settings) -> Iterator[Caveat]:
    if not used.any():
        return
    if used.mean() < _FEW_USED:
        yield Caveat(
            "few_used",
            f"Only {used.mean():.0%} of the beats were used, so they may not be typical ones. "
            "The review page shows why the others were left out.",
        )
    unlike = np.mean(marks.shapes.correlation[used] < _UNLIKE)
    if settings.annotations and unlike > _MANY_UNLIKE:
        yield Caveat(
            "unlike_annotations",
            f"{unlike:.0%} of the used beats do not have the dominant QRS shape. Check that the "
            "annotations belong to this recording, and that their labels are of one kind.",
        )
    labels = set() if marks.labels is None or settings.labels else set(marks.labels[used])
    if labels - {"N", ""}:
        yield Caveat(
            "abnormal_label",
            f"The beats that were analysed have the label {' or '.join(sorted(labels))}, not N "
            "(normal). To analyse other beats, name their label in the setting labels.",
        )
    usual = round(settings.n_points * _USUAL_R_SHARE)
    if abs(settings.r_position - usual) > _R_SHARE_REACH * settings.n_points:
        yield Caveat(
            "r_position",
            f"With R at {settings.r_position} of {settings.n_points} points, a cycle may cut off "
            f"the P or T wave, and so change its measures. r_position = {usual} keeps them whole.",
        )


def _about_rhythm(
    recording: Recording, marks: Marks, used: BoolArray, settings: Settings
) -> Iterator[Caveat]:
    intervals = np.diff(marks.shapes.r) / recording.fs
    if not len(intervals):
        return
    rate = 60 / np.median(intervals)
    width = 1000 * (marks.shapes.end - marks.shapes.onset) / recording.fs
    is_plausible = _PLAUSIBLE_BPM[0] <= rate * settings.time_scale <= _PLAUSIBLE_BPM[1]
    is_infant = _PLAUSIBLE_BPM[1] < rate <= _INFANT_BPM and settings.species == "human"
    if is_infant and _NARROWEST_QRS_MS <= width < _INFANT_QRS_MS:
        # A rabbit's rate and width are the same, and so are an adult's at twice the true fs.
        is_typed = settings.fs is not None or recording.from_memory
        check = f" Check that fs = {recording.fs:g} Hz is the true sampling rate." * is_typed
        yield Caveat(
            "fast_heart",
            f"The heart rate is {rate:.0f} bpm, so the ECG was analysed as that of an infant or a "
            f"tachycardia. If it is an animal's, set species.{check}",
        )
    elif not is_plausible or width < _NARROWEST_QRS_MS * settings.time_scale:
        yield Caveat(
            "implausible_rate",
            f"The heart rate is {rate:.0f} bpm and the QRS complex lasts {width:.0f} ms. If "
            f"that is not expected, check that fs = {recording.fs:g} Hz is the true sampling rate, "
            f"and that species = {settings.species!r} is right.",
        )
    changes = np.abs(np.diff(np.log(intervals)))[used[1:-1]]
    if len(changes) >= MIN_BEATS and np.median(changes) > _IRREGULAR:
        yield Caveat(
            "irregular_rhythm",
            "The rhythm is irregular, so premature beats cannot be recognised by their timing. "
            "Stretching such cycles to one length also distorts the components. Compare them with "
            "those from timebase = 'fixed', which does not stretch.",
        )


def _about_shape(recording: Recording, marks: Marks) -> Iterator[Caveat]:
    other = marks.faults.get("shape", np.zeros(1, dtype=bool))
    if other.mean() > 0.5:
        yield Caveat(
            "minority_shape",
            f"Only {1 - other.mean():.0%} of the beats have the QRS shape that was analysed. The "
            "result describes that minority alone.",
        )
    takeover = _takeover(other, recording.start + marks.shapes.r / recording.fs)
    if takeover is not None:
        yield Caveat(
            "shape_takeover",
            f"The QRS shape changes during the recording: from about {takeover:.0f} s, another "
            "shape or noise takes over for a time. Use start and duration to analyse each part.",
        )
    elif marks.shapes.drift < _DRIFTED:
        yield Caveat(
            "shape_drift",
            "The QRS shape changes slowly during the recording, and the components include that "
            "change. To analyse it a few minutes at a time, set window, such as window = 300.",
        )


def _about_populations(
    recording: Recording, marks: Marks, used: BoolArray, matrix: FloatArray
) -> Iterator[Caveat]:
    second = second_population(matrix, used)
    if second is None:
        return
    times = recording.start + marks.shapes.r[used] / recording.fs
    start, stop = max(runs(second).tolist(), key=lambda run: run[1] - run[0])
    if np.mean(second[1:][second[:-1]]) > _IN_RUNS:
        advice = (
            f"They come in runs, the longest from {times[start]:.0f} to {times[stop - 1]:.0f} s, "
            "as after a change of rate, posture or conduction. Use start and duration, or window, "
            "to analyse each state on its own."
        )
    else:
        advice = (
            f"One of them is at {times[start]:.1f} s. Look at them on the review page, and exclude "
            "them with corrections if they are ectopic or noisy."
        )
    yield Caveat(
        "two_populations",
        "The used beats form two populations, and the difference between the two counts as "
        f"variability. Of those beats, {second.mean():.0%} have another shape. {advice}",
    )


def _takeover(other: BoolArray, times: FloatArray) -> float | None:
    if len(other) < _RUN_BEATS:
        return None
    taken = np.convolve(other, np.ones(_RUN_BEATS), "valid") >= _RUN_SHARE * _RUN_BEATS
    if not taken.any():
        return None
    start = np.argmax(taken)
    return float(times[start + np.argmax(other[start:])])
