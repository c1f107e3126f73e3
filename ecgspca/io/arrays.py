"""NumPy files, and finding the ECG among named arrays. Nothing is ever unpickled."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgspca._util.text import counted
from ecgspca.errors import InputError
from ecgspca.io import limits, units
from ecgspca.io.contents import Channel, Contents
from ecgspca.io.lead_names import Kind, bare_name, kind_of
from ecgspca.io.tables.columns import (
    Column,
    axis_indices,
    file_column,
    is_plain,
    names_time,
    seconds_in,
    split_title,
    table_contents,
)

NPY_MAGIC = b"\x93NUMPY"
_RATE = r"fs|sr|sf|srate|sfreq|fsample|sampl(e|ing)(rate|freq\w*)|samplespersecond"
_UNIT = r"units?"
_NAMES = (
    r"labels?|leads?|(lead|channel|chan|ch|sig|signal|col|column)(names?|labels?|headers)"
    r"|channels|columns|titles|desc"
)
#: Fields that may name a channel, but also a person or their file.
_FREE_TEXT = r"title|names?|description"
_CHANNEL = re.compile(r"ch(an(nel)?)?[ _]?\d+", re.IGNORECASE)
_PERSONAL_STRUCT = re.compile(r"patient|subject|participant|demograph", re.IGNORECASE)
#: A shorter array is a parameter, not a signal.
_MIN_SAMPLES = 50
#: Beside a longer array, a shorter one is a filter or a mean beat, and no rival to be the ECG.
_MIN_RIVAL_SAMPLES = 1000


def leads_of(values: np.ndarray, whose: object) -> np.ndarray:
    """Return an array with one row per lead. Time runs along its longer axis."""
    values = np.atleast_2d(values.squeeze())
    if values.ndim > 2:
        raise InputError(
            f"{whose} has shape {values.shape}. Give one recording, with one or two dimensions."
        )
    values = values.T if values.shape[0] > values.shape[1] else values
    limits.check_channel_count(len(values), whose)
    return values


def open_npy(path: Path, fs: float | None) -> Contents:
    """Open one array, which stays on disk."""
    leads = _mapped(path)
    columns = [
        replace(file_column(None, None, lead), samples=partial(_read_npy, path, index))
        for index, lead in enumerate(leads)
    ]
    return table_contents("NumPy", columns, path, fs)


def open_npz(path: Path, fs: float | None) -> Contents:
    """Open an archive of named arrays."""
    with limits.loading(path, str(_not_numbers(path)), limits.zip_size) as file:
        variables = dict(np.load(file, allow_pickle=False))
    return variable_contents("NumPy", variables, path, fs)


def _not_numbers(path: Path) -> InputError:
    return InputError(
        f"{path} is cut off, or holds something other than real numbers (Python objects are never "
        "loaded). Save the samples with numpy.save, as floats or integers."
    )


def _mapped(path: Path) -> np.ndarray:
    try:
        values = np.lib.format.open_memmap(path, mode="r")
    except OSError:  # No permission, or no memory to map it into.
        raise
    except Exception:  # The header is parsed as a Python literal, which fails in many ways.
        raise _not_numbers(path) from None
    if values.dtype.kind not in "iuf":
        raise _not_numbers(path)
    if not values.size:
        raise InputError(f"{path} is empty: it holds no samples.")
    return leads_of(values, path)


def _read_npy(path: Path, lead: int, first: int, stop: int) -> np.ndarray:
    # Mapped anew each time, so that no file stays open and no pages stay in memory.
    return np.array(_mapped(path)[lead, first:stop])


def is_signal(value: object) -> bool:
    """Tell whether a variable is an array of numbers that is long enough for a signal."""
    if not isinstance(value, np.ndarray) or not value.size:
        return False
    return value.dtype.kind in "iuf" and max(value.shape, default=0) >= _MIN_SAMPLES


def texts_in(value: object) -> list[str]:
    """Return a text, or the members of a list or array of texts. Any other member is ""."""
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype.kind in "UO" else []
    members = value if isinstance(value, list) else [value]
    texts = [each.strip("\0 ") if isinstance(each, str) else "" for each in members]
    return texts if any(texts) else []


def variable_contents(
    form: str, variables: Mapping[str, Any], path: Path, fs: float | None
) -> Contents:
    """Return the signals among named arrays, each with the rate, units and names nearest to it.

    A struct's fields are named as in "rec.ecg". If several arrays may be the ECG, none is chosen.
    """
    arrays = {name: value.squeeze() for name, value in variables.items() if is_signal(value)}
    axes = {name: column for name in arrays if (column := _as_axis(name, arrays[name]))}
    signals = {name: values for name, values in arrays.items() if name not in axes}
    if not signals:
        raise InputError(f"{path} holds no array of numbers that is long enough for a signal.")
    near = _Neighbours(variables, signals)
    lengths = {name: max(values.shape) for name, values in signals.items()}
    # An array that cannot hold leads is refused only if it is all that may be the ECG.
    usable = [name for name, values in signals.items() if _holds_leads(values)]
    if Kind.ECG not in map(_kind, usable):
        usable += [name for name in signals if _kind(name) is Kind.ECG]
    found = {
        name: _columns(name, leads_of(signals[name], f"{name} in {path}"), near)
        for name in usable or signals
    }
    rivals = _rivals(found, lengths)
    main = max(rivals, key=lengths.__getitem__)
    channels: list[Channel] = []
    # The file's order decides the leads' indices, so the choice among them goes by their kinds.
    for name in sorted(found, key=lambda name: lengths[name] != lengths[main]):
        if name not in rivals:
            found[name] = [
                replace(each, kind=Kind.UNKNOWN) if each.kind is Kind.ECG else each
                for each in found[name]
            ]
        times = [axis for axis in axes if axes[axis].n_rows == lengths[name]]
        times.sort(key=lambda axis: _struct(axis) != _struct(name))
        try:
            columns = [*(axes[axis] for axis in times), *found[name]]
            own = table_contents(form, columns, path, fs, _stated_rate(name, near, path, fs))
        except InputError:
            if name == main:
                raise
        else:
            channels += own.channels
    return Contents(form, channels, needs_lead=_why_lead_is_needed(rivals, found, near, path))


def _holds_leads(values: np.ndarray) -> bool:
    return values.ndim == 1 or (values.ndim == 2 and min(values.shape) <= limits.MAX_CHANNELS)


def _struct(name: str) -> str:
    return name[: name.rfind(".") + 1]


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _kind(name: str) -> Kind:
    """Classify a variable by its own name or, failing that, by its struct's: "resp.data"."""
    words = (part for part in reversed(name.split(".")) if not _PERSONAL_STRUCT.search(part))
    # A struct that is called s or ms is in no unit of time.
    kinds = (kind_of(*split_title(word)) for word in words if not seconds_in(word))
    return next((kind for kind in kinds if kind is not Kind.UNKNOWN), Kind.UNKNOWN)


def _as_axis(name: str, values: np.ndarray) -> Column | None:
    """Return a vector of times or of sample numbers as a column."""
    column = file_column(*split_title(_field(name)), values.reshape(-1))
    is_named = names_time(column.name, column.unit)
    if values.ndim > 1 or not (is_named or (values[1:] >= values[:-1]).all()):
        return None
    return column if 0 in axis_indices([column, column]) else None


class _Neighbours:
    """Finds what describes a signal: in its own struct, or else in the ones around that."""

    def __init__(self, variables: Mapping[str, Any], signals: Mapping[str, np.ndarray]) -> None:
        self.variables, self.signals = variables, signals

    def values(self, signal: str, pattern: str) -> dict[str, Any]:
        """Return the nearest variables whose names match; `fs_ecg` is nearer to `ecg` than `fs`."""
        others = {_struct(name) for name in self.signals}
        foreign = tuple(struct for struct in others if not signal.startswith(struct))
        keys = {
            name: _field(name).replace("_", "").casefold()
            for name in self.variables
            if not name.startswith(foreign) and name not in self.signals
        }
        own, struct = re.escape(_field(signal).replace("_", "").casefold()), signal
        while struct:
            struct = _struct(struct.rstrip("."))
            for form in (f"{own}({pattern})|({pattern}){own}", f"(ecg)?({pattern})(ecg)?"):
                names = [n for n, key in keys.items() if re.fullmatch(f"(?:{form})(hz)?", key)]
                if names := [name for name in names if name.startswith(struct)]:
                    return {name: self.variables[name] for name in names}
        return {}

    def texts(self, signal: str, pattern: str) -> list[list[str]]:
        """Return the nearest lists of texts, but none from a struct that describes a person."""
        found = self.values(signal, pattern).items()
        about = (
            v for n, v in found if not _PERSONAL_STRUCT.search(n.removeprefix(_struct(signal)))
        )
        return list(filter(None, map(texts_in, about)))

    def lead_names(self, signal: str, leads: np.ndarray) -> list[str]:
        """Return a name for each lead, if a list fits this array and no other in its struct."""
        widths = [
            min(values.shape) if values.ndim > 1 else 1
            for name, values in self.signals.items()
            if _struct(name) == _struct(signal)
        ]
        free = [names for names in self.texts(signal, _FREE_TEXT) if any(map(is_plain, names))]
        for names in self.texts(signal, _NAMES) + free if widths.count(len(leads)) == 1 else ():
            if len(names) == len(leads) - 1 and _as_axis("", leads[0]):
                return ["", *names]
            is_known = kind_of(names[0], None) is not Kind.UNKNOWN or is_plain(names[0])
            if len(names) == len(leads) and (len(names) > 1 or is_known):
                return names
        return []


def _columns(variable: str, leads: np.ndarray, near: _Neighbours) -> list[Column]:
    name, unit = split_title(variable)
    kind, names = _kind(variable), near.lead_names(variable, leads)
    stated = next(iter(near.texts(variable, _UNIT)), [])
    if names[:1] == [""] and len(stated) == len(leads) - 1:
        stated = ["", *stated]
    if len(stated) != len(leads):
        common = stated[0] if len(stated) == 1 and units.known_unit(stated[0]) else ""
        stated = [common] * len(leads)
    columns = []
    for index, (values, own_unit) in enumerate(zip(leads, stated, strict=True)):
        numbered = f"{name or variable}[{index}]" if len(leads) > 1 else name
        column = file_column(
            (names[index] or None) if names else numbered, own_unit or unit, values
        )
        own = kind_of(column.name if names else None, column.unit)
        # Flags, such as which samples are good, have two values.
        is_flag = kind is Kind.UNKNOWN and values.min() >= 0 and values.max() <= 1
        if is_flag and np.isin(values, (0, 1)).all():
            own = Kind.OTHER
        is_open = own is Kind.UNKNOWN and (not names or len(leads) == 1)
        columns.append(replace(column, kind=kind if is_open else own))
    return columns


def _rivals(found: Mapping[str, list[Column]], lengths: Mapping[str, int]) -> list[str]:
    """Return the arrays that may be the ECG: those named so or, failing that, as nothing else."""
    enough = min(_MIN_RIVAL_SAMPLES, max(lengths[name] for name in found))
    for kind in (Kind.ECG, Kind.UNKNOWN):
        names = [name for name in found if any(column.kind is kind for column in found[name])]
        # Beside ecg, an equally long ecg_filtered was made from it.
        for name in (name for name in names if _field(name).casefold() in ("ecg", "ekg")):
            alike = (n for n in names if (_struct(n), lengths[n]) == (_struct(name), lengths[name]))
            if sum(_field(name).casefold() in _field(n).casefold() for n in alike) == len(names):
                return [name]
        if names:
            return [name for name in names if lengths[name] >= enough] or names
    return list(found)


def _why_lead_is_needed(
    rivals: Collection[str], found: Mapping[str, list[Column]], near: _Neighbours, path: Path
) -> str | None:
    """Say why the lead must be given: several arrays may be it, or the names do not fit."""
    columns = [column for name in rivals for column in found[name]]
    if len(rivals) > 1:
        names = [column.name or "" for column in columns]
        if len(set(map(_struct, names))) == 1:
            names = list(map(_field, names))
        # I and II, or ecg1 and ecg2, are leads of one recording. ecg_rest and ecg_run are not.
        are_leads = all(
            re.fullmatch(r"(e[ck]g)?\d*", bare) or ("ecg" not in bare and _kind(bare) is Kind.ECG)
            for bare in map(bare_name, names)
        )
        is_one = len({column.n_rows for column in columns}) == 1 and len(set(names)) == len(names)
        if are_leads and is_one:
            return None
        return f"{path} holds {len(rivals)} arrays that may be the ECG."
    (name,) = rivals
    if not any(column.kind is Kind.ECG for column in columns) or len(columns) > 1:
        leads = leads_of(near.signals[name], path)
        for names in [] if near.lead_names(name, leads) else near.texts(name, _NAMES):
            are_channels = any(_kind(text) is Kind.ECG and text != "V" for text in names)
            if len(names) > 1 and (are_channels or all(map(_CHANNEL.fullmatch, names))):
                return (
                    f"{path} names {len(names)} channels, but {name} holds "
                    f"{counted(len(leads), 'signal')}, so it is not known which lead is which."
                )
    return None


def _stated_rate(signal: str, near: _Neighbours, path: Path, given: float | None) -> float | None:
    stated = [
        rate
        for value in near.values(signal, _RATE).values()
        for rate in (value if isinstance(value, list) else np.ravel(value).tolist())
    ]
    rates = {
        float(rate) for rate in stated if isinstance(rate, int | float) and 0 < rate < math.inf
    }
    # BIOPAC's exports give the interval between samples.
    interval, unit = (near.variables.get(_struct(signal) + key) for key in ("isi", "isi_units"))
    seconds = seconds_in(unit) if isinstance(unit, str) else None
    if _field(signal) == "values" and _struct(signal) + "length" in near.variables:  # Spike2's too.
        interval, seconds = near.variables.get(_struct(signal) + "interval"), 1.0
    if isinstance(interval, int | float) and interval > 0 and seconds:
        rates.add(round(1 / (interval * seconds), 9))
    if len(rates) > 1 and given is None:
        listed = ", ".join(f"{rate:g}" for rate in sorted(rates)[:5])
        raise InputError(f"{path} holds several sampling rates ({listed}). Give the ECG's with fs.")
    return rates.pop() if len(rates) == 1 else None
