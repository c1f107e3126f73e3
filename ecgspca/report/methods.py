"""The methods paragraph, from the settings that were really used."""

import pandas as pd

from ecgspca._util.text import counted, listing
from ecgspca._version import __version__
from ecgspca.beats import corrected_counts
from ecgspca.model.epochs import BANDWIDTH_HZ
from ecgspca.settings import Settings

CITATION = "Johnstone and Lu, Sparse Principal Components Analysis, 2004"
# It had no shape variability, QT, sampling artefact or second population.
_FIRST_RELEASE = "0.1.0"
_WITHOUT_MODES = (_FIRST_RELEASE, "0.2.0")


def methods_text(settings: Settings, version: str, corrections: pd.DataFrame | None = None) -> str:
    """Return the method in a paragraph that a paper can take over."""
    sentences = [
        f"The ECG was analysed with ecgspca {version}.",
        _finding(settings),
        _selecting(settings, version),
        _correcting(settings, corrections),
        _cutting(settings),
        _measuring(settings) if version != _FIRST_RELEASE else "",
        _splitting(settings) if version not in _WITHOUT_MODES else "",
        _adjusting(settings, version),
        _estimating(settings),
    ]
    return " ".join(filter(None, sentences))


def _correcting(s: Settings, corrections: pd.DataFrame | None) -> str:
    if corrections is None:
        return "The beats were then corrected by hand." if s.corrections else ""
    done = {"exclude": "excluded", "include": "included", "add": "added", "delete": "deleted"}
    counts = [
        f"{counted(count, 'beat')} {done[action]}"
        for action, count in corrected_counts(corrections).items()
        if count
    ]
    return f"Corrections by hand: {listing(counts) or 'none took effect'}."


def added_since(settings: Settings, version: str) -> str:
    """Return the method of what is measured anew when an earlier release's result is opened."""
    if version not in _WITHOUT_MODES:
        return ""
    added, method = "The split by cause, the modes", _splitting(settings)
    if version == _FIRST_RELEASE:
        added, method = (
            f"{added}, shape variability, QT, the verdicts",
            f"{_measuring(settings)} {method}",
        )
    return f"{added} and the PR and QRS intervals were added with ecgspca {__version__}. {method}"


def _splitting(s: Settings) -> str:
    breathing = (
        "derived from the ECG, as the change that adjacent beats predicted best"
        if s.respiration is None
        else f"read from the channel {s.respiration}"
    )
    return (
        f"Breathing was {breathing}. Change was attributed by regression to breathing, the recent "
        "RR intervals and drift, in that order. Further modes above the noise were separated by "
        "their scores' spectra and their curves' sparsity."
    )


def _measuring(s: Settings) -> str:
    return (
        f"Shape variability was the beat-to-beat change up to {BANDWIDTH_HZ / s.time_scale:.0f} Hz "
        "that was locked to the heartbeat, beyond stationary noise of any spectrum, after the "
        "effects of the RR intervals, alignment, baseline and slow drift had been removed. The T "
        "wave's end was marked on the average beat, and each beat's QT came from a stretch of "
        "that template; QTc is by Fridericia's formula."
    )


def _finding(s: Settings) -> str:
    notch = f"Hum at {s.notch:g} Hz and its next two harmonics was removed. " if s.notch else ""
    detectors = {"default": "its own detector", "xqrs": "WFDB's XQRS"}
    detector = detectors.get(s.detector, f"NeuroKit2's method {s.detector}")
    found = "taken from annotations" if s.annotations else f"found with {detector}"
    placed = {
        "subsample": "aligned to the dominant QRS template between samples",
        "sample": "placed on the extreme sample of each QRS complex",
    }
    species = f"All time constants were scaled to the {s.species}. " * (s.species != "human")
    return f"{species}{notch}Beats were {found}, and R was {placed[s.alignment]}."


def _selecting(s: Settings, version: str) -> str:
    labels = f"the label {' or '.join(s.labels)}" if s.labels else "the commonest label"
    if not s.selection:
        return f"All whole beats{f' with {labels}' if s.labels else ''} were used."
    kind = (
        f"the dominant shape (correlation at least {s.min_correlation:g}) and came on time (at "
        f"most {s.max_prematurity:.0%} early, more in an irregular rhythm)"
    )
    whose = "it and both its neighbours" if s.require_neighbours else "it"
    by_label = f"{labels} or, without labels, " if s.annotations else ""
    rule = (
        f"was used if {whose} had {by_label}{kind}, "
        f"and it held no gap, clipping, pause (over {s.max_pause:g} intervals), noise (over "
        f"{s.max_noise:g} times the median) or outlying shape (over {s.max_deviation:g} times the "
        "median distance)."
    )
    if s.min_correlation and version != _FIRST_RELEASE:
        rule += " Early beats that formed a second population by their whole shape were left out."
    return (
        f"Unless the annotations chose the beats, a beat {rule}"
        if s.annotations
        else f"A beat {rule}"
    )


def _cutting(s: Settings) -> str:
    span = (
        "Each R-to-R interval"
        if s.timebase == "cycle"
        else "One median R-to-R interval around each R"
    )
    return (
        f"A piecewise-linear baseline through the mean of the {s.anchor_points} samples that end "
        f"at each QRS onset was subtracted. {span} was resampled to {s.n_points} points by "
        f"{s.interpolation} interpolation{', low-passed where needed' if s.antialias else ''}, "
        f"with R at position {s.r_position}."
    )


def _adjusting(s: Settings, version: str) -> str:
    if not s.adjust:
        return ""
    sampling = ", as was any effect of where R fell between samples" * (version != _FIRST_RELEASE)
    return (
        "For the components, though not for the measures of variability, the beats were regressed "
        "on the RR intervals before and after them, noisy beats were weighted down, and shift and "
        f"baseline error were removed{sampling}."
    )


def _estimating(s: Settings) -> str:
    found = (
        "One component was"
        if s.n_components == 1
        else f"The first {s.n_components} components were"
    )
    if s.method == "standard":
        return f"{found} estimated by standard PCA."
    if s.method == "smoothed":
        return f"{found} estimated by PCA with a roughness penalty of {s.penalty:g}."
    basis = (
        "the points themselves"
        if s.wavelet == "none"
        else f"{s.wavelet} wavelets ({s.wavelet_level} levels)"
    )
    alpha = "√(12 log n / n)" if s.subset_alpha is None else f"{s.subset_alpha:g}"
    rules = {"a": f"rule (a) with α = {alpha}", "b": f"rule (b) with w = {s.subset_fraction:g}"}
    subset = f"a fixed k = {s.subset_size}" if s.subset_size else rules[s.subset_rule]
    levels = {
        "formula": "the paper's level",
        "mad": "the level that the median absolute deviation gives",
    }
    level = levels[s.threshold_rule] if s.threshold_delta is None else f"δ = {s.threshold_delta:g}"
    threshold = "no threshold" if s.threshold == "none" else f"a {s.threshold} threshold at {level}"
    refined = " They were then refined for coloured noise." if s.refine else ""
    how = f"on {basis}, with {subset} and {threshold}"
    return f"{found} estimated by sparse PCA ({CITATION}) {how}.{refined}"
