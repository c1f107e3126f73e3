"""The beat matrix, the record of how it was made, and why a beat is left out of it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray
from ecgspca.beats.delineation import Waves
from ecgspca.beats.resampling import cycles_of
from ecgspca.io.recording import Recording
from ecgspca.settings import Settings

#: Each code in `Beats.table["reason"]`, in words. A beat gets the first that applies.
REASONS: dict[str, str] = {
    "correction": "excluded by a correction",
    "edge": "at the start or end of the recording",
    "gap": "in missing or flat signal",
    "label": "with a label that was not chosen",
    "shape": "of another QRS shape",
    "premature": "premature",
    "population": "of a second population that comes early",
    "neighbour": "beside a premature beat or another kind of beat",
    "pause": "beside a pause or a missed beat",
    "overlap": "reaching into a neighbouring QRS complex",
    "clipping": "clipped",
    "noise": "in a burst of noise",
    "outlier": "far from the beats nearby",
    "annotation": "ruled out in the annotations",
    "other_lead": "damaged in another lead",
}


@dataclass(frozen=True)
class Intervals:
    """The mean beat's marks in ms from R, and the intervals between them.

    A mark that is missing is None, and `reason` says why there is no PR interval.
    """

    p_onset_ms: float | None
    qrs_onset_ms: float
    qrs_end_ms: float | None
    t_end_ms: float | None
    reason: str | None

    @property
    def pr_ms(self) -> float | None:
        """From the P onset to the QRS onset."""
        return None if self.p_onset_ms is None else self.qrs_onset_ms - self.p_onset_ms

    @property
    def qrs_ms(self) -> float | None:
        """From the QRS onset to its end."""
        return None if self.qrs_end_ms is None else self.qrs_end_ms - self.qrs_onset_ms


@dataclass(frozen=True, eq=False, repr=False)
class Beats:
    """The beats of one lead, cut into rows of equal length.

    Attributes
    ----------
    matrix : ndarray of shape (n_used, n_points)
        One row per used beat, in the recording's unit, with R at column `r_position`.
    time_ms : ndarray of shape (n_points,)
        Each column's time from R at the median RR.
    table : DataFrame
        One row per detected beat, in time order: `beat`, `time_s`, `onset_s`, `rr_s`, `used`
        and `reason`; also `label`, if annotations give one.
    recording : Recording
        The signal that the rows were cut from, after any notch.
    anchor_times_s, anchor_values : ndarray of shape (n_anchors,)
        The corners of the piecewise-linear baseline.
    qrs_onset_ms, qrs_offset_ms : float
        Where the dominant shape's QRS complex starts and ends, from R.
    settings : Settings
        The settings that were used.
    warnings : tuple of str
        Warnings about the beats, besides the recording's own.
    corrections : DataFrame or None
        The rows of the setting `corrections`: `row`, `action`, `time_s`, `end_s`, and `n_beats`,
        the number of beats that each has changed.
    limit_ratios : dict of ndarray of shape (n_detected,)
        For each reason that has a limit, each beat's value as a multiple of it: over 1 fails, and
        NaN was not judged. Empty where selection took no part, and in results of format 1.
    waves : Waves or None
        The mean beat's wave marks. None in results of format 1.
    """

    matrix: FloatArray
    time_ms: FloatArray
    table: pd.DataFrame
    recording: Recording
    anchor_times_s: FloatArray
    anchor_values: FloatArray
    qrs_onset_ms: float
    qrs_offset_ms: float
    settings: Settings
    warnings: tuple[str, ...] = ()
    corrections: pd.DataFrame | None = None
    limit_ratios: dict[str, FloatArray] = field(default_factory=dict)
    waves: Waves | None = None

    @property
    def n_used(self) -> int:
        """Number of rows in the matrix."""
        return len(self.matrix)

    @property
    def n_detected(self) -> int:
        """Number of beats that were found."""
        return len(self.table)

    @property
    def intervals(self) -> Intervals:
        """The mean beat's marks, with its PR interval and its QRS duration."""
        waves = self.waves or Waves(
            p_reason="This result was saved without the marks of the waves."
        )
        return Intervals(
            waves.p_onset_ms, self.qrs_onset_ms, waves.qrs_end_ms, waves.t_end_ms, waves.p_reason
        )

    def used_times(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return each row's R time, and the RR intervals before and after it, in seconds."""
        times = self.table["time_s"].to_numpy()
        used = np.flatnonzero(self.table["used"].to_numpy())
        return times[used], times[used] - times[used - 1], times[used + 1] - times[used]

    def column_times(self, rows: slice | IntArray | BoolArray = slice(None)) -> FloatArray:
        """Return the time in seconds at which each cell of `matrix[rows]` was read."""
        cycles = cycles_of(self.table["time_s"].to_numpy(), self.settings.timebase)
        return cycles[np.flatnonzero(self.table["used"].to_numpy())[rows]].cells(self.settings)

    @property
    def excluded(self) -> dict[str, int]:
        """How many beats each reason has left out, the commonest first."""
        reasons = self.table.loc[~self.table["used"], "reason"]
        return dict(Counter(reasons).most_common())

    def _repr_html_(self) -> str:
        from ecgspca.report.display import beats_html

        return beats_html(self)

    def __repr__(self) -> str:
        return (
            f"Beats({self.recording.source!r}, lead={self.recording.lead!r}, "
            f"{self.n_used} of {self.n_detected} used, {self.matrix.shape[1]} points)"
        )


def first_reasons(faults: Mapping[str, BoolArray], n_beats: int) -> NDArray[np.object_]:
    """Return each beat's reason, given the beats that each code applies to; "" if none does."""
    reasons = np.full(n_beats, "", dtype=object)
    for code in reversed(REASONS):
        if code in faults:
            reasons[faults[code]] = code
    return reasons
