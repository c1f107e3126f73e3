"""Every measure, declared once.

Summaries, windows, leads, studies, reports and the table in docs/outputs.md all come from here.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ecgspca._util.files import json_ready
from ecgspca._util.text import small_unit


@dataclass(frozen=True)
class Measure:
    """A number, or a word, that describes one analysed lead.

    Attributes
    ----------
    name : str
        Its column. In that of a component, J stands for the component's number.
    label : str
        Its name in a report.
    unit : str
        "signal" stands for the recording's unit.
    meaning : str
        For docs/outputs.md.
    path : str
        Where an `Analysis` has it: attributes, keys and the component's index J, joined by dots.
    kind : {"number", "size", "count", "text", "flag"}
        A size is an amplitude or an SD: two of them are compared by their ratio.
    depends_on : tuple of str
        The measures that move it even if the heart's variability stays the same.
    convert : function, optional
        Makes the measure from what lies at `path`, and the analysis.
    """

    name: str
    label: str
    unit: str
    meaning: str
    path: str
    kind: Literal["number", "size", "count", "text", "flag"] = "number"
    depends_on: tuple[str, ...] = ()
    convert: Callable[[Any, Any], Any] | None = None

    def numbered(self, number: int | str) -> "Measure":
        """Return the measure of one component or mode, counted from 1."""
        name, label = (text.replace("J", str(number)) for text in (self.name, self.label))
        return replace(self, name=name, label=label)

    def of(self, analysis: Any, index: int = 0) -> tuple[Any, str | None]:
        """Return the value, and the reason that is given on the way to one that is missing."""
        value, reason = analysis, None
        for step in self.path.split("."):
            reason = getattr(value, "reason", None) or reason
            if step == "J":
                value = value[index]
            else:
                value = value.get(step) if isinstance(value, dict) else getattr(value, step)
        if self.convert and value is not None:
            value, reason = self.convert(value, analysis), "The recording's unit does not allow it."
        value = json_ready(value)
        return value, reason if value is None else None


def _microvolts(amplitude: float, analysis: Any) -> float | None:
    factor, unit = small_unit(analysis.beats.recording.unit)
    return factor * amplitude if unit == "µV" else None


ARTEFACT_NAMES = {
    "stretch": "heart-rate stretch",
    "shift": "R-peak shift",
    "baseline": "baseline error",
    "sampling": "coarse sampling",
}
# What moves a variability that includes noise and artefacts.
_ALL_THREE = ("noise_rms", "sdnn_ms", "qrs_height")
# What moves shape variability, which holds the part of breathing that does not follow RR.
_OF_SHAPE = ("qrs_height", "sdnn_ms", "shape_breathing")
_PROFILE = "diagnostics.components.J"

# fmt: off
MEASURES = (
    Measure("lead", "Lead", "", "The lead's name.", "beats.recording.lead", "text"),
    Measure("fs", "Sampling rate", "Hz", "The lead's sampling rate.", "beats.recording.fs"),
    Measure("unit", "Unit", "", "The unit of the lead's signal.", "beats.recording.unit", "text"),
    Measure("n_detected", "Beats found", "beats", "How many beats were found.",
            "beats.n_detected", "count"),
    Measure("n_used", "Beats used", "beats", "How many beats were analysed.",
            "beats.n_used", "count"),
    Measure("heart_rate_bpm", "Heart rate", "bpm",
            "The heart rate, from the median RR interval of the used beats.",
            "variability.heart_rate_bpm"),
    Measure("sdnn_ms", "SDNN", "ms", "The SD of the RR intervals before the used beats.",
            "shape.sdnn_ms", "size"),
    Measure("shape_variability", "Shape variability", "signal",
            "The beat-to-beat change that noise, preprocessing, RR and drift do not explain, as a "
            "root mean square over the cycle. 0 means that none stands out of the noise.",
            "shape.variability", "size", _OF_SHAPE),
    Measure("shape_variability_low", "Shape variability, lower limit", "signal",
            "The lower end of the 95% interval of shape variability.",
            "shape.low", "size", ("qrs_height",)),
    Measure("shape_variability_high", "Shape variability, upper limit", "signal",
            "The upper end of that interval. It allows for the change that noise could hide.",
            "shape.high", "size",
            ("noise_rms", "qrs_height")),
    Measure("shape_variability_p", "P-wave shape variability", "signal",
            "Shape variability over the P wave.", "shape.by_wave.p", "size", _OF_SHAPE),
    Measure("shape_variability_qrs", "QRS shape variability", "signal",
            "Shape variability over the QRS complex.", "shape.by_wave.qrs", "size", _OF_SHAPE),
    Measure("shape_variability_stt", "ST-T shape variability", "signal",
            "Shape variability over the ST segment and the T wave.", "shape.by_wave.stt", "size",
            (*_OF_SHAPE, "t_amplitude")),
    *(Measure(f"shape_variability_{wave}_high", f"{label} shape variability, upper limit", "signal",
              f"The upper end of the 95% interval of `shape_variability_{wave}`.",
              f"shape.by_wave_high.{wave}", "size", ("noise_rms", "qrs_height"))
      for wave, label in {"p": "P-wave", "qrs": "QRS", "stt": "ST-T"}.items()),
    Measure("relative_shape_variability", "Relative shape variability", "0 to 1",
            "Shape variability divided by the QRS height. It does not depend on the gain.",
            "shape.relative", "size",
            _OF_SHAPE),
    Measure("relative_shape_variability_high", "Relative shape variability, upper limit", "0 to 1",
            "`shape_variability_high` divided by the QRS height.", "shape.high", "size",
            ("noise_rms", "qrs_height"), lambda high, analysis: high / analysis.shape.qrs_height),
    Measure("shape_drift", "Slow drift", "signal",
            "The slow change of shape, which is left out of shape variability.",
            "shape.drift", "size", ("qrs_height",)),
    Measure("shape_breathing", "Change with breathing", "signal",
            "The change that goes with breathing, as a root mean square over the cycle. It "
            "includes what goes with sinus arrhythmia. Empty where no breathing is found.",
            "causes.breathing", "size", ("qrs_height",)),
    Measure("shape_heart_rate", "Change with heart rate", "signal",
            "The same for what else follows the RR intervals and their recent past.",
            "causes.heart_rate", "size", ("qrs_height", "sdnn_ms", "noise_rms")),
    Measure("shape_other", "Other change", "signal",
            "What is locked to the beat, and follows neither breathing, heart rate nor drift. "
            "0 means that none stands out of the noise.", "causes.other", "size", ("qrs_height",)),
    Measure("shape_other_high", "Other change, upper limit", "signal",
            "The upper end of its 95% interval.", "causes.other_high", "size",
            ("noise_rms", "qrs_height")),
    Measure("noise_rms", "Noise", "signal",
            "The root mean square of all that is not locked to the heartbeat, except for baseline "
            "wander.",
            "shape.noise_rms", "size"),
    Measure("qrs_height", "QRS height", "signal",
            "The height of the mean QRS complex, from its lowest to its highest point.",
            "shape.qrs_height", "size"),
    Measure("t_amplitude", "T amplitude", "signal",
            "The mean beat's T peak above the baseline, with its sign.", "qt.t_amplitude"),
    Measure("pr_ms", "PR", "ms", "The mean beat's PR interval, from P onset to QRS onset.",
            "beats.intervals.pr_ms"),
    Measure("qrs_ms", "QRS", "ms", "The mean beat's QRS duration.",
            "beats.intervals.qrs_ms"),
    Measure("qt_ms", "QT", "ms", "The mean QT of the used beats.", "qt.qt_ms"),
    Measure("qtc_ms", "QTc", "ms", "QT divided by the cube root of the mean RR in seconds "
            "(Fridericia's formula).", "qt.qtc_ms"),
    Measure("sdqt_ms", "SDQT", "ms", "The SD of QT. It includes the change that follows RR.",
            "qt.sdqt_ms", "size", ("noise_rms", "sdnn_ms", "t_amplitude")),
    Measure("sdqt_noise_ms", "SDQT of noise alone", "ms",
            "The SDQT that this record's noise would give if QT did not change.",
            "qt.sdqt_noise_ms", "size", ("noise_rms", "t_amplitude")),
    Measure("sdqt_net_ms", "Net SDQT", "ms",
            "SDQT without the part that noise gives: √(SDQT² − noise²), or 0 if that is negative.",
            "qt.sdqt_net_ms", "size", ("sdnn_ms",)),
    Measure("qt_stv_ms", "QT short-term variability", "ms",
            "The short-term variability of QT: its mean absolute change from one beat to the next, "
            "divided by √2.",
            "qt.qt_stv_ms", "size", ("noise_rms", "sdnn_ms", "t_amplitude")),
    Measure("qtvi", "QTVI", "log₁₀",
            "The QT variability index: log₁₀((SDQT / mean QT)² / (SD HR / mean HR)²). It is "
            "taken over the whole record, while published values are of about five minutes.",
            "qt.qtvi", "number", ("noise_rms", "sdnn_ms", "t_amplitude")),
    Measure("noise_sd", "Noise SD", "signal",
            "The paper's σ̂: the root of the median variance of the wavelet coordinates. It "
            "understates coloured noise.", "variability.noise_sd", "size"),
    Measure("total_variability", "Total variability", "signal",
            "The beat-to-beat SD, as a root mean square over the cycle. It includes artefacts and "
            "noise, also with `adjust`.", "variability.total", "size", _ALL_THREE),
    *(Measure(f"variability_{wave.lower()}", f"{label} variability", "signal",
              f"Total variability over the {wave} window.", f"variability.by_wave.{wave}", "size",
              _ALL_THREE)
      for wave, label in {"P": "P-wave", "QRS": "QRS", "ST": "ST", "T": "T-wave"}.items()),
    Measure("breathing_rate_per_min", "Breathing rate", "1/min",
            "The breathing rate, from the ECG or from the channel `respiration`.",
            "rhythms.breathing.rate_per_min"),
    Measure("alternans_k_score", "Alternans K-score", "",
            "How far T-wave alternans stands above the noise in the spectrum, in SDs.",
            "rhythms.alternans.k_score"),
    Measure("alternans_voltage_uv", "Alternans voltage", "µV",
            "The size of the alternans. It is empty unless the unit is mV.",
            "rhythms.alternans.voltage", "size",
            ("noise_rms", "t_amplitude"), _microvolts),
    Measure("alternans_present", "Alternans", "",
            "Whether the alternans is beyond chance, and large enough to count.",
            "rhythms.alternans.present", "flag"),
)

COMPONENT_MEASURES = (
    Measure("pc_J_sd", "PCJ SD", "signal",
            "The component's size at one SD, as a root sum of squares over the cycle. It grows "
            "with the root of `n_points`.", "components.J", "size", _ALL_THREE,
            lambda curve, _: np.linalg.norm(curve)),
    Measure("pc_J_rms", "PCJ RMS", "signal",
            "The same size as a root mean square, which can be compared with `total_variability`.",
            "components.J", "size", _ALL_THREE, lambda curve, _: np.sqrt(np.mean(curve**2))),
    Measure("pc_J_explained_variance_ratio", "PCJ share of the variance", "0 to 1",
            "The component's share of the beats' variance.", "fit.explained_variance_ratio.J"),
    Measure("pc_J_p_value", "PCJ p-value", "0 to 1",
            "The chance of so strong a component in noise that is not locked to the heartbeat.",
            f"{_PROFILE}.p_value"),
    Measure("pc_J_stability", "PCJ stability", "0 to 1",
            "How well two interleaved halves of the record agree on it. This needs 16 beats.",
            f"{_PROFILE}.stability"),
    *(Measure(f"pc_J_{key}", f"PCJ {key} share", "0 to 1",
              f"The share of the component that is {name}.", f"{_PROFILE}.artefacts.{key}")
      for key, name in ARTEFACT_NAMES.items()),
    Measure("pc_J_verdict", "PCJ verdict", "",
            "What the component is: `artefact`, `noise`, `heart rate`, `drift`, `breathing` or "
            "`unexplained`.",
            "verdicts.J.verdict", "text"),
)

#: These are of several leads at once. Their paths start from a `LeadsAnalysis`.
JOINT_MEASURES = tuple(
    replace(one, name=f"joint_{one.name}", label=f"Joint {one.label.replace('Net', 'net')}",
            meaning=f"`{one.name}`, measured in all leads at once.",
            path=one.path.removeprefix("beats."))
    for one in MEASURES if "qt" in one.name or one.path.startswith("beats.intervals.")
)

#: These are of a whole study or recording, so no one analysis has them.
POOLED_MEASURES = (
    Measure("cohort_J_sd", "Cohort mode J SD", "signal",
            "In a study: the record's SD along a cohort mode.", "", "size", _ALL_THREE),
    Measure("pc_J_similarity", "PCJ similarity", "0 to 1",
            "In windows: the cosine with the earlier windows' component in that place.", ""),
)
# fmt: on

_BY_NAME = {
    measure.name: measure
    for measure in MEASURES + JOINT_MEASURES + COMPONENT_MEASURES + POOLED_MEASURES
}
_DTYPES = {"number": float, "size": float, "count": "Int64", "flag": "boolean"}


def measure_named(name: str) -> Measure | None:
    """Return the measure that a column holds, such as `pc_2_sd`, if it holds one."""
    if number := re.search(r"_([1-9][0-9]*)_", name):
        general = _BY_NAME.get(name.replace(number[0], "_J_", 1))
        return general and general.numbered(number[1])
    return None if "_J_" in name else _BY_NAME.get(name)


def record_measures(analysis: Any) -> dict[str, Any]:
    """Return the measures of an `Analysis` that belong to no component."""
    return {measure.name: measure.of(analysis)[0] for measure in MEASURES}


def component_measures(analysis: Any, index: int) -> dict[str, Any]:
    """Return one component's measures, by their names without `pc_J_`."""
    return {m.name.removeprefix("pc_J_"): m.of(analysis, index)[0] for m in COMPONENT_MEASURES}


def flat_row(own: dict[str, Any], components: list[dict[str, Any]]) -> dict[str, Any]:
    """Join a record's measures with those of its components."""
    numbered = enumerate(components, start=1)
    return own | {f"pc_{j}_{name}": value for j, one in numbered for name, value in one.items()}


def missing_reasons(result: Any, among: tuple[Measure, ...] = MEASURES) -> dict[str, str]:
    """Return why each measure that is missing could not be measured."""
    return {m.name: reason for m in among if (reason := m.of(result)[1])}


def measures_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Return rows as a table in which a measure has its own type, even where it is empty."""
    table = pd.DataFrame(rows)
    kinds = {name: measure.kind for name in table if (measure := measure_named(name))}
    return table.astype({name: _DTYPES[kind] for name, kind in kinds.items() if kind in _DTYPES})


def reference_table() -> str:
    """Return the table of docs/outputs.md, in Markdown."""
    rows = (f"| `{m.name}` | {m.unit} | {m.meaning} |\n" for m in _BY_NAME.values())
    return f"| column | unit | meaning |\n|---|---|---|\n{''.join(rows)}"


def write_reference(page: Path) -> None:
    """Renew the first table under "Measures" in docs/outputs.md."""
    before, heading, section = page.read_text(encoding="utf-8").partition("\n## Measures\n")
    section = re.sub(r"(?m)(^\|.*\n)+", lambda _: reference_table(), section, count=1)
    page.write_text(before + heading + section, encoding="utf-8")
