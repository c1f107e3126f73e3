"""What a study takes from a record's result: its outcome, for the tables, and its curves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgspca._util.files import json_ready
from ecgspca.beats import corrected_counts
from ecgspca.model.design import MIN_BEATS
from ecgspca.results.dispatch import AnyResult
from ecgspca.results.leads import LeadsAnalysis
from ecgspca.results.measures import MEASURES, measure_named
from ecgspca.results.record import STAGES, Analysis
from ecgspca.results.windows import WindowsAnalysis
from ecgspca.storage.study import RecordCurves
from ecgspca.study.config import Study
from ecgspca.study.tables import DESCRIPTIVE, declared, is_joint

_OWN = tuple(measure.name for measure in MEASURES)
# What the tests and the quality limits read of each lead, beside the measures that are named.
_OF_EACH_LEAD = (
    *("fs", "unit", "n_detected", "sdqt_ms", *DESCRIPTIVE),
    *(name for name in _OWN if name.endswith("_high")),
)
_FIRST_LEAD_ONLY = (
    f"With under {MIN_BEATS} usable beats, only the first lead was measured on its own. To compare "
    "the others too, name the study's measures."
)


class RowNeeds(NamedTuple):
    """What a study's tables need of a record that has no folder.

    Attributes
    ----------
    measures : tuple of str
        Of its lead, or the first of several. The components' measures cost the most, and are
        there only if the study names them. The others come with what describes every patient.
    of_each_lead : tuple of str
        Empty if nothing is compared or judged lead by lead.
    fewest_beats : int
        With fewer used beats, a record's first lead stands for it.
    covariance : bool
        For the cohort modes.
    """

    measures: tuple[str, ...]
    of_each_lead: tuple[str, ...]
    fewest_beats: int
    covariance: bool


def row_needs(study: Study) -> RowNeeds:
    """Return what a study's comparisons, models and quality limits need of each record."""
    options, named = study.options, study.options.named
    components = sorted({name for name in named if name.startswith("pc_") and measure_named(name)})
    measures = (*_OWN, *(name for name in components if declared(name).path))
    is_judged = study.quality.max_noise_rms is not None
    is_by_lead = any(record.settings.several_leads for record in study.records) and (
        is_judged or not all(map(is_joint, options.families))
    )
    of_each_lead = [name for name in measures if is_by_lead and name in (*named, *_OF_EACH_LEAD)]
    # The default measures of single leads say little in a record too short for shape variability.
    fewest = 0 if is_judged or options.measures else MIN_BEATS
    return RowNeeds(measures, tuple(of_each_lead), fewest, options.has_cohort_modes)


def outcome_of(result: AnyResult, row: RowNeeds | None) -> dict[str, Any]:
    """Return a result's measures and warnings. Those of several `leads` are columns by name."""
    outcome: dict[str, Any] = {}
    if row is None or isinstance(result, WindowsAnalysis):
        measures, warnings = result.measures(), result.warnings
        if isinstance(result, LeadsAnalysis):
            outcome["leads"] = result.table.rename(columns={"reason": "error"}).to_dict("list")
    elif isinstance(result, Analysis):
        measures, warnings = _measured(result, row.measures), result.warnings_of(_done(result))
    else:
        measures = result.joint_measures() | _measured(result.first, row.measures)
        warnings = result.joint_warnings
        if result.reference.n_used < row.fewest_beats:
            warnings += (_FIRST_LEAD_ONLY,)
        elif row.of_each_lead:
            outcome["leads"] = _lead_columns(result, row.of_each_lead)
            warnings = result.warnings_of(_done(*result.analyses.values()))
    corrections = _corrections(result)
    if corrections is not None:
        outcome["corrected"] = corrected_counts(corrections)
    return json_ready(outcome | {"measures": measures, "warnings": " ".join(warnings)})


def _measured(analysis: Analysis | None, names: Sequence[str]) -> dict[str, Any]:
    """Return these measures, for which only the stages behind them are computed."""
    if analysis is None:
        return {}
    places = {name: int(name.split("_")[1]) - 1 if name not in _OWN else 0 for name in names}
    count = len(analysis.components)
    return {name: declared(name).of(analysis, j)[0] for name, j in places.items() if j < count}


def _lead_columns(result: LeadsAnalysis, names: Sequence[str]) -> dict[str, list[Any]]:
    analyses, failures = result.analyses, result.failures
    rows = [_measured(analyses.get(lead), names) for lead in result.leads]
    columns = {name: [row.get(name) for row in rows] for name in names}
    return {
        "lead": list(result.leads),
        "status": ["failed" if lead in failures else "ok" for lead in result.leads],
        "error": [failures.get(lead, "") for lead in result.leads],
        **{name: cells for name, cells in columns.items() if set(cells) != {None}},
    }


def _done(*analyses: Analysis) -> list[str]:
    """Return the stages that have been computed for all of these."""
    return [stage for stage in STAGES if all(stage in vars(analysis) for analysis in analyses)]


def _corrections(result: AnyResult) -> Any:
    if isinstance(result, WindowsAnalysis):
        return result.corrections
    return (result.reference if isinstance(result, LeadsAnalysis) else result.beats).corrections


def record_curves(result: AnyResult, row: RowNeeds | None = None) -> RecordCurves | None:
    """Return what the cohort needs of a result: of several leads, of the first analysed, if any."""
    lead = result.first if isinstance(result, LeadsAnalysis) else result
    if lead is None:
        return None
    if isinstance(lead, WindowsAnalysis):
        time_ms = lead.averaged(lead.time_ms)
        profiles, profile = lead.shape_profiles, None
        if profiles is not None and np.isfinite(profiles).any():
            profile = lead.averaged(profiles)
    else:
        time_ms, profile = lead.beats.time_ms, lead.shape.profile
    moments = lead.moments
    root = moments.root if row is None or row.covariance else moments.root[:0]
    overlay = overlay_of(lead) if row is None else None
    return RecordCurves(round(moments.n_samples), moments.mean, time_ms, root, profile, overlay)


def overlay_of(result: AnyResult) -> np.ndarray | None:
    """Return a result's mean beat and PC1: of its first lead, or its window with the median PC1."""
    lead = result.first if isinstance(result, LeadsAnalysis) else result
    if not isinstance(lead, WindowsAnalysis):
        return None if lead is None else np.array([lead.mean, lead.components[0]])
    sizes = np.linalg.norm(lead.components[:, 0], axis=1)
    typical = np.argsort(sizes)[np.isfinite(sizes).sum() // 2]
    return np.array([lead.means[typical], lead.components[typical, 0]])
