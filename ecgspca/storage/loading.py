"""Reading a saved folder back."""

import json
import os
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from ecgspca._util.text import natural_order
from ecgspca._version import __version__
from ecgspca.errors import InputError
from ecgspca.results.base import FORMAT_VERSION
from ecgspca.results.leads import LeadsAnalysis
from ecgspca.results.record import STAGES, Analysis
from ecgspca.storage.codec import read_arrays
from ecgspca.storage.folders import Locate, read_whole
from ecgspca.storage.study import read_saved_study


def load(folder: str | os.PathLike[str]) -> Any:
    """Open a saved result, of this version or any earlier one. The recording is not needed.

    Parameters
    ----------
    folder : str or path
        A folder that `save`, `run_study` or the command line wrote. It is only read.

    Returns
    -------
    Analysis, WindowsAnalysis, LeadsAnalysis or StudyResult
        Whichever was saved, with the numbers that it was saved with.

    Raises
    ------
    InputError
        If the folder holds no result, a damaged one, or one from a later version.
    """
    path = Path(folder).expanduser()
    return read_whole(path, lambda locate: _explained(path, locate))


def _explained(folder: Path, locate: Locate) -> Any:
    """Read a folder, and turn whatever goes wrong into a plain message."""
    if not locate("summary.json").is_file():
        raise InputError(
            f"{folder} holds no finished result: it has no summary.json. If a run was "
            "interrupted, run it again."
        )
    summary: Any = {}
    try:
        summary = json.loads(locate("summary.json").read_bytes())
        if summary["format_version"] <= FORMAT_VERSION:
            return _read(folder, summary, locate)
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        # A later version may add a setting or a field without raising the format version.
        if not _is_later(summary):
            raise InputError(
                f"The result in {folder} is damaged or incomplete ({type(error).__name__}: "
                f"{error}). Copy the whole folder again, or rerun the analysis."
            ) from error
    raise InputError(
        f"{folder} was saved by a later ecgspca than this one, {__version__}. To open it, upgrade "
        "ecgspca."
    )


def _is_later(summary: Any) -> bool:
    with suppress(KeyError, TypeError):
        return natural_order(summary["versions"]["ecgspca"]) > natural_order(__version__)
    return False


def _read(folder: Path, summary: dict[str, Any], locate: Locate) -> Any:
    if summary["kind"] == "study":
        return read_saved_study(folder, summary, locate)
    if summary["kind"] == "leads":
        analyses = {
            lead: _record(read_arrays(locate(f"{name}/arrays.npz")))
            for lead, name in summary["folders"].items()
        }
        # Formats 1 and 2 have nothing of all leads at once.
        joint = read_arrays(locate("arrays.npz")) if "joint_qt_ms" in summary else {}
        return LeadsAnalysis.restored(summary, analyses, joint)
    parts = read_arrays(locate("arrays.npz"))
    return parts["windows"] if summary["kind"] == "windows" else _record(parts)


def _record(parts: dict[str, Any]) -> Analysis:
    analysis = Analysis(parts["beats"], parts["versions"])
    vars(analysis).update({name: parts[name] for name in ("beats", *STAGES) if name in parts})
    return analysis
