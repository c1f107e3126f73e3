"""Checking a study, and running it: what is missing, in parallel, and then the whole."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from ecgspca import _version
from ecgspca._util.files import safe_name
from ecgspca._util.running import Progress
from ecgspca.beats import named_annotations, named_corrections
from ecgspca.io import open_source
from ecgspca.results.study import StudyResult
from ecgspca.storage.folders import written_files
from ecgspca.storage.loading import load
from ecgspca.storage.study import (
    RECORDS,
    STATE,
    claimed,
    digest,
    read_stamp,
    save_study,
    write_stamp,
)
from ecgspca.study.config import Config, Study, inspect_config, read_study, refuse
from ecgspca.study.outcomes import row_needs
from ecgspca.study.pools import Failure, Pool, describe_error, open_pool
from ecgspca.study.records import Record
from ecgspca.study.synthesis import synthesize
from ecgspca.study.worker import (
    Task,
    analyze_record,
    describe_folder,
    describe_outputs,
    finished_outcome,
)
from ecgspca.study.writing import resolved_config

# Enough to show that a file decodes, and that the lead, the rate and the start exist.
_SAMPLE_S = 1.0
# What the tests, the figures and the page would otherwise import at their first use.
_LATE_IMPORTS = (
    "scipy.stats", "jinja2", "fontTools.subset", "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
)  # fmt: skip


def check_study(config: Config) -> tuple[str, ...]:
    """Check a study's config, and open every source.

    Parameters
    ----------
    config : str, path or dict
        As for `run_study`.

    Returns
    -------
    tuple of str
        Warnings that would not stop a run.

    Raises
    ------
    InputError
        One, which lists every problem with its key or row.
    """
    study, problems = inspect_config(config)
    for record in study.records:
        try:
            _check_source(record)
        except Exception as error:
            problems.refuse(describe_error(error), record.where)
    refuse(study, problems)
    return study.warnings


def run_study(
    config: Config,
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Analyse all records of a study, compare its groups and conditions, and write its folder.

    A rerun does only what is missing or has changed. A record that cannot be analysed becomes a
    `failed` row with the reason, and the rest finish.

    Parameters
    ----------
    config : str, path or dict
        A TOML file, or a dict with the same keys, in which `records` may be a DataFrame.
    out : str or path, optional
        The study's folder. Named after the config, under results/, if not given.
    jobs : int, optional
        Records to analyse at once. One for each core, or each Dask worker, if not given.
        The results do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler to run on. Its workers must see the same files.
    progress : callable, optional
        Called with the name of a stage, the work done in it, and its total.

    Returns
    -------
    StudyResult

    Raises
    ------
    InputError
        If the config has problems, or `out` holds another result.
    """
    study = read_study(config)
    name = study.path.stem if study.path else safe_name(study.options.name)
    folder = Path(Path("results", name) if out is None else out).expanduser().resolve()
    report_progress = progress or (lambda *_: None)
    options, sources = study.options, [record.source for record in study.records]
    models = ["models.csv"] if options.covariates or options.predictors else []
    with (
        open_pool(jobs, scheduler) as pool,
        claimed(folder, options.name, study.path, sources, models),
    ):
        outcomes = _analyze_records(study, folder, pool, report_progress)
        pool.close()
        _finish(study, outcomes, folder, report_progress)
    return load(folder)


def _check_source(record: Record) -> None:
    settings = record.settings
    source = open_source(record.source, settings)
    one = None if settings.several_leads else settings.lead
    for lead in settings.lead if isinstance(settings.lead, tuple) else [one]:
        source.read(lead, settings.start, _SAMPLE_S)
    named_annotations(source, settings)
    named_corrections(source, settings)


def _tasks(study: Study, folder: Path) -> list[Task]:
    row = None if study.options.record_results else row_needs(study)
    neighbours = cache(describe_folder)
    return [
        Task(
            source=record.source,
            settings=record.settings,
            study_folder=folder,
            place=f"{RECORDS}/{record.folder}",
            report=study.options.record_reports and not row,
            row=row,
            neighbours=neighbours(str(Path(record.source).parent)),
            version=_version.__version__,
        )
        for record in study.records
    ]


def _analyze_records(
    study: Study, folder: Path, pool: Pool, progress: Progress
) -> list[dict[str, Any]]:
    tasks = _tasks(study, folder)
    outcomes = [_interned(finished_outcome(task)) for task in tasks]
    missing = [index for index, outcome in enumerate(outcomes) if not outcome]
    done = len(tasks) - len(missing)
    progress("Records", done, len(tasks))
    with ThreadPoolExecutor(1) as meanwhile:
        for place, outcome in pool.run(analyze_record, [tasks[index] for index in missing]):
            failed = isinstance(outcome, Failure)
            outcomes[missing[place]] = {"error": outcome.reason} if failed else _interned(outcome)
            done += 1
            progress("Records", done, len(tasks))
            if done == len(tasks) - len(missing) + 1:  # By now the workers have been forked.
                meanwhile.submit(_report)
    return outcomes


def _interned(value: Any) -> Any:
    """Let all outcomes share their names and words, which would be half of their memory."""
    if isinstance(value, dict):
        return {sys.intern(name): _interned(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_interned(item) for item in value]
    return sys.intern(value) if type(value) is str else value


def _report() -> ModuleType:
    """Import what ends a study. That takes seconds, which are best spent while workers run."""
    for name in _LATE_IMPORTS:
        import_module(name)
    from ecgspca.report import study

    return study


def _finish(study: Study, outcomes: list[dict[str, Any]], folder: Path, progress: Progress) -> None:
    """Write the study's own files, unless they are there already for these very outcomes.

    The list of outcomes is emptied: in a large study, the tables need its memory.
    """
    path, config = folder / STATE / "finished.json", resolved_config(study)
    runs = [outcome.get("run") or outcome["error"] for outcome in outcomes]
    pages = [
        (folder / RECORDS / record.folder / "report.html").exists() for record in study.records
    ]
    key = digest([config, study.warnings, runs, pages, _version.__version__])

    def stamp() -> dict[str, Any]:
        files = (folder / name for name in written_files(folder))
        return {"key": key, "outputs": describe_outputs(folder, files)}

    if read_stamp(path) == stamp():
        outcomes.clear()
        return
    report = _report()
    result = synthesize(study, outcomes, folder, progress)
    progress("Report", 0, 1)
    path.unlink(missing_ok=True)
    result = replace(result, methods=report.methods_paragraph(study, result, outcomes))
    outcomes.clear()
    save_study(result, config, report.write_study_report)
    write_stamp(path, stamp())
    progress("Report", 1, 1)
