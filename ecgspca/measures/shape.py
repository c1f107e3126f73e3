"""Shape variability: how much the beats change, apart from noise, preprocessing, RR and drift.

It is the size of the model's modes. The change is also split by its cause.

Times and frequencies in this module are a human's: the recording's times over `time_scale`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca._util.text import amplitude
from ecgspca.beats import Beats
from ecgspca.components.patterns import cycle_ms, wave_times_ms
from ecgspca.errors import Caveat
from ecgspca.model import BeatModel
from ecgspca.model.design import CAUSES, MIN_BEATS
from ecgspca.model.epochs import BANDWIDTH_HZ, GRID_HZ, qrs_lags
from ecgspca.model.fit import FEWEST_ROWS, Part
from ecgspca.model.modes import caused, why_no_breathing
from ecgspca.model.noise import Locked

# Between these RR intervals the pause between T and P vanishes, and the baseline with it. A change
# outside the QRS complex can then be off by a factor that rises to 2. Half way, there is a warning.
_LAST_PAUSE_S, _NO_PAUSE_S = 0.62, 0.44
# The SDs of the bell curves that stand for a change in the QRS complex, P, T, and all of ST-T.
_WAVE_WIDTHS_S = (0.01, 0.025, 0.05, 0.08)
# The fitted noise takes up a part of a weak mode, which so hides at this many times the variance.
_ABSORBED = 2.0
# Much of the P wave's change is too faint for a mode, so noise would lower it. If the beats vary
# at all, P is given this share of its window's unexplained variance: the whole scatters too much.
_FAINT_IN_P = 0.5
# Below this frequency, as mains hum is to a mouse, a tone takes a fair part of a T wave with it.
_SLOW_TONE_HZ = 10.0
# The steadiest hearts vary by the first share of the QRS height, and most by less than the second.
_STEADY_HEART, _USUAL_HEART = 0.004, 0.02
# Where noise could hide this many times what was found, a third of the value is usually lost.
_HIDES_MOST = 2.0
_Z_95 = 1.96
_WAVES = {"p": ("P", "P"), "qrs": ("QRS", "QRS"), "stt": ("ST", "T")}


@dataclass(frozen=True, eq=False)
class Shape:
    """The beat-to-beat change that noise, preprocessing, RR and drift do not explain.

    Amplitudes are in the recording's unit. What cannot be measured is None.

    Attributes
    ----------
    variability : float or None
        Its SD, as a root mean square over the cycle. It is 0 if no change stands out of the noise.
    low, high : float or None
        The 95% interval. `high` allows for a change that the noise could hide, and is never 0.
    by_wave, by_wave_high : dict
        `variability` and `high` over the windows "p", "qrs" and "stt".
    relative : float or None
        `variability` / `qrs_height`.
    drift : float or None
        The change that was set aside for being slower than about 40 beats.
    noise_rms : float or None
        What is not locked to the heartbeat, at all frequencies but those of baseline wander.
    qrs_height : float or None
        From the lowest to the highest point of the mean QRS complex.
    sdnn_ms : float or None
        The SD of the RR intervals before the used beats.
    profile : ndarray of shape (n_points,), or None
        The SD at each of `Beats.time_ms`.
    bandwidth_hz : float
        Changes are measured up to this frequency.
    reason : str or None
        Why `variability` is None.
    warnings : tuple of str
    """

    variability: float | None = None
    low: float | None = None
    high: float | None = None
    by_wave: dict[str, float | None] = field(default_factory=lambda: dict.fromkeys(_WAVES))
    by_wave_high: dict[str, float | None] = field(default_factory=lambda: dict.fromkeys(_WAVES))
    relative: float | None = None
    drift: float | None = None
    noise_rms: float | None = None
    qrs_height: float | None = None
    sdnn_ms: float | None = None
    profile: FloatArray | None = field(default=None, repr=False)
    bandwidth_hz: float = BANDWIDTH_HZ
    reason: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Causes:
    """The change by cause, each as an RMS over the cycle. Drift is `Shape.drift`.

    Attributes
    ----------
    breathing : float or None
        What goes with breathing, including what goes with its sinus arrhythmia.
    heart_rate : float or None
        What else follows the RR intervals and their recent past. Both are 0 unless beyond chance.
    other, other_high : float or None
        What is locked to the beat and follows neither of those nor drift, and its upper bound.
    reason : str or None
        Why something is None.
    """

    breathing: float | None = None
    heart_rate: float | None = None
    other: float | None = None
    other_high: float | None = None
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class _Estimate:
    """The modes of one part of a record. Variances are means over the cycle."""

    part: Part
    locked: Locked

    @property
    def variance(self) -> float:
        return max(self.part.epochs.scale * float(self.locked.variances.sum()), 0.0)

    @cached_property
    def hidden(self) -> float:
        """The largest variance that a change in one wave could have, and pass for noise."""
        lags, largest = self.part.epochs.lags, 0.0
        for width in _WAVE_WIDTHS_S:
            centres = lags[(lags > lags[0] + 2 * width) & (lags < lags[-1] - 2 * width)]
            waves = np.exp(-(((lags[:, None] - centres) / width) ** 2) / 2)
            sizes = (waves**2).sum(axis=0) / ((self.locked.sensitivity @ waves) ** 2).sum(axis=0)
            largest = sizes.max(initial=largest)
        return _ABSORBED * self.part.epochs.scale * float(largest)

    def is_too_noisy(self, height: float) -> bool:
        """Tell whether the noise could hide both a usual heart and far more than was found."""
        return self.hidden > max(_HIDES_MOST**2 * self.variance, (_USUAL_HEART * height) ** 2)


def measure_shape(model: BeatModel) -> Shape:
    """Measure the shape variability of the used beats, whatever `method` and `adjust` say."""
    beats, n_used = model.beats, model.beats.n_used
    shape = Shape(
        bandwidth_hz=BANDWIDTH_HZ / beats.settings.time_scale,
        qrs_height=model.qrs_height,
        noise_rms=model.noise_rms,
        sdnn_ms=1000 * float(beats.used_times()[1].std(ddof=1)) if n_used > 1 else None,
    )
    estimates, reason = _clear_estimates(model)
    if reason:
        return replace(shape, reason=reason)
    variance, low, high, growth = _interval(estimates, beats)
    by_wave, by_wave_high = _by_wave(estimates, beats, growth)
    lags = beats.time_ms / 1000 / beats.settings.time_scale
    return replace(
        shape,
        variability=variance**0.5,
        low=low**0.5,
        high=high**0.5,
        by_wave=by_wave,
        by_wave_high=by_wave_high,
        relative=variance**0.5 / (shape.qrs_height or 1),
        drift=model.sizes["drift"],
        profile=np.sqrt(np.maximum(_variance_at(estimates, lags), 0)),
        warnings=tuple(_warnings(estimates, model)),
    )


def measure_causes(model: BeatModel) -> Causes:
    """Split the change of the used beats by its cause."""
    if reason := why_unmeasured(model):
        return Causes(reason=reason)
    sizes = {cause: model.sizes[cause] * bool(caused(model, cause).size) for cause in CAUSES[:2]}
    no_breathing = why_no_breathing(model)
    estimates, too_noisy = _clear_estimates(model, beside_breathing=True)
    other, _, high, _ = _interval(estimates, model.beats) if estimates else (None,) * 4
    return Causes(
        breathing=None if no_breathing else sizes["breathing"],
        heart_rate=sizes["heart rate"],
        other=other and other**0.5,
        other_high=high and high**0.5,
        reason=" ".join(filter(None, [no_breathing, too_noisy])) or None,
    )


def _clear_estimates(
    model: BeatModel, *, beside_breathing: bool = False
) -> tuple[list[_Estimate], str | None]:
    """Return the parts that are not too noisy, or the reason why nothing can be measured."""
    if reason := why_unmeasured(model):
        return [], reason
    estimates = list(map(_Estimate, model.parts, model.locked(beside_breathing=beside_breathing)))
    clear = [estimate for estimate in estimates if not estimate.is_too_noisy(model.qrs_height or 0)]
    if 2 * len(clear) < len(estimates):
        return [], f"{_could_hide(np.median([e.hidden for e in estimates]) ** 0.5, model)}."
    return clear, None


def why_unmeasured(model: BeatModel) -> str | None:
    """Return why the beats cannot show how their shape changes, if they cannot."""
    beats = model.beats
    bandwidth_hz = BANDWIDTH_HZ / beats.settings.time_scale
    if beats.n_used >= FEWEST_ROWS and not model.parts:
        return "The cycles are too short to tell a change from noise. For an animal, set species."
    if beats.n_used < MIN_BEATS:
        return f"It needs {MIN_BEATS} usable beats, not {beats.n_used}."
    if beats.recording.fs < 2 * bandwidth_hz:
        return (
            f"It is measured up to {bandwidth_hz:.0f} Hz, which needs a sampling rate of "
            f"{2 * bandwidth_hz:.0f} Hz, not {beats.recording.fs:g}."
        )
    return None


def _could_hide(size: float, model: BeatModel) -> str:
    unit = model.beats.recording.unit
    return (
        f"The noise could hide a shape variability of {amplitude(size, unit)}, or "
        f"{size / (model.qrs_height or size):.1%} of the QRS height"
    )


def _baseline_factor(beats: Beats) -> float:
    """Return the factor by which a change outside the QRS complex can be off at this heart rate."""
    rr = cycle_ms(beats) / 1000 / beats.settings.time_scale
    return float(np.interp(rr, [_NO_PAUSE_S, _LAST_PAUSE_S], [2, 1]))


def _interval(estimates: list[_Estimate], beats: Beats) -> tuple[float, float, float, float]:
    """Return the variance and its limits, and the share by which its error alone could raise it."""
    shares = np.array([e.part.epochs.scale for e in estimates]) / len(estimates)
    variance, hidden = np.mean([(e.variance, e.hidden) for e in estimates], axis=0).tolist()
    margin = _Z_95 * float(np.linalg.norm(shares * [e.locked.error for e in estimates]))
    # A variance's error grows with it, so the interval is even on the scale of its logarithm.
    down, up = variance * np.expm1(np.array([-1, 1]) * margin / max(variance, margin, 1e-300))
    (start, end), factor = qrs_lags(beats), _baseline_factor(beats)
    rr = cycle_ms(beats) / 1000 / beats.settings.time_scale
    in_qrs = _variance_at(estimates, np.linspace(start, end, 128)).mean() * (end - start) / rr
    unsure = max(variance - in_qrs, 0) * (factor**2 - 1)
    low = max(variance - math.hypot(down, unsure / factor**2), 0.0)
    high = variance + math.hypot(up, hidden, unsure)
    return variance, low, high, math.hypot(up, unsure) / variance if variance else 0.0


def _warnings(estimates: list[_Estimate], model: BeatModel) -> Iterator[Caveat]:
    beats, left_out = model.beats, 1 - len(estimates) / len(model.parts)
    variance, hidden = np.mean([(e.variance, e.hidden) for e in estimates], axis=0)
    if left_out:
        yield Caveat(
            "shape_noisy_parts",
            f"Shape variability leaves out the {left_out:.0%} of the beats that are too noisy.",
        )
    if hidden > max(variance, (_STEADY_HEART * (model.qrs_height or 0)) ** 2):
        yield Caveat(
            "shape_in_noise",
            f"{_could_hide(hidden**0.5, model)}. That is more than was found, so the value "
            "may be too low. Quote it with its interval.",
        )
    slowest = np.median([e.part.tones_hz.min(initial=np.inf) for e in estimates])
    if variance and slowest < _SLOW_TONE_HZ:
        yield Caveat(
            "shape_slow_tone",
            f"A tone of {slowest / beats.settings.time_scale:.2g} Hz was left out of shape "
            "variability. It is as slow as the T wave, whose value can so be off by a fifth.",
        )
    if variance and _baseline_factor(beats) > 1.5:
        yield Caveat(
            "shape_without_pause",
            f"At {60_000 / cycle_ms(beats):.0f} bpm there is hardly a pause between the T and P "
            "waves to take as baseline, so their shape variability can be off by a factor of two.",
        )


def _variance_at(estimates: list[_Estimate], lags: FloatArray, faint: float = 0.0) -> FloatArray:
    """Return the locked variance between the grid's points, and 0 outside the cycle."""
    total = np.zeros(len(lags))
    for estimate in estimates:
        # A bell half a step wide keeps the integral. A sinc would ring on either side of the QRS.
        steps = (lags[:, None] - estimate.part.epochs.lags) * GRID_HZ
        variances = estimate.locked.variances + faint * estimate.locked.faint
        total += np.exp(-2 * steps**2) @ variances / np.sqrt(np.pi / 2)
    return total / len(estimates)


def _by_wave(
    estimates: list[_Estimate], beats: Beats, growth: float
) -> tuple[dict[str, float | None], dict[str, float | None]]:
    """Return the RMS over each window, as far as it lies in the cycle, and its upper bound.

    For the bound the variance grows as the whole cycle's may, and all that is hidden lies there.
    """
    times, ms = wave_times_ms(beats), 1000 * beats.settings.time_scale
    earliest, latest = np.median([e.part.epochs.lags[[0, -1]] for e in estimates], axis=0)
    hidden = np.mean([e.hidden for e in estimates])
    found, high = Shape().by_wave, Shape().by_wave_high
    for name, (first, last) in _WAVES.items():
        start, stop = max(times[first][0] / ms, earliest), min(times[last][1] / ms, latest)
        if stop > start:
            faint = _FAINT_IN_P if name == "p" and growth else 0.0
            variance = max(_variance_at(estimates, np.linspace(start, stop, 128), faint).mean(), 0)
            share = (stop - start) * ms / cycle_ms(beats)
            found[name] = float(np.sqrt(variance))
            high[name] = float(np.sqrt(variance * (1 + growth) + hidden / share))
    return found, high
