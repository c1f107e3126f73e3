"""The table of file formats, by which a file is opened and a folder is searched."""

import os
import re
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ecgspca._util.text import natural_order
from ecgspca.errors import InputError, did_you_mean
from ecgspca.io import amplifiers, arrays, clinical, edf, ishne, matlab
from ecgspca.io.cells import (
    OLD_OFFICE_MAGIC,
    TABLE_SUFFIXES,
    TEXT_SUFFIXES,
    WORKBOOK_SUFFIXES,
    ZIP_MAGIC,
)
from ecgspca.io.contents import Contents, first_bytes
from ecgspca.io.tables.files import GZIP_MAGIC, holds_samples, open_text, open_workbook, text_parts
from ecgspca.io.text import encoding_of
from ecgspca.io.wfdb import open_record
from ecgspca.io.wfdb_header import Folder, LocalFolder, read_header


@dataclass(frozen=True)
class Format:
    """A kind of file that holds a recording.

    Attributes
    ----------
    name : str
        As messages list it.
    suffixes : tuple of str
        In lower case. A folder is searched by these; a file is opened by its content.
    matches : callable
        Tells from a file's path and its first bytes whether it is of this format.
    open : callable
        Takes the path, and the sampling rate if the user gave one.
    parts : callable
        Returns the names of the files that belong to such a file: sidecars, and its data.
    holds_samples : callable, optional
        Where files of other kinds have the same suffixes, tells whether one is a recording.
    """

    name: str
    suffixes: tuple[str, ...]
    matches: Callable[[Path, bytes], bool]
    open: Callable[[Path, float | None], Contents]
    parts: Callable[[Path], Iterable[str]] = lambda path: ()
    holds_samples: Callable[[Path], bool] | None = None


_TEXT_SUFFIXES = tuple(suffix + packed for packed in ("", ".gz") for suffix in TEXT_SUFFIXES)


def _starts(mark: bytes) -> Callable[[Path, bytes], bool]:
    return lambda path, start: start.startswith(mark)


def _by_content(matches: Callable[[Path, bytes], bool]) -> Callable[[Path], bool]:
    return lambda path: matches(path, first_bytes(path))


def _is_npz(path: Path, start: bytes) -> bool:
    return start.startswith(ZIP_MAGIC) and path.suffix.lower() == ".npz"


def _is_workbook(path: Path, start: bytes) -> bool:
    if not start.startswith(ZIP_MAGIC):
        return False
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return True
    return _is_table(path)


def _is_text(path: Path, start: bytes) -> bool:
    """Any text is taken for a table, unless its start or its name says that it is none."""
    return start.startswith(GZIP_MAGIC) or (
        not _mistake(path, start) and encoding_of(start) is not None
    )


_is_ishne = _starts(ishne.ISHNE_MAGIC)
#: The first format that matches reads a file. WFDB is not among them: a record is known by its
#: header, whichever of its files is named, and each file is fetched only once it is needed.
FORMATS = (
    Format("EDF, BDF", (".edf", ".bdf"), edf.is_edf, edf.open_edf),
    Format("EDF, BDF", (".rec",), edf.is_edf, edf.open_edf, holds_samples=_by_content(edf.is_edf)),
    Format("ISHNE", (".ecg",), _is_ishne, ishne.open_ishne, holds_samples=_by_content(_is_ishne)),
    Format(
        "DICOM",
        (".dcm", ".dicom"),
        clinical.is_dicom,
        clinical.open_dicom,
        holds_samples=clinical.dicom_holds_samples,
    ),
    Format("SCP-ECG", (".scp",), clinical.is_scp, clinical.open_scp),
    Format(
        "GE MUSE, CardioSoft, Philips and HL7 aECG XML",
        (".xml",),
        clinical.is_xml,
        clinical.open_xml,
        holds_samples=clinical.xml_holds_samples,
    ),
    Format(
        "BrainVision",
        (".vhdr",),
        amplifiers.is_brainvision,
        amplifiers.open_brainvision,
        amplifiers.brainvision_parts,
    ),
    Format(".acq", (".acq",), amplifiers.is_acq, amplifiers.open_acq),
    Format(".npy", (".npy",), _starts(arrays.NPY_MAGIC), arrays.open_npy),
    Format(".npz", (".npz",), _is_npz, arrays.open_npz),
    Format(".xlsx", WORKBOOK_SUFFIXES, _is_workbook, open_workbook, holds_samples=holds_samples),
    Format(".mat, .set", (".mat", ".set"), matlab.is_matlab, matlab.open_matlab, matlab.parts),
    Format("text tables", _TEXT_SUFFIXES, _is_text, open_text, text_parts, holds_samples),
)

_SUFFIXES = tuple(suffix for form in FORMATS for suffix in form.suffixes)
_NAMES = ", ".join(dict.fromkeys(["WFDB", *(form.name for form in FORMATS)]))
_NO_RECORDING = re.compile(
    r"[._~].*|(readme|licen[cs]e|records|annotators|sha\d+sums)\b.*"
    # BIDS's tables that hold no signals.
    r"|(participants|sub-.*_(beh|channels|electrodes|\w*events|scans|sessions|stim))\.tsv(\.gz)?"
)
#: The files of recordings, but for ".ecg", which some databases use for WFDB annotations.
RECORD_SUFFIXES = frozenset((".hea", ".dat", ".fdt", *_SUFFIXES)) - {".ecg"}
#: Files that share a recording's name and are no WFDB annotations.
_NOT_ANNOTATIONS = frozenset(
    (*RECORD_SUFFIXES, *TABLE_SUFFIXES, ".hea-", ".xws", ".png", ".pdf", ".wav", ".zip", ".gz",
     ".json", ".html", ".info", ".bak", ".toml", ".md")
)  # fmt: skip
_OTHER_FILES = {
    (b"BZh", b"7z\xbc\xaf", b"Rar!", ZIP_MAGIC): "an archive. Unpack it first",
    (OLD_OFFICE_MAGIC,): "an old Office file, or has a password. Save it as .xlsx or CSV",
    (b"%PDF", b"\x89PNG", b"\xff\xd8\xff"): "a picture or a PDF. Export the samples themselves",
    (b"version https://git-lfs",): "a Git LFS pointer. Run git lfs pull",
}


def format_named(name: str) -> Format | None:
    """Return the format that a file's name suggests."""
    return next((form for form in FORMATS if name.lower().endswith(form.suffixes)), None)


def is_edf_name(name: str) -> bool:
    """Tell whether a file is named as EDF or BDF. Databases keep those beside WFDB headers."""
    form = format_named(name)
    return form is not None and form.open is edf.open_edf


def open_file(path: Path, fs: float | None) -> tuple[Contents, Path, str]:
    """Return a file's contents, the path that results name it by, and a short name."""
    if header := _header_of(path):
        if header.suffix.lower() == ".hea":
            contents = open_wfdb(LocalFolder(header.parent), header.name)
            return contents, header.with_suffix(""), header.stem
        path = header
    if not path.is_file():
        raise _not_a_file(path)
    return (
        _open_by_content(path, LocalFolder(path.parent), fs),
        path,
        Path(path.name.removesuffix(".gz")).stem,
    )


def open_wfdb(folder: Folder, header_name: str) -> Contents:
    """Open the WFDB record whose header has this name."""
    header = read_header(folder.path(header_name))
    own = [signal.file for signal in header.signals]
    marks = _annotation_files(folder, [header_name[: -len(".hea")]], own)
    return replace(open_record(folder, header), annotations=marks)


def open_single_file(folder: Folder, name: str, fs: float | None) -> Contents:
    """Open a database's file of any format but WFDB."""
    path, form = folder.path(name), format_named(name)
    for part in form.parts(path) if form else ():
        with suppress(InputError):  # The reader knows whether it can do without.
            folder.path(part)
    return _open_by_content(path, folder, fs)


def _open_by_content(path: Path, folder: Folder, fs: float | None) -> Contents:
    start = first_bytes(path)
    if not start.strip():
        raise InputError(f"{path} is empty. Copy or export it again.")
    form = next((form for form in FORMATS if form.matches(path, start)), None)
    if form is None:
        raise _not_read(path, start)
    contents = form.open(path, fs)
    parts = [path.parent / name for name in form.parts(path)]
    files = [path, *contents.files(), *filter(Path.is_file, parts)]
    marks = _annotation_files(folder, [path.stem, path.name], [file.name for file in files])
    return replace(contents, files=partial(list, files), annotations=marks)


def _annotation_files(
    folder: Folder, stems: list[str], own: list[str]
) -> dict[str, Callable[[], Path]]:
    """Return, by extension, the files that share a recording's name and may hold annotations."""
    taken = {name.casefold() for name in own}
    found = {name[len(stem) + 1 :]: name for stem in stems for name in folder.names(f"{stem}.")}
    return {
        extension: partial(folder.path, name)
        for extension, name in found.items()
        if "." not in extension
        and f".{extension.casefold()}" not in _NOT_ANNOTATIONS
        and name.casefold() not in taken
    }


def find_records(folder: str | os.PathLike[str]) -> list[Path]:
    """Return the recordings in a folder or, if it has none, in its subfolders.

    A recording of several files is listed once, by its header. Beside recordings of another
    format, a text file counts only if it is a long table of numbers.
    """
    try:
        entries = sorted(Path(folder).iterdir(), key=lambda entry: natural_order(entry.name))
    except OSError as error:
        raise InputError(f"Cannot list the folder {folder}: {error.strerror}.") from None
    entries = [entry for entry in entries if not _NO_RECORDING.fullmatch(entry.name.casefold())]
    files = [entry for entry in entries if entry.is_file()]
    parts = {name for file in files for name in _parts(file)}
    files = [file for file in files if file.name.casefold() not in parts]
    found = set(filter(_is_recording, files))
    if not found:
        subfolders = (entry for entry in entries if entry.is_dir() and not entry.is_symlink())
        if deeper := [record for each in subfolders for record in find_records(each)]:
            return deeper
    # Among tables, a broken one is listed too: it must fail in a study, not vanish from it.
    tables = set(filter(_is_table, files))
    listed = tables if found <= tables else found
    return [file for file in files if file in listed]


def record_path(file: Path) -> Path:
    """Name a recording in one way, whichever of its files is given: 100.dat and 100.atr as 100."""
    if file.suffix in (".hea", ".dat", ".mat", ".atr") and os.path.lexists(
        file.with_suffix(".hea")
    ):
        return file.with_suffix("")
    with suppress(OSError):
        return _owner(file) or file
    return file


def _is_table(file: Path) -> bool:
    return file.name.lower().endswith(_TEXT_SUFFIXES + WORKBOOK_SUFFIXES)


def _is_recording(file: Path) -> bool:
    form = format_named(file.name)
    with suppress(OSError):
        if form:
            return form.holds_samples is None or form.holds_samples(file)
        if not any(map(str.isalpha, file.suffix)):  # Archives name DICOM files by a number.
            return clinical.dicom_holds_samples(file)
    return file.suffix.lower() == ".hea" or bool(form and not _is_table(file))


def _parts(file: Path) -> set[str]:
    """Return the names of the other files that belong to a file, in lower case."""
    names: Iterable[str] = ()
    with suppress(InputError, OSError):
        if file.suffix.lower() == ".hea":
            header = read_header(file)
            segments = [f"{name}.hea" for name, _ in header.segments]
            names = [signal.file for signal in header.signals] + segments
        elif form := format_named(file.name):
            names = list(form.parts(file))
    return {name.casefold() for name in names} - {file.name.casefold()}


def _owner(path: Path) -> Path | None:
    """Return the file of the same stem that has this one among its parts."""
    others = (path.with_suffix(suffix) for suffix in _SUFFIXES if path.suffix)
    return next((f for f in others if f.is_file() and path.name.casefold() in _parts(f)), None)


def _header_of(path: Path) -> Path | None:
    """Return the header that a path means: with .hea, without, or by one of its data files."""
    suffix = path.suffix.lower()
    if suffix == ".hea":
        return path if path.is_file() else None
    if not path.name:
        return None
    for ending in (".hea", ".HEA"):
        if not path.is_file() and Path(f"{path}{ending}").is_file():
            return Path(f"{path}{ending}")
        header = path.with_suffix(ending)
        if header.is_file() and not is_edf_name(path.name):
            named = path.name.casefold() in _parts(header)
            if named or suffix == ".dat" or (suffix == ".mat" and not _parts(header)):
                return header
    return _owner(path)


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
        known = (".hea", *_SUFFIXES)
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


def _mistake(path: Path, start: bytes) -> str | None:
    """Say what a file is, if its start or its name shows that it is no table."""
    for marks, advice in _OTHER_FILES.items():
        if start.startswith(marks):
            return f"{advice}. The formats that are read: {_NAMES}"
    form, suffix = format_named(path.name), path.suffix.lower()
    if form and not form.holds_samples and suffix != ".mat":
        return (
            f"not the {suffix} file that its name says, or is cut off. Copy or export it again, "
            "or correct its name"
        )
    return None


def _not_read(path: Path, start: bytes) -> InputError:
    if mistake := _mistake(path, start):
        return InputError(f"{path} is {mistake}.")
    suffix = path.suffix.lower()
    if suffix == ".dat":
        return _no_header(path)
    if path.with_suffix(".hea").is_file():
        return InputError(
            f"{path} holds no signal. Give the record, {path.with_suffix('')}; for its marked "
            f"beats, add annotations = {suffix[1:]}."
        )
    return InputError(f"{path} is in none of the formats that are read: {_NAMES}.")
