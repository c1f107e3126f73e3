"""A study's folder: its parts, one run in it at a time, and saving and reading its result."""

import hashlib
import json
import os
import shutil
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgspca._util.arrays import FloatArray
from ecgspca._util.files import write_csv, write_json
from ecgspca.errors import InputError
from ecgspca.results.base import FORMAT_VERSION
from ecgspca.results.study import CohortModes, StudyResult
from ecgspca.settings import read_toml
from ecgspca.storage.codec import decode, encode, read_arrays, write_arrays
from ecgspca.storage.folders import (
    Locate,
    check_files,
    check_owner,
    restore_interrupted,
    staged_folder,
    written_files,
)

RECORDS = "records"
#: What a rerun needs to know. Opening a saved study needs none of it.
STATE = ".ecgspca-study"
# These are checked before the records run, so that hours of work do not end in a refusal.
_FILES = (
    *("summary.json", "tables.json", "resolved_config.toml"),
    *("report.html", "review_list.html"),
    *("results.csv", "comparisons.csv", "by_patient.csv", "by_lead.csv", "cohort_modes.csv"),
    *("flow.csv", "characteristics.csv", "group_curves.csv"),
    *(
        f"figures/{name}.{suffix}"
        for name in ("groups", "conditions", "leads", "cohort_modes", "group_curves")
        for suffix in ("png", "pdf")
    ),
)
_FORMAT_1_TYPES = {"number": float, "count": "Int64", "text": str}


@dataclass(frozen=True, eq=False)
class RecordCurves:
    """What a record's worker hands over to the cohort, so that no beat is read or fitted again.

    Attributes
    ----------
    n : int
        The number of used beats.
    mean, time_ms : ndarray of shape (n_points,)
    root : ndarray of shape (rank, n_points)
        The beats' covariance is `root.T @ root`. It has no rows in a study without cohort modes.
    profile : ndarray of shape (n_points,) or None
        The shape variability along the cycle, where it could be measured.
    overlay : ndarray of shape (2, n_points) or None
        The mean beat and PC1 of the record's picture, which only a record with a folder has.
    """

    n: int
    mean: FloatArray
    time_ms: FloatArray
    root: FloatArray
    profile: FloatArray | None
    overlay: FloatArray | None


def state_path(folder: Path, record_folder: str, suffix: str) -> Path:
    """Return where a record's stamp or curves (".npz") lie in a study's folder."""
    return folder / STATE / f"{record_folder}{suffix}"


def write_curves(curves: RecordCurves | None, folder: Path, record_folder: str) -> None:
    """Save a record's curves, if it has any. The root has single precision, to halve the space."""
    path = state_path(folder, record_folder, ".npz")
    if curves is None:
        path.unlink(missing_ok=True)
    else:
        write_arrays(vars(curves) | {"root": curves.root.astype(np.float32)}, path)


def read_curves(folder: Path, record_folder: str) -> RecordCurves:
    """Read what `write_curves` saved."""
    return RecordCurves(**read_arrays(state_path(folder, record_folder, ".npz")))


def digest(content: Any) -> str:
    """Return a hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content).encode("ascii")).hexdigest()


def read_stamp(path: Path) -> dict[str, Any]:
    """Return a stamp's content, which is empty if the stamp is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def write_stamp(path: Path, content: dict[str, Any]) -> None:
    """Write a stamp whole or not at all."""
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    partial.write_text(json.dumps(content), encoding="ascii")
    partial.replace(path)


def record_name(folder: Path) -> str | None:
    """Return the name of the study's record whose folder this is, or lies in; None outside one."""
    own = folder.resolve()
    inside = (path for path in (own, *own.parents) if path.parent.name == RECORDS)
    return next((path.name for path in inside if (path.parents[1] / STATE).is_dir()), None)


def is_output(file: Path) -> bool:
    """Tell whether ecgspca wrote a file: a rerun must not take its own tables for recordings."""
    return file.name in written_files(file.parent) or any(
        (parent / STATE).is_dir() and {parent / RECORDS, parent / STATE} & set(file.parents)
        for parent in file.parents
    )


@contextmanager
def claimed(
    folder: Path, name: str, config: Path | None, sources: Iterable[str], more_files: Iterable[str]
) -> Iterator[None]:
    """Hold a folder for one run of a study, after refusing one that holds another result."""
    identity = {
        "name": name,
        "config": config and _relative(config, folder),
        "sources": sorted({digest(_relative(source, folder))[:12] for source in sources}),
    }
    owner = read_stamp(folder / STATE / "owner.json")
    if owner and not _same_study(owner, identity, folder):
        raise InputError(
            f"{folder} holds another study, {owner['name']!r}. Choose another folder, or delete "
            "that one if it is no longer needed."
        )

    def is_own(summary: dict[str, Any]) -> bool:
        if owner:  # Its summary may be damaged, and its name may have changed.
            return summary.get("kind", "study") == "study"
        return summary.get("kind") == "study" and summary.get("name") == name

    check_owner(folder, is_own, "Choose another folder.")
    files = [*_FILES, *more_files]
    if not owner:
        check_files(folder, files)
    try:
        (folder / STATE / RECORDS).mkdir(parents=True, exist_ok=True)
        write_stamp(folder / STATE / "owner.json", identity)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    with _locked(folder):
        restore_interrupted(folder)
        check_files(folder, files)
        _remove_leftovers(folder)
        try:
            yield
        finally:
            _remove_leftovers(folder)


def save_study(
    result: StudyResult, config: str, write_pages: Callable[[StudyResult, Path], None]
) -> None:
    """Write the tables, the resolved config and the pages, all or none."""
    modes = result.cohort_modes and vars(result.cohort_modes)
    # The CSV files are for people, who open and save them, and cannot tell 007 from 7.
    exact = {name: value for name, value in vars(result).items() if name != "folder"}
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": "study",
        "name": result.name,
        "n_records": len(result.results),
        "n_failed": result.n_failed,
        "n_excluded": result.n_excluded,
        "n_patients": result.results["patient"].nunique(),
        "cohort_mode_agreement": modes and modes["agreement"],
        **{name: exact[name] for name in ("measures", "methods", "warnings", "versions")},
    }
    with staged_folder(result.folder) as stage:
        for name, table in result.tables.items():
            write_csv(table, stage / name)
        _write_exact(exact | {"cohort_modes": modes}, stage / "tables.json")
        (stage / "resolved_config.toml").write_text(config, encoding="utf-8", errors="replace")
        write_pages(result, stage)
        write_json(summary, stage / "summary.json")


def read_saved_study(folder: Path, summary: dict[str, Any], locate: Locate) -> StudyResult:
    """Read the study of a folder whose format version has been checked."""
    text = locate("tables.json").read_text("utf-8")
    if summary["format_version"] == 1:
        parts = _format_1(json.loads(text), summary, locate)
    else:
        parts = decode(json.loads(text, object_hook=_read_column))
    modes = parts.pop("cohort_modes")
    return StudyResult(
        folder=folder.resolve(), cohort_modes=modes and CohortModes(**modes), **parts
    )


def _write_exact(parts: dict[str, Any], path: Path) -> None:
    """Write what `encode` gives, a column at a time, since lists take far more memory."""
    outline = {
        name: {"table": dict(part.items())} if isinstance(part, pd.DataFrame) else encode(part)
        for name, part in parts.items()
    }
    with path.open("w", encoding="ascii") as file:
        json.dump({"dict": outline}, file, default=encode, allow_nan=False, separators=(",", ":"))


def _read_column(node: dict[str, Any]) -> Any:
    """Decode a column as soon as it is parsed, for the same reason."""
    return decode(node) if node.keys() in ({"values", "type"}, {"cells", "type"}) else node


def _format_1(exact: dict[str, Any], summary: dict[str, Any], locate: Locate) -> dict[str, Any]:
    modes = exact.pop("cohort_modes", {})
    tables = {
        name: pd.DataFrame(
            {k: pd.Series(c["values"], dtype=_FORMAT_1_TYPES[c["type"]]) for k, c in table.items()}
        )
        for name, table in exact.items()
    }
    settings = {}
    with suppress(InputError):  # They are only shown, so the study opens without them.
        settings = read_toml(locate("resolved_config.toml")).get("settings", {})
    return {
        **{name: summary[name] for name in ("name", "methods", "versions")},
        **{name: tuple(summary[name]) for name in ("measures", "warnings")},
        **({"by_lead": None} | tables),
        "cohort_modes": {k: np.array(v) if isinstance(v, list) else v for k, v in modes.items()}
        or None,
        "settings": settings,
    }


def _relative(path: str | Path, folder: Path) -> str:
    """Relative, so that a project can be moved or copied with its results."""
    try:
        return os.path.relpath(path, folder) if Path(path).is_absolute() else str(path)
    except ValueError:  # On another Windows drive
        return str(path)


def _same_study(owner: dict[str, Any], identity: dict[str, Any], folder: Path) -> bool:
    if owner["config"] and owner["config"] == identity["config"]:
        return True
    config_moved = owner["config"] and not (folder / owner["config"]).exists()
    related = config_moved or set(owner["sources"]) & set(identity["sources"])
    return bool(related) and owner["name"] == identity["name"]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """SQLite has the standard library's only portable lock that a killed process gives up."""
    with closing(sqlite3.connect(folder / STATE / "lock", timeout=1)) as connection:
        try:
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            # Any other error is that of a file system without locks, as on some clusters.
            if error.sqlite_errorname == "SQLITE_BUSY":
                raise InputError(
                    f"Another run is working in {folder}. Wait for it, or stop it."
                ) from None
        yield


def _remove_leftovers(folder: Path) -> None:
    """Remove what killed workers were writing."""
    for pattern in (".ecgspca-new-*", f"{RECORDS}/.ecgspca-new-*", f"{RECORDS}/*/.ecgspca-new-*"):
        for stage in folder.glob(pattern):
            shutil.rmtree(stage, ignore_errors=True)
    for partial in (folder / STATE).rglob("*.partial"):
        partial.unlink(missing_ok=True)
