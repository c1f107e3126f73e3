"""PhysioNet's open databases, fetched file by file into the user's cache."""

import posixpath
import re
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ecgspca._util.running import Progress
from ecgspca.errors import Caveat, InputError, did_you_mean
from ecgspca.io import download
from ecgspca.io.contents import Contents
from ecgspca.io.download import CannotWrite, NotFound, Unreachable, cache_folder, locked, replacing
from ecgspca.io.formats import format_named, is_edf_name, open_single_file, open_wfdb
from ecgspca.io.wfdb_header import inside

_DATABASE = re.compile(r"[a-z0-9][a-z0-9_-]*")
_VERSION = re.compile(r"\d+(?:\.\d+){1,2}")
_HOW = "Write physionet:DATABASE/RECORD, such as physionet:mitdb/100 or physionet:mitdb/1.0.0/100."
_SUMS = "SHA256SUMS.txt"
_SUM_LINE = re.compile(r"([0-9a-fA-F]{64})\s+\*?(?:\./)?(.+)")
#: Holds the version that a name without one stands for.
_DEFAULT_VERSION = "default-version"
#: How often a cached file that the list lacks is reason to ask whether the list has grown.
_RECHECK_S = 3600


class Database:
    """One version of a database. Paths are relative to its root.

    Its list of checksums also tells which files there are, but never that one is not there:
    PhysioNet writes the list in place and in the background, and leaves symbolic links out.
    """

    def __init__(self, name: str, version: str | None, progress: Progress | None = None) -> None:
        self.name, self.version = name, version or _default_version(name)
        self._root = cache_folder() / name / self.version
        self._sums, self._progress = self._root / _SUMS, progress
        self._ready: set[str] = set()
        self._is_current = self._has_unverified = False
        #: The index, where the cache cannot be written to.
        self._in_memory: sqlite3.Connection | None = None
        if not self._sums.is_file():
            self._update_list()

    def __str__(self) -> str:
        return f"{self.name}/{self.version}"

    def names(self, folder: str, prefix: str = "") -> list[str]:
        """Return the listed files of a folder that start with `prefix`."""
        query = "SELECT name FROM files WHERE folder = ? AND name BETWEEN ? AND ?"
        return self._select(query, folder, prefix, f"{prefix}\U0010ffff")

    def paths(self, folder: str) -> list[str]:
        """Return the listed files in and below a folder."""
        query = "SELECT folder || '/' || name FROM files WHERE folder = ? OR folder BETWEEN ? AND ?"
        return self._select(query, folder, f"{folder}/", f"{folder}/\U0010ffff")

    def sha256(self, path: str) -> str | None:
        """Return a file's hash, or None if it is not listed."""
        query = "SELECT sha256 FROM files WHERE folder = ? AND name = ?"
        return next(iter(self._select(query, *posixpath.split(path))), None)

    def file(self, path: str) -> Path:
        """Return the copy of a file, checked if it is listed. A damaged one is fetched again."""
        path = inside("", path, f"the database {self}")
        if path not in self._ready:
            sha256 = self.sha256(path)
            is_new = self._fetch(path, sha256)
            if sha256 is None:
                self._recheck_list(is_new)
                if sha256 := self.sha256(path):
                    self._fetch(path, sha256)
            self._has_unverified |= sha256 is None
            self._ready.add(path)
        return self._root / path

    def warnings(self) -> Iterator[Caveat]:
        """Yield the doubt about the files that have been used so far, if there is one."""
        if self._has_unverified:
            text = (
                f"The checksums of {self} lack files of this record, which could not be verified."
                if self._list_size()
                else f"{self} publishes no checksums, so its files could not be verified."
            )
            yield Caveat("checksum", text)

    def _fetch(self, path: str, sha256: str | None) -> bool:
        target = self._root / path
        if download.is_intact(target, sha256):
            return False
        with locked(target):
            if not download.is_intact(target, sha256):  # Another worker may have been first.
                download.fetch_file(f"files/{self}/{path}", target, sha256, self._progress)
        return True

    def _list_size(self) -> int:
        return self._sums.stat().st_size if self._sums.is_file() else 0

    def _update_list(self) -> None:
        """Fetch the list, unless the cache has one that is as long as the server's."""
        address, is_renewal = f"files/{self}/{_SUMS}", self._sums.is_file()
        with suppress(NotFound), locked(self._sums):
            size = self._list_size()
            if not size or (is_renewal and download.fetch_size(address) != size):
                download.fetch_file(address, self._sums, None, self._progress)
        self._is_current = True

    def _recheck_list(self, is_online: bool) -> None:
        """Ask whether the list has grown. A cached file stays usable without a network."""
        with suppress(OSError, Unreachable, CannotWrite):
            is_old = self._sums.is_file() and time.time() - self._sums.stat().st_mtime > _RECHECK_S
            if is_online or is_old:
                self._sums.touch()  # An empty list says that the version exists, and has none.
                if not self._is_current:
                    self._update_list()

    def _select(self, query: str, *values: str) -> list[str]:
        if not (size := self._list_size()):
            return []
        index = self._root / f".index-{size}.sqlite"  # A list that has grown gets a new one.
        if self._in_memory is None:
            with suppress(sqlite3.Error):  # It is not there yet, or is damaged.
                return _rows(index, query, values)
            with suppress(sqlite3.Error, OSError, CannotWrite), locked(index):
                with suppress(sqlite3.Error):  # Another worker may have been first.
                    return _rows(index, query, values)
                for old in self._root.glob(".index-*.sqlite"):
                    old.unlink()
                with replacing(index) as new:
                    _indexed(self._sums, new).close()
                return _rows(index, query, values)
            self._in_memory = _indexed(self._sums, ":memory:")
        return [value for (value,) in self._in_memory.execute(query, values)]


def _indexed(sums: Path, target: Path | str) -> sqlite3.Connection:
    connection = sqlite3.connect(target, check_same_thread=False)
    connection.executescript(
        "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; "
        "CREATE TABLE files (folder, name, sha256, PRIMARY KEY (folder, name)) WITHOUT ROWID"
    )
    with connection, sums.open(encoding="utf-8", errors="replace") as lines:
        found = filter(None, (_SUM_LINE.fullmatch(line.strip()) for line in lines))
        rows = ((*posixpath.split(match[2]), match[1].lower()) for match in found)
        # The first wins: a last line that is cut off may spell another file's name.
        connection.executemany("INSERT OR IGNORE INTO files VALUES (?, ?, ?)", rows)
    return connection


def _rows(index: Path, query: str, values: tuple[str, ...]) -> list[str]:
    # An immutable file is read without SQLite's locks, which network drives often lack.
    with closing(sqlite3.connect(f"{index.as_uri()}?mode=ro&immutable=1", uri=True)) as connection:
        return [value for (value,) in connection.execute(query, values)]


@dataclass(frozen=True)
class RemoteFolder:
    """A record's folder within a database."""

    database: Database
    folder: str
    is_local = False

    def path(self, name: str) -> Path:
        return self.database.file(inside(self.folder, name, f"the database {self.database}"))

    def names(self, prefix: str) -> list[str]:
        return self.database.names(self.folder, prefix)

    def first_of(self, *names: str) -> Path | None:
        """Return the first of these files that is on the server, listed or not."""
        for name in names:
            with suppress(NotFound):
                return self.path(name)
        return None


def open_physionet(
    text: str, fs: float | None, progress: Progress | None
) -> tuple[Contents, str, str]:
    """Return a record's contents, its label with the version, and a short name."""
    name, version, path = parse_source(text)
    if not path:
        raise InputError(f"physionet:{text} names a database, and no record in it. {_HOW}")
    database = Database(name, version, progress)
    parent, record = posixpath.split(path)
    folder = RemoteFolder(database, parent)
    record = _record_name(folder, record)
    header = f"{record}.hea"
    is_single = format_named(record) and header not in folder.names(header)
    try:
        contents = open_single_file(folder, record, fs) if is_single else open_wfdb(folder, header)
    except NotFound:
        names = [n.removesuffix(".hea") for n in folder.names("") if is_record_name(n)]
        if record in names:
            raise
        raise NotFound(
            f"The record {path!r} was not found in PhysioNet's {database}."
            f"{did_you_mean(record, names)} Check the version and the path: the database's "
            "RECORDS file lists its records."
        ) from None
    credit = (
        f"From PhysioNet's {name}, version {database.version}. Cite its authors, as the "
        "database's page asks, and PhysioNet (Goldberger et al., 2000)."
    )
    stems = [record, posixpath.splitext(record)[0]] if is_single else [record]
    contents = replace(
        contents,
        credit=credit,
        later_warnings=database.warnings,
        unlisted_annotation=lambda ending: folder.first_of(*(f"{s}.{ending}" for s in stems)),
    )
    return contents, f"physionet:{database}/{posixpath.join(parent, record)}", f"{name}-{record}"


def is_record_name(name: str) -> bool:
    """Tell whether a file of a database is a header, or a recording in one file."""
    return name.lower().endswith(".hea") or is_edf_name(name)


def parse_source(text: str) -> tuple[str, str | None, str]:
    """Split "mitdb/1.0.0/100" into the database, any version, and any path in it."""
    name, *parts = text.strip().strip("/").split("/")
    if not _DATABASE.fullmatch(name.lower()):
        raise InputError(f"{name!r} is not the name of a PhysioNet database. {_HOW}")
    version = parts.pop(0) if parts and _VERSION.fullmatch(parts[0]) else None
    path = inside("", "/".join(parts), f"the database {name}") if parts else ""
    return name.lower(), version, path


def _record_name(folder: RemoteFolder, given: str) -> str:
    """Return the record that one of its files stands for."""
    stem, suffix = posixpath.splitext(given)
    if suffix != ".mat":
        return stem if suffix in (".hea", ".dat") else given
    listed = folder.names(stem)
    has_header = f"{stem}.hea" in listed or (given not in listed and folder.first_of(f"{stem}.hea"))
    return stem if has_header else given


def _default_version(name: str) -> str:
    """Return the latest version, as it was when first asked: a rerun must read the same data."""
    note = cache_folder() / name / _DEFAULT_VERSION
    if version := _remembered(note):
        return version
    try:
        with locked(note):
            if not (version := _remembered(note)):  # Another worker may have been first.
                version = _latest_version(name)
                with suppress(OSError), replacing(note) as file:
                    file.write_text(version, "ascii")
            return version
    except (Unreachable, CannotWrite):
        cached = [sums.parent.name for sums in note.parent.glob(f"*/{_SUMS}")]
        if not (cached := [each for each in cached if _VERSION.fullmatch(each)]):
            raise
        return _highest(cached)


def _remembered(note: Path) -> str | None:
    with suppress(OSError):
        version = note.read_text(encoding="ascii", errors="replace")
        return version if _VERSION.fullmatch(version) else None
    return None


def _latest_version(name: str) -> str:
    """Ask the database's page, which leads to its latest version, or a plain mirror's index."""
    missing = 0
    for path in (f"content/{name}/", f"files/{name}/"):
        try:
            address, page = download.fetch_page(path)
        except NotFound:
            missing += 1
            continue
        versions = (
            re.findall(rf"/{re.escape(name)}/({_VERSION.pattern})/?$", address)
            or re.findall(rf"Version:\s*({_VERSION.pattern})", page)[:1]
            or re.findall(rf'href="(?:[^"]*/{re.escape(name)}/|\./)?({_VERSION.pattern})/?"', page)
        )
        if versions:
            return _highest(versions)
    if missing == 2:
        raise NotFound(
            f"The database {name!r} was not found on PhysioNet. Give its short name, as in the "
            "address of its page: physionet:mitdb/100. A mirror may need the version too: "
            "physionet:mitdb/1.0.0/100."
        )
    raise InputError(
        f"The latest version of {name} could not be determined. Name one, as in "
        f"physionet:{name}/1.0.0/RECORD."
    )


def _highest(versions: list[str]) -> str:
    return max(versions, key=lambda version: [int(part) for part in version.split(".")])
