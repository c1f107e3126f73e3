"""The pages of a result of any kind."""

from functools import partial
from pathlib import Path

from ecgspca._util.parallel import in_parallel
from ecgspca.errors import InputError
from ecgspca.report.leads_page import write_leads_report
from ecgspca.report.record_page import write_report
from ecgspca.report.review import write_review
from ecgspca.report.study import write_study_report
from ecgspca.report.windows_page import write_windows_report
from ecgspca.results.base import Result
from ecgspca.results.leads import LeadsAnalysis
from ecgspca.results.record import Analysis
from ecgspca.results.study import StudyResult
from ecgspca.results.windows import WindowsAnalysis
from ecgspca.storage.folders import staged_folder, written_files
from ecgspca.storage.loading import load


def write_pages(
    result: Result,
    folder: Path,
    start: float | None = None,
    duration: float | None = None,
    brief: bool = False,
) -> None:
    """Write a result's pages and figures. `start` and `duration` are the review page's stretch."""
    folder.mkdir(parents=True, exist_ok=True)
    if isinstance(result, Analysis):
        write_review(result, folder, start=start, duration=duration)
        write_report(result, folder, brief=brief)
    elif isinstance(result, LeadsAnalysis):
        own = [  # All the figures of every lead would double the wait.
            partial(write_pages, result[lead], folder / name, start, duration, brief=True)
            for lead, name in result.folders.items()
        ]
        in_parallel([partial(write_leads_report, result, folder), *own])
    elif isinstance(result, WindowsAnalysis):
        if (start, duration) != (None, None):
            raise InputError(
                "A result of windows keeps no signal, so it has no review page. Analyse that "
                "stretch on its own: ecgspca analyze SOURCE --start S --duration D."
            )
        write_windows_report(result, folder)


def redraw(folder: Path, start: float | None = None, duration: float | None = None) -> None:
    """Give a saved folder its pages, all or none, and leave its other files as they are."""
    folder = folder.expanduser().resolve()
    result, owner = load(folder), folder
    is_lead = folder.parent.name == "leads" and (folder.parents[1] / "leads.csv").is_file()
    if is_lead and not written_files(folder):
        owner = folder.parents[1]  # A lead's files are listed with those of all the leads.
    with staged_folder(owner, adding=True) as stage:
        if not isinstance(result, StudyResult):
            write_pages(result, stage / folder.relative_to(owner), start, duration)
        elif (start, duration) == (None, None):
            write_study_report(result, stage)
        else:
            raise InputError("A study has no review page. Name a record's folder, under records/.")
