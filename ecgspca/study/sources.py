"""From a path, a pattern or a database in a study's config to the files that it means."""

import glob
import os
import re
from pathlib import Path

from ecgspca._util.text import natural_order
from ecgspca.errors import InputError
from ecgspca.io import find_records, list_records, record_path
from ecgspca.io.cells import TABLE_SUFFIXES
from ecgspca.io.physionet import Database, parse_source
from ecgspca.storage.study import is_output

_SCHEME = re.compile(r"(physionet|example):", re.IGNORECASE)


def located(text: str, folder: Path) -> Path:
    """Return the absolute path that `text` means in a file in `folder`, on any system."""
    path = folder / os.path.expanduser(text)  # noqa: PTH111 (Path's own raises for ~unknown)
    if "\\" in text and not os.path.lexists(path):
        path = folder / text.replace("\\", "/")
    return Path(os.path.realpath(path.parent), path.name)


def located_root(root: str, folder: Path) -> str:
    """Return `source_root` in full."""
    if _SCHEME.match(root):
        return root.rstrip("/")
    path = located(root, folder)
    if not path.is_dir():
        raise InputError(f"source_root = {root!r}: there is no folder {path}.")
    return str(path)


def located_table(text: str, folder: Path) -> tuple[Path, str | None] | None:
    """Return the table that `text` names, if it names one, and its folder if that is on PhysioNet.

    A table on PhysioNet is downloaded, like a record.
    """
    path, scheme = located(text, folder), _SCHEME.match(text)
    if path.suffix.lower() not in TABLE_SUFFIXES or _is_pattern(text, path):
        return None
    if scheme and scheme[1].lower() == "physionet":
        name, version, inner = parse_source(text[scheme.end() :])
        return Database(name, version).file(inner), text.rpartition("/")[0]
    if not path.is_file():
        raise InputError(f"There is no table {path}. Its path is relative to the config.")
    return path, None


def list_sources(text: str, folder: Path, root: str | None) -> list[str]:
    """Return each recording that a file, a folder, a pattern or a database stands for."""
    if root and not _SCHEME.match(text) and not Path(text).anchor and not text.startswith("~"):
        text = f"{root}/{text}"
        # Names under a database are taken for records, so that reading the list needs no network.
        if _SCHEME.match(root) and not text.endswith("/"):
            return [text]
    if scheme := _SCHEME.match(text):
        return list_records(text) if scheme[1].lower() == "physionet" else [text]
    path = located(text, folder)
    if os.path.isdir(path):  # noqa: PTH112 (Path's own raises for a name that is too long)
        files = sorted((f for f in find_records(path) if not is_output(f)), key=natural_order)
    elif _is_pattern(text, path):
        files = _matches(text.replace("\\", "/"), folder)
    elif path.name == "RECORDS" and path.is_file():
        files = [Path(source) for source in list_records(path)]
    else:
        files = [path]
    if not files:
        raise InputError(f"There is no recording in {path}. A path is relative to its own file.")
    return [str(record_path(file)) for file in files]


def _is_pattern(text: str, path: Path) -> bool:
    literal = os.path.lexists(path) or os.path.lexists(f"{path}.hea")
    return bool(re.search(r"[*?]|\[.+\]", text)) and not literal


def _matches(pattern: str, folder: Path) -> list[Path]:
    """Return the recordings that a pattern matches: a WFDB record once, and no other file."""
    names = glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True)  # noqa: PTH111, PTH207
    files = {record_path(located(name, folder)) for name in names if (folder / name).is_file()}
    files = {file for file in files if not is_output(file)}
    if re.search(r"\.\w+$", pattern) is None or pattern.lower().endswith((".hea", ".dat")):
        parents = {file.parent for file in files}
        files &= {record_path(file) for parent in parents for file in find_records(parent)}
    return sorted(files, key=natural_order)
