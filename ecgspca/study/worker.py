"""Analysing one record of a study, in whichever process is given it, unless that is done already.

A record's stamp is written after its result, so a result without a matching stamp is never taken
as done.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgspca import _version
from ecgspca._util.files import json_ready
from ecgspca.beats import corrected_counts
from ecgspca.errors import InputError
from ecgspca.io import Source, open_source
from ecgspca.io.annotations import annotation_file
from ecgspca.results import dispatch
from ecgspca.results.leads import LeadsAnalysis
from ecgspca.results.record import Analysis
from ecgspca.results.windows import WindowsAnalysis
from ecgspca.settings import Settings
from ecgspca.storage.folders import written_files
from ecgspca.storage.saving import check_destination
from ecgspca.storage.study import (
    RecordCurves,
    digest,
    read_stamp,
    state_path,
    write_curves,
    write_stamp,
)

_AnyResult = Analysis | WindowsAnalysis | LeadsAnalysis


@dataclass(frozen=True, slots=True)
class Task:
    """One record to analyse into `study_folder`/`place`, such as records/007."""

    source: str
    settings: Settings
    study_folder: Path
    place: str
    report: bool
    version: str

    @property
    def folder(self) -> Path:
        """The record's result folder."""
        return self.study_folder / self.place

    @property
    def stamp(self) -> Path:
        """The file that vouches for the result."""
        return state_path(self.study_folder, self.place, ".json")

    @property
    def key(self) -> str:
        """A hash of all that decides the result, apart from the content of files."""
        return digest([self.source, self.settings.model_dump(mode="json"), self.version])


def finished_outcome(task: Task) -> dict[str, Any]:
    """Return the outcome of an earlier run, if that is plainly still right. No source is read."""
    stamp = _matching_stamp(task)
    is_right = stamp and all(_state(Path(f["path"])) == f["state"] for f in stamp["inputs"])
    return stamp["outcome"] if is_right else {}


def analyze_record(task: Task) -> dict[str, Any]:
    """Analyse and save a record, unless only its files' times changed, and return its outcome."""
    _check_worker(task)
    source = open_source(task.source, task.settings)
    # Before reading, so that a file that changes during the analysis is seen to have changed.
    inputs = [
        {"path": str(file), "state": _state(file), "sha256": _sha256(file)}
        for file in _input_files(source, task.settings)
    ]
    run = digest([task.key, [file["sha256"] for file in inputs]])
    stamp = _matching_stamp(task)
    if not stamp or stamp["outcome"]["run"] != run:
        result = dispatch.analyze_any(source, task.settings)
        outcome = _outcome(result, source) | {"run": run}
        if not task.stamp.exists():
            _check_free(task.folder, source)
        # An empty stamp says that the folder is this study's, and that it is not finished.
        write_stamp(task.stamp, {})
        # The pages are then drawn inside it, and learn the record's name from it.
        task.folder.mkdir(exist_ok=True)
        result.save(task.folder, report=task.report, overwrite=True)
        write_curves(record_curves(result), task.study_folder, task.place)
        files = written_files(task.folder)
        stamp = {"key": task.key, "report": task.report, "outcome": outcome, "files": files}
        stamp["outputs"] = _outputs(task, files)
    write_stamp(task.stamp, stamp | {"inputs": inputs})
    return stamp["outcome"]


def record_curves(result: _AnyResult) -> RecordCurves:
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
    return RecordCurves(
        round(moments.n_samples), moments.mean, time_ms, moments.root, profile, overlay_of(result)
    )


def overlay_of(result: _AnyResult) -> np.ndarray:
    """Return a result's mean beat and PC1: of its first lead, or its window with the median PC1."""
    result = _one_lead(result)
    if isinstance(result, Analysis):
        return np.array([result.mean, result.components[0]])
    sizes = np.linalg.norm(result.components[:, 0], axis=1)
    typical = np.argsort(sizes)[np.isfinite(sizes).sum() // 2]
    return np.array([result.means[typical], result.components[typical, 0]])


def describe_outputs(folder: Path, files: Iterable[Path]) -> str:
    """Return a hash of a result folder's summary, and of the sizes of its files."""
    return digest([[_state(file)[:1] for file in files], _sha256(folder / "summary.json")])


def _one_lead(result: _AnyResult) -> Analysis | WindowsAnalysis:
    return next(iter(result.analyses.values())) if isinstance(result, LeadsAnalysis) else result


def _outputs(task: Task, names: list[str]) -> str:
    """Only the run's own files count, so that pages that are drawn later cause no new analysis."""
    curves = state_path(task.study_folder, task.place, ".npz")
    return describe_outputs(task.folder, [curves, *(task.folder / name for name in names)])


def _matching_stamp(task: Task) -> dict[str, Any]:
    stamp = read_stamp(task.stamp)
    matches = (
        stamp.get("key") == task.key
        and (stamp["report"] or not task.report)
        and stamp["outputs"] == _outputs(task, stamp.get("files", []))
    )
    return stamp if matches else {}


def _check_worker(task: Task) -> None:
    if _version.__version__ != task.version:
        raise InputError(
            f"The worker has ecgspca {_version.__version__}, but the study runs {task.version}. "
            "Install the same version on every machine, and restart the workers or the notebook."
        )
    if not task.stamp.parent.is_dir():
        raise InputError(
            f"The worker cannot see {task.study_folder}. The study's folder and its recordings "
            "must have the same paths on every machine."
        )


def _check_free(folder: Path, source: Source) -> None:
    coming = {"source": source.info.label, "source_digest": source.digest}
    try:
        check_destination(folder, coming, overwrite=False)
    except InputError:
        raise InputError(
            f"{folder} holds something that this study did not write. Move it away, or give the "
            "record another id."
        ) from None


def _input_files(source: Source, settings: Settings) -> list[Path]:
    files = list(source.files())
    if settings.annotations is not None:
        files.append(annotation_file(settings.annotations, source))
    if settings.corrections is not None:
        files.append(Path(settings.corrections))
    return files


def _outcome(result: _AnyResult, source: Source) -> dict[str, Any]:
    """Return all that the study's own process needs to know of a result."""
    outcome: dict[str, Any] = {
        "measures": result.measures(),
        "warnings": " ".join(result.warnings),
        "credit": source.info.credit,
    }
    first = _one_lead(result)
    corrections = first.beats.corrections if isinstance(first, Analysis) else first.corrections
    if corrections is not None:
        outcome["corrected"] = corrected_counts(corrections)
    if isinstance(result, LeadsAnalysis):
        outcome["leads"] = result.table.rename(columns={"reason": "error"}).to_dict("records")
    return json_ready(outcome)


def _state(file: Path) -> list[int]:
    """Return a file's size and times, which are none if it is missing."""
    try:
        status = file.stat()
    except OSError:
        return []
    # A copy can keep the size and the time of modification, but not the time of change.
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _sha256(file: Path) -> str:
    """Return a file's hash, or "" if it cannot be read: whoever reads it next will say why."""
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return ""
