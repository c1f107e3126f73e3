"""A study's records: each with its id, patient, labels, settings and variables."""

import json
import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path, PurePath
from typing import Any

from ecgspca._util.files import safe_name
from ecgspca._util.text import listing
from ecgspca.errors import InputError
from ecgspca.io import text as cells
from ecgspca.results.measures import measure_named
from ecgspca.settings import Settings, resolve_settings
from ecgspca.study.entries import LABELS, MISSING, Entry, Place, Problems, plain_text
from ecgspca.study.sources import located

#: The columns of results.csv before and after the user's own and the measures.
FRONT = ("id", "status", "error", "patient", "group", "condition")
BACK = ("start", "duration", "warnings", "source", "folder")
#: The columns of a record with windows or several leads.
COUNTS = ("n_windows", "n_windows_used", "n_leads", "n_leads_used")
#: More groups, conditions or categories than this are a mistaken column rather than a design.
MOST_LEVELS = 12
_NUMERIC = tuple(
    name
    for name, field in Settings.model_fields.items()
    if field.annotation in (int, float, int | None, float | None)
)
# One mark before three digits is a decimal mark in some countries, and marks thousands in others.
_TWO_WAYS = re.compile(r"(-?[1-9]\d{0,2})([,.])(\d{3})")
# What people write for a value that they do not have. Among words, "none" and "inf" are categories.
_UNKNOWN = (
    *MISSING,
    "",
    "?",
    "??",
    "--",
    "---",
    "n.a",
    "#nv",
    "unknown",
    "unk",
    "not known",
    "missing",
)
# At most this share of a column's values can be the odd ones out.
_LONE_SHARE = 0.25


@dataclass(frozen=True, slots=True)
class Record:
    """One analysis of a study. `group` and `condition` are "" where it has none.

    Attributes
    ----------
    data : dict
        The user's other columns.
    where : Place
    semicolons : bool
        As in `Entry`.
    """

    id: str
    source: str
    patient: str
    group: str
    condition: str
    settings: Settings
    data: dict[str, Any]
    where: Place
    semicolons: bool

    @property
    def folder(self) -> str:
        """The name of its result folder: the id, where every system allows that."""
        name = safe_name(self.id)
        return self.id if name == self.id.replace(" ", "_") else name


def make_records(entries: list[Entry], shared: dict[str, Any], found: Problems) -> list[Record]:
    """Return the records of `entries`, whose own settings take precedence over `shared`."""
    # Records with equal settings share one object, which keeps a large study small.
    resolved: dict[str, Settings] = {}
    records = [_record(entry, shared, resolved, found) for entry in entries]
    records = _with_ids(records)
    _check_ids(records, found)
    for label in ("patient", "group", "condition"):
        _check_spelling([(getattr(r, label), r.where) for r in records], label, found)
    return _with_patients(_with_groups(records, found), found)


def with_located_files(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return settings with their paths in full. `annotations` may also be a suffix."""
    texts = {name: str(settings.get(name) or "") for name in ("annotations", "corrections")}
    if re.fullmatch(r"\.?[\w-]*", texts["annotations"]):
        del texts["annotations"]
    return settings | {name: str(located(text, folder)) for name, text in texts.items() if text}


def own_columns(records: Sequence[Record]) -> dict[str, str]:
    """Return the names of the user's own columns, by their titles in the results."""
    titles: dict[str, str] = {}
    for name in dict.fromkeys(name for record in records for name in record.data):
        title = name
        while title in (*FRONT, *BACK, *COUNTS, "n_records", *titles) or measure_named(title):
            title = f"input_{title}"
        titles[title] = name
    return titles


def with_variable(
    records: list[Record], name: str, found: Problems, *, continuous: bool
) -> list[Record]:
    """Return records in which one of the user's columns is all numbers or all categories.

    A value that no patient's rows disagree on, such as age, needs to stand on only one of them.
    """
    texts = [cells.clean(plain_text(record.data.get(name, ""))) for record in records]
    given = {i: t for i, t in enumerate(texts) if not (cells.is_missing(t) or _is_unknown(t))}
    if not given and not any(text.casefold() == "none" for text in texts):
        found.refuse(f"The column {name!r} has no value. Fill it in, or leave it out of the model.")
    is_numeric = continuous or any(cells.number(text) is not None for text in given.values())
    values: dict[int, Any] = (
        _numbers(records, given, name, found)
        if is_numeric
        else _categories(records, texts, name, found)
    )
    by_patient: dict[str, set[Any]] = defaultdict(set)
    for index, value in values.items():
        by_patient[records[index].patient].add(value)
    if all(len(own) == 1 for own in by_patient.values()):
        values = {i: value for i, r in enumerate(records) for value in by_patient[r.patient]}
    return [
        replace(record, data=record.data | {name: values.get(index, "")})
        for index, record in enumerate(records)
    ]


def _numbers(
    records: list[Record], given: dict[int, str], name: str, found: Problems
) -> dict[int, float]:
    values = dict(zip(given, cells.numbers(list(given.values())).tolist(), strict=True))
    shows_mark = any(re.search("[.,]", t) and not _TWO_WAYS.fullmatch(t) for t in given.values())
    for index, text in given.items():
        record, parts = records[index], _TWO_WAYS.fullmatch(text)
        if cells.number(text) is None:
            found.refuse(
                f"{name} = {text!r} is not a number. A predictor holds numbers, and a covariate "
                "either numbers or words. Leave the cell empty if the value is not known.",
                record.where,
            )
        elif parts and not shows_mark and parts[2] == ("." if record.semicolons else ","):
            found.refuse(_two_ways(name, parts), record.where)
    numbers = sorted(filter(math.isfinite, values.values()))
    low, high = _usual_range(numbers) if numbers else (0, 0)
    lone = [i for i, value in values.items() if value < low or value > high]
    if 0 < len(lone) <= _LONE_SHARE * len(values):
        found.warn(
            f"The column {name!r} lies between {low:g} and {high:g}, except for "
            f"{listing(f'{given[i]} in {records[i].where}' for i in lone)}. Such a value can "
            "decide a model's estimates. If it is a slip, or a code for unknown, empty the cell."
        )
    return values


def _usual_range(ordered: list[float]) -> tuple[float, float]:
    """Widen the middle half of sorted values, until the next lies further off than they span."""
    distinct, quarter = sorted(set(ordered)), (len(ordered) + 1) // 4
    first, last = (distinct.index(x) for x in sorted((ordered[quarter], ordered[-1 - quarter])))
    while True:
        below = distinct[first] - distinct[first - 1] if first else math.inf
        above = distinct[last + 1] - distinct[last] if last + 1 < len(distinct) else math.inf
        gap, count = min(below, above), last - first + 1
        # A few values span less than their kind does, so they allow a wider gap.
        allowed = (distinct[last] - distinct[first]) * (1 + 6 / count)
        if gap == math.inf or (count > 1 and gap > allowed):
            return distinct[first], distinct[last]
        first, last = (first - 1, last) if below < above else (first, last + 1)


def _is_unknown(text: str) -> bool:
    return text.casefold().rstrip(".") in _UNKNOWN


def _abbreviates(short: str, full: str) -> bool:
    """Tell M from male and fem. from female, but not I from III or A from AB."""
    stem, word = short.casefold().rstrip("."), full.casefold().rstrip(".")
    if stem == word or not word.startswith(stem) or re.fullmatch("[ivx]+[a-d]?", word):
        return False
    is_initial = len(stem) == 1 and (len(word) > 2 or word == "no")
    return word.isalpha() and (is_initial or short.endswith(".") or len(stem) == 3 < len(word) - 2)


def _categories(
    records: list[Record], texts: list[str], name: str, found: Problems
) -> dict[int, str]:
    signs = {"-"} if "+" in texts else set()  # Beside a plus, a dash is a category.
    values = {i: text for i, text in enumerate(texts) if text in signs or not _is_unknown(text)}
    _check_spelling([(text, records[i].where) for i, text in values.items()], name, found)
    kinds = {text: records[index].where for index, text in values.items()}
    if len(kinds) > MOST_LEVELS:
        found.refuse(
            f"The covariate {name!r} has {len(kinds)} different texts, such as "
            f"{next(iter(kinds))!r}. Give plain numbers, or at most {MOST_LEVELS} categories."
        )
        return values
    for short, full in permutations(kinds, 2):
        if _abbreviates(short, full):
            found.refuse(
                f"the {name} {short!r} may be short for {full!r} of {kinds[full]}. Spell them "
                "alike, or make them clearly different.",
                kinds[short],
            )
    firsts: dict[tuple[str, str], int] = {}
    for index, text in values.items():
        record = records[index]
        first = firsts.setdefault((record.patient, record.condition), index)
        if values[first] != text:
            found.refuse(
                f"patient {record.patient!r} has {name} = {text!r}, but {values[first]!r} in "
                f"{records[first].where}. These records are averaged, so they must agree.",
                record.where,
            )
    return values


def _setting_value(name: str, cell: Any, semicolons: bool) -> Any:
    """Return a cell as the value of a setting, with a decimal comma understood.

    Excel separates cells by semicolons in the countries where 1.800 is a thousand and more.
    """
    if name == "lead" and isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if name not in _NUMERIC or not isinstance(cell, str):
        return cell
    parts = _TWO_WAYS.fullmatch(cell)
    if parts and (semicolons or parts[2] == ","):
        raise InputError(_two_ways(name, parts))
    return cell.replace(",", ".") if re.fullmatch(r"\d*,\d+([eE][-+]?\d+)?", cell) else cell


def _two_ways(name: str, parts: re.Match[str]) -> str:
    return (
        f"{name} = {parts[0]!r} can be read in two ways. Write {parts[1]}{parts[3]}, or "
        f"{parts[0]}0 for the decimal number."
    )


def _record(
    entry: Entry, shared: dict[str, Any], resolved: dict[str, Settings], found: Problems
) -> Record:
    given = entry.settings
    try:
        own = {name: _setting_value(name, cell, entry.semicolons) for name, cell in given.items()}
        own = with_located_files(own, entry.folder)
        key = json.dumps(own, default=repr)
        settings = resolved[key] = resolved.get(key) or resolve_settings(shared, own)
        if settings.window is not None and settings.several_leads:
            raise InputError("window takes one lead at a time. List a record for each lead.")
    except InputError as error:
        found.refuse(error, entry.where)
        settings = resolve_settings()
    labels = {name: entry.values.get(name, "") for name in LABELS}
    for name, label in labels.items():
        if not isinstance(label, str):
            found.refuse(f"{name} = {label!r} is not allowed: give text.", entry.where)
    data = {name: cell for name, cell in entry.values.items() if name not in (*given, *LABELS)}
    return Record(
        **{name: str(label) for name, label in labels.items()},
        settings=settings,
        data=data,
        where=entry.where,
        semicolons=entry.semicolons,
    )


def _with_ids(records: list[Record]) -> list[Record]:
    """Name each record without an id after its source, with as much as tells it from others."""
    unnamed = [record for record in records if not record.id]
    names = _source_names({record.source for record in unnamed})
    uses = Counter(record.source for record in unnamed)

    def default_id(record: Record) -> str:
        shared = uses[record.source] > 1 and record.condition
        return names[record.source] + (f"-{safe_name(record.condition)}" if shared else "")

    return [record if record.id else replace(record, id=default_id(record)) for record in records]


def _source_names(sources: set[str]) -> dict[str, str]:
    def name(source: str, depth: int) -> str:
        path = PurePath(re.sub(r"(?i)^(physionet|example):", "", source))
        # A WFDB record has no suffix, so the .1 of "night.1" is part of its name.
        stem = path.stem if path.suffix[1:2].isalpha() else path.name
        return safe_name("-".join([*path.parts[-depth:-1], stem]))

    names = {source: name(source, 1) for source in sources}
    for depth in (2, 3, 4):
        uses = Counter(text.casefold() for text in names.values())
        names |= {s: name(s, depth) for s, text in names.items() if uses[text.casefold()] > 1}
    return names


def _check_ids(records: list[Record], found: Problems) -> None:
    taken: dict[str, Record] = {}
    for record in records:
        first = taken.setdefault(record.folder.casefold(), record)
        if re.search(r"[/\\]|^\.+$|^[A-Za-z]:", record.id):
            found.refuse(
                f"the id {record.id!r} is a path. An id names one folder inside "
                f"the study's; try {record.folder!r}.",
                record.where,
            )
        elif first is not record and first.id == record.id:
            found.refuse(
                f"duplicate id {record.id!r}, also in {first.where}. Give each "
                "record an id of its own; records of one person share a patient instead.",
                record.where,
            )
        elif first is not record:
            found.refuse(
                f"the id {record.id!r} would share a folder with {first.id!r} of "
                f"{first.where}. Ids must differ in more than letter case and punctuation.",
                record.where,
            )


def _check_spelling(texts: list[tuple[str, Place]], label: str, found: Problems) -> None:
    """Refuse "Control" beside "control", which would silently be two groups."""
    spellings: dict[str, dict[str, Place]] = defaultdict(dict)
    for text, where in texts:
        plain = unicodedata.normalize("NFKC", text).casefold().rstrip(".,;") or text
        spellings[re.sub(r"(?<=[a-z])[ _-](?=[a-z])", "", plain)].setdefault(text, where)
    for (first, first_place), *others in (places.items() for places in spellings.values()):
        for text, place in others:
            found.refuse(
                f"the {label} {text!r} differs from {first!r} of {first_place} only in letter "
                "case or punctuation. Spell them alike, or make them clearly different.",
                place,
            )


def _with_groups(records: list[Record], found: Problems) -> list[Record]:
    """A group is the patient's, so it needs to stand on only one of the patient's rows."""
    firsts: dict[str, Record] = {}
    for record in records:
        if record.patient and record.group:
            first = firsts.setdefault(record.patient, record)
            if first.group != record.group:
                found.refuse(
                    f"patient {record.patient!r} is in group {record.group!r}, but "
                    f"in {first.group!r} in {first.where}. A patient belongs to one group; for "
                    "what changes within a patient, use condition.",
                    record.where,
                )
    return [
        replace(r, group=firsts[r.patient].group) if r.patient in firsts else r for r in records
    ]


def _with_patients(records: list[Record], found: Problems) -> list[Record]:
    """Records without a patient are of one patient if they share their source and group."""
    named = {record.patient for record in records if record.patient}
    patients = {(r.source, r.group): r.patient for r in reversed(records) if r.patient}
    unnamed = []
    for record in records:
        if (record.source, record.group) not in patients:
            patients[record.source, record.group] = record.id
            unnamed.append(record.id)
            if record.id in named:
                found.refuse(
                    f"it has no patient, and its id {record.id!r} is the patient "
                    "of another record. Fill in its patient.",
                    record.where,
                )
    if named and unnamed:
        found.warn(
            f"No patient is given for {listing(unnamed)}, so each counts as a patient of its own."
        )
    records = [replace(r, patient=r.patient or patients[r.source, r.group]) for r in records]
    owners = Counter(source for source, _ in {(r.source, r.patient) for r in records})
    if shared := [record.id for record in records if owners[record.source] > 1]:
        found.warn(
            f"The records {listing(shared)} share recordings but count as different patients. "
            "The tests take patients to be independent."
        )
    return records
