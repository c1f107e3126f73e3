"""Signals that are already in Python: arrays, data frames, and objects of wfdb and MNE."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from ecgspca._util.text import counted
from ecgspca.errors import Caveat, InputError
from ecgspca.io import units
from ecgspca.io.amplifiers import raw_contents
from ecgspca.io.arrays import leads_of
from ecgspca.io.contents import Contents, array_channel, in_memory
from ecgspca.io.lead_names import Kind, kind_of
from ecgspca.io.recording import Recording, default_unit, numeric_array
from ecgspca.io.tables.columns import Column, axis_indices, split_title, table_contents


def open_object(source: Any, fs: float | None) -> tuple[Contents, str]:
    """Return an object's contents and a label for it."""
    if isinstance(source, Recording):
        return recording_contents(source, "Recording"), source.source
    # Whoever holds such an object has imported its library already.
    pandas, wfdb = sys.modules.get("pandas"), sys.modules.get("wfdb")
    if wfdb and isinstance(source, wfdb.MultiRecord):
        raise InputError("A wfdb.MultiRecord cannot be read. Pass the path of the record instead.")
    if wfdb and isinstance(source, wfdb.Record):
        return _record_contents(source), source.record_name or "wfdb.Record"
    if (mne := sys.modules.get("mne")) and isinstance(source, mne.io.BaseRaw):
        return raw_contents(source), "mne.Raw"
    is_pandas = pandas and isinstance(source, pandas.Series | pandas.DataFrame)
    if (frame := source if is_pandas else _as_pandas(source)) is not None:
        label = type(frame).__name__
        return table_contents(label, _pandas_columns(frame), f"the {label}", fs), label
    leads = leads_of(numeric_array(source), "The array")
    name = getattr(source, "name", None) if len(leads) == 1 else None  # As a Polars Series has.
    columns = [_column(name, lead) for lead in leads]
    return table_contents("array", columns, "the array", fs), "array"


def _as_pandas(source: Any) -> Any:
    """Convert a table of named columns, as of Polars, Arrow or NumPy; else return None."""
    if hasattr(type(source), "collect_schema") and hasattr(type(source), "collect"):
        source = source.collect()  # A lazy frame.
    if hasattr(source, "compute") and hasattr(source, "columns"):
        return source.compute()  # Dask's, which is made of pandas'.
    names = getattr(getattr(source, "dtype", None), "names", None)
    names = names or getattr(source, "column_names", None) or getattr(source, "columns", None)
    if names is None:
        return None
    import pandas as pd

    if not hasattr(source, "__getitem__"):
        return source.to_pandas() if hasattr(source, "to_pandas") else None
    return pd.DataFrame({name: np.asarray(source[name]) for name in names}, copy=False)


def recording_contents(recording: Recording, form: str) -> Contents:
    """Return a recording as a source of one channel."""
    channel = array_channel(
        recording.lead, recording.fs, recording.unit, recording.signal, is_picked=True
    )
    return Contents(
        form,
        [channel],
        credit=recording.credit,
        origin=recording.start,
        notes=recording.notes,
        warnings=recording.warnings,
    )


def _column(title: object, values: np.ndarray) -> Column:
    name, unit = split_title(title) if isinstance(title, str) else (None, None)
    return Column(name, unit, len(values), in_memory(values), default_unit(values))


def _pandas_columns(source: Any) -> list[Column]:
    import pandas as pd

    if isinstance(source, pd.Series):
        columns = [_pandas_column(source.name, source)]
    else:
        items = ((name, _lead_as_numbers(name, values)) for name, values in source.items())
        numeric = (item for item in items if item[1].dtype.kind in "iufMm")
        columns = [_pandas_column(name, values) for name, values in numeric]
    if not columns:
        raise InputError("The DataFrame has no column of numbers.")
    if isinstance(source.index, pd.RangeIndex) or source.index.dtype.kind not in "iufMm":
        return columns
    # The index holds times, or row numbers that show where rows were dropped.
    indexed = [_pandas_column(source.index.name, source.index.to_series()), *columns]
    return indexed if 0 in axis_indices(indexed) else columns


def _lead_as_numbers(title: object, series: Any) -> Any:
    """Convert a lead of decimals, or of numbers as text: else another would take its place."""
    import pandas as pd

    if series.dtype.kind != "O" or kind_of(*split_title(str(title))) is not Kind.ECG:
        return series
    values = pd.to_numeric(series.astype(object), errors="coerce")
    n_words = series.count() - values.count()
    if n_words >= values.count():  # Such as a column "lead" of names.
        return series
    if n_words:
        raise InputError(
            f"The column {title!r} has {counted(n_words, 'cell')} with something other than a "
            "number. Convert it to floats, with NaN for a missing sample."
        )
    return values


def _pandas_column(title: object, series: Any) -> Column:
    if series.dtype.kind in "Mm" and len(series):
        seconds = (series - series.min()) / np.timedelta64(1, "s")
        return replace(_column(title or "time", seconds.to_numpy(dtype=float)), is_clock=True)
    column = _column(title, numeric_array(series))
    # Integers with a missing value arrive as floats.
    return replace(column, assumed_unit=units.COUNTS) if series.dtype.kind in "iu" else column


def _record_contents(record: Any) -> Contents:
    expanded = record.e_p_signal is not None or record.e_d_signal is not None
    if record.e_p_signal is not None or record.p_signal is not None:
        signals = record.e_p_signal if record.e_p_signal is not None else record.p_signal.T
    elif record.e_d_signal is not None or record.d_signal is not None:
        signals = record.dac(expanded=expanded) if expanded else record.dac().T
    else:
        raise InputError("The wfdb.Record holds no samples. Read it with wfdb.rdrecord.")

    def field(name: str, index: int) -> Any:
        values = getattr(record, name)
        return values[index] if values else None

    channels = []
    for index, signal in enumerate(signals):
        per_frame = field("samps_per_frame", index) or 1
        fs = record.fs * (per_frame if expanded else 1) if record.fs else None
        name, unit = field("sig_name", index), field("units", index)
        channels.append(array_channel(name, fs, unit, signal))
    averaged = not expanded and any(count and count > 1 for count in record.samps_per_frame or ())
    warning = (
        "wfdb has averaged this record's faster signals down to the frame rate. Pass its path, or "
        "read it with smooth_frames=False, to keep the ECG's full rate."
    )
    return Contents(
        "wfdb.Record", channels, warnings=(Caveat("averaged", warning),) if averaged else ()
    )
