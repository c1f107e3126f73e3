"""MATLAB files of any version, and the layouts of LabChart, EEGLAB, ecg-kit and PhysioNet."""

import math
import os
import re
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ecgspca._util.text import counted
from ecgspca.errors import Caveat, InputError
from ecgspca.io import limits
from ecgspca.io.arrays import is_signal, leads_of, texts_in, variable_contents
from ecgspca.io.contents import (
    Channel,
    Contents,
    array_channel,
    in_memory,
    optional_library,
    read_interleaved,
)
from ecgspca.io.events import Event
from ecgspca.io.lead_names import Kind, kind_of
from ecgspca.io.tables.labs import Block, joined
from ecgspca.io.tables.layout import Unmatched
from ecgspca.io.text import decode

#: Structs and cells are opened to this depth, and to this many members: more are beats or events.
_DEPTH, _MEMBERS = 4, 64
#: Where MATLAB keeps its strings, tables and other objects, which only it can read.
_OBJECTS = "__function_workspace__"
_OBJECTS_UNREAD = (
    "It has MATLAB objects, such as a table or a string, which are not read. To use them, convert "
    "them with table2array or char, and save the file again."
)
_ALPHABETICAL = (
    "The arrays of a MATLAB 7.3 file are numbered in alphabetical order, and those of version 7 in "
    "the order of saving. An index can mean another lead in each, so give the lead by its name."
)
#: By the end of the header of versions 5 to 7. And the type of a variable that is compressed.
_BYTE_ORDERS, _PACKED = {b"\0\1IM": "<", b"\1\0MI": ">"}, 15
_HEADER_STRUCT = re.compile(r"(.*\.)?(header|hdr|heasig)\.(freq|frequency)", re.IGNORECASE)
_INFO_RATE = re.compile(r"Sampling frequency:\s*(\d+\.?\d*)")
_INFO_ROW = re.compile(r"\d+\s+(.*[^\s,]),?\s+(-?\d\S*)\s+(-?\d+)(?:\s+(\S.*?))?\s*")
#: What wfdb2mat writes for a missing sample.
_WFDB_MISSING = -32768


def is_matlab(path: Path, start: bytes) -> bool:
    """Tell a MATLAB file. Version 4 has no mark, and MATLAB also saves plain text as .mat."""
    return (start.startswith(b"MATLAB") or path.suffix.lower() == ".mat") and b"\0" in start


def parts(path: Path) -> list[str]:
    """Return the file that may belong to this one: EEGLAB's samples, or PhysioNet's header."""
    return [path.with_suffix(".fdt" if path.suffix.lower() == ".set" else ".info").name]


def open_matlab(path: Path, fs: float | None) -> Contents:
    """Open a MATLAB file, by its program's layout or else by its variables' names."""
    loaded, is_hdf5 = _load(path)
    variables = dict(_flattened({k: v for k, v in loaded.items() if not k.startswith("__")}))
    for reader in (_labchart, _labchart_simple, _eeglab, _physionet):
        try:
            if contents := reader(variables, path, fs):
                return contents
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, ArithmeticError):
            raise InputError(
                f"The variables that describe the channels of {path} do not fit its samples. "
                "Export it again."
            ) from None
    has_objects = _OBJECTS in loaded
    if has_objects and not any(map(is_signal, variables.values())):
        raise InputError(f"{path} holds no plain array of samples. {_OBJECTS_UNREAD}")
    contents = variable_contents("MATLAB", _with_headers(variables), path, fs)
    if is_hdf5 and sum(map(is_signal, variables.values())) > 1 and len(contents.channels) > 1:
        contents = replace(contents, notes=(_ALPHABETICAL,))
    kinds = (each.kind or kind_of(each.name, each.unit) for each in contents.channels)
    if has_objects and Kind.ECG not in kinds:
        text = f"No array in the file is named as an ECG. {_OBJECTS_UNREAD}"
        return replace(contents, warnings=(*contents.warnings, Caveat("unread variables", text)))
    return contents


def _load(path: Path) -> tuple[dict[str, Any], bool]:
    """Return the variables, and whether the file is of version 7.3."""
    import scipy.io

    damaged = f"{path} is cut off, or is not a MATLAB file. Copy or save it again."
    with limits.loading(path, damaged, _unpacked_size) as file, suppress(NotImplementedError):
        with suppress(TypeError):  # It cannot list a file with an object, but can load it.
            shapes = [shape for _, shape, _ in scipy.io.whosmat(file)]
            limits.check_loaded_size(8 * sum(map(math.prod, shapes)), path)
        return scipy.io.loadmat(file, simplify_cells=True), False
    what = "a MATLAB 7.3 file (saved without the option '-v7')"
    with optional_library("h5py", path, what) as h5py, h5py.File(path, "r") as file:
        objects = {_OBJECTS: None} if "#subsystem#" in file else {}
        return _Hdf5(h5py, path).value(file, 0) | objects, True


def _unpacked_size(file: BinaryIO) -> int:
    """Add up the sizes that the variables of versions 5 to 7 state, packed or not."""
    order = _BYTE_ORDERS.get(file.read(128)[124:])
    total = 0
    while order and len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        if kind == _PACKED:  # Its own tag comes first, after a code table of a few hundred bytes.
            tag = zlib.decompressobj().decompress(file.read(1024), 8)
            size = struct.unpack(f"{order}II", tag)[1]
        if end > file.seek(0, os.SEEK_END):
            raise EOFError
        total += size
        file.seek(end)
    return total


class _Hdf5:
    """Gives the variables of a version 7.3 file in the form that `loadmat` gives the others."""

    def __init__(self, h5py: Any, path: Path) -> None:
        self._h5py, self._path, self._bytes = h5py, path, 0

    def value(self, node: Any, depth: int) -> Any:
        kind = node.attrs.get("MATLAB_class", b"")
        is_unread = {"MATLAB_object_decode", "MATLAB_empty", "MATLAB_sparse"} & set(node.attrs)
        if is_unread or depth > 2 * _DEPTH:
            return None
        if isinstance(node, self._h5py.Group):
            return self._struct(node, depth)
        if node.external or node.is_virtual:  # MATLAB keeps nothing in other files.
            return None
        self._bytes += node.nbytes
        limits.check_loaded_size(self._bytes, self._path)
        values = np.asarray(node[()]).T  # HDF5 lists the axes in the other order.
        if self._h5py.check_ref_dtype(node.dtype):
            members = [self.value(node.file[each], depth + 1) for each in values.ravel("F")]
            return members[0] if len(members) == 1 else members
        if kind in (b"char", "char"):
            rows = np.atleast_2d(values).astype("<u2")
            values = np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        return values.item() if values.size == 1 else values.squeeze()

    def _struct(self, group: Any, depth: int) -> Any:
        links = {name: group.get(name, getlink=True) for name in group if not name.startswith("#")}
        nodes = {k: group[k] for k, link in links.items() if isinstance(link, self._h5py.HardLink)}
        fields = {name: self.value(node, depth + 1) for name, node in nodes.items()}
        # An array of structs is stored field by field, in lists that have no class.
        is_array = (
            isinstance(fields[k], list) and "MATLAB_class" not in nodes[k].attrs for k in nodes
        )
        if depth and nodes and all(is_array):
            return [
                dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)
            ]
        return fields


def _flattened(value: Any, name: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield what structs and cells hold, under names such as "rec.ecg" and "trial(2)"."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = list(value.ravel("F"))
    if depth > _DEPTH:
        return
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _flattened(member, f"{name}.{key}".lstrip("."), depth + 1)
    elif not isinstance(value, list):
        yield name, value
    elif any(
        is_signal(leaf) for each in value[:_MEMBERS] for _, leaf in _flattened(each, "", depth)
    ):
        for index, member in enumerate(value if len(value) <= _MEMBERS else ()):
            yield from _flattened(member, f"{name}({index + 1})", depth)
    elif value and all(isinstance(member, dict) for member in value):
        for key in value[0]:  # One struct for each channel: a list for each field.
            yield f"{name}.{key}", [member.get(key) for member in value]
    else:
        yield name, value


def _with_headers(variables: dict[str, Any]) -> dict[str, Any]:
    """Apply a header struct as ecg-kit's: `freq` is the rate, and `gain` the counts per unit."""
    variables = dict(variables)
    for name in list(variables):
        header, _, field = name.rpartition(".")
        if not (
            _HEADER_STRUCT.fullmatch(name) or (field == "freq" and f"{header}.nsig" in variables)
        ):
            continue
        variables[f"{header}.fs"] = variables[name]
        parent = header[: header.rfind(".") + 1]
        for key in (f"{parent}{word}" for word in ("signal", "sig", "ECG", "ecg", "data")):
            if is_signal(variables.get(key)) and f"{header}.gain" in variables:
                variables[key] = _calibrated(variables, key, header)
    return variables


def _calibrated(variables: Mapping[str, Any], key: str, header: str) -> np.ndarray:
    leads = leads_of(variables[key], key)
    try:
        gain, zero = (
            np.broadcast_to(np.ravel(variables.get(f"{header}.{field}", 0)), len(leads)).astype(
                float
            )
            for field in ("gain", "adczero")
        )
    except (TypeError, ValueError):
        raise InputError(
            f"{header}.gain and {header}.adczero need a number for each of the "
            f"{counted(len(leads), 'lead')} in {key}. Correct them, and save the file again."
        ) from None
    return (leads - zero[:, None]) / np.where(gain == 0, 1, gain)[:, None]


def _structs_with(variables: Mapping[str, Any], *fields: str) -> list[dict[str, Any]]:
    """Return the members of each struct that has these fields. The file itself counts as one."""
    return [
        {name.removeprefix(prefix): v for name, v in variables.items() if name.startswith(prefix)}
        for prefix in {name[: name.rfind(".") + 1] for name in variables}
        if all(prefix + field in variables for field in fields)
    ]


def _labchart(variables: Mapping[str, Any], path: Path, fs: float | None) -> Contents | None:
    """Cut up `data`, which has all channels and blocks end to end, by tables of channel × block."""
    if not (exports := _structs_with(variables, "data", "datastart", "dataend")):
        return None
    if len(exports) > 1:
        raise InputError(f"{path} holds {len(exports)} recordings. Save each in a file of its own.")
    variables = exports[0]
    data, titles = np.ravel(variables["data"]), texts_in(variables.get("titles"))
    shape = (len(titles) or len(np.atleast_1d(variables["datastart"])), -1)
    first, last = (
        np.reshape(variables[key], shape).astype(int) for key in ("datastart", "dataend")
    )

    def table(key: str, default: float) -> np.ndarray:
        values = np.asarray(variables.get(key, default), dtype=float)
        return np.full(first.shape, values) if values.ndim == 0 else values.reshape(first.shape)

    rates, unit_rows = table("samplerate", 0), np.nan_to_num(table("unittextmap", -1)).astype(int)
    offsets, scales = table("scaleoffset", 0), table("scaleunits", 1)
    unit_names = texts_in(variables.get("unittext"))
    days = np.ravel(variables.get("blocktimes", []))
    # A comment's row has its channel, its block, its tick, its type, and the row of its text.
    comments = np.reshape(variables.get("com", []), (-1, 5)).astype(int)
    texts = dict(enumerate(texts_in(variables.get("comtext")), start=1))
    ticks = np.ravel(variables.get("tickrate", rates.max(axis=0)))
    blocks = []
    for block in range(first.shape[1]):
        channels = []
        for row in np.flatnonzero(first[:, block] > 0):  # An empty channel starts at -1.
            at = row, block
            if not first[at] <= last[at] <= len(data):
                raise ValueError("the channel lies outside the data")
            values = data[first[at] - 1 : last[at]]
            if "scaleunits" in variables:  # An export of 16-bit counts.
                values = (values + offsets[at]) * scales[at]
            unit = unit_names[unit_rows[at] - 1] if unit_rows[at] > 0 else None
            name = titles[row] if titles else f"Channel {row + 1}"
            channels.append(array_channel(name, float(rates[at]), unit, values))
        if channels:
            own = comments[comments[:, 1] == block + 1].tolist()
            events = [Event(texts.get(row[4], ""), row[2] / float(ticks[block])) for row in own]
            blocks.append(
                Block(float(days[block]) if block < len(days) else None, channels, events)
            )
    return joined("LabChart MATLAB", blocks, fs) if blocks else Contents("LabChart MATLAB", [])


def _labchart_simple(variables: Mapping[str, Any], path: Path, fs: float | None) -> Contents | None:
    """Read LabChart's "simple format", which has a matrix and its times for each block."""
    blocks: list[Block] = []
    while {f"{key}_block{len(blocks) + 1}" for key in ("data", "ticktimes")} <= variables.keys():
        data, times, titles, stated = (
            variables.get(f"{key}_block{len(blocks) + 1}")
            for key in ("data", "ticktimes", "titles", "units")
        )
        own = {"data": data, "time_s": times, "titles": titles, "units": stated}
        blocks.append(Block(None, variable_contents("", own, path, fs).channels))
    return joined("LabChart MATLAB", blocks, fs) if blocks else None


def _eeglab(variables: Mapping[str, Any], path: Path, fs: float | None) -> Contents | None:
    """Read a data set, which is in µV. Its samples may be in a file of their own."""
    sets = _structs_with(variables, "data", "nbchan", "srate")
    arrays = (name.rpartition(".")[2] for name, value in variables.items() if is_signal(value))
    if len(sets) != 1 or any(name.casefold() in ("ecg", "ekg") for name in arrays):
        return None  # The ECG has been taken out of the data set, or was never in it.
    eeg = sets[0]
    n_channels, rate, data = int(eeg["nbchan"]), float(eeg["srate"]), eeg["data"]
    if eeg.get("trials", 1) > 1:
        raise InputError(f"{path} is cut into epochs. Give the continuous data set.")
    names, types = texts_in(eeg.get("chanlocs.labels")), texts_in(eeg.get("chanlocs.type"))
    limits.check_channel_count(n_channels, path)
    if names and len(names) != n_channels:
        raise Unmatched.of(len(names), n_channels, path)
    files = []
    if isinstance(data, str):
        files = [_eeglab_file(path, data, n_channels * int(eeg["pnts"]))]
        n_samples = int(eeg["pnts"])
        read = partial(read_interleaved, files[0], "<f4", 0, n_channels)
        readers = [partial(read, index) for index in range(n_channels)]
    elif len(data := np.atleast_2d(data)) == n_channels and data.ndim == 2:
        n_samples, readers = data.shape[1], list(map(in_memory, data))  # type: ignore[arg-type]
    else:
        raise Unmatched.of(n_channels, len(data), path)
    channels = []
    for index, samples in enumerate(readers):
        is_ecg = kind_of("".join(types[index : index + 1]), None) is Kind.ECG
        name = names[index] if names else None
        channels.append(
            Channel(name, rate, "µV", n_samples, samples, kind=Kind.ECG if is_ecg else None)
        )
    cuts = texts_in(eeg.get("event.type")).count("boundary")
    text = (
        f"The data set has {counted(cuts, 'boundary event')}, where EEGLAB cut or joined it. A "
        "beat there may be false."
    )
    cautions = (Caveat("blocks", text),) if cuts else ()
    return Contents("EEGLAB", channels, partial(list, files), warnings=cautions)


def _eeglab_file(path: Path, named: str, n_values: int) -> Path:
    """Find the samples. A data set that was renamed still has their old name, which is not told."""
    own = path.with_suffix(".fdt")
    file = own if own.is_file() else path.with_name(re.split(r"[/\\]", named)[-1])
    if file.suffix.lower() != ".fdt" or not file.is_file():
        raise InputError(f"{path} keeps its samples in {own.name}, which is missing. Put it there.")
    if file.stat().st_size != 4 * n_values:
        raise InputError(
            f"The .fdt file of {path} is cut off, or is another data set's. Copy both files again."
        )
    return file


def _physionet(variables: Mapping[str, Any], path: Path, fs: float | None) -> Contents | None:
    """Read the counts in `val` by the .info file that PhysioNet's export writes beside them."""
    info = path.with_suffix(".info")
    if not is_signal(variables.get("val")) or not info.is_file():
        return None
    text = decode(info.read_bytes(), info)
    rate, table = _INFO_RATE.search(text), text.partition("Units")[2].split("\n")
    rows = [row.groups() for row in map(_INFO_ROW.fullmatch, table) if row]
    if rate is None or not rows:
        raise InputError(
            f"{info} lacks the sampling frequency or the table of signals. Download it again, or "
            f"remove it to read {path.name} as raw counts."
        )
    leads = leads_of(variables["val"], path)
    if len(rows) != len(leads):
        raise Unmatched.of(len(rows), len(leads), f"{path}, with {info.name},")
    channels = []
    for (name, gain, base, unit), counts in zip(rows, leads, strict=True):
        values = np.where(counts == _WFDB_MISSING, np.nan, counts.astype(float) - int(base))
        unit = unit if float(gain) else "counts"
        channels.append(array_channel(name, float(rate[1]), unit, values / (float(gain) or 1)))
    return Contents("PhysioNet MATLAB", channels)
