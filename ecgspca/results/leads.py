"""Several leads of one recording, analysed on one shared set of beats."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecgspca._util.files import json_ready, safe_name
from ecgspca._util.running import Progress, software_versions
from ecgspca._util.text import one_line
from ecgspca.beats import Beats, require_usable, shared_beats
from ecgspca.beats.advice import fewest_beats
from ecgspca.beats.beats import Intervals
from ecgspca.beats.waves import JointWaves, joint_waves
from ecgspca.errors import Caveat, InputError, kind_of
from ecgspca.io import Source, open_source
from ecgspca.io.lead_names import written_name
from ecgspca.measures.qt import QT, measure_joint_qt, usual_rr
from ecgspca.results.base import Result, framed, merged_warnings
from ecgspca.results.measures import JOINT_MEASURES, measures_table, missing_reasons
from ecgspca.results.record import WARNING_STAGES, Analysis, analyze_beats, complete
from ecgspca.settings import Settings, settings_with_config

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class LeadsAnalysis(Result):
    """The intervals of all leads at once, and one `Analysis` for each lead, on the same beats.

    `result["V5"]` gives a lead's analysis, by its name in any letter case. The joint measures and
    each lead's analysis are computed on first use.

    Attributes
    ----------
    leads : tuple of str
        Every lead that was asked for, in order.
    reference_lead : str
        The lead on which the beats were found.
    settings : Settings
    versions : dict
        The software that made this result.
    """

    leads: tuple[str, ...]
    reference_lead: str
    settings: Settings
    # The beats of each lead that has any, and each lead's analysis or failure once that is known.
    _beats: dict[str, Beats]
    _outcomes: dict[str, Analysis | str]
    versions: dict[str, str] = field(default_factory=software_versions)

    @classmethod
    def restored(
        cls, summary: dict[str, Any], analyses: dict[str, Analysis], parts: dict[str, Any]
    ) -> LeadsAnalysis:
        """Return a saved result, from its summary, its leads' folders and what `parts` gave."""
        result = cls(
            tuple(summary["leads"]),
            summary["reference_lead"],
            Settings(**summary["settings"]),
            {lead: analysis.beats for lead, analysis in analyses.items()} | parts.get("beats", {}),
            analyses | summary["failures"],
            summary["versions"],
        )
        if parts:
            vars(result).update(qt=parts["qt"], intervals=Intervals(**parts["intervals"]))
        return result

    def parts(self) -> dict[str, Any]:
        """Return what is saved besides the summary and the leads' own folders."""
        without_folder = {lead: b for lead, b in self.beats.items() if lead in self.failures}
        return {"qt": self.qt, "intervals": asdict(self.intervals), "beats": without_folder}

    @property
    def beats(self) -> dict[str, Beats]:
        """The beats of each lead that shows any. Their own marks are in `result[lead].beats`."""
        return {lead: self._beats[lead] for lead in self.leads if lead in self._beats}

    @property
    def reference(self) -> Beats:
        """The beats of `reference_lead`."""
        return self._beats[self.reference_lead]

    @cached_property
    def _joint(self) -> JointWaves:
        others = (beats for beats in self.beats.values() if beats is not self.reference)
        return joint_waves([self.reference, *others])

    @cached_property
    def qt(self) -> QT:
        """The QT interval, its variability and its noise floor, from all leads at once."""
        return measure_joint_qt(self._joint)

    @cached_property
    def intervals(self) -> Intervals:
        """The marks of the mean beat from all leads at once, with its PR and QRS."""
        return self._joint.beats.intervals

    def _outcome(self, lead: str) -> Analysis | str:
        if lead not in self._outcomes:
            try:
                self._outcomes[lead] = analyze_beats(self._beats[lead])
            except InputError as error:
                self._outcomes[lead] = one_line(error)
        return self._outcomes[lead]

    @property
    def first(self) -> Analysis | None:
        """The analysis of the first lead that has one. The later leads are not analysed for it."""
        return next((a for a in map(self._outcome, self.leads) if isinstance(a, Analysis)), None)

    @property
    def analyses(self) -> dict[str, Analysis]:
        """The `Analysis` of each lead that has one. None has, if the beats are too few for PCA."""
        return {lead: a for lead in self.leads if isinstance(a := self._outcome(lead), Analysis)}

    @property
    def failures(self) -> dict[str, str]:
        """For each other lead, the reason."""
        return {lead: why for lead in self.leads if isinstance(why := self._outcome(lead), str)}

    def __getitem__(self, lead: str) -> Analysis:
        alike = [name for name in self.leads if name.casefold() == str(lead).casefold()]
        if not alike:
            raise InputError(f"There is no lead {lead!r}. The leads: {', '.join(self.leads)}.")
        name = lead if lead in alike else alike[0]
        if isinstance(outcome := self._outcome(name), str):
            raise InputError(f"Lead {name} has no result: {outcome}")
        return outcome

    @property
    def table(self) -> pd.DataFrame:
        """One row of measures per lead, as in leads.csv."""
        rows = []
        for lead in self.leads:
            row = {"lead": lead, "status": "failed", "reason": self.failures.get(lead, "")}
            if lead in self.analyses:
                row |= self.analyses[lead].measures() | {"lead": lead, "status": "ok"}
            rows.append(row)
        return measures_table(rows)

    @property
    def folders(self) -> dict[str, str]:
        """Where each analysed lead's result lies in a saved folder, such as "leads/V5"."""
        names = _distinct(safe_name(lead) for lead in self.analyses)
        return {lead: f"leads/{name}" for lead, name in zip(self.analyses, names, strict=True)}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The failed leads, the joint QT's warnings, and the leads' own, each kind once."""
        return self.warnings_of(WARNING_STAGES)

    def warnings_of(self, stages: Iterable[str]) -> tuple[str, ...]:
        """Return the same, with only some stages of each lead's analysis."""
        stages = tuple(stages)
        by_lead = {lead: analysis.warnings_of(stages) for lead, analysis in self.analyses.items()}
        return self._merged(self.failures, by_lead) if by_lead else self.joint_warnings

    def _merged(
        self, failed: dict[str, str], by_lead: dict[str, tuple[str, ...]]
    ) -> tuple[str, ...]:
        def named(leads: list[str]) -> str:
            return "every lead" if len(leads) == len(self.leads) else ", ".join(leads)

        own = merged_warnings({written_name(lead): each for lead, each in by_lead.items()}, named)
        told = set(map(kind_of, self.qt.warnings))
        return (
            *(
                Caveat("failed_lead", f"Lead {written_name(lead)} was not analysed. {why}")
                for lead, why in failed.items()
            ),
            *self.qt.warnings,
            *(text for text in own if kind_of(text) not in told),
        )

    @property
    def joint_warnings(self) -> tuple[str, ...]:
        """The warnings that bear on `joint_measures`. No lead is analysed for them."""
        dead = {lead: str(self._outcomes[lead]) for lead in self.leads if lead not in self._beats}
        by_lead = {lead: b.recording.warnings + b.warnings for lead, b in self.beats.items()}
        warnings = list(self._merged(dead, by_lead))
        try:
            require_usable(self.reference)
        except InputError as error:
            text = f"The intervals were measured, but no lead's shape was analysed. {error}"
            warnings.insert(0, Caveat("intervals_only", text))
        return tuple(warnings)

    def joint_measures(self) -> dict[str, Any]:
        """Return the measures of all leads at once, as a flat row. No lead is analysed for them."""
        beats = self.reference
        before, after = beats.used_times()[1:]
        is_enough = beats.n_used >= fewest_beats(beats)
        shared = {
            "fs": beats.recording.fs,
            "n_detected": beats.n_detected,
            "n_used": beats.n_used,
            "heart_rate_bpm": 60 / (np.median([before, after]) if is_enough else usual_rr(beats)),
            "sdnn_ms": 1000 * before.std(ddof=1) if beats.n_used > 1 else None,
            "n_leads": len(self.leads),
            "n_leads_used": len(self._beats),
        }
        return json_ready(shared) | {m.name: m.of(self)[0] for m in JOINT_MEASURES}

    def measures(self) -> dict[str, Any]:
        """Return one flat row: the measures of the first analysed lead, and the joint ones."""
        own = self.first.measures() if self.first else {}
        return own | self.joint_measures() | own

    def summary(self) -> dict[str, Any]:
        """Return the content of summary.json."""
        complete(self.analyses.values())
        recording = self.reference.recording
        body = {
            "source": recording.source,
            "source_digest": recording.source_digest,
            "credit": recording.credit,
            "reference_lead": self.reference_lead,
            **self.joint_measures(),
            "reasons": missing_reasons(self, JOINT_MEASURES),
            "leads": self.leads,
            "folders": self.folders,
            "failures": self.failures,
        }
        return framed("leads", body, self.warnings, self.settings, self.versions)

    def plot(self) -> Figure:
        """Draw each lead's mean ± 2·PC1 in the 12-lead layout or, without any, the mean beats."""
        from ecgspca.plots import plot_leads, plot_mean_beats

        return plot_leads(self) if self.first else plot_mean_beats(self)

    def __repr__(self) -> str:
        return (
            f"LeadsAnalysis({self.reference.recording.source!r}, {len(self._beats)} of "
            f"{len(self.leads)} leads, {self.reference.n_used} beats)"
        )


def analyze_leads(
    source: Any, *, config: str | os.PathLike[str] | None = None, **settings: Any
) -> LeadsAnalysis:
    """Analyse several leads on one shared set of beats and R times.

    Parameters
    ----------
    source, config, **settings
        As for `analyze`. `lead` is a list of names or indices; every ECG lead if "all" or not
        given.

    Returns
    -------
    LeadsAnalysis
        A dead lead is reported in it, and does not stop the rest. A record with too few beats
        for PCA has its intervals, and no `analyses`.

    Raises
    ------
    InputError
        If the source or a setting cannot be used, or there are too few beats for any measure.
    """
    resolved = settings_with_config(config, settings)
    if resolved.lead is None:
        resolved = resolved.model_copy(update={"lead": "all"})
    return run_leads(open_source(source, resolved), resolved)


def run_leads(
    source: Source, settings: Settings, progress: Progress | None = None
) -> LeadsAnalysis:
    """Analyse the leads of an open source."""
    if settings.window is not None:
        raise InputError("Several leads cannot be analysed by window. Name one lead.")
    indices = _chosen_leads(source, settings)
    given = (source.info.leads[index].name or f"signal {index}" for index in indices)
    names = dict(zip(indices, _distinct(given), strict=True))
    reference, by_lead = shared_beats(source, indices, settings, progress)
    result = LeadsAnalysis(
        tuple(names.values()),
        names[reference],
        settings,
        {names[index]: beats for index, beats in by_lead.items() if isinstance(beats, Beats)},
        {names[index]: one_line(e) for index, e in by_lead.items() if isinstance(e, InputError)},
    )
    beats = result.reference
    if beats.n_used >= fewest_beats(beats) or result.intervals.qrs_ms is None:
        require_usable(beats)
    return result


def _chosen_leads(source: Source, settings: Settings) -> list[int]:
    if isinstance(settings.lead, tuple):
        indices = list(dict.fromkeys(source.lead_index(lead) for lead in settings.lead))
    elif settings.several_leads:
        indices = [index for index, lead in enumerate(source.info.leads) if lead.is_ecg]
    else:
        indices = [source.lead_index(settings.lead)]
    if not indices:
        names = ", ".join(lead.name or str(index) for index, lead in enumerate(source.info.leads))
        raise InputError(
            f"lead = {settings.lead!r} selects no ECG lead of {source.info.label}. "
            f"List the ones to analyse, from: {names}."
        )
    return indices


def _distinct(names: Iterable[str]) -> list[str]:
    """Number the repeats, also those that differ only in case, as some file systems need."""
    taken: dict[str, str] = {}
    for name in names:
        candidate, count = name, 1
        while candidate.casefold() in taken:
            count += 1
            candidate = f"{name}-{count}"
        taken[candidate.casefold()] = candidate
    return list(taken.values())
