"""A study's folder of corrections, in which each record's table is named after its id."""

import unicodedata
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from ecgspca._util.text import listing
from ecgspca.io.cells import TABLE_SUFFIXES
from ecgspca.study.entries import Problems
from ecgspca.study.records import Record


def with_own_tables(records: list[Record], problems: Problems) -> list[Record]:
    """Give each record whose `corrections` is a folder its own table from there, or none."""
    given = dict.fromkeys(record.settings.corrections for record in records)
    tables = {text: _tables(Path(text), problems) for text in given if text and Path(text).is_dir()}
    unmatched = {file for own in tables.values() for files in own.values() for file in files}

    def with_table(record: Record) -> Record:
        by_name, names = (
            tables[str(record.settings.corrections)],
            {_key(record.folder), _key(record.id)},
        )
        files = sorted(file for name in names for file in by_name.get(name, ()))
        unmatched.difference_update(files)
        if len(files) > 1:
            problems.refuse(
                f"{files[0].parent} has several tables of corrections for the record "
                f"{record.id!r}: {listing(file.name for file in files)}. Keep one."
            )
        own = {"corrections": str(files[0]) if files else None}
        return replace(record, settings=record.settings.model_copy(update=own))

    records = [with_table(r) if r.settings.corrections in tables else r for r in records]
    unmatched -= {Path(r.settings.corrections) for r in records if r.settings.corrections}
    if unmatched:
        problems.warn(
            "In the folder of corrections, these tables are not named after a record's id, and "
            f"were not applied: {listing(sorted(file.name for file in unmatched))}."
        )
    return records


def _tables(folder: Path, problems: Problems) -> dict[str, list[Path]]:
    tables = defaultdict(list)
    try:
        for file in folder.iterdir():
            # Spreadsheets and macOS leave files of their own beside a table.
            if file.suffix.lower() in TABLE_SUFFIXES and not file.name.startswith((".", "~$")):
                tables[_key(file.stem)].append(file)
    except OSError as error:
        problems.refuse(f"Cannot list the folder of corrections, {folder}: {error.strerror}.")
    return tables


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
