"""A user's corrections, which go on top of detection and selection.

`add` and `delete` change the marks before selection, which then judges their neighbours anew.
`exclude` and `include` come after it, and change the beats that they name and no others.

The corrections are a table with the columns `row` (from 1, below the header), `action`, `time_s`,
`end_s` (NaN for a single beat) and `n_beats`, the number of beats that the row has changed.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray
from ecgspca._util.text import listing
from ecgspca.errors import Caveat, InputError, did_you_mean
from ecgspca.io import Recording, Source
from ecgspca.io.cells import NamedColumn, named_columns
from ecgspca.io.text import is_value
from ecgspca.settings import Settings

ACTIONS = ("exclude", "include", "add", "delete")
#: A row applies to a beat this near, times `Settings.time_scale`: the distance within which
#: ANSI/AAMI EC57 takes two marks for one beat.
MATCH_S = 0.15
#: A beat with one of these reasons has no whole row, so `include` cannot bring it in.
BINDING = ("edge", "gap")
# A stretch reaches this much further, so that it holds a beat whose time was rounded to 1 ms.
_ROUNDING_S = 0.0005
TITLES = {"action": ("action",), "time": ("time", "start"), "end": ("end", "end_time", "stop")}
#: The titles of columns that say why, by whom and when, and so cannot change what a row means.
REMARKS = (
    r"^(note|[ck]omment|remar|reason|why|description|label|review|reader|author|initials|date"
    r"|bemerkung|notiz)|[ _]by$|^(by|row|no\.?|#|unnamed: 0)$"
)
_NO_ROW = -1


class CorrectionError(InputError):
    """A correction that does not fit the beats. It stops a whole run, not one window or lead."""


@dataclass(frozen=True, eq=False)
class Corrected:
    """The corrections, and for each beat the index of the first row that has done so, or -1."""

    table: pd.DataFrame
    excluded: IntArray
    included: IntArray
    added: IntArray
    #: For each beat that is gone.
    deleted: IntArray

    def including(self, among: BoolArray) -> "Corrected":
        """Return the same, where only these beats can be included."""
        return replace(self, included=np.where(among, self.included, _NO_ROW))

    def counted(self) -> pd.DataFrame:
        """Return the table with `n_beats`."""
        rows = np.concatenate([self.excluded, self.included, self.added, self.deleted])
        return self.table.assign(n_beats=np.bincount(rows[rows >= 0], minlength=len(self.table)))


def named_corrections(source: Source, settings: Settings) -> pd.DataFrame | None:
    """Read the corrections that `settings` name, if any, and check them against the source."""
    path = settings.corrections
    if path is None:
        return None
    columns = named_columns(path, TITLES, "corrections")
    if "time" not in columns:
        raise InputError(
            f"{path} is not a table of corrections. It needs a header with the columns action and "
            "time_s, and end_s for stretches."
        )
    _check_other_columns(columns)
    action, time, end = columns["action"], columns["time"], columns.get("end")
    actions = [cell.casefold() for cell in action.cells]
    times = time.seconds(source.common_fs)
    ends = np.full(len(times), np.nan) if end is None else end.seconds(source.common_fs)
    last = source.last_time
    for row, word in enumerate(actions):
        if word not in ACTIONS:
            hint = did_you_mean(word, ACTIONS)
            action.refuse(row, f"it must be exclude, include, add or delete.{hint}")
        if not times[row] >= 0:
            time.refuse(row, "a correction needs a time of 0 or more.")
        if times[row] > last:
            time.refuse(
                row, f"the recording ends at {last:g} s. Give seconds from the recording's start."
            )
        if end and ends[row] < times[row]:
            end.refuse(row, f"a stretch cannot end before its start, at {times[row]:g} s.")
        if end and word == "add" and np.isfinite(ends[row]):
            end.refuse(row, "add takes one beat to a row. Leave this cell empty.")
    return pd.DataFrame(
        {
            "row": np.arange(1, len(times) + 1),
            "action": pd.Series(actions, dtype=object).astype(str),
            "time_s": times,
            "end_s": ends,
            "n_beats": 0,
        }
    )


def _check_other_columns(columns: dict[str, NamedColumn]) -> None:
    """Refuse a column such as duration_s or lead: without it, a row would name other beats."""
    is_own_table = any(column.name == "row" for column in columns.values())
    for role, column in columns.items():
        name = column.name.casefold()
        if role in TITLES or re.search(REMARKS, name) or (is_own_table and name == "n_beats"):
            continue
        # Without a title, words are remarks, and the first column numbers the rows.
        if any(column.cells) if name else role != "column 1" and any(map(is_value, column.cells)):
            title = f"the column {column.name!r}" if name else f"{role}, which has no title,"
            raise InputError(
                f"In {column.path}, {title} is not understood. Corrections have the columns "
                "action, time_s and end_s, where end_s is the time at which a stretch ends. "
                "Delete any other column, or start its title with 'note' if it holds remarks."
            )


def corrected_counts(corrections: pd.DataFrame) -> dict[str, int]:
    """Return how many beats each action has changed."""
    counts, actions = corrections["n_beats"], corrections["action"]
    return {action: int(counts[actions == action].sum()) for action in ACTIONS}


def unapplied_warnings(corrections: pd.DataFrame | None) -> tuple[Caveat, ...]:
    """Return a warning about the rows that have changed no beat in a whole run, if any."""
    if corrections is None or corrections["n_beats"].all():
        return ()
    rows = corrections.loc[corrections["n_beats"] == 0, "row"]
    text = (
        f"Row{'s' * (len(rows) > 1)} {listing(rows)} of the corrections changed no beat. A row "
        "does nothing if it lies outside what was analysed, repeats another, adds a beat that was "
        "found anyway, or includes one that was used anyway. A beat in a gap or at either end of "
        "the recording cannot be included."
    )
    return (Caveat("unapplied_corrections", text),)


class Corrector:
    """Applies corrections to the beats of one stretch. All times are in seconds, increasing."""

    def __init__(self, table: pd.DataFrame, recording: Recording, settings: Settings) -> None:
        self._table, self._path = table, settings.corrections
        self._start, self._stop = recording.start, recording.start + recording.duration
        self._near = MATCH_S * settings.time_scale

    def deletions(self, times: FloatArray) -> IntArray:
        """Return, for each beat, the first row that deletes it, or -1."""
        return self._first_rows("delete", times)

    def additions(self, times: FloatArray, deleted: IntArray) -> tuple[IntArray, FloatArray]:
        """Return the rows that add a beat where there is none, and their times."""
        rows, present = [], times[deleted == _NO_ROW]
        one_by_one = np.isin(deleted, np.flatnonzero(self._table["end_s"].isna()))
        for row in self._rows("add"):
            if not self._start <= row.time_s < self._stop:
                continue
            for other in deleted[one_by_one][self._matched(row, times[one_by_one])]:
                self._contradiction(row.Index, other, row.time_s)
            if not len(self._matched(row, present)):
                rows.append(row.Index)
                present = np.sort(np.append(present, row.time_s))
        return np.array(rows, dtype=int), self._table["time_s"].to_numpy()[rows]

    def choices(
        self, times: FloatArray, added: IntArray, gone: FloatArray, deleted: IntArray
    ) -> Corrected:
        """Find the beats to exclude and include, among those at `times` and those that are gone."""
        # Alignment has moved an added beat, but further rows know it by the time that added it.
        known = np.where(added == _NO_ROW, times, np.append(self._table["time_s"], 0)[added])
        replaced = (np.abs(gone[:, None] - times[added != _NO_ROW]) <= self._near).any(axis=1)
        everything = np.concatenate([known, gone[~replaced]])
        deleting = np.concatenate([np.full(len(times), _NO_ROW), deleted[~replaced]])
        order = np.argsort(everything, kind="stable")
        excluded, included = np.empty((2, len(order)), dtype=int)
        excluded[order] = self._first_rows("exclude", everything[order])
        included[order] = self._first_rows("include", everything[order])
        against = np.maximum(excluded, deleting)
        for beat in np.flatnonzero((included != _NO_ROW) & (against != _NO_ROW)):
            self._contradiction(included[beat], against[beat], everything[beat])
        return Corrected(
            self._table, excluded[: len(times)], included[: len(times)], added, deleted
        )

    def _rows(self, action: str) -> Iterator[Any]:
        table = self._table
        near = table["time_s"] <= self._stop + self._near
        near &= np.fmax(table["time_s"], table["end_s"]) >= self._start - self._near
        return table[near & (table["action"] == action)].itertuples()

    def _matched(self, row: Any, times: FloatArray) -> IntArray:
        if np.isfinite(row.end_s):
            limits = (row.time_s - _ROUNDING_S, row.end_s + _ROUNDING_S)
            return np.arange(*np.searchsorted(times, limits))
        near = np.arange(*np.searchsorted(times, row.time_s + np.array([-1, 1]) * self._near))
        return near[np.argsort(np.abs(times[near] - row.time_s))[:1]]

    def _first_rows(self, action: str, times: FloatArray) -> IntArray:
        first = np.full(len(times), _NO_ROW)
        for row in self._rows(action):
            beats = self._matched(row, times)
            first[beats[first[beats] == _NO_ROW]] = row.Index
            # The beat of a row at the very edge may belong to the next window.
            margin = min(row.time_s - self._start, self._stop - np.fmax(row.time_s, row.end_s))
            if not len(beats) and margin > self._near:
                self._mismatch(row, times)
        return first

    def _mismatch(self, row: Any, times: FloatArray) -> NoReturn:
        place = f"within {self._near:g} s of {row.time_s:.3f} s"
        if np.isfinite(row.end_s):
            place = f"from {row.time_s:.3f} to {row.end_s:.3f} s"
        nearest = times[np.argmin(np.abs(times - row.time_s))]
        raise CorrectionError(
            f"In {self._path}, row {row.row} of the corrections matches no beat: there is none to "
            f"{row.action} {place}. The nearest is at {nearest:.3f} s. Fix or delete the row, or "
            "check that the corrections are for this recording, lead and detector."
        )

    def _contradiction(self, one: int, other: int, time_s: float) -> NoReturn:
        first, second = self._table.iloc[sorted([one, other])].itertuples()
        raise CorrectionError(
            f"In {self._path}, row {first.row} and row {second.row} of the corrections contradict "
            f"each other: they {first.action} and {second.action} the beat at {time_s:.3f} s. "
            "Delete one, or split a stretch around that beat."
        )
