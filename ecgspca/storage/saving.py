"""Writing a result folder."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgspca._util.files import write_csv, write_json
from ecgspca._util.parallel import in_parallel
from ecgspca.io import Recording
from ecgspca.results.base import Result
from ecgspca.results.leads import LeadsAnalysis
from ecgspca.results.record import Analysis
from ecgspca.results.windows import WindowsAnalysis
from ecgspca.storage.codec import parts_of, write_arrays
from ecgspca.storage.folders import check_owner, staged_folder
from ecgspca.storage.loading import load


def save(
    result: Result,
    out: str | os.PathLike[str],
    write_pages: Callable[[Path], None] | None,
    *,
    overwrite: bool,
) -> Path:
    """Write a result folder, whole or not at all, with the pages that `write_pages` adds."""
    folder, summary = Path(out).expanduser(), result.summary()
    check_destination(folder, summary, overwrite=overwrite, result=result)
    with staged_folder(folder) as stage:
        if isinstance(result, Analysis):
            _write_record(result, stage)
        elif isinstance(result, WindowsAnalysis):
            write_csv(result.table, stage / "windows.csv")
            write_arrays({"windows": result}, stage / "arrays.npz")
        elif isinstance(result, LeadsAnalysis):
            write_csv(result.table, stage / "leads.csv")
            write_arrays(result.parts(), stage / "arrays.npz")
            folders = result.folders.items()
            in_parallel([partial(_write_lead, result[lead], stage / own) for lead, own in folders])
        if write_pages:
            write_pages(stage)
        write_json(summary, stage / "summary.json")
    return folder


def check_destination(
    folder: Path, new: Mapping[str, Any], *, overwrite: bool, result: Result | None = None
) -> None:
    """Refuse a folder that cannot be written, or whose result is of another recording.

    `new` is the summary of the coming `result` or, before there is one, its `source` and
    `source_digest`.
    """

    def is_own(earlier: Mapping[str, Any]) -> bool:
        if earlier.get("source_digest") and new["source_digest"]:
            part, _, whole = earlier["source_digest"].partition("-")
            new_part, is_large, new_whole = new["source_digest"].partition("-")
            if part != new_part or (whole and new_whole):
                return (part, whole) == (new_part, new_whole)
            # Only parts of a large source were hashed, as format 2 always did.
            return not (is_large and result is not None and _has_changed(load(folder), result))
        if "source" not in earlier:
            return False
        # Format 1 has no digest. There a file is known by its path, and an array by its samples.
        if result is not None and (_origin(result).from_memory or not new["source_digest"]):
            return _same_samples(_origin(load(folder)), _origin(result))
        return len({Path(own["source"]).expanduser().resolve() for own in (earlier, new)}) == 1

    check_owner(
        folder,
        lambda earlier: overwrite or is_own(earlier),
        "That is another recording, or this one has changed since. Choose another folder, or "
        "replace the result with --overwrite (overwrite=True in Python).",
    )


def _origin(result: Any) -> Recording | WindowsAnalysis:
    if isinstance(result, LeadsAnalysis):
        return result.reference.recording
    return result.beats.recording if isinstance(result, Analysis) else result


def _has_changed(earlier: Any, result: Any) -> bool:
    """Tell whether two results that should share some samples, by their settings, differ there."""
    first, second = _origin(earlier), _origin(result)
    if isinstance(first, Recording) and isinstance(second, Recording):
        readings = {
            (own.lead, own.fs, each.settings.unit, each.settings.notch)
            for own, each in ((first, earlier), (second, result))
        }
        lag = round((second.start - first.start) * first.fs)
        should_agree = len(readings) == 1 and -len(second.signal) < lag < len(first.signal)
    else:
        should_agree = earlier.settings == result.settings and earlier.versions == result.versions
    return should_agree and not _same_samples(first, second)


def _same_samples(first: Recording | WindowsAnalysis, second: Recording | WindowsAnalysis) -> bool:
    """Compare two signals where they overlap. Windows keep no signal, but their mean beats."""
    if isinstance(first, Recording) and isinstance(second, Recording):
        early, late = sorted((first, second), key=lambda recording: recording.start)
        shared = early.signal[round((late.start - early.start) * early.fs) :][: len(late.signal)]
        return len(shared) > 0 and np.allclose(shared, late.signal[: len(shared)], equal_nan=True)
    if isinstance(first, WindowsAnalysis) and isinstance(second, WindowsAnalysis):
        same_shape = first.means.shape == second.means.shape
        return same_shape and np.allclose(first.means, second.means, equal_nan=True)
    return False


def _write_lead(analysis: Analysis, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    _write_record(analysis, folder)
    write_json(analysis.summary(), folder / "summary.json")


def _write_record(analysis: Analysis, folder: Path) -> None:
    beats = analysis.beats
    modes, used = analysis.modes, beats.table["used"].to_numpy()
    scores = _numbered("score", analysis.scores.T) | _numbered("mode", modes.scores.T.round(4))
    table = beats.table.join(pd.DataFrame(scores, index=beats.table.index[used]))
    write_csv(table, folder / "beats.csv")
    times = {"position": np.arange(len(analysis.mean)), "time_ms": beats.time_ms}
    for name, prefix, mean, curves in (
        ("components.csv", "pc", analysis.mean, analysis.components),
        ("modes.csv", "mode", modes.mean, modes.curves),
    ):
        write_csv(pd.DataFrame({**times, "mean": mean, **_numbered(prefix, curves)}), folder / name)
    write_arrays(parts_of(analysis), folder / "arrays.npz")


def _numbered(prefix: str, rows: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{prefix}_{number}": row for number, row in enumerate(rows, start=1)}
