"""The recordings that a RECORDS list names, on disk or on PhysioNet.

A line that names no recording is returned like any other. It fails when it is opened, as one row
of a study, and so neither stops the rest nor vanishes.
"""

import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from ecgspca._util.text import natural_order
from ecgspca.errors import InputError
from ecgspca.io.contents import reading
from ecgspca.io.download import NotFound
from ecgspca.io.formats import find_records, format_named, record_path
from ecgspca.io.physionet import Database, RemoteFolder, is_record_name, parse_source
from ecgspca.io.text import decode
from ecgspca.io.wfdb_header import Folder, LocalFolder, inside, read_header

_LIST = "RECORDS"
#: How MIMIC names segments. Such headers are looked at last, when most are known as segments.
_LIKE_SEGMENT = re.compile(r".*_(\d{4}|layout)")


def list_records(source: str | os.PathLike[str]) -> list[str]:
    """Return a source for each record of a RECORDS list and its nested lists, without segments.

    Parameters
    ----------
    source : str or path
        The path of a RECORDS file, or a database or a folder of it: "physionet:mitdb",
        "physionet:mitdb/1.0.0", "physionet:ptb-xl/records500". A single record on PhysioNet is
        returned as it is.

    Returns
    -------
    list of str
        Paths, or such as "physionet:mitdb/1.0.0/100".
    """
    text = os.fspath(source).strip()
    scheme, colon, rest = text.partition(":")
    with reading(text):
        if colon and scheme.lower() == "physionet":
            return _remote(rest) or [text]
        return list(dict.fromkeys(map(str, _local(Path(text), set()))))


def _entries(listing: Path) -> list[str]:
    lines = decode(listing.read_bytes(), listing).split("\n")
    return list(dict.fromkeys(filter(None, map(str.strip, lines))))


def _without_segments(names: list[str], folder: Folder) -> list[str]:
    """Return those of a folder's records that are no segment of another.

    Only a header without a signal file of its own name is read, since each may be a download.
    """
    segments: set[str] = set()
    files = set(folder.names("")) if len(names) > 1 else set()
    for name in sorted(names, key=lambda name: bool(_LIKE_SEGMENT.fullmatch(name))):
        has_signals = format_named(name) or files & {f"{name}.dat", f"{name}.mat"}
        if len(names) > 1 and name not in segments and not has_signals:
            with suppress(InputError, ValueError, OSError):  # Opening the record will report it.
                header = read_header(folder.path(f"{name}.hea"))
                segments |= {segment for segment, _ in header.segments} - {name}
    return [name for name in names if name not in segments]


def _local(listing: Path, seen: set[str]) -> Iterator[Path]:
    seen.add(os.path.realpath(listing.parent))
    paths = []
    for entry in _entries(listing):
        words = [listing.parent / word for word in entry.split()]
        paths += words if all(map(_exists, words)) else [listing.parent / entry]
    for parent, group in groupby(paths, key=lambda path: path.parent):
        names = [path.name for path in group]
        with suppress(OSError, ValueError):  # There is no such folder.
            names = _without_segments(names, LocalFolder(parent))
        for path in (parent / name for name in names):
            if not os.path.isdir(path) or _exists(f"{path}.hea"):  # noqa: PTH112 (see _exists)
                yield path
            elif os.path.realpath(path) not in seen:
                if (path / _LIST).is_file():
                    yield from _local(path / _LIST, seen)
                else:
                    yield from [record_path(file) for file in find_records(path)] or [path]


def _exists(path: Path | str) -> bool:
    # Not Path.exists, which raises for a line that is too long for a name.
    return os.path.lexists(path) or os.path.lexists(f"{path}.hea")


def _remote(text: str) -> list[str]:
    """Return the records of a database or of a folder; none if `text` names neither."""
    is_folder = text.endswith("/")
    try:
        name, version, folder = parse_source(text)
        is_folder = is_folder or not folder
        database = Database(name, version)
        if not is_folder and _is_record(database, folder):
            return []
        paths = _in_folder(database, folder)
    except InputError:
        if is_folder:
            raise
        return []  # Opening it as a record will report it.
    if is_folder and not paths:
        raise InputError(
            f"PhysioNet's {database} lists no record{f' in {folder}' if folder else ''}. Check "
            "the name and the version on the database's page."
        )
    return [f"physionet:{database}/{path}" for path in paths]


def _is_record(database: Database, path: str) -> bool:
    if database.sha256(path) or database.sha256(f"{path}.hea"):
        return True
    if database.paths(path):
        return False
    return bool(format_named(path) or RemoteFolder(database, "").first_of(f"{path}.hea"))


def _in_folder(database: Database, folder: str) -> list[str]:
    """Go by the folder's own list, else by the lists above it, else by the checksums' names."""
    paths: list[str] = []
    for start in dict.fromkeys([folder, ""]):
        with suppress(NotFound):
            paths = paths or list(_listed(database, start, folder))
    if folder and not paths:
        files = sorted(filter(is_record_name, database.paths(folder)), key=natural_order)
        paths = [file.removesuffix(".hea") for file in files]
    kept = []
    for parent, group in groupby(dict.fromkeys(paths), key=lambda path: path.rpartition("/")[0]):
        names = [path.rpartition("/")[2] for path in group]
        names = _without_segments(names, RemoteFolder(database, parent))
        kept += [f"{parent}/{name}" if parent else name for name in names]
    return kept


def _listed(database: Database, folder: str, within: str) -> Iterator[str]:
    """Yield the records of a folder's list. An entry that ends in "/" has a list of its own."""
    for entry in _entries(database.file(posixpath.join(folder, _LIST))):
        try:
            path = inside(folder, entry, database)
        except InputError:
            if folder.startswith(within):
                yield posixpath.join(folder, entry).removesuffix("/")
            continue
        is_wanted = not within or f"{path}/".startswith(f"{within}/")
        if not entry.endswith("/"):
            # Two names may be fused on one line, of which the second lies in the folder.
            if is_wanted or (f"{within}/" in path and not _is_record(database, path)):
                yield path
        elif len(path) > len(folder) and (is_wanted or within.startswith(f"{path}/")):
            try:
                yield from _listed(database, path, within)
            except NotFound:  # Without a list, the folder holds the record of its own name.
                if is_wanted:
                    yield posixpath.join(path, posixpath.basename(path))
