"""A result in plain sentences. Each follows from the numbers, and none is a diagnosis."""

from collections.abc import Iterable
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from ecgspca._util.text import amplitude, listing, p_text
from ecgspca.beats import REASONS, Beats
from ecgspca.components.significance import N_DRAWS
from ecgspca.errors import kind_of
from ecgspca.measures.profiles import ComponentProfile
from ecgspca.results.measures import ARTEFACT_NAMES, measure_named
from ecgspca.results.record import Analysis

_VERDICTS = {
    "artefact": "artefact",
    "noise": "not above the noise",
    "heart rate": "follows heart rate",
    "drift": "slow drift",
    "breathing": "follows breathing",
    "unexplained": "unexplained change",
}
_SHAPE_WAVES = {"p": "the P wave", "qrs": "the QRS complex", "stt": "the ST-T segment"}
_WAVE_NAMES = {
    "P": "the P wave",
    "QRS": "the QRS complex",
    "ST": "the ST segment",
    "T": "the T wave",
    "other": "the stretch between T and P",
}
# A share from which a part of a component is worth naming.
_PARTLY = 0.2
# At +2 SD, a change is worth a mention from these shares of the QRS height, or from so many ms.
_NOTABLE_QRS, _NOTABLE_LEVEL, _NOTABLE_MS = 0.02, 0.01, 2.0


def title(source: str) -> str:
    """Return a page's title: the source without the folders that lead to it."""
    is_path = not source.startswith(("physionet:", "example:"))
    return f"Beat-to-beat shape: {PureWindowsPath(source).name if is_path else source}"


def headline(analysis: Analysis) -> str:
    """Return how much the heartbeat's shape varies, and where in the beat."""
    shape, unit = analysis.shape, analysis.beats.recording.unit
    if shape.variability is None:
        return f"Shape variability was not measured. {shape.reason}"
    if not shape.variability:
        return (
            "No change in the beat's shape stands out of the noise: shape variability is at most "
            f"{amplitude(shape.high, unit)}."
        )
    sizes = {wave: size for wave, size in shape.by_wave.items() if size}
    most = max(sizes, key=sizes.__getitem__, default=None)
    where = (
        f" It is largest in {_SHAPE_WAVES[most]}, at {amplitude(sizes[most], unit)}."
        if most
        else ""
    )
    doubt = " Noise may hide more." * ("shape_in_noise" in map(kind_of, shape.warnings))
    return (
        f"From beat to beat, the shape varies by {amplitude(shape.variability, unit)} (95% "
        f"interval {amplitude(shape.low, unit)} to {amplitude(shape.high, unit)}), which is "
        f"{shape.relative:.1%} of the QRS height.{where}{doubt}"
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
    verdict, shares = analysis.verdicts[index], analysis.diagnostics.components[index].artefacts
    if verdict.verdict == "artefact":
        return f"artefact: {ARTEFACT_NAMES[max(shares, key=shares.__getitem__)]}"
    return _VERDICTS[verdict.verdict]


def about_component(analysis: Analysis, index: int) -> str:
    """Return where a component lies, how large it is, what it is, and what it does to the waves."""
    component, profile = analysis.components[index], analysis.diagnostics.components[index]
    verdict = analysis.verdicts[index]
    if not component.any():
        return f"PC{index + 1} is empty: the beats do not vary in that many ways."
    peak = np.argmax(np.abs(component))
    time = round(analysis.beats.time_ms[peak])
    when = f"{abs(time)} ms {'before' if time < 0 else 'after'} R" if time else "at R"
    size = amplitude(abs(component[peak]), analysis.beats.recording.unit)
    share = percent(analysis.fit.explained_variance_ratio[index])
    what = (
        f"PC{index + 1} holds {share} of the variance, and lies {_place(profile)}. One SD reaches "
        f"{size}, {when}."
    )
    if verdict.verdict == "artefact":
        total, chief = sum(profile.artefacts.values()), _shares(profile.artefacts, ARTEFACT_NAMES)
        return f"{what} It is {total:.0%} artefact, chiefly {chief}."
    if verdict.verdict == "noise":
        p_value = lock_p_text(profile.p_value, equals=True)
        return f"{what} It does not stand above the noise (p {p_value})."
    tested = {key.replace("_", " "): s for key, s in verdict.follows.items() if s is not None}
    if verdict.verdict != "unexplained":
        cause = f"Its scores go with {_shares(tested, {})}."
    elif tested:
        cause = (
            f"It stands above the noise, and most of it does not follow {listing(tested, 'or')}."
        )
    else:
        cause = "It stands above the noise. The beats are too few to tell what it follows."
    lasts = {
        True: "It holds in both halves of the record.",
        False: "It differs between the first and the second half of the record.",
        None: "",
    }
    return " ".join(
        filter(None, [what, effects_sentence(analysis, index), cause, lasts[verdict.holds]])
    )


def _shares(shares: dict[str, float], names: dict[str, str]) -> str:
    """Name the largest share, and any other that is worth it."""
    ordered = sorted(shares.items(), key=lambda item: -item[1])
    least = min(_PARTLY, ordered[0][1])
    return listing(f"{names.get(key, key)} ({s:.0%})" for key, s in ordered if s >= least)


def effects_sentence(analysis: Analysis, index: int) -> str:
    """Say what a component does at +2 SD, leaving out what is too small to matter."""
    effects = analysis.effects[index]
    qrs, st, t, qt = (
        2 * (effects[name] or 0.0) for name in ("qrs_height", "st_level", "t_amplitude", "qt_ms")
    )
    beats, clauses, of_t = analysis.beats, [], []
    in_qrs = (beats.time_ms >= beats.qrs_onset_ms) & (beats.time_ms <= beats.qrs_offset_ms)
    height = np.ptp(analysis.mean[in_qrs] if in_qrs.any() else analysis.mean)

    def changed(by: float, up: str, down: str) -> str:
        return f"is {amplitude(abs(by), beats.recording.unit)} {up if by > 0 else down}"

    if abs(qrs) > _NOTABLE_QRS * height:
        clauses.append(f"the QRS complex {changed(qrs, 'taller', 'smaller')}")
    if abs(st) > _NOTABLE_LEVEL * height:
        clauses.append(f"the ST segment {changed(st, 'higher', 'lower')}")
    if abs(t) > _NOTABLE_LEVEL * height:
        is_negative = (analysis.qt.t_amplitude or 0) < 0
        of_t.append(changed(t, *(("shallower", "deeper") if is_negative else ("higher", "lower"))))
    if abs(qt) >= _NOTABLE_MS * beats.settings.time_scale:
        size = f"{abs(qt):{'.0f' if abs(qt) >= _NOTABLE_MS else '.1f'}}"
        of_t.append(f"ends {size} ms {'later' if qt > 0 else 'earlier'}")
    if of_t:
        clauses.append(f"the T wave {listing(of_t)}")
    if clauses:
        return f"At +2 SD {listing(clauses)}."
    measured = [
        name
        for key, name in (
            ("qrs_height", "QRS height"),
            ("st_level", "ST level"),
            ("t_amplitude", "T amplitude"),
            ("qt_ms", "QT"),
        )
        if effects[key] is not None
    ]
    return f"It hardly changes {listing(measured)}." if measured else ""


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
    """Return the derived breathing rate, or why there is none."""
    breathing = analysis.rhythms.breathing
    if breathing.rate_per_min is None:
        return f"No breathing was derived. {breathing.reason}"
    return (
        f"The QRS complex changes in a rhythm of {breathing.rate_per_min:.0f} a minute, which is "
        "most likely breathing."
    )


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


def percent(share: float) -> str:
    """Write a component's share of the variance, which is seldom truly nothing."""
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"


def _place(profile: ComponentProfile) -> str:
    (first, most), (second, next_most) = sorted(
        profile.wave_energy.items(), key=lambda item: -item[1]
    )[:2]
    if most >= 1 - 2 * _PARTLY and next_most < 1.5 * _PARTLY:
        return f"mostly in {_WAVE_NAMES[first]}"
    if most + next_most >= 1 - 1.5 * _PARTLY:
        return f"in {_WAVE_NAMES[first]} and {_WAVE_NAMES[second]}"
    return "across the whole cycle"


def lock_p_text(p_value: float | None, *, equals: bool = False) -> str:
    """Write a component's p-value."""
    return p_text(p_value, floor=1 / (N_DRAWS + 1), equals=equals)
