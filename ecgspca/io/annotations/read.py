"""Finding the file that the `annotations` setting names, and reading it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ecgspca.errors import InputError
from ecgspca.io.annotations.marks import Annotations
from ecgspca.io.annotations.table_file import read_table_file
from ecgspca.io.annotations.wfdb_file import is_wfdb_annotation, read_wfdb_file

if TYPE_CHECKING:
    from ecgspca.io.source import Source

_EXTENSION = re.compile(r"\.?([\w-]+)")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_RECORD_SUFFIXES = (".hea", ".dat", ".mat", ".edf", ".bdf")


def annotation_file(spec: str | os.PathLike[str], source: Source) -> Path:
    """Return the local file that `spec` names: an extension of `source`, or a path."""
    text = os.fspath(spec).strip()
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path's own raises for ~$beats.xlsx)
    extension = _EXTENSION.fullmatch(text)
    if extension and (extension[1] in source.info.annotations or not path.is_file()):
        return source.annotation_path(extension[1])
    if not path.is_file():
        raise InputError(
            f"There is no annotation file {path}. In annotations, give the path of a WFDB "
            "annotation file or of a CSV file of times, or an extension such as atr."
        )
    return path


def read_annotations(spec: str | os.PathLike[str], source: Source) -> Annotations:
    """Read the beats that are marked for a recording.

    Parameters
    ----------
    spec : str or path
        An extension of the record's own annotation file, such as "atr", or the path of a WFDB
        annotation file, or of a table with a column `time_s` and, optionally, `onset_s`,
        `label` and `used`.
    source : Source
        The recording that the marks belong to.

    Returns
    -------
    Annotations
        Beats only, in time order, in seconds from the start of the recording.
    """
    path = annotation_file(spec, source)
    try:
        annotations = _read(path, source)
    except OSError as error:
        raise InputError(f"Cannot read the annotations in {path}: {error.strerror}.") from None
    duration = source.info.duration
    if duration is not None and annotations.times_s[0] >= source.origin + duration:
        raise InputError(
            f"The first beat in {path} is at {annotations.times_s[0]:g} s, but the recording "
            f"lasts {duration:g} s. Give its own annotations, in seconds from its start."
        )
    return annotations


def _read(path: Path, source: Source) -> Annotations:
    leads = [lead for lead in source.info.leads if lead.is_ecg] or source.info.leads
    rates = {lead.fs for lead in leads}
    signal_fs = rates.pop() if len(rates) == 1 else None
    suffix = path.suffix.lower()
    if suffix in _TABLE_SUFFIXES:
        return read_table_file(path, signal_fs)
    if suffix in _RECORD_SUFFIXES or not is_wfdb_annotation(path.read_bytes()):
        raise InputError(
            f"{path} is not a WFDB annotation file, or it is cut off. In annotations, give a "
            "whole one (such as 100.atr), or a table of times whose name ends in .csv."
        )
    return read_wfdb_file(path, _headers(path, source), signal_fs)


def _headers(path: Path, source: Source) -> Iterator[Path]:
    """Yield the headers that may give the annotations' rate, their own first."""
    yield path.with_suffix(".hea")
    yield from (file for file in source.files() if file.suffix == ".hea")
