"""A result in plain sentences. Each follows from the numbers, and none is a diagnosis."""

from collections.abc import Iterable, Iterator
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from ecgspca._util.text import amplitude, listing, p_text
from ecgspca.beats import REASONS, Beats
from ecgspca.components.significance import N_DRAWS
from ecgspca.report.mode_wording import (
    CAUSE_NAMES,
    describe_change,
    main_modes,
    mode_change,
    mode_title,
)
from ecgspca.results.measures import ARTEFACT_NAMES, measure_named
from ecgspca.results.record import Analysis

_VERDICTS = {
    "noise": "not above the noise",
    "heart rate": "follows heart rate",
    "drift": "slow drift",
    "breathing": "follows breathing",
    "unexplained": "unexplained change",
}
_HEADLINES = {
    "breathing": "goes with breathing",
    "heart rate": "goes with the heart rate",
    "drift": "is a slow drift",
    "other": "is unexplained",
}


def title(source: str) -> str:
    """Return a page's title: the source without the folders that lead to it."""
    is_path = not source.startswith(("physionet:", "example:"))
    return f"Beat-to-beat shape: {PureWindowsPath(source).name if is_path else source}"


def summary_lines(analysis: Analysis) -> list[str]:
    """Return the gist of a result, for a terminal or a notebook."""
    modes = [f"Mode {j + 1}. {mode_title(analysis, j)}." for j in main_modes(analysis)]
    split = "; ".join(f"{CAUSE_NAMES[c].lower()} {size}" for c, size in by_cause(analysis).items())
    by_verdict: dict[str, list[str]] = {}
    for index in range(len(analysis.components)):
        by_verdict.setdefault(verdict_text(analysis, index), []).append(f"PC{index + 1}")
    verdicts = "; ".join(f"{listing(names)} ({text})" for text, names in by_verdict.items())
    lines = [
        split and f"The change by cause: {split}.",
        *(modes or [headline(analysis)]),
        about_shape(analysis),
        about_qt(analysis),
        f"Components: {verdicts}.",
    ]
    return list(filter(None, lines))


def headline(analysis: Analysis) -> str:
    """Return what changes this beat most, in one sentence, or why that is not known."""
    modes = analysis.modes
    if len(modes):
        return (
            f"The largest single change in the beat {_HEADLINES[modes.causes[0]]}: "
            f"{mode_change(analysis, 0)}."
        )
    if by_cause(analysis):
        return str(modes.reason)
    return f"What changes the beat's shape could not be measured. {modes.reason}"


def by_cause(analysis: Analysis) -> dict[str, str]:
    """Write the size of the change that goes with each cause; nothing if none was measured."""
    causes, unit = analysis.causes, analysis.beats.recording.unit
    if causes.heart_rate is None:
        return {}
    sizes = (causes.breathing, causes.heart_rate, analysis.shape.drift, causes.other)
    texts = {
        cause: "not measured" if size is None else amplitude(size, unit) if size else "none found"
        for cause, size in zip(CAUSE_NAMES, sizes, strict=True)
    }
    if causes.breathing is None:
        texts["breathing"] = "not detected"
    if causes.other == 0:
        texts["other"] = f"< {amplitude(causes.other_high, unit)}"
    return texts


def about_shape(analysis: Analysis) -> str:
    """Return the shape variability with its interval; nothing where `headline` has the reason."""
    shape, unit = analysis.shape, analysis.beats.recording.unit
    if shape.variability is None:
        is_said = shape.reason == analysis.modes.reason
        return "" if is_said else f"Shape variability was not measured. {shape.reason}"
    if not shape.variability:
        return f"Shape variability is within the noise, and at most {amplitude(shape.high, unit)}."
    return (
        f"Shape variability is {amplitude(shape.variability, unit)} (95% interval "
        f"{amplitude(shape.low, unit)} to {amplitude(shape.high, unit)}), which is "
        f"{shape.relative:.1%} of the QRS height."
    )


def about_qt(analysis: Analysis) -> str:
    """Return the QT interval and its variability, or why there is none."""
    qt = analysis.qt
    if qt.qt_ms is None:
        return f"QT was not measured. {qt.reason}"
    if qt.sdqt_ms is None or qt.sdqt_noise_ms is None:
        return f"QT is {qt.qt_ms:.0f} ms. {qt.reason or ''}".rstrip()
    return (
        f"QT is {qt.qt_ms:.0f} ms, and varies with an SD of {qt.sdqt_ms:.2g} ms; this record's "
        f"noise alone would give {qt.sdqt_noise_ms:.2g} ms."
    )


def verdict_text(analysis: Analysis, index: int) -> str:
    """Return a component's verdict in a few words."""
    verdict, profile = analysis.verdicts[index].verdict, analysis.diagnostics.components[index]
    if verdict != "artefact":
        return _VERDICTS[verdict]
    chief = max(profile.artefacts, key=profile.artefacts.__getitem__)
    return f"artefact: {ARTEFACT_NAMES[chief if profile.is_artefact else 'stretch']}"


def component_size(analysis: Analysis, index: int) -> str:
    """Return a component's share of the variance or, if that is mostly removed artefact, its SD."""
    if analysis.settings.adjust:
        size = float(np.sqrt(np.mean(analysis.components[index] ** 2)))
        return amplitude(size, analysis.beats.recording.unit)
    share = analysis.fit.explained_variance_ratio[index]
    return f"{'under 1%' if 0 < share < 0.005 else f'{share:.0%}'} of the variance"


def about_components(analysis: Analysis) -> Iterator[str]:
    """Yield what each component does that is neither noise nor, by its shares, an artefact."""
    beats, profiles = analysis.beats, analysis.diagnostics.components
    for j, (component, verdict) in enumerate(
        zip(analysis.components, analysis.verdicts, strict=True)
    ):
        if verdict.verdict not in ("noise", "artefact"):
            peak = amplitude(np.abs(component).max(), beats.recording.unit)
            change = describe_change(beats, analysis.modes.mean, component)
            yield f"Along PC{j + 1} (up to {peak} at one SD), {change}."
        elif verdict.verdict == "artefact" and not profiles[j].is_artefact:
            yield f"PC{j + 1} is left over from the stretch: the unstretched beats do not show it."


def measure_text(name: str, value: Any, unit: str) -> str:
    """Write a measure's value with its unit. `unit` is that of the signal."""
    measure = measure_named(name)
    if value is None or measure is None:
        return "–"
    if measure.kind in ("text", "flag"):
        return {True: "yes", False: "no"}.get(value, str(value))
    if measure.unit == "signal":
        text = amplitude(value, unit)
    elif measure.unit == "0 to 1":
        text = f"{value:.2%}" if measure.kind == "size" else f"{value:.0%}"
    else:
        shown = "" if measure.unit == "log₁₀" else measure.unit
        decimals = 0 if abs(value) >= 9.95 else 1 if shown else 2
        text = f"{value:.{decimals}f} {shown}".strip()
    return text.replace("-", "−")


def record_facts(analysis: Analysis, names: Iterable[str]) -> list[str]:
    """Write a record's measures. A shape variability of 0 is given by its upper bound."""
    measures, shape = analysis.measures(), analysis.shape
    bounds = {f"shape_variability_{wave}": high for wave, high in shape.by_wave_high.items()}
    bounds["shape_variability"] = shape.high
    return [
        f"< {measure_text(name, bounds[name], measures['unit'])}"
        if name in bounds and measures[name] == 0
        else measure_text(name, measures[name], measures["unit"])
        for name in names
    ]


def label_of(name: str) -> str:
    """Return a measure's name in a report."""
    measure = measure_named(name)
    return measure.label if measure else name


def about_beats(beats: Beats) -> str:
    """Return how many beats were used, and why the others were not."""
    causes = "; ".join(f"{count:,} {REASONS[code]}" for code, count in beats.excluded.items())
    share = beats.n_used / beats.n_detected
    used = f"{beats.n_used:,} of {beats.n_detected:,} beats ({share:.0%}) were used."
    return f"{used} Left out: {causes}."


def about_breathing(analysis: Analysis) -> str:
    """Return the breathing rate and where it comes from, or why there is none."""
    breathing, channel = analysis.rhythms.breathing, analysis.settings.respiration
    if breathing.rate_per_min is None:
        return f"No breathing rate was found. {breathing.reason}"
    rate = f"{breathing.rate_per_min:.0f}"
    if channel is not None:
        return f"The recorded breathing, in channel {channel}, has {rate} breaths a minute."
    return f"The beats change in a rhythm of {rate} a minute, which is most likely breathing."


def about_alternans(analysis: Analysis) -> str:
    """Return the alternans measure, or why there is none."""
    alternans = analysis.rhythms.alternans
    if alternans.k_score is None or alternans.voltage is None:
        return f"Alternans was not measured. {alternans.reason}"
    size = amplitude(alternans.voltage, analysis.beats.recording.unit)
    numbers = f"RMS {size}, K = {alternans.k_score:.1f}".replace("-", "−")
    if alternans.present is None:
        return f"Alternans: {numbers}. The version that saved this result did not test it."
    if alternans.present:
        return f"The ST-T segment alternates from beat to beat ({numbers})."
    return f"No alternans was found ({numbers})."


def lock_p_text(p_value: float | None) -> str:
    """Write a component's p-value."""
    return p_text(p_value, floor=1 / (N_DRAWS + 1))
