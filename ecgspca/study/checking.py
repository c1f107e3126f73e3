"""Checking a study without running it."""

from ecgspca.io import open_source
from ecgspca.io.annotations import read_annotations
from ecgspca.study.config import Config, inspect_config, refuse
from ecgspca.study.pools import describe_error
from ecgspca.study.records import Record

# Enough to show that a file decodes, and that the lead, the rate and the start exist.
_SAMPLE_S = 1.0


def check_study(config: Config) -> tuple[str, ...]:
    """Check a study's config, and open every source.

    Parameters
    ----------
    config : str, path or dict
        As for `run_study`.

    Returns
    -------
    tuple of str
        Doubts that would not stop a run.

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
            problems.append(f"{record.where}: {describe_error(error)}")
    refuse(study, problems)
    return study.warnings


def _check_source(record: Record) -> None:
    settings = record.settings
    source = open_source(record.source, settings)
    one = None if settings.several_leads else settings.lead
    for lead in settings.lead if isinstance(settings.lead, tuple) else [one]:
        source.read(lead, settings.start, _SAMPLE_S)
    if settings.annotations is not None:
        read_annotations(settings.annotations, source)
