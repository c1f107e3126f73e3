"""Analysing one record of a study, in whichever process is given it, unless that is done already.

A record's stamp is written after its result, so a result without a matching stamp is never taken
as done.
"""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgspca import _version
from ecgspca.errors import InputError
from ecgspca.io import Source, open_source
from ecgspca.io.annotations import annotation_file
from ecgspca.results import dispatch
from ecgspca.settings import Settings
from ecgspca.storage.folders import written_files
from ecgspca.storage.saving import check_destination
from ecgspca.storage.study import digest, read_stamp, state_path, write_curves, write_stamp
from ecgspca.study.outcomes import RowNeeds, outcome_of, record_curves


@dataclass(frozen=True, slots=True)
class Task:
    """One record to analyse into `study_folder`/`place`, such as records/007.

    Attributes
    ----------
    row : RowNeeds or None
        If given, the record gets no folder.
    neighbours : str
        From `describe_folder`, for the folder that the source lies in.
    """

    source: str
    settings: Settings
    study_folder: Path
    place: str
    report: bool
    row: RowNeeds | None
    neighbours: str
    version: str

    @property
    def folder(self) -> Path:
        """The record's result folder."""
        return self.study_folder / self.place

    @property
    def stamp(self) -> Path:
        """The file that vouches for the result. That of a row says nothing about a folder."""
        return state_path(self.study_folder, self.place, ".row" if self.row else ".json")

    @property
    def key(self) -> str:
        """A hash of all that decides the result, apart from the content of files."""
        settings = self.settings.model_dump(mode="json")
        return digest([self.source, settings, self.row, self.version])


def finished_outcome(task: Task) -> dict[str, Any]:
    """Return the outcome of an earlier run, if that is plainly still right. No source is read."""
    stamp = _matching_stamp(task)
    is_right = (
        stamp.get("neighbours") == task.neighbours  # A file that has appeared may be a sidecar.
        and all(_state(Path(file["path"])) == file["state"] for file in stamp["inputs"])
    )
    return stamp["outcome"] if is_right else {}


def analyze_record(task: Task) -> dict[str, Any]:
    """Analyse and save a record, unless its files' content is as before, and return its outcome."""
    _check_worker(task)
    source, stamp = open_source(task.source, task.settings), _matching_stamp(task)
    # Before reading, so that a file that changes during the analysis is seen to have changed.
    inputs = _inputs(source, task.settings, stamp.get("inputs", []))
    run = digest([task.key, [file["sha256"] for file in inputs]])
    if not stamp or stamp["outcome"]["run"] != run:
        result = dispatch.analyze_any(source, task.settings)
        outcome = outcome_of(result, task.row) | {"credit": source.info.credit, "run": run}
        if not task.row and not task.stamp.exists():
            _check_free(task.folder, source)
        # An empty stamp says that the folder is this study's, and that it is not finished.
        write_stamp(task.stamp, {})
        files = [] if task.row else _save(result, task)
        write_curves(record_curves(result, task.row), task.study_folder, task.place)
        stamp = {"key": task.key, "report": task.report, "outcome": outcome, "files": files}
        stamp["outputs"] = _outputs(task, files)
    write_stamp(task.stamp, stamp | {"inputs": inputs, "neighbours": task.neighbours})
    return stamp["outcome"]


def describe_folder(folder: str) -> str:
    """Return a hash of the names in a folder, or "" for none on this machine."""
    try:
        return digest(sorted(os.listdir(folder))) if Path(folder).is_absolute() else ""  # noqa: PTH208
    except (OSError, ValueError):
        return ""


def describe_outputs(folder: Path, files: Iterable[Path]) -> str:
    """Return a hash of a result folder's summary, and of the sizes of its files."""
    return digest([[_state(file)[:1] for file in files], _sha256(folder / "summary.json")])


def _save(result: dispatch.AnyResult, task: Task) -> list[str]:
    # The pages are then drawn inside the folder, and learn the record's name from it.
    task.folder.mkdir(parents=True, exist_ok=True)
    result.save(task.folder, report=task.report, overwrite=True)
    return written_files(task.folder)


def _outputs(task: Task, names: list[str]) -> str:
    """Only the run's own files count, so that pages that are drawn later cause no new analysis."""
    curves = state_path(task.study_folder, task.place, ".npz")
    if task.row:
        return digest(_state(curves)[:1])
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


def _inputs(source: Source, settings: Settings, earlier: list[Any]) -> list[dict[str, Any]]:
    """Describe the files that decide a result. One that is untouched keeps its `earlier` hash."""
    files = list(source.files())
    if settings.annotations is not None:
        files.append(annotation_file(settings.annotations, source))
    if settings.corrections is not None:
        files.append(Path(settings.corrections))
    hashes = {(file["path"], *file["state"]): file["sha256"] for file in earlier}

    def described(file: Path) -> dict[str, Any]:
        state = _state(file)
        sha256 = hashes.get((str(file), *state)) or _sha256(file)
        return {"path": str(file), "state": state, "sha256": sha256}

    return [described(file) for file in files]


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
