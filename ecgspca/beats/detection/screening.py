"""Where each mark goes, and the check on what was found.

Any detector finds beats in noise, and pulses in blood pressure. So the beats are compared with the
shapes that recur among them. Those are not the templates of `beats.templates`, which need the
beats of the whole record and always give a shape. Here they are band-passed, belong to one chunk,
and must fail to form in noise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray
from ecgspca.beats.detection.candidates import RATE, Bands, around
from ecgspca.beats.samples import windows

#: Half the span over which a complex's centre of energy is taken.
_CENTRE_S = 0.12
#: A centre stays this close to its peak, so that marks keep their order.
_MAX_MOVE_S = 0.06
#: Half a template. Any burst of filtered noise resembles any other over a shorter span.
_TEMPLATE_S = 0.16
#: Working samples by which a beat may slide to meet a template.
_SLIDE = 3
#: Beats that correlate this well have one shape.
_SAME_SHAPE = 0.85
#: Two bursts of noise can be alike by chance, so a shape needs this many beats.
_FEWEST_MEMBERS = 3
#: A normal shape and a few ectopic ones. More templates would begin to fit noise.
_MAX_TEMPLATES = 4
#: Beats tried as the seed of each template.
_SEEDS = 24
#: A complex recurs if one of this many after it is this alike: P and T waves or ectopic beats
#: may be marked in between, and breathing changes its size.
_RECURS_WITHIN, _RECURRING = 3, 0.75

#: A beat's evidence is its log contrast, plus `_CORRELATION_WEIGHT` times its correlation with a
#: template beyond what noise reaches by chance.
_CHANCE_CORRELATION, _CORRELATION_WEIGHT = 0.7, 2.5
#: The running median of that evidence is 0.6 to 1.1 in Gaussian noise of any colour, and above
#: 1.5 in an ECG that can be read at all.
_MIN_EVIDENCE = 1.25
_BEATS_IN_MEDIAN = 15
#: A mark under this share of the beats' height, with no evidence of its own, is on a quiet line.
_FAINT = 0.1
#: Muscle noise comes in bursts that do stand out, but do not repeat. So a quarter of the beats
#: must match a template this well, unless they are e² = 7 times the background.
_MIN_CORRELATION, _CLEAR_CONTRAST = 0.85, 2.0

#: Half a QRS complex, and a span that reaches well past both its ends.
_NEAR_S, _FAR_S = 0.06, 0.15
#: The middle band's share of the signal's range is 0.07 to 0.3 in an ECG.
_MIN_SHARE = 0.01
#: Pressure and plethysmograph pulses are below both of these; even wide QRS complexes are not.
_PULSE_SHARE, _PULSE_SHARPNESS = 0.09, 0.075
#: A steady oscillation has a log contrast near 0; wide beats at 215 bpm keep more than this.
_MIN_CONTRAST = 0.5
#: A lone sample has 1.5 times as much in the high band as in the low one, and no single wave has
#: more. A very narrow complex of two waves may, but it stands out further than this.
_GLITCH_SHARPNESS, _GLITCH_CONTRAST = 2.0, 2.7
#: A QRS complex returns to where it began. A step keeps this share of its range.
_STEP = 0.8


def centres_of_energy(bands: Bands, peaks: IntArray) -> FloatArray:
    """Move each peak to the centre of its complex.

    The envelope of a notched complex has two peaks, and noise decides which is higher. The
    centre is the same from both. The high band takes part, or a close T wave would draw it away.
    """
    offsets = np.arange(-round(_CENTRE_S * RATE), round(_CENTRE_S * RATE) + 1)
    taper = np.cos(0.5 * np.pi * offsets / (offsets[-1] + 1))
    power = bands.middle * bands.high
    lowest = np.maximum(peaks - _MAX_MOVE_S * RATE, 0)
    highest = np.minimum(peaks + _MAX_MOVE_S * RATE, len(power) - 1)
    centres = peaks.astype(float)
    for _ in range(3):
        nearest = np.rint(centres).astype(int)
        rows = around(power, nearest, _CENTRE_S)
        centres = np.clip(nearest + rows @ (taper * offsets) / (rows @ taper), lowest, highest)
    return centres


def template_correlation(wave: FloatArray, marks: IntArray) -> FloatArray:
    """Return each beat's correlation with the nearest of the shapes that recur among the beats."""
    rows = around(wave, marks, _TEMPLATE_S + _SLIDE / RATE)
    slid = _unit(sliding_window_view(rows, rows.shape[1] - 2 * _SLIDE, axis=1).swapaxes(0, 1))
    best = np.zeros(len(marks))
    for _ in range(_MAX_TEMPLATES):
        left = np.flatnonzero(best < _SAME_SHAPE)
        template = _commonest_shape(slid[:, left]) if len(left) else None
        if template is None:
            break
        best = np.maximum(best, (slid @ template).max(axis=0))
    return best


def recurrence(wave: FloatArray, marks: IntArray) -> FloatArray:
    """Return the distance from each mark to the next complex like it, or the wave's length.

    Two complexes a and b are alike in shape and size if 2 a·b / (a·a + b·b) is near 1.
    """
    rows = around(wave, marks, _TEMPLATE_S + _SLIDE / RATE)
    slid = sliding_window_view(rows, rows.shape[1] - 2 * _SLIDE, axis=1)
    own = slid[:, _SLIDE]
    energy = np.einsum("ij,ij->i", own, own)
    distance = np.full(len(marks), float(len(wave)))
    for lag in range(_RECURS_WITHIN, 0, -1):
        shared = np.einsum("ij,ikj->ik", own[:-lag], slid[lag:]).max(axis=1)
        alike = 2 * shared > _RECURRING * (energy[:-lag] + energy[lag:])
        distance[:-lag][alike] = (marks[lag:] - marks[:-lag])[alike]
    return distance


def _commonest_shape(slid: FloatArray) -> FloatArray | None:
    """Average the largest group of like beats, given as (slides, beats, samples)."""
    seeds = slid[_SLIDE, :: -(-slid.shape[1] // _SEEDS)]
    match = slid @ seeds.T
    closest = match.max(axis=0)
    seed = np.argmax(np.maximum(closest - _SAME_SHAPE, 0).sum(axis=0))
    members = np.flatnonzero(closest[:, seed] >= _SAME_SHAPE)
    if len(members) < _FEWEST_MEMBERS:
        return None
    return _unit(slid[match[:, members, seed].argmax(axis=0), members].mean(axis=0))


def _unit(rows: FloatArray) -> FloatArray:
    return rows / np.sqrt(np.einsum("...i,...i", rows, rows) + 1e-24)[..., None]


def in_noise(contrast: FloatArray, correlation: FloatArray, heights: FloatArray) -> BoolArray:
    """Mark the runs of beats that neither stand out nor resemble the record's templates."""
    from scipy.ndimage import binary_propagation, median_filter

    evidence = contrast + _CORRELATION_WEIGHT * np.maximum(correlation - _CHANCE_CORRELATION, 0)
    half = _BEATS_IN_MEDIAN // 2
    padded = np.pad(evidence, half, mode="reflect")
    noisy = median_filter(padded, _BEATS_IN_MEDIAN)[half:-half] < _MIN_EVIDENCE
    if noisy.all():
        return noisy
    # Where a lead comes off, the median starts the run of noise a few marks late.
    faint = (evidence < _MIN_EVIDENCE) & (heights < _FAINT * np.median(heights[~noisy]))
    noisy = binary_propagation(noisy, mask=faint)
    shapeless = np.percentile(correlation[~noisy], 75) < _MIN_CORRELATION
    return noisy | (shapeless and np.median(contrast[~noisy]) < _CLEAR_CONTRAST)


def beat_features(
    signal: FloatArray, fs: float, bands: Bands, marks: IntArray, contrast: FloatArray
) -> FloatArray:
    """Return a row for each beat, of the measures that `why_not_ecg` judges."""
    low, middle, high = (
        around(envelope, marks, _NEAR_S).max(axis=1)
        for envelope in (bands.low, bands.middle, bands.high)
    )
    near, far = round(_NEAR_S * fs), round(_FAR_S * fs)
    rows = windows(signal, np.rint(marks * bands.step).astype(int) - far, 2 * far + 1)
    extent = np.ptp(rows, axis=1) + 1e-12
    step = np.minimum(*(np.abs(rows[:, far + lag] - rows[:, far - lag]) for lag in (near, far)))
    return np.column_stack([middle / bands.step / extent, high / low, contrast, step / extent])


def why_not_ecg(features: FloatArray) -> str | None:
    """Say what the typical beat looks like, if that is not a QRS complex."""
    share, sharpness, contrast, step = np.median(features, axis=0)
    if share < _MIN_SHARE:
        return (
            "it has almost nothing between 7 and 25 Hz, where QRS complexes lie, like a "
            "breathing trace or pure mains hum"
        )
    if share < _PULSE_SHARE and sharpness < _PULSE_SHARPNESS:
        return (
            "its waves are too slow and smooth for QRS complexes, like those of breathing, "
            "blood pressure or a pulse oximeter"
        )
    if contrast < _MIN_CONTRAST:
        return "it is a steady oscillation, with no quiet between one wave and the next"
    if sharpness > _GLITCH_SHARPNESS and contrast < _GLITCH_CONTRAST:
        return (
            "its peaks are glitches, too brief for QRS complexes, like muscle noise, or ectopic "
            "beats in a list of RR intervals"
        )
    if step > _STEP:
        return "it moves in steps, like a calibration or marker channel"
    return None
