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
_PROFILE = "diagnostics.components.J"

# fmt: off
MEASURES = (
    Measure("lead", "Lead", "", "The lead's name.", "beats.recording.lead", "text"),
    Measure("fs", "Sampling rate", "Hz", "Its sampling rate.", "beats.recording.fs"),
    Measure("unit", "Unit", "", "The unit of its signal.", "beats.recording.unit", "text"),
    Measure("n_detected", "Beats found", "beats", "Found.", "beats.n_detected", "count"),
    Measure("n_used", "Beats used", "beats", "Analysed.", "beats.n_used", "count"),
    Measure("heart_rate_bpm", "Heart rate", "bpm",
            "From the median RR interval of the used beats.", "variability.heart_rate_bpm"),
    Measure("sdnn_ms", "SDNN", "ms", "The SD of the RR intervals before the used beats.",
            "shape.sdnn_ms", "size"),
    Measure("shape_variability", "Shape variability", "signal",
            "The beat-to-beat change that noise, preprocessing, RR and drift do not explain, as a "
            "root mean square over the cycle. 0 means that none stands out of the noise.",
            "shape.variability", "size", ("qrs_height",)),
    Measure("shape_variability_low", "Shape variability, lower limit", "signal",
            "The lower end of its 95% interval.", "shape.low", "size", ("qrs_height",)),
    Measure("shape_variability_high", "Shape variability, upper limit", "signal",
            "The upper end, which allows for what the noise could hide.", "shape.high", "size",
            ("noise_rms", "qrs_height")),
    Measure("shape_variability_p", "P-wave shape variability", "signal",
            "The same over the P window.", "shape.by_wave.p", "size", ("qrs_height",)),
    Measure("shape_variability_qrs", "QRS shape variability", "signal",
            "The same over the QRS window.", "shape.by_wave.qrs", "size", ("qrs_height",)),
    Measure("shape_variability_stt", "ST-T shape variability", "signal",
            "The same over the ST and T windows.", "shape.by_wave.stt", "size",
            ("qrs_height", "t_amplitude")),
    *(Measure(f"shape_variability_{wave}_high", f"{label} shape variability, upper limit", "signal",
              f"The upper end of the 95% interval of `shape_variability_{wave}`.",
              f"shape.by_wave_high.{wave}", "size", ("noise_rms", "qrs_height"))
      for wave, label in {"p": "P-wave", "qrs": "QRS", "stt": "ST-T"}.items()),
    Measure("relative_shape_variability", "Relative shape variability", "0 to 1",
            "`shape_variability` / `qrs_height`, so free of gain.", "shape.relative", "size",
            ("qrs_height",)),
    Measure("shape_drift", "Shape drift", "signal",
            "The slow change that was set aside.", "shape.drift", "size", ("qrs_height",)),
    Measure("noise_rms", "Noise", "signal",
            "What is not locked to the heartbeat, whatever its colour, without baseline wander.",
            "shape.noise_rms", "size"),
    Measure("qrs_height", "QRS height", "signal",
            "Of the mean beat, from its lowest to its highest point.", "shape.qrs_height", "size"),
    Measure("t_amplitude", "T amplitude", "signal",
            "The mean beat's T peak above the baseline, with its sign.", "qt.t_amplitude"),
    Measure("qt_ms", "QT", "ms", "The mean QT of the used beats.", "qt.qt_ms"),
    Measure("qtc_ms", "QTc", "ms", "That over the cube root of the mean RR in seconds "
            "(Fridericia's formula).", "qt.qtc_ms"),
    Measure("sdqt_ms", "SDQT", "ms", "The SD of QT. It includes the change that follows RR.",
            "qt.sdqt_ms", "size", ("noise_rms", "sdnn_ms", "t_amplitude")),
    Measure("sdqt_noise_ms", "SDQT of noise alone", "ms",
            "The SDQT that this record's noise would give if QT did not change.",
            "qt.sdqt_noise_ms", "size", ("noise_rms", "t_amplitude")),
    Measure("sdqt_net_ms", "Net SDQT", "ms",
            "SDQT less its noise floor, in quadrature, and at least 0.",
            "qt.sdqt_net_ms", "size", ("sdnn_ms",)),
    Measure("qt_stv_ms", "QT short-term variability", "ms",
            "The mean absolute change of QT between adjacent beats, over √2.",
            "qt.qt_stv_ms", "size", ("noise_rms", "sdnn_ms", "t_amplitude")),
    Measure("qtvi", "QTVI", "log₁₀",
            "The QT variability index: log₁₀((SDQT / mean QT)² / (SD HR / mean HR)²).",
            "qt.qtvi", "number", ("noise_rms", "sdnn_ms", "t_amplitude")),
    Measure("noise_sd", "Noise SD", "signal",
            "The paper's σ̂: the root of the median variance of the wavelet coordinates. It "
            "understates coloured noise.", "variability.noise_sd", "size"),
    Measure("total_variability", "Total variability", "signal",
            "The beat-to-beat SD, as a root mean square over the cycle. It includes artefacts and "
            "noise, also with `adjust`.", "variability.total", "size", _ALL_THREE),
    *(Measure(f"variability_{wave.lower()}", f"{label} variability", "signal",
              f"The same over the {wave} window.", f"variability.by_wave.{wave}", "size",
              _ALL_THREE)
      for wave, label in {"P": "P-wave", "QRS": "QRS", "ST": "ST", "T": "T-wave"}.items()),
    Measure("breathing_rate_per_min", "Breathing rate", "1/min",
            "Derived from the QRS complex.", "rhythms.breathing.rate_per_min"),
    Measure("alternans_k_score", "Alternans K-score", "",
            "Spectral T-wave alternans, in SDs of the noise band.", "rhythms.alternans.k_score"),
    Measure("alternans_voltage_uv", "Alternans voltage", "µV",
            "Its size. Empty unless the unit is mV.", "rhythms.alternans.voltage", "size",
            ("noise_rms", "t_amplitude"), _microvolts),
    Measure("alternans_present", "Alternans", "",
            "Whether it is beyond chance, and large enough to count.",
            "rhythms.alternans.present", "flag"),
)

COMPONENT_MEASURES = (
    Measure("pc_J_sd", "PCJ SD", "signal",
            "The SD of the scores on the unit vector: the component's root sum of squares. It "
            "grows with √`n_points`.", "components.J", "size", _ALL_THREE,
            lambda curve, _: np.linalg.norm(curve)),
    Measure("pc_J_rms", "PCJ RMS", "signal",
            "`pc_J_sd` / √`n_points`, on the scale of `total_variability`.",
            "components.J", "size", _ALL_THREE, lambda curve, _: np.sqrt(np.mean(curve**2))),
    Measure("pc_J_explained_variance_ratio", "PCJ share of the variance", "0 to 1",
            "Its share of the matrix's variance.", "fit.explained_variance_ratio.J"),
    Measure("pc_J_p_value", "PCJ p-value", "0 to 1",
            "The chance of so strong a component in noise that is not locked to the heartbeat.",
            f"{_PROFILE}.p_value"),
    Measure("pc_J_stability", "PCJ stability", "0 to 1",
            "Its agreement between interleaved halves of the record. It needs 16 beats.",
            f"{_PROFILE}.stability"),
    *(Measure(f"pc_J_{key}", f"PCJ {key} share", "0 to 1", f"The share of it that is {name}.",
              f"{_PROFILE}.artefacts.{key}")
      for key, name in ARTEFACT_NAMES.items()),
    Measure("pc_J_verdict", "PCJ verdict", "",
            "`artefact`, `noise`, `heart rate`, `drift`, `breathing` or `unexplained`.",
            "verdicts.J.verdict", "text"),
)

#: These are of a whole study or recording, so no one analysis has them.
POOLED_MEASURES = (
    Measure("cohort_J_sd", "Cohort mode J SD", "signal",
            "In a study: the record's SD along a cohort mode.", "", "size", _ALL_THREE),
    Measure("pc_J_similarity", "PCJ similarity", "0 to 1",
            "In windows: the cosine with the earlier windows' component in that place.", ""),
)
# fmt: on

_BY_NAME = {measure.name: measure for measure in MEASURES + COMPONENT_MEASURES + POOLED_MEASURES}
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


def missing_reasons(analysis: Any) -> dict[str, str]:
    """Return why each measure that is missing could not be measured."""
    return {m.name: reason for m in MEASURES if (reason := m.of(analysis)[1])}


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
