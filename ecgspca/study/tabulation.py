"""From the records' outcomes to the tables of results."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from ecgspca.study.columns import LABELS
from ecgspca.study.layout import RECORDS
from ecgspca.study.options import MEASURES
from ecgspca.study.records import Record
from ecgspca.study.wording import lead_label

_FRONT = ("id", "status", "error", "patient", "group", "condition")
_ALWAYS = ("lead", "fs", "unit", "n_detected", "n_used", "heart_rate_bpm", "total_variability")
_BACK = ("start", "duration", "warnings", "source", "folder")
_TEXT = (*LABELS, "status", "error", "lead", "unit", "warnings", "folder")
_COUNTS = ("n_detected", "n_used", "n_windows", "n_windows_used", "n_leads", "n_leads_used")
# Columns that are filled later, or that a study in which every record failed lacks.
_RESERVED = re.compile("|".join([r"cohort_\d+_sd", *MEASURES]))


def results_table(records: Sequence[Record], outcomes: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return a row for each record, with the user's own columns after its labels."""
    measures = _measure_names([outcome.get("measures", {}) for outcome in outcomes])
    rows = (
        _row(record, outcome)
        | outcome.get("measures", {})
        | {
            "start": record.settings.start,
            "duration": record.settings.duration,
            "warnings": outcome.get("warnings"),
            "source": record.source,
            "folder": "" if "error" in outcome else f"{RECORDS}/{record.folder}",
        }
        for record, outcome in zip(records, outcomes, strict=True)
    )
    table = _typed(rows, [*_FRONT, *measures, *_BACK])
    own = dict.fromkeys(name for record in records for name in record.data)
    for place, name in enumerate(own, start=len(_FRONT)):
        title = name
        while title in table.columns or _RESERVED.fullmatch(title):
            title = f"input_{title}"
        table.insert(place, title, _own_column([record.data.get(name) for record in records]))
    return table


def leads_table(
    records: Sequence[Record], outcomes: Sequence[dict[str, Any]]
) -> pd.DataFrame | None:
    """Return a row for each lead of each record, if any record has several."""
    if not any("leads" in outcome for outcome in outcomes):
        return None
    spellings: dict[str, str] = {}
    rows = []
    for record, outcome in zip(records, outcomes, strict=True):
        leads = outcome.get("leads") or [outcome.get("measures", {})]
        names = [lead.get("lead") or "unnamed" for lead in leads]
        # One device's aVR is another's "ECG AVR", but two leads of one record must stay two.
        keys = [lead_label(name) for name in names]
        keys = keys if len(set(keys)) == len(keys) else names
        for lead, name, key in zip(leads, names, keys, strict=True):
            shared = "" if "error" in outcome else spellings.setdefault(key, name)
            rows.append(_row(record, outcome) | lead | {"lead": shared})
    return _typed(rows, [*_FRONT, *(name for name in _measure_names(rows) if name not in _FRONT)])


def _row(record: Record, outcome: dict[str, Any]) -> dict[str, Any]:
    labels = {name: getattr(record, name) for name in ("id", "patient", "group", "condition")}
    status = "failed" if "error" in outcome else "ok"
    return labels | {"status": status, "error": outcome.get("error")}


def _measure_names(rows: Sequence[dict[str, Any]]) -> list[str]:
    fullest = max(rows, key=len)
    return list(dict.fromkeys([*fullest, *(name for row in rows for name in row), *_ALWAYS]))


def _typed(rows: Iterable[dict[str, Any]], names: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(([row.get(name) for name in names] for row in rows), columns=names)
    texts = {name: table[name].fillna("") for name in names if name in _TEXT}
    kinds = {
        name: str if name in _TEXT else "Int64" if name in _COUNTS else float for name in names
    }
    return table.assign(**texts).astype(kinds)


def _own_column(cells: list[Any]) -> pd.Series:
    """Make a column numeric only if that loses nothing: 007 and 1.10 may be codes."""
    texts = ["" if cell is None else str(cell) for cell in cells]
    numbers = pd.to_numeric(pd.Series(texts), errors="coerce").astype(float)
    pairs = zip(texts, numbers.tolist(), strict=True)
    if not all(not text or text in (repr(x), f"{x:.15g}") for text, x in pairs):
        return pd.Series(texts, dtype=str)
    if not (numbers.dropna().abs() < 2**53).all():
        return pd.Series(texts, dtype=str)
    return numbers.astype("Int64") if (numbers.dropna() % 1 == 0).all() else numbers
