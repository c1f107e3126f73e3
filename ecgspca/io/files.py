"""Finding the file that a path means, and the reader for it."""

import os
import re
import zipfile
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ecgspca.errors import InputError, did_you_mean
from ecgspca.io import arrays, edf
from ecgspca.io.contents import Contents
from ecgspca.io.tables.files import holds_samples, open_text, open_workbook
from ecgspca.io.text import encoding_of
from ecgspca.io.wfdb import LocalFolder, open_record
from ecgspca.io.wfdb.folder import annotation_files
from ecgspca.io.wfdb.header import read_header
from ecgspca.io.workbook import OLD_OFFICE_MAGIC, ZIP_MAGIC

_BINARY_SUFFIXES = (".edf", ".bdf", ".mat", ".npy", ".npz")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
SINGLE_FILE_SUFFIXES = (*_BINARY_SUFFIXES, *_TABLE_SUFFIXES)
_NO_RECORDING = re.compile(r"[._~].*|(readme|licen[cs]e|records|annotators|sha\d+sums)\b.*")
_FORMATS = "WFDB, EDF, BDF, text tables, .xlsx, .mat, .npy and .npz"
_OTHER_FILES = {
    (b"\x1f\x8b", b"BZh", b"7z\xbc\xaf", b"Rar!", ZIP_MAGIC): "an archive. Unpack it first",
    (OLD_OFFICE_MAGIC,): "an old Office file, or has a password. Save it as .xlsx or CSV",
    (b"%PDF", b"\x89PNG", b"\xff\xd8\xff"): "a picture or a PDF. Export the samples themselves",
    (b"<?xml", b"\xef\xbb\xbf<?xml"): "XML, which is not read. Export it as EDF or CSV",
    (b"<!DOCTYPE", b"<!doctype", b"<html"): "a web page. Download the file itself",
    (b"version https://git-lfs",): "a Git LFS pointer. Run git lfs pull",
}


def open_file(path: Path, fs: float | None) -> tuple[Contents, Path, str]:
    """Return a file's contents, the path that results name it by, and a short name."""
    if header := _header_of(path):
        contents = open_record(LocalFolder(header.parent), header.name)
        return contents, header.with_suffix(""), header.stem
    if not path.is_file():
        raise _not_a_file(path)
    folder = LocalFolder(path.parent)
    marks = annotation_files(folder, path.stem, [path.name]) | annotation_files(folder, path.name)
    return replace(open_single_file(path, fs), annotations=marks), path, path.stem


def open_single_file(path: Path, fs: float | None) -> Contents:
    """Open a file of any format but WFDB, by its content."""
    with path.open("rb") as file:
        start = file.read(4096)
    suffix = path.suffix.lower()
    if not start.strip():
        raise InputError(f"{path} is empty. Copy or export it again.")
    if edf.is_edf(start):
        contents = edf.open_edf(path)
    elif start.startswith(arrays.NPY_MAGIC):
        contents = arrays.open_npy(path, fs)
    elif start.startswith(ZIP_MAGIC) and suffix == ".npz":
        contents = arrays.open_npz(path, fs)
    elif start.startswith(ZIP_MAGIC) and (suffix in _TABLE_SUFFIXES or _is_workbook(path)):
        contents = open_workbook(path, fs)
    elif _is_matlab(start, suffix):
        contents = arrays.open_matlab(path, fs)
    else:
        _require_text(path, start)
        contents = open_text(path, fs)
    return replace(contents, files=partial(list, [path]))


def find_records(folder: str | os.PathLike[str]) -> list[Path]:
    """Return the recordings in a folder or, if it has none, in its subfolders.

    A WFDB record is its .hea file, and its segments are left out. Beside recordings of another
    format, a text file counts only if it is a long table of numbers.
    """
    try:
        entries = sorted(Path(folder).iterdir(), key=_natural_order)
    except OSError as error:
        raise InputError(f"Cannot list the folder {folder}: {error.strerror}.") from None
    entries = [entry for entry in entries if not _NO_RECORDING.fullmatch(entry.name.casefold())]
    files = [entry for entry in entries if entry.is_file()]
    headers = [file for file in files if file.suffix.lower() == ".hea"]
    parts = {name for header in headers for name in _parts(header)}
    files = [file for file in files if file.name.casefold() not in parts]
    found = {file for file in files if file.suffix.lower() in (".hea", *_BINARY_SUFFIXES)}
    tables = [file for file in files if file.suffix.lower() in _TABLE_SUFFIXES]
    long = {file for file in tables if holds_samples(file)}
    if not found and not long:
        subfolders = (entry for entry in entries if entry.is_dir() and not entry.is_symlink())
        if deeper := [record for each in subfolders for record in find_records(each)]:
            return deeper
    # Among tables, a broken one is listed too: it must fail in a study, not vanish from it.
    found |= long if found else set(tables)
    return [file for file in files if file in found]


def _natural_order(path: Path) -> list[str]:
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name.casefold()), path.name]


def _parts(header: Path) -> set[str]:
    """Return the names of the files that belong to a header, in lower case."""
    with suppress(InputError, OSError):
        parsed = read_header(header)
        names = [signal.file for signal in parsed.signals]
        return {name.casefold() for name in names + [f"{s}.hea" for s, _ in parsed.segments]}
    return set()


def _header_of(path: Path) -> Path | None:
    """Return the WFDB header that a path means: with .hea, without, or by a signal file."""
    suffix = path.suffix.lower()
    if suffix == ".hea":
        return path if path.is_file() else None
    if not path.name:
        return None
    for ending in (".hea", ".HEA"):
        if not path.is_file() and Path(f"{path}{ending}").is_file():
            return Path(f"{path}{ending}")
        header = path.with_suffix(ending)
        is_own_format = suffix in (".edf", ".bdf")
        if header.is_file() and not is_own_format:
            named = path.name.casefold() in _parts(header)
            if named or suffix == ".dat" or (suffix == ".mat" and not _parts(header)):
                return header
    return None


def _not_a_file(path: Path) -> InputError:
    if path.is_dir():
        records = find_records(path)
        example = f", such as {records[0]}" if records else ""
        return InputError(
            f"{path} is a folder. Give one recording{example}; a study analyses a whole folder."
        )
    if path.exists():
        return InputError(f"{path} is not a regular file. Save the recording as a file first.")
    if path.name and Path(f"{path.with_suffix('')}.dat").is_file():
        return _no_header(Path(f"{path.with_suffix('')}.dat"))
    hint = ""
    with suppress(OSError):
        known = (".hea", *SINGLE_FILE_SUFFIXES)
        names = [file.name for file in path.parent.iterdir() if file.suffix.lower() in known]
        hint = did_you_mean(path.name, [name.removesuffix(".hea") for name in names])
    return InputError(
        f"There is no file or WFDB record {path}.{hint} A source is a file's path, "
        "physionet:mitdb/100 or example:NAME."
    )


def _no_header(path: Path) -> InputError:
    return InputError(
        f"{path} cannot be read without its WFDB header, and {path.with_suffix('.hea')} is "
        "missing. Put the header beside it, or give the header that names this file."
    )


def _is_workbook(path: Path) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()
    return False


def _is_matlab(start: bytes, suffix: str) -> bool:
    """Version 4 has no mark of its own, and MATLAB also saves plain text as .mat."""
    return (start.startswith(arrays.MATLAB_MAGIC) or suffix == ".mat") and b"\0" in start


def _require_text(path: Path, start: bytes) -> None:
    for marks, advice in _OTHER_FILES.items():
        if start.startswith(marks):
            raise InputError(f"{path} is {advice}. The formats that are read: {_FORMATS}.")
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf", ".npy", ".npz"):
        raise InputError(
            f"{path} is not the {suffix} file that its name says, or is cut off. Copy or export "
            "it again, or correct its name."
        )
    if encoding_of(start):
        return
    if suffix == ".dat":
        raise _no_header(path)
    if path.with_suffix(".hea").is_file():
        raise InputError(
            f"{path} holds no signal. Give the record, {path.with_suffix('')}; for its marked "
            f"beats, add annotations = {suffix[1:]}."
        )
    raise InputError(f"{path} is in none of the formats that are read: {_FORMATS}.")
