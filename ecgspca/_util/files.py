"""Writing CSV and JSON files in which users' text stays text."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table as UTF-8, with an apostrophe before text that would run as a formula."""
    safe = table.rename(columns=_as_text)
    for index, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(index, safe.iloc[:, index].map(_as_text))
    text = safe.to_csv(index=False, lineterminator="\r\n")
    # Excel reads a file without the mark in a legacy code page; plain ASCII needs none.
    path.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig", newline="")


def write_json(content: Mapping[str, Any], path: Path) -> None:
    """Write strict JSON: null stands for NaN and infinity."""
    path.write_text(json.dumps(json_ready(content), indent=2) + "\n", encoding="utf-8")


def json_ready(value: Any) -> Any:
    """Return `value` in JSON's own types, with None for what is not finite."""
    if value is None or type(value) in (str, int, bool):
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str) or not cell.lstrip().startswith(_FORMULA_STARTS):
        return cell
    try:
        is_number = math.isfinite(float(cell))
    except ValueError:
        is_number = False
    return cell if is_number else f"'{cell}"


_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_LONGEST_NAME = 80


def safe_name(text: str) -> str:
    """Return a file name for a user's text that is valid on every system and stays in place."""
    name = re.sub(r"[^\w.-]+", "_", text)[:_LONGEST_NAME].strip("._") or "unnamed"
    return f"_{name}" if _RESERVED_ON_WINDOWS.match(name) else name
