"""Several leads of one recording, analysed on one shared set of beats."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ecgspca._util.files import safe_name
from ecgspca._util.running import Progress
from ecgspca._util.text import one_line
from ecgspca.beats import Beats, shared_beats
from ecgspca.errors import Caveat, InputError
from ecgspca.io import Source, open_source
from ecgspca.results.base import Result, framed, merged_warnings
from ecgspca.results.measures import measures_table
from ecgspca.results.record import Analysis, analyze_beats, complete
from ecgspca.settings import Settings, settings_with_config

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class LeadsAnalysis(Result):
    """One `Analysis` for each lead, all on the same beats and R times.

    `result["V5"]` gives a lead's analysis, by its name in any letter case.

    Attributes
    ----------
    leads : tuple of str
        Every lead that was asked for, in order.
    analyses : dict
        The `Analysis` of each lead that has one.
    failures : dict
        For each other lead, the reason.
    reference_lead : str
        The lead on which the beats were found.
    settings : Settings
    """

    leads: tuple[str, ...]
    analyses: dict[str, Analysis]
    failures: dict[str, str]
    reference_lead: str
    settings: Settings

    @classmethod
    def restored(
        cls, summary: dict[str, Any], analyses: dict[str, Analysis], parts: dict[str, Any]
    ) -> LeadsAnalysis:
        """Return a saved result, from its summary, its leads' folders and what `parts` gave."""
        leads, settings = tuple(summary["leads"]), Settings(**summary["settings"])
        return cls(leads, analyses, summary["failures"], summary["reference_lead"], settings)

    def parts(self) -> dict[str, Any]:
        """Return what is saved besides the summary and the leads' own folders."""
        return {}

    @property
    def reference(self) -> Beats:
        """The beats of `reference_lead`."""
        return self.analyses[self.reference_lead].beats

    def __getitem__(self, lead: str) -> Analysis:
        alike = [name for name in self.leads if name.casefold() == str(lead).casefold()]
        if not alike:
            raise InputError(f"There is no lead {lead!r}. The leads: {', '.join(self.leads)}.")
        name = lead if lead in alike else alike[0]
        if name in self.failures:
            raise InputError(f"Lead {name} has no result: {self.failures[name]}")
        return self.analyses[name]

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
        """The failed leads, and each doubt once, with the leads that it concerns."""
        failed = (
            Caveat("failed_lead", f"Lead {lead} was not analysed. {why}")
            for lead, why in self.failures.items()
        )
        by_lead = {lead: analysis.warnings for lead, analysis in self.analyses.items()}
        return (*failed, *merged_warnings(by_lead, ", ".join))

    def measures(self) -> dict[str, Any]:
        """Return one flat row: the measures of the first analysed lead, and the count of leads."""
        first = next(iter(self.analyses.values()))
        return first.measures() | {"n_leads": len(self.leads), "n_leads_used": len(self.analyses)}

    def summary(self) -> dict[str, Any]:
        """Return the content of summary.json."""
        complete(self.analyses.values())
        reference = self.analyses[self.reference_lead]
        body = {
            "source": reference.beats.recording.source,
            "source_digest": reference.beats.recording.source_digest,
            "credit": reference.beats.recording.credit,
            "reference_lead": self.reference_lead,
            "n_detected": reference.beats.n_detected,
            "n_used": reference.beats.n_used,
            "leads": self.leads,
            "folders": self.folders,
            "failures": self.failures,
        }
        return framed("leads", body, self.warnings, self.settings, reference.versions)

    def plot(self) -> Figure:
        """Draw each lead's mean ± 2·PC1 in the standard 12-lead layout."""
        from ecgspca.plots import plot_leads

        return plot_leads(self)

    def __repr__(self) -> str:
        beats = self.analyses[self.reference_lead].beats
        return (
            f"LeadsAnalysis({beats.recording.source!r}, {len(self.analyses)} of "
            f"{len(self.leads)} leads, {beats.n_used} beats)"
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
        A dead lead is reported in it, and does not stop the rest.

    Raises
    ------
    InputError
        If the source or a setting cannot be used, or no lead has usable beats.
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
    reference, beats_by_lead = shared_beats(source, indices, settings)
    analyses, failures = {}, {}
    for done, index in enumerate(indices, start=1):
        beats = beats_by_lead.pop(index)
        try:
            if isinstance(beats, InputError):
                raise beats
            analyses[names[index]] = analyze_beats(beats)
        except InputError as error:
            if index == reference:
                raise
            failures[names[index]] = one_line(error)
        if progress:
            progress("Leads", done, len(indices))
    return LeadsAnalysis(tuple(names.values()), analyses, failures, names[reference], settings)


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
