"""The stages in order: a source in, components out."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca._util.parallel import in_parallel
from ecgspca._util.running import software_versions
from ecgspca.beats import Beats, read_beats, require_usable
from ecgspca.beats.waves import with_waves
from ecgspca.components.fit import Fit, Rows, fit_components
from ecgspca.errors import Caveat, InputError
from ecgspca.io import open_source
from ecgspca.measures.effects import measure_effects
from ecgspca.measures.modes import Modes, measure_modes
from ecgspca.measures.profiles import Diagnostics, diagnose
from ecgspca.measures.qt import QT, measure_qt
from ecgspca.measures.rhythms import Rhythms, find_rhythms
from ecgspca.measures.shape import Causes, Shape, measure_causes, measure_shape
from ecgspca.measures.shares import ARTEFACTS
from ecgspca.measures.variability import Variability, measure_variability
from ecgspca.measures.verdicts import Verdict, judge
from ecgspca.pca.moments import Moments
from ecgspca.results import measures
from ecgspca.results.base import Result, framed
from ecgspca.settings import Settings, settings_with_config

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With fewer beats, a variance is uncertain by more than a quarter of its size.
FEW_BEATS = 30
#: The stages of an `Analysis` that are saved. One that an older folder lacks is computed on use.
STAGES = (
    "shape",
    "causes",
    "modes",
    "qt",
    "fit",
    "variability",
    "diagnostics",
    "rhythms",
    "verdicts",
    "effects",
)
#: Those that can warn. The others need not be computed for the warnings.
WARNING_STAGES = ("shape", "qt", "fit", "diagnostics", "rhythms")
# The slow ones, in two groups that take about equally long. This process takes the first task, so
# the model's comes first, and its large outcome need not be sent.
_OF_COMPONENTS = ("diagnostics",)
_OF_MODEL = ("beats", "shape", "causes", "modes", "qt", "rhythms", "effects")


def analyze(
    source: Any, *, config: str | os.PathLike[str] | None = None, **settings: Any
) -> Analysis:
    """Find how the beats of one ECG lead change in shape.

    Parameters
    ----------
    source : str, path or Recording
        A WFDB record or another ECG file, "physionet:mitdb/100" or "example:NAME"; also an
        array or Series with `fs`, or a `wfdb.Record`.
    config : str or path, optional
        A TOML file of settings. Keywords take precedence over it.
    **settings
        Any setting, such as `lead`, `start`, `duration`, `preset` or `adjust`.

    Returns
    -------
    Analysis

    Raises
    ------
    InputError
        If the source or a setting cannot be used, or fewer than 5 beats are usable.
    """
    resolved = settings_with_config(config, settings)
    if resolved.window is not None:
        raise InputError("analyze gives one result. With window, call analyze_windows.")
    if resolved.several_leads:
        raise InputError("analyze takes one lead. For several, call analyze_leads.")
    return analyze_beats(read_beats(open_source(source, resolved), resolved))


def analyze_beats(beats: Beats) -> Analysis:
    """Estimate the components of beats, by the settings that they were cut with."""
    require_usable(beats)
    analysis = Analysis(beats)
    _ = analysis.fit  # Beats that have no components are refused now, and not on first use.
    return analysis


def complete(analyses: Collection[Analysis]) -> None:
    """Compute the stages that are still missing, side by side."""
    # Each group fits the model anew, so one lead's are apart only if there are no other leads.
    groups = (
        [_OF_MODEL, _OF_COMPONENTS]
        if len(analyses) == 1
        else [(*_OF_MODEL, *_OF_COMPONENTS, "verdicts", "variability")]
    )
    tasks = [
        (analysis, missing)
        for analysis in analyses
        for stages in groups
        if (missing := [stage for stage in stages if stage not in vars(analysis)])
    ]
    outcomes = in_parallel([partial(_stages, *task) for task in tasks])
    for (analysis, _), outcome in zip(tasks, outcomes, strict=True):
        vars(analysis).update(outcome)


def _stages(analysis: Analysis, names: list[str]) -> dict[str, Any]:
    return {name: getattr(analysis, name) for name in names}


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Analysis(Result):
    """The beats of one lead, their components, and what those are made of.

    Amplitudes are in `beats.recording.unit`, which is mV where the source states a unit.
    Each stage but the fit is computed on first use.

    Attributes
    ----------
    versions : dict
        The software that made this result.
    """

    versions: dict[str, str]
    beats: Beats
    _rows: ClassVar[Rows]

    def __init__(self, beats: Beats, versions: dict[str, str] | None = None) -> None:
        vars(self).update(_rows=Rows(beats), versions=versions or software_versions())

    @cached_property  # type: ignore[no-redef]
    def beats(self) -> Beats:
        """The beat matrix, and the table of all detected beats with the marks of their waves."""
        cut = self._rows.beats
        return cut if cut.waves else with_waves(cut)

    @cached_property
    def shape(self) -> Shape:
        """The beat-to-beat change that noise, preprocessing, RR and drift do not explain."""
        return measure_shape(self._rows.model)

    @cached_property
    def causes(self) -> Causes:
        """How much of the change goes with breathing, with heart rate, and with neither."""
        return measure_causes(self._rows.model)

    @cached_property
    def modes(self) -> Modes:
        """The separate changes that stand above the noise, in true time, each with its cause."""
        return measure_modes(self._rows.model, self.beats)

    @cached_property
    def qt(self) -> QT:
        """The QT interval, its variability and its noise floor."""
        return measure_qt(self.beats, self._rows.model)

    @cached_property
    def fit(self) -> Fit:
        """The components, of the adjusted rows if `adjust` is set."""
        return fit_components(self._rows, adjust=self.settings.adjust)

    @cached_property
    def variability(self) -> Variability:
        """Beat-to-beat SD in all and by wave, the noise level and the heart rate."""
        return measure_variability(self._rows)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Artefact shares, significance and stability of each component; the variance budget."""
        return diagnose(self._rows, self.fit)

    @cached_property
    def rhythms(self) -> Rhythms:
        """Score spectra, derived breathing and T-wave alternans."""
        return find_rhythms(self._rows.model, self.fit)

    @cached_property
    def verdicts(self) -> tuple[Verdict, ...]:
        """What each component is, and whether it holds through the record."""
        return judge(self._rows.model, self.fit, self.diagnostics)

    @cached_property
    def effects(self) -> tuple[dict[str, float | None], ...]:
        """What +1 SD of each component does to QRS height, ST level, T amplitude and QT."""
        return measure_effects(self.beats, self.mean, self.components, self.scores)

    @property
    def settings(self) -> Settings:
        """The settings that were used."""
        return self._rows.beats.settings

    @property
    def mean(self) -> FloatArray:
        """The mean beat, of shape (n_points,)."""
        return self.fit.mean

    @property
    def components(self) -> FloatArray:
        """Shape (n_components, n_points), each at one SD: the overlay is mean ± 2 × a row."""
        return self.fit.components

    @property
    def scores(self) -> FloatArray:
        """Each used beat's place along each component, in SD: shape (n_used, n_components)."""
        return self.fit.scores

    @cached_property
    def pca(self) -> Any:
        """The fitted estimator."""
        from ecgspca.pca.estimators import as_estimator

        return as_estimator(self.fit.pca)

    @property
    def moments(self) -> Moments:
        """The mean and covariance that the components come from, and the number of used beats."""
        own = self._rows.adjusted if self.settings.adjust else self._rows.plain
        return replace(own, n_samples=self.beats.n_used)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every doubt about this result, in plain sentences."""
        return self.warnings_of(WARNING_STAGES)

    def warnings_of(self, stages: Iterable[str]) -> tuple[str, ...]:
        """Return the warnings about the recording, its beats and these stages."""
        beats = self.beats
        few = Caveat(
            "few_beats",
            f"Only {beats.n_used} beats were used. With fewer than {FEW_BEATS}, the components "
            "and their sizes are uncertain.",
        )
        return (
            *beats.recording.warnings,
            *beats.warnings,
            *([few] if beats.n_used < FEW_BEATS else []),
            *(text for stage in stages for text in getattr(getattr(self, stage), "warnings", ())),
        )

    def measures(self) -> dict[str, Any]:
        """Return the main numbers as one flat row, as a study's results.csv has them."""
        components = [measures.component_measures(self, j) for j in range(len(self.components))]
        return measures.flat_row(measures.record_measures(self), components)

    def summary(self) -> dict[str, Any]:
        """Return the content of summary.json."""
        complete([self])
        recording, own = self.beats.recording, measures.record_measures(self)
        breathing, alternans = self.rhythms.breathing, self.rhythms.alternans
        body = {
            "source": recording.source,
            "source_digest": recording.source_digest,
            "credit": recording.credit,
            "start": recording.start,
            "duration": recording.duration,
            **own,
            "reasons": measures.missing_reasons(self),
            "shape_variability_high_by_wave": self.shape.by_wave_high,
            "shape_bandwidth_hz": self.shape.bandwidth_hz,
            "waves": asdict(self.beats.waves) if self.beats.waves else None,
            "excluded": self.beats.excluded,
            "n_selected": self.fit.pca.fitted.get("n_selected_"),
            "variability_by_wave": self.variability.by_wave,
            "modes": self.modes.described(),
            "modes_reason": self.modes.reason,
            "components": [self._component(j) for j in range(len(self.components))],
            "variance_budget": self.diagnostics.budget,
            "breathing": {"rate_per_min": breathing.rate_per_min, "reason": breathing.reason},
            "alternans": {
                "present": alternans.present,
                "k_score": alternans.k_score,
                "voltage_uv": own["alternans_voltage_uv"],
                "voltage": alternans.voltage,
                "reason": alternans.reason,
            },
            "notes": recording.notes,
        }
        return framed("record", body, self.warnings, self.settings, self.versions)

    def _component(self, j: int) -> dict[str, Any]:
        profile, peak = self.diagnostics.components[j], np.argmax(np.abs(self.components[j]))
        own = measures.component_measures(self, j)
        return {
            **{name: value for name, value in own.items() if name not in ARTEFACTS},
            "peak": abs(self.components[j, peak]),
            "peak_time_ms": self.beats.time_ms[peak],
            "artefacts": profile.artefacts,
            "rr_correlation": profile.rr_correlation,
            "wave_energy": profile.wave_energy,
            **asdict(self.verdicts[j]),
            "effects": self.effects[j],
        }

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw mean ± 2·PC for each component or, into a given `ax`, for the first."""
        from ecgspca.plots import plot_summary

        return plot_summary(self, ax=ax)

    def explore(self) -> Any:
        """Return a notebook widget with a slider along each component (extra `notebook`)."""
        from ecgspca.report.display import explore

        return explore(self)

    def _repr_html_(self) -> str:
        from ecgspca.report.display import analysis_html

        return analysis_html(self)

    def __repr__(self) -> str:
        recording = self.beats.recording
        return (
            f"Analysis({recording.source!r}, lead={recording.lead!r}, {self.beats.n_used} of "
            f"{self.beats.n_detected} beats, {len(self.components)} components)"
        )
