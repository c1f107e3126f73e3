"""The names and cells of a table of records, as people type them."""

import os
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ecgspca.errors import InputError, did_you_mean
from ecgspca.settings import Settings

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
# Words that are one slip away from a known name, yet are plausible columns of their own.
_WORDS = ("label", "speed", "present", "load", "seen", "sex", "stat", "unif", "patent")
_SYNONYMS = {
    "patient": ("subject", "participant", "person", "pid"),
    "group": ("arm", "cohort"),
}
# What R, pandas, Excel and people write in a cell that has no value.
_MISSING = ("na", "n/a", "#n/a", "nan", "<na>", "null", "-", "–", "—")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_NUMERIC = tuple(
    name
    for name, field in Settings.model_fields.items()
    if field.annotation in (int, float, int | None, float | None)
)


def name_of(cell: Any) -> str:
    """Return a known column's own name, however it is spelled, and any other as it is."""
    text = _text(cell)
    key = _key(text)
    return key if key in _KNOWN else _OTHER_SPELLINGS.get(key, text)


def misspelling(name: str) -> str | None:
    """Return the problem with a name that is a slip away from a known one.

    Passing such a column through would analyse the study without it, and nobody would know.
    """
    key = _key(name)
    if name in _KNOWN or key in _WORDS or len(key) < 4:
        return None
    meant = next((known for known in _KNOWN if _one_slip(key, known)), None)
    return meant and (
        f"{name!r} is not known. Did you mean {meant!r}? If it is data of your own, give it a "
        "less similar name."
    )


def doubt(name: str, names: Sequence[str]) -> str | None:
    """Return a warning for a column that may be meant as one that the table lacks."""
    first = _key(name).partition("_")[0]
    for known in ("patient", "group", "condition", "lead", "start", "duration", "window"):
        if known not in names and first in (known, *_SYNONYMS.get(known, ())):
            return (
                f"The column {name!r} is only copied to the results. If it is meant as the "
                f"{known}, name it {known!r}."
            )
    return None


def missing_source(rows: list[list[Any]]) -> str:
    """Return the problem with a table that has no column of sources."""
    filled = ([text for text in map(_text, row) if text] for row in rows[:10])
    header = max(filled, key=len, default=[])
    if not header:
        return "The table is empty. It needs a column named source, and a row for each recording."
    hint = did_you_mean("source", header).replace("Did you mean", "Is it")
    return (
        f"No column is named source; it has {', '.join(map(repr, header[:12]))}. Give that name "
        f"to the column with each recording's file.{hint}"
    )


def values(names: Sequence[str], cells: Sequence[Any]) -> dict[str, Any]:
    """Return a row by column name, without its empty cells. Labels become text."""
    row = {}
    for name, cell in zip(names, cells, strict=False):
        if not name or (pd.api.types.is_scalar(cell) and pd.isna(cell)):
            continue
        if isinstance(cell, str | os.PathLike) or (name in LABELS and pd.api.types.is_scalar(cell)):
            cell = _path(cell) if name in ("source", "annotations") else _text(cell)
            can_be_missing = name in _KNOWN and name not in ("id", "source")
            if not cell or (can_be_missing and cell.casefold() in _MISSING):
                continue
        row[name] = cell
    return row


def setting_value(name: str, cell: Any, semicolons: bool) -> Any:
    """Return a cell as the value of a setting, with a decimal comma understood.

    Excel separates cells by semicolons in the countries where 1.800 is a thousand and more.
    """
    if name == "lead" and isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if name not in _NUMERIC or not isinstance(cell, str):
        return cell
    parts = re.fullmatch(r"([1-9]\d{0,2})([,.])(\d{3})", cell)
    if parts and (semicolons or parts[2] == ","):
        raise InputError(
            f"{name} = {cell!r} can be read in two ways. Write {parts[1]}{parts[3]}, or "
            f"{cell}0 for the decimal number."
        )
    return cell.replace(",", ".") if re.fullmatch(r"\d*,\d+([eE][-+]?\d+)?", cell) else cell


def _path(cell: Any) -> str:
    """Windows's "Copy as path" adds quotes. The name itself must stay to the letter."""
    if not isinstance(cell, str | os.PathLike):
        return _text(cell)
    return os.fsdecode(cell).translate(_INVISIBLE).strip().strip('"')


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():  # pandas makes 7 a float beside a gap
        cell = int(cell)
    return " ".join(unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).split())


def _key(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def _one_slip(typed: str, known: str) -> bool:
    """Tell whether one letter after the first was added, lost, changed or swapped."""
    shared = len(os.path.commonprefix([typed, known]))  # noqa: RUF071
    a, b = typed[shared:], known[shared:]
    swapped = a[:2] == b[1::-1] and a[2:] == b[2:]
    return shared > 0 and (a[1:] in (b, b[1:]) or a == b[1:] or swapped)
