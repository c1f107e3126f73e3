"""From the `records` of a config, as people type them, to one entry for each recording."""

import glob
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ecgspca._util.text import natural_order
from ecgspca.errors import Caveat, InputError, did_you_mean
from ecgspca.io import find_records, list_records, record_path
from ecgspca.io.cells import TABLE_SUFFIXES, read_table
from ecgspca.settings import Settings
from ecgspca.storage.study import is_output

#: The columns that say what a record is. With the settings, they are the ones that have a meaning.
LABELS = ("id", "source", "patient", "group", "condition")
_KNOWN = (*LABELS, *Settings.model_fields)
_OTHER_SPELLINGS = {
    "record_id": "id",
    "patient_id": "patient",
    "patientid": "patient",
    "start_s": "start",
    "duration_s": "duration",
    "window_s": "window",
    "fs_hz": "fs",
    "notch_hz": "notch",
}
# Words that are one typo away from a known name, yet are plausible columns of their own.
_WORDS = ("label", "speed", "present", "load", "seen", "sex", "stat", "unif", "patent")
_SYNONYMS = {
    "patient": ("subject", "participant", "person", "pid"),
    "group": ("arm", "cohort"),
}
#: What R, pandas, Excel and people write in a cell that has no value.
MISSING = ("na", "n/a", "#n/a", "nan", "<na>", "null", "-", "–", "—")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_PATHS = ("source", "annotations", "corrections")
_SCHEME = re.compile(r"(physionet|example):", re.IGNORECASE)
_FORMS = (
    'records = "patients.csv" (or a folder, a pattern such as "data/*.edf", or "physionet:mitdb"), '
    "or a [[records]] entry for each recording"
)


@dataclass(frozen=True)
class Place:
    """Where in a config something stands: a title, and the number of its row or entry."""

    title: str
    number: int | None = None

    def __str__(self) -> str:
        return self.title if self.number is None else f"{self.title} {self.number}"


@dataclass
class Problems:
    """A config's errors, each with the places where it occurs, and its warnings."""

    errors: dict[str, list[Place]] = field(default_factory=dict)
    warnings: list[Caveat] = field(default_factory=list)

    def refuse(self, cause: object, where: Place | None = None) -> None:
        """Note an error."""
        self.errors.setdefault(str(cause), []).extend([where] if where else [])

    def warn(self, text: str) -> None:
        """Note a warning."""
        self.warnings.append(Caveat("config", text))


Findings = Problems


@dataclass(frozen=True)
class Entry:
    """One recording as the user listed it.

    Attributes
    ----------
    where : Place
    values : dict
        By column, without the empty cells.
    folder : Path
        What its paths are relative to.
    semicolons : bool
        Whether it is a row of a table that is separated by those.
    """

    where: Place
    values: dict[str, Any]
    folder: Path
    semicolons: bool = False


def list_entries(records: Any, folder: Path, root: str | None, problems: Problems) -> list[Entry]:
    """Return an entry for each recording that `records` names, with its source in full."""
    before = len(problems.errors)
    entries = []
    for entry in _listed(records, folder, problems):
        try:
            entries += _expanded(entry, root)
        except InputError as error:
            problems.refuse(error, entry.where)
    if not entries and len(problems.errors) == before:
        problems.refuse(f"The study lists no records. Write {_FORMS}.")
    return entries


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


def _listed(records: Any, folder: Path, problems: Problems) -> Iterator[Entry]:
    if isinstance(records, pd.DataFrame):
        rows = records.astype(object).to_numpy().tolist()
        if records.index.name and records.index.name not in records.columns:
            yield from _listed(records.reset_index(), folder, problems)
        else:
            yield from _rows([list(records.columns), *rows], "records", folder, problems, first=0)
    elif isinstance(records, list | tuple):
        for number, item in enumerate(records, start=1):
            yield from _item(item, Place("records entry", number), folder, problems)
    elif isinstance(records, str | os.PathLike):
        text = os.fspath(records).strip()
        path = located(text, folder)
        if path.suffix.lower() in TABLE_SUFFIXES and not _is_pattern(text, path):
            yield from _table(path, problems)
        else:
            yield Entry(Place("records"), {"source": text} if text else {}, folder)
    elif records is not None:
        problems.refuse(f"records = {records!r} is not allowed. Write {_FORMS}.")


def _item(item: Any, where: Place, folder: Path, problems: Problems) -> Iterator[Entry]:
    given = item if isinstance(item, Mapping) else {"source": item}
    pairs = [(key, value) for key, value in given.items() if key != "settings"]
    nested = given.get("settings", {})
    pairs += nested.items() if isinstance(nested, Mapping) else [("settings", nested)]
    names = _names([key for key, _ in pairs], where, problems)
    yield Entry(where, _values(names, [value for _, value in pairs]), folder)


def _table(path: Path, problems: Problems) -> Iterator[Entry]:
    try:
        if not path.is_file():
            raise InputError(f"There is no table {path}. Its path is relative to the config.")
        table = read_table(path)
    except InputError as error:
        problems.refuse(error, Place("records"))
    else:
        for entry in _rows(table.rows, path.name, path.parent, problems, first=1):
            yield replace(entry, semicolons=table.separator == ";")


def _rows(
    rows: list[list[Any]], title: str, folder: Path, problems: Problems, first: int
) -> Iterator[Entry]:
    start = next((i for i, row in enumerate(rows) if "source" in map(name_of, row)), None)
    if start is None:
        problems.refuse(_missing_source(rows), Place(title))
        return
    header = rows[start]
    names = _names(header, Place(title), problems)
    width = max(index for index, name in enumerate(names) if name) + 1
    for number, row in enumerate(rows[start + 1 :], start=start + 1 + first):
        where = Place(f"{title}, row", number)
        stray = [cell for cell in row[width:] if str(cell).strip()]
        if stray:
            problems.refuse(
                f"{stray[0]!r} stands beyond the last column. Give its column a name, or "
                "put quotes around a cell that holds the separator.",
                where,
            )
        elif row != header and (values := _values(names, row)):
            yield Entry(where, values, folder)


def _names(header: list[Any], where: Place, problems: Problems) -> list[str]:
    names = [name_of(cell) for cell in header]
    for index, name in enumerate(names):
        if name and name in names[:index]:
            problems.refuse(f"{name!r} stands twice. Remove or rename one.", where)
        elif problem := _misspelling(name):
            problems.refuse(problem, where)
        elif warning := _synonym_warning(name, names):
            problems.warn(warning)
    return names


def _expanded(entry: Entry, root: str | None) -> list[Entry]:
    given = entry.values.get("source")
    if not isinstance(given, str):
        raise InputError(
            "It has no source. Give the recording's file, or remove the row."
            if given is None
            else f"source = {given!r} is not allowed: give the recording's file, as text."
        )
    sources = _sources(given, entry.folder, root)
    if len(sources) == 1:
        return [replace(entry, values=entry.values | {"source": sources[0]})]
    if "id" in entry.values:
        raise InputError(f"{given!r} names {len(sources)} recordings, which cannot share one id.")
    return [replace(entry, values=entry.values | {"source": source}) for source in sources]


def _sources(text: str, folder: Path, root: str | None) -> list[str]:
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


def name_of(cell: Any) -> str:
    """Return a known column's own name, however it is spelled, and any other as it is."""
    text = plain_text(cell)
    key = _key(text)
    return key if key in _KNOWN else _OTHER_SPELLINGS.get(key, text)


def _misspelling(name: str) -> str | None:
    """Return the problem with a name that is one typo away from a known one.

    Passing such a column through would analyse the study without it, and nobody would know.
    """
    key = _key(name)
    if name in _KNOWN or key in _WORDS or len(key) < 4:
        return None
    meant = next((known for known in _KNOWN if _is_typo(key, known)), None)
    return meant and (
        f"{name!r} is not known. Did you mean {meant!r}? If it is data of your own, give it a "
        "less similar name."
    )


def _synonym_warning(name: str, names: Sequence[str]) -> str | None:
    """Return a warning for a column that may be meant as one that the table lacks."""
    first = _key(name).partition("_")[0]
    for known in ("patient", "group", "condition", "lead", "start", "duration", "window"):
        if known not in names and first in (known, *_SYNONYMS.get(known, ())):
            return (
                f"The column {name!r} is only copied to the results. If it is meant as the "
                f"{known}, name it {known!r}."
            )
    return None


def _missing_source(rows: list[list[Any]]) -> str:
    """Return the problem with a table that has no column of sources."""
    filled = ([text for text in map(plain_text, row) if text] for row in rows[:10])
    header = max(filled, key=len, default=[])
    if not header:
        return "The table is empty. It needs a column named source, and a row for each recording."
    hint = did_you_mean("source", header).replace("Did you mean", "Is it")
    return (
        f"No column is named source; it has {', '.join(map(repr, header[:12]))}. Give that name "
        f"to the column with each recording's file.{hint}"
    )


def _values(names: Sequence[str], cells: Sequence[Any]) -> dict[str, Any]:
    """Return a row by column name, without its empty cells. Labels become text."""
    row = {}
    for name, cell in zip(names, cells, strict=False):
        if not name or (pd.api.types.is_scalar(cell) and pd.isna(cell)):
            continue
        if isinstance(cell, str | os.PathLike) or (name in LABELS and pd.api.types.is_scalar(cell)):
            cell = _path(cell) if name in _PATHS else plain_text(cell)
            can_be_missing = name in _KNOWN and name not in ("id", "source")
            if not cell or (can_be_missing and cell.casefold() in MISSING):
                continue
        row[name] = cell
    return row


def _path(cell: Any) -> str:
    """Windows's "Copy as path" adds quotes. The name itself must stay to the letter."""
    if not isinstance(cell, str | os.PathLike):
        return plain_text(cell)
    return os.fsdecode(cell).translate(_INVISIBLE).strip().strip('"')


def plain_text(cell: Any) -> str:
    """Return a cell as text, without what cannot be seen in it."""
    if isinstance(cell, float) and cell.is_integer():  # pandas makes 7 a float beside a gap
        cell = int(cell)
    return " ".join(unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).split())


def _key(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def _is_typo(typed: str, known: str) -> bool:
    """Tell whether one letter after the first was added, lost, changed or swapped."""
    shared = len(os.path.commonprefix([typed, known]))  # noqa: RUF071
    a, b = typed[shared:], known[shared:]
    swapped = a[:2] == b[1::-1] and a[2:] == b[2:]
    return shared > 0 and (a[1:] in (b, b[1:]) or a == b[1:] or swapped)
