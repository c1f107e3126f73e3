"""What a study takes from a record's result: its outcome, for the tables, and its curves."""

from typing import Any, NamedTuple

import numpy as np

from ecgspca._util.files import json_ready
from ecgspca.beats import corrected_counts
from ecgspca.results.dispatch import AnyResult
from ecgspca.results.leads import LeadsAnalysis
from ecgspca.results.measures import measure_named
from ecgspca.results.record import Analysis
from ecgspca.results.windows import WindowsAnalysis
from ecgspca.storage.study import RecordCurves
from ecgspca.study.config import Study


class RowNeeds(NamedTuple):
    """What the tables need of a record that has no folder, beyond one lead's own measures.

    Attributes
    ----------
    component_measures : tuple of str
        Such as `pc_1_sd`. Some of them cost more than all else.
    every_lead : bool
        Whether each of several leads is measured, and not only the first.
    covariance : bool
        For the cohort modes.
    """

    component_measures: tuple[str, ...]
    every_lead: bool
    covariance: bool


def row_needs(study: Study) -> RowNeeds:
    """Return what a study's comparisons, models and quality limits need of each record."""
    options = study.options
    components = {name for name in options.named if name.startswith("pc_") and measure_named(name)}
    by_lead = any(not name.startswith("joint_") for name in options.families)
    every_lead = by_lead or study.quality.max_noise_rms is not None
    return RowNeeds(tuple(sorted(components)), every_lead, options.has_cohort_modes)


def outcome_of(result: AnyResult, row: RowNeeds | None) -> dict[str, Any]:
    """Return a result's measures and warnings. Those of several `leads` are columns by name."""
    outcome: dict[str, Any] = {"measures": result.measures(), "warnings": " ".join(result.warnings)}
    first = _one_lead(result)
    corrections = first.beats.corrections if isinstance(first, Analysis) else first.corrections
    if corrections is not None:
        outcome["corrected"] = corrected_counts(corrections)
    if isinstance(result, LeadsAnalysis):
        outcome["leads"] = result.table.rename(columns={"reason": "error"}).to_dict("list")
    return json_ready(outcome)


def record_curves(result: AnyResult, row: RowNeeds | None = None) -> RecordCurves:
    """Return what the cohort needs of a result: of several leads, the first analysed one's."""
    result = _one_lead(result)
    if isinstance(result, WindowsAnalysis):
        time_ms = result.averaged(result.time_ms)
        profiles, profile = result.shape_profiles, None
        if profiles is not None and np.isfinite(profiles).any():
            profile = result.averaged(profiles)
    else:
        time_ms, profile = result.beats.time_ms, result.shape.profile
    moments = result.moments
    root = moments.root if row is None or row.covariance else moments.root[:0]
    overlay = overlay_of(result) if row is None else None
    return RecordCurves(round(moments.n_samples), moments.mean, time_ms, root, profile, overlay)


def overlay_of(result: AnyResult) -> np.ndarray:
    """Return a result's mean beat and PC1: of its first lead, or its window with the median PC1."""
    result = _one_lead(result)
    if isinstance(result, Analysis):
        return np.array([result.mean, result.components[0]])
    sizes = np.linalg.norm(result.components[:, 0], axis=1)
    typical = np.argsort(sizes)[np.isfinite(sizes).sum() // 2]
    return np.array([result.means[typical], result.components[typical, 0]])


def _one_lead(result: AnyResult) -> Analysis | WindowsAnalysis:
    if isinstance(result, LeadsAnalysis):
        return result.first or result[result.reference_lead]
    return result
