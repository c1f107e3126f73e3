"""The numbers behind the page. script/record.js has their types; the script only draws them."""

import base64
import hashlib
import json
from collections.abc import Iterator
from itertools import chain, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from ecgspca._util.arrays import FloatArray, IntArray
from ecgspca.beats import REASONS, Beats
from ecgspca.beats.corrections import BINDING, MATCH_S, REMARKS, TITLES
from ecgspca.beats.resampling import cycles_of
from ecgspca.beats.waves import marked
from ecgspca.report.mode_wording import mode_title
from ecgspca.results.record import Analysis

#: Each of the two kinds of doubtful beat has up to this many: a few minutes' work.
N_DOUBTFUL = 50
#: A beat is near a limit of selection within this factor of it, on either side.
NEAR_LIMIT = 1.5
#: Samples that share one scale of 16 bits, so that a spike coarsens only those around it.
_BLOCK = 2048
_MISSING = 2**16 - 1
#: The scores' axis reaches at least and at most so many SD: outliers would flatten the rest.
_SCORE_REACH = (3, 6)
#: The percentiles that an interval's axis holds.
_INTERVAL_RANGE = (0.5, 99.5)
#: The column, name and letter of each mark on a beat.
_WAVES = (
    ("p_onset_s", "P onset", "P"),
    ("onset_s", "QRS onset (Q)", "Q"),
    ("qrs_end_s", "QRS end (J)", "J"),
    ("t_end_s", "T end", "T"),
)
_CODES = ("", *REASONS)


def page_content(analysis: Analysis, samples: slice, file_name: str) -> dict[str, Any]:
    """Return all that the script needs to show these samples of the recording."""
    beats = analysis.beats
    recording = beats.recording
    start, end = (recording.start + index / recording.fs for index in (samples.start, samples.stop))
    times = beats.table["time_s"].to_numpy(dtype=np.float64)
    shown = slice(*np.searchsorted(times, [start, end]).tolist())
    table = marked(beats)[0].iloc[shown]
    scores = _by_beat(beats, analysis.scores)[shown]
    ratio, limit = _deciding_limits(beats, shown)
    before, after = _stretches(beats)
    first, stop = np.searchsorted(beats.anchor_times_s, [start, end])
    anchors = slice(max(first - 1, 0), stop + 1)
    return {
        "fs": recording.fs,
        "unit": recording.unit,
        "start": start,
        "end": end,
        "analysed": (recording.start, recording.start + recording.duration),
        "signal": _packed(recording.signal[samples]),
        "anchors": {"time": beats.anchor_times_s[anchors], "value": beats.anchor_values[anchors]},
        "times": times,
        "first": shown.start,
        "beats": {
            "time": times[shown],
            "reason": np.array([_CODES.index(code) for code in table["reason"]], dtype=np.uint8),
            "before": before[shown],
            "after": after[shown],
            "ratio": ratio,
            "limit": limit,
            "label": table["label"].fillna("").astype(str).tolist() if "label" in table else [],
        },
        "reasons": [
            {"code": code, "words": REASONS.get(code, ""), "binding": code in BINDING}
            for code in _CODES
        ],
        "waves": [
            {"name": name, "letter": letter, "offset": _single(table[column] - table["time_s"])}
            for column, name, letter in _WAVES
            if table[column].notna().any()
        ],
        "scores": [*_components(analysis, scores), *_modes(analysis, shown)],
        "intervals": [
            _interval_series(name, _single(factor * table[column]))
            for name, column, factor in (("QT", "qt_ms", 1), ("RR", "rr_s", 1000))
            if table[column].notna().any()
        ],
        "lists": _lists(table, scores, ratio, limit),
        "cycle": {"ms": _single(beats.time_ms), "mean": _single(analysis.mean)},
        **_corrections(beats),
        "file": {"name": file_name, "titles": TITLES, "remarks": REMARKS},
        "reachesEnd": beats.settings.duration is None and beats.settings.event is None,
        # A browser keeps the unapplied corrections under this key, which names nobody.
        "draftKey": hashlib.sha256(times.tobytes() + ascii(file_name).encode()).hexdigest(),
    }


def as_json(content: dict[str, Any]) -> str:
    """Return JSON that is safe inside a script element, with arrays as their bytes in base64."""

    def encoded(array: np.ndarray) -> dict[str, str]:
        raw = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
        return {"dtype": array.dtype.name, "base64": base64.b64encode(raw).decode()}

    text = json.dumps(content, default=encoded, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")


def _single(values: Any) -> np.ndarray:
    return np.asarray(values, dtype=np.float32)


def _packed(signal: FloatArray) -> dict[str, Any]:
    """Return 16-bit codes: a sample is its block's `low` plus its code times the block's `step`."""
    blocks = np.pad(signal, (0, -len(signal) % _BLOCK), mode="edge").reshape(-1, _BLOCK)
    lows = np.fmin.reduce(blocks, axis=1)
    spans = np.fmax.reduce(blocks, axis=1) - lows
    steps = np.where(spans > 0, spans / (_MISSING - 1), 1.0)
    blocks -= lows[:, None]
    blocks /= steps[:, None]
    np.rint(blocks, out=blocks)
    codes = np.fmin(blocks, _MISSING, out=blocks).astype(np.uint16).ravel()[: len(signal)]
    return {"codes": codes, "lows": lows, "steps": steps, "block": _BLOCK}


def _stretches(beats: Beats) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors that put the time before and after each R on the mean beat's axis."""
    cycles = cycles_of(beats.table["time_s"].to_numpy(), beats.settings.timebase)
    usual = beats.settings.n_points * (beats.time_ms[1] - beats.time_ms[0]) / 1000
    # A beat that was left out has no row, and its intervals may be anything: it keeps its time.
    used = beats.table["used"].to_numpy()
    before, after = (usual / np.where(used, rr, usual) for rr in (cycles.before, cycles.after))
    return _single(before), _single(after)


def _deciding_limits(beats: Beats, shown: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return each beat's largest ratio of a value to its limit, and the reason that it tests."""
    count = shown.stop - shown.start
    ratio, limit = np.zeros(count, dtype=np.float32), np.zeros(count, dtype=np.uint8)
    for code, ratios in beats.limit_ratios.items():
        larger = ratios[shown] > ratio
        ratio[larger], limit[larger] = ratios[shown][larger], _CODES.index(code)
    return ratio, limit


def _by_beat(beats: Beats, scores: FloatArray) -> np.ndarray:
    """Return the used beats' scores with a row for every beat, and NaN for the others."""
    rows = np.full((beats.n_detected, scores.shape[1]), np.nan, dtype=np.float32)
    rows[beats.table["used"].to_numpy()] = scores
    return rows


def _components(analysis: Analysis, scores: np.ndarray) -> Iterator[dict[str, Any]]:
    # Adjusting takes the stretch out of the components, so they lie around the mean without it.
    is_stretched = not analysis.settings.adjust
    mean = analysis.mean if is_stretched else analysis.modes.mean
    for j, curve in enumerate(analysis.components):
        yield _score_series(f"PC{j + 1}", scores[:, j], curve, mean) | {"isStretched": is_stretched}


def _modes(analysis: Analysis, shown: slice) -> Iterator[dict[str, Any]]:
    modes = analysis.modes
    for j, scores in enumerate(_by_beat(analysis.beats, modes.scores)[shown].T):
        about = {"cause": modes.causes[j], "title": mode_title(analysis, j)}
        yield _score_series(f"Mode {j + 1}", scores, modes.curves[j], modes.mean) | about


def _score_series(name: str, values: np.ndarray, curve: Any, mean: Any) -> dict[str, Any]:
    reach = float(np.clip(np.ceil(np.fmax.reduce(np.abs(values), initial=0)), *_SCORE_REACH))
    series = {"name": name, "unit": "SD", "values": values, "low": -reach, "high": reach}
    return series | {"curve": _single(curve), "mean": _single(mean)}


def _interval_series(name: str, values: np.ndarray) -> dict[str, Any]:
    low, high = np.nanpercentile(values, _INTERVAL_RANGE).tolist()
    low, high = 10 * (low // 10), 10 * (high // 10 + 1)
    return {"name": name, "unit": "ms", "values": values, "low": low, "high": high}


def _lists(
    table: pd.DataFrame, scores: np.ndarray, ratio: np.ndarray, limit: np.ndarray
) -> list[dict[str, Any]]:
    """Return the doubtful beats, the most doubtful first; then those left out, in time order."""
    used, reasons = table["used"].to_numpy(), table["reason"].to_numpy()
    extreme = _least(-np.abs(scores).max(axis=1), used)
    # A beat that is out for another reason, or in by a correction, is in no doubt.
    is_decided_by_limit = np.where(ratio > 1, reasons == np.array(_CODES)[limit], used)
    is_near = (ratio > 1 / NEAR_LIMIT) & (ratio < NEAR_LIMIT)
    marginal = _least(np.abs(np.log(np.fmax(ratio, 1e-9))), is_near & is_decided_by_limit)
    in_turn = chain.from_iterable(zip_longest(extreme, marginal))
    both = [beat for beat in dict.fromkeys(in_turn) if beat is not None]
    lists: dict[str, Any] = {"Doubtful beats": both, "Extreme scores": extreme}
    if len(marginal):
        lists["Near a limit"] = marginal
    for code, count in table.loc[~used, "reason"].value_counts().items():
        lists[f"Left out: {code} ({count:,})"] = np.flatnonzero(reasons == code)
    component = np.full(len(table), -1, dtype=np.int32)
    component[extreme] = np.abs(scores[extreme]).argmax(axis=1)
    return [
        {"name": name, "beats": np.array(beats, dtype=np.int32), "components": component[beats]}
        for name, beats in lists.items()
    ]


def _least(values: np.ndarray, among: np.ndarray) -> IntArray:
    candidates = np.flatnonzero(among)
    return candidates[np.argsort(values[candidates], kind="stable")[:N_DOUBTFUL]]


def _corrections(beats: Beats) -> dict[str, Any]:
    """Return the rows that the result was made with, and the beats that they added."""
    rows = [] if beats.corrections is None else list(beats.corrections.itertuples())
    times = beats.table["time_s"].to_numpy()
    added = [row.time_s for row in rows if row.action == "add" and row.n_beats]
    return {
        "applied": [
            {
                "action": row.action,
                "time": row.time_s,
                "end": None if pd.isna(row.end_s) else row.end_s,
            }
            for row in rows
        ],
        "added": [(int(np.argmin(np.abs(times - time))), time) for time in added],
        "near": MATCH_S * beats.settings.time_scale,
    }
