"""The methods paragraph, from the settings that were really used."""

from ecgspca.settings import Settings

CITATION = "Johnstone and Lu, Sparse Principal Components Analysis, 2004"


def methods_text(settings: Settings, version: str) -> str:
    """Return the method in a paragraph that a paper can take over."""
    parts = (_finding, _selecting, _cutting, _adjusting, _estimating)
    sentences = [
        f"The ECG was analysed with ecgspca {version}.",
        *(part(settings) for part in parts),
    ]
    return " ".join(filter(None, sentences))


def _finding(s: Settings) -> str:
    notch = f"Hum at {s.notch:g} Hz and its next two harmonics was removed. " if s.notch else ""
    detectors = {"default": "its own detector", "xqrs": "WFDB's XQRS"}
    detector = detectors.get(s.detector, f"NeuroKit2's method {s.detector}")
    found = "taken from annotations" if s.annotations else f"found with {detector}"
    placed = {
        "subsample": "aligned to the dominant QRS template between samples",
        "sample": "placed on the extreme sample of each QRS complex",
    }
    return f"{notch}Beats were {found}, and R was {placed[s.alignment]}."


def _selecting(s: Settings) -> str:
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


def _adjusting(s: Settings) -> str:
    if not s.adjust:
        return ""
    return (
        "For the components, though not for the measures of variability, the beats were regressed "
        "on the RR intervals before and after them, noisy beats were weighted down, and shift and "
        "baseline error were removed."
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
