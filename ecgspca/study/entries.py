"""From the `records` of a config, as people type them, to one entry for each recording."""

import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ecgspca.errors import Caveat, InputError, did_you_mean
from ecgspca.io import open_source
from ecgspca.io import text as cell_text
from ecgspca.io.cells import read_table
from ecgspca.settings import Settings, resolve_settings
from ecgspca.study.columns import Column, chosen_columns
from ecgspca.study.sources import list_sources, located_table

#: The columns that say what a record is. With the settings, they are the ones that have a meaning.
LABELS = ("id", "source", "patient", "group", "condition")
# Settings whose names are also usual for a column of data, such as an outcome or a breathing rate.
_AMBIGUOUS = ("event", "respiration")
# So many recordings are searched for the marker or channel that such a column may name.
_SEARCHED = 20
_KNOWN = (*LABELS, *(name for name in Settings.model_fields if name not in _AMBIGUOUS))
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
    own : tuple of str
        The columns that have a setting's name, but hold the user's data.
    """

    where: Place
    values: dict[str, Any]
    folder: Path
    semicolons: bool = False
    own: tuple[str, ...] = ()

    @property
    def settings(self) -> dict[str, Any]:
        """The cells that are settings."""
        names = Settings.model_fields.keys() - self.own
        return {name: cell for name, cell in self.values.items() if name in names}


def list_entries(
    records: Any, columns: Mapping[str, Column], folder: Path, root: str | None, problems: Problems
) -> list[Entry]:
    """Return an entry for each recording that `records` names, with its source in full."""
    before = len(problems.errors)
    try:
        listed, own_root = _listed(records, columns, folder, problems)
    except InputError as error:
        problems.refuse(error, Place("records"))
        return []
    entries = []
    for entry in listed:
        try:
            entries += _expanded(entry, root or own_root)
        except InputError as error:
            problems.refuse(error, entry.where)
    if not entries and len(problems.errors) == before:
        problems.refuse(f"The study lists no records. Write {_FORMS}.")
    return entries


def with_ambiguous_columns(
    entries: list[Entry], variables: list[str], shared: dict[str, Any], problems: Problems
) -> list[Entry]:
    """Decide whether each column such as `event` is a setting or the user's data.

    It is data if a model has it among its `variables`. Otherwise it is the setting if that stands
    among the `shared` ones too, or if a recording has what its cell names.
    """
    titles = dict.fromkeys(title for entry in entries for title in entry.values)
    for title, name in ((title, _key(title)) for title in titles if _key(title) in _AMBIGUOUS):
        is_variable = name in map(_key, variables)
        as_setting = [_with_setting(entry, title, name) for entry in entries]
        cells = [shared | entry.values for entry in as_setting if name in entry.values][:_SEARCHED]
        if not is_variable and (name in shared or any(_is_found(row, name) for row in cells)):
            entries = as_setting
            continue
        entries = [replace(entry, own=(*entry.own, title)) for entry in entries]
        if not is_variable:
            problems.warn(
                f"The column {title!r} is only copied to the results, since it does not name the "
                "recordings' markers or channels in words. If it is meant as the setting, check "
                f"its spelling, or also give {name} under [settings]."
            )
    return entries


def _is_found(row: dict[str, Any], name: str) -> bool:
    """Tell whether a row's recording has the marker or channel. A number may be a code of data."""
    if cell_text.number(plain_text(row[name])) is not None:
        return False
    try:
        open_source(row["source"], resolve_settings({name: row[name], "fs": row.get("fs")}))
    except InputError:
        return False
    return True


def _with_setting(entry: Entry, title: str, name: str) -> Entry:
    values = dict(entry.values)
    cell = values.pop(title, "")
    is_empty = plain_text(cell).casefold() in ("", *MISSING)
    return replace(entry, values=values if is_empty else values | {name: cell})


def _listed(
    records: Any, columns: Mapping[str, Column], folder: Path, problems: Problems
) -> tuple[list[Entry], str | None]:
    """Return the entries as written and, for a table on PhysioNet, the folder of its sources."""
    text = os.fspath(records).strip() if isinstance(records, str | os.PathLike) else None
    if text and (found := located_table(text, folder)):
        path, root = found
        table = read_table(path)
        rows = _rows(chosen_columns(table.rows, columns), path.name, path.parent, problems, first=1)
        return [replace(entry, semicolons=table.separator == ";") for entry in rows], root
    if isinstance(records, pd.DataFrame):
        if records.index.name and records.index.name not in records.columns:
            records = records.reset_index()
        filled = records.astype(object).where(records.notna(), "")
        cells = [list(records.columns), *filled.to_numpy().tolist()]
        rows = _rows(chosen_columns(cells, columns), "records", folder, problems, first=0)
        return list(rows), None
    if columns:
        problems.refuse("[columns] chooses the columns of a table, but records is not a table.")
    if text is not None:
        return [Entry(Place("records"), {"source": text} if text else {}, folder)], None
    if isinstance(records, list | tuple):
        numbered = enumerate(records, start=1)
        return [_item(i, Place("records entry", n), folder, problems) for n, i in numbered], None
    if records is not None:
        problems.refuse(f"records = {records!r} is not allowed. Write {_FORMS}.")
    return [], None


def _item(item: Any, where: Place, folder: Path, problems: Problems) -> Entry:
    given = item if isinstance(item, Mapping) else {"source": item}
    pairs = [(key, value) for key, value in given.items() if key != "settings"]
    nested = given.get("settings", {})
    pairs += nested.items() if isinstance(nested, Mapping) else [("settings", nested)]
    names = _names([key for key, _ in pairs], where, problems)
    return Entry(where, _values(names, [value for _, value in pairs]), folder)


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
        if row.count("") == len(row):  # A far cell in a workbook brings up to a million of them.
            continue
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
    sources = list_sources(given, entry.folder, root)
    if len(sources) == 1:
        return [replace(entry, values=entry.values | {"source": sources[0]})]
    if "id" in entry.values:
        raise InputError(f"{given!r} names {len(sources)} recordings, which cannot share one id.")
    return [replace(entry, values=entry.values | {"source": source}) for source in sources]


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
    key = _key(name)
    meant = [known for known in _AMBIGUOUS if key != known and _is_typo(key, known)] + [
        known
        for known in ("patient", "group", "condition", "lead", "start", "duration", "window")
        if key.partition("_")[0] in (known, *_SYNONYMS.get(known, ()))
    ]
    known = next((known for known in meant if known not in names), None)
    return known and (
        f"The column {name!r} is only copied to the results. If it is meant as the {known}, name "
        f"it {known!r}."
    )


def _missing_source(rows: list[list[Any]]) -> str:
    """Return the problem with a table that has no column of sources."""
    filled = ([text for text in map(plain_text, row) if text] for row in rows[:10])
    header = max(filled, key=len, default=[])
    if not header:
        return "The table is empty. It needs a column named source, and a row for each recording."
    hint = did_you_mean("source", header).replace("Did you mean", "Is it")
    return (
        f"No column is named source; it has {', '.join(map(repr, header[:12]))}. Give that name "
        f"to the column with each recording's file, in the table or under [columns].{hint}"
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
