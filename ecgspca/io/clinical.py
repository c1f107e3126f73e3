"""What ECG carts write: XML of four makes, DICOM and SCP-ECG, through ecgdatakit.

Of all that the library parses, only the rhythm strip is kept: samples, scales, rate and lead names.
"""

import re
import struct
import zlib
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgspca.errors import Caveat, InputError
from ecgspca.io import limits, units
from ecgspca.io.contents import (
    Channel,
    Contents,
    array_channel,
    first_bytes,
    optional_library,
    private_copy,
)
from ecgspca.io.ishne import checksum_warnings
from ecgspca.io.lead_names import Kind, kind_of
from ecgspca.io.strips import with_true_gaps, without_pulse
from ecgspca.io.text import encoding_of


@dataclass(frozen=True)
class _Dialect:
    """A format, and the module and class of its parser. `strips` finds XML's rhythm strips."""

    name: str
    module: str
    parser: str
    strips: str | None = None


_DICOM = _Dialect("DICOM", "dicom_waveform", "DICOMWaveformParser")
_SCP = _Dialect("SCP-ECG", "scp_ecg", "SCPECGParser")
#: By root element.
_XML = {
    "restingecg": _Dialect(
        "GE MUSE XML", "ge_muse_xml", "GEMuseXMLParser", "Waveform[WaveformType='Rhythm']"
    ),
    "restingecgdata": _Dialect("Philips XML", "sierra_xml", "SierraXMLParser"),
    "annotatedecg": _Dialect(
        "HL7 aECG XML", "hl7_aecg", "HL7aECGParser", "component/series/component/sequenceSet"
    ),
}
_CARDIOSOFT = "cardiologyxml"
#: A tag, but not a table's first title in angle brackets, as in "<time>,<ecg>".
_MARKUP = re.compile(r"<([?!]|[^\W\d][\w.:-]*(\s+[\w.:-]+\s*=|\s*/?>(?![,;|]|\t<\w+>\s*\d)))")
_ROOT = re.compile(r"<(?:[\w.-]+:)?([^\W\d][\w.-]*)")
_OTHER_ENCODING = re.compile(
    rb"""<\?xml[^>]*encoding=["'](?!utf|iso-8859|windows-125|us-ascii)([\w.-]+)[^>]*>""",
    re.IGNORECASE,
)
#: Comments and declarations may come before the root element.
_PROLOG_BYTES = 1 << 16
#: Unpacked at a time. They grow at most a thousandfold.
_PACKED_BYTES = 1 << 12
_DICOM_CLASS = re.compile(rb"\x02\x00\x02\x00UI..([\d.]+)", re.DOTALL)
_STANDARD_CLASSES, _WAVEFORM_CLASSES = b"1.2.840.10008.", b"1.2.840.10008.5.1.4.1.1.9."
#: The transfer syntax of a DICOM file that is compressed after its first group.
_DEFLATED = re.compile(rb"\x02\x00\x10\x00UI..1\.2\.840\.10008\.1\.2\.1\.99", re.DOTALL)
_BEAT_GROUP = re.compile("median|representative|average", re.IGNORECASE)


def is_xml(path: Path, start: bytes) -> bool:
    """Tell whether a file is XML or HTML, in any encoding, with or without a declaration."""
    text = _text(start)
    is_named = path.suffix.lower() == ".xml" and _ROOT.search(text)
    return bool(is_named or _MARKUP.match(text))


def xml_holds_samples(path: Path) -> bool:
    """Tell an ECG from XML of another kind. A file without any root is a broken ECG."""
    return _root(path) in (*_XML, _CARDIOSOFT, None)


def open_xml(path: Path, fs: float | None) -> Contents:
    """Open XML by its root element."""
    root = _root(path)
    if root == "html":
        raise InputError(f"{path} is a web page. Download the file itself.")
    if root == _CARDIOSOFT:
        return _open_cardiosoft(path)
    if root is None or root not in _XML:
        raise InputError(
            f"{path} is XML, but not a whole GE MUSE, CardioSoft, Philips or HL7 aECG file, which "
            "are the kinds that are read. Export it as one of those, or as EDF or CSV."
        )
    return _open(path, _XML[root])


def is_dicom(path: Path, start: bytes) -> bool:
    """Tell whether a file has DICOM's mark, which follows 128 free bytes."""
    return start[128:132] == b"DICM"


def dicom_holds_samples(path: Path) -> bool:
    """Tell a waveform from images and reports. Archives write files without a suffix."""
    start = first_bytes(path)
    if not is_dicom(path, start):
        return path.suffix.lower() in (".dcm", ".dicom")
    return not _is_other_dicom(start)


def open_dicom(path: Path, fs: float | None) -> Contents:
    """Open a DICOM waveform."""
    if _is_other_dicom(first_bytes(path)):
        raise InputError(
            f"{path} is a DICOM picture, PDF or report, and holds no samples. Export the ECG as a "
            "DICOM waveform."
        )
    return _open(path, _DICOM)


def is_scp(path: Path, start: bytes) -> bool:
    """Tell whether a file opens with SCP-ECG's section 0, whose first pointer is to itself."""
    if len(start) < 32:
        return False
    section, length, first, own_length, own_place = struct.unpack_from("<HI8xHII", start, 8)
    return section == first == 0 and own_place == 7 and length == own_length > 0


def open_scp(path: Path, fs: float | None) -> Contents:
    """Open an SCP-ECG file."""
    return _open(path, _SCP)


def _text(start: bytes) -> str:
    return start.decode(encoding_of(start) or "latin-1", errors="replace").lstrip("\ufeff \t\r\n")


def _root(path: Path) -> str | None:
    text = re.sub(r"(?s)<!--.*?(-->|$)", "", _text(first_bytes(path, _PROLOG_BYTES)))
    match = _ROOT.search(text)
    return match[1].casefold() if match else None


def _is_other_dicom(start: bytes) -> bool:
    match = _DICOM_CLASS.search(start)
    own = match[1] if match else b""
    return own.startswith(_STANDARD_CLASSES) and not own.startswith(_WAVEFORM_CLASSES)


def _open(path: Path, dialect: _Dialect) -> Contents:
    module = f"ecgdatakit.parsing.parsers.{dialect.module}"
    with optional_library(module, path, dialect.name) as library:
        data = _renumbered(_content(path), path) if dialect is _SCP else _content(path)
        record = _parsed(getattr(library, dialect.parser)(), path, data)
        if not record.leads:
            raise _no_strip(path)
        groups = record.raw_metadata.get("multiplex_groups", ())
        strips = [i for i, group in enumerate(groups) if not _BEAT_GROUP.search(group["label"])]
        fs = groups[strips[0]]["sampling_frequency"] if strips else _rate(record)
        padding = _padding(path, strips[0]) if strips else None
        channels = [_channel(lead, fs, padding) for lead in record.leads]
        if dialect.strips:
            strips = library.parse_xml_root(data).findall(dialect.strips)
    contents = _contents(dialect.name, channels, len(strips))
    if dialect is _SCP:
        stated = path.read_bytes()[: int.from_bytes(data[2:6], "little")]
        damage = checksum_warnings(stated, "Its samples may be damaged.")
        return replace(contents, warnings=tuple(damage))
    return contents


def _open_cardiosoft(path: Path) -> Contents:
    """Read the strip. Published readers disagree on the order of the full disclosure's samples."""
    with optional_library("ecgdatakit.parsing.helpers.xml", path, "CardioSoft XML") as library:
        root = library.parse_xml_root(_content(path))
        strips = root.findall("StripData//WaveformData/..")
        if not strips:
            raise _no_strip(path)
        fs, step = float(root.findtext("StripData/SampleRate")), root.find("StripData/Resolution")
        is_scaled = step is not None and step.get("units", "").casefold() == "uvperlsb"
        unit, gain = ("µV", float(step.text)) if is_scaled else (units.COUNTS, 1.0)
        channels = []
        for lead in strips[0].findall("WaveformData"):
            values = gain * np.array((lead.text or "").replace(",", " ").split(), dtype=float)
            channels.append(array_channel(lead.get("lead"), fs, unit, values, kind=Kind.ECG))
    return _contents("GE CardioSoft XML", channels, len(strips))


def _no_strip(path: Path) -> InputError:
    return InputError(f"{path} holds no rhythm strip. Export it again, with its strip.")


def _contents(form: str, channels: list[Channel], n_strips: int) -> Contents:
    text = f"The file holds {n_strips} rhythm strips, and only the first of them was read."
    warnings = (Caveat("strips", text),) if n_strips > 1 else ()
    return Contents(form, without_pulse(channels), warnings=warnings)


def _content(path: Path) -> bytes:
    """Return a file's bytes, unless they are too many, also when unpacked."""
    limits.check_loaded_size(path.stat().st_size, path)
    data = path.read_bytes()
    if is_dicom(path, data) and _DEFLATED.search(data, 0, _PROLOG_BYTES):
        unpacker, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
        start = 144 + int.from_bytes(data[140:144], "little")  # After the first group.
        for at in range(start, len(data), _PACKED_BYTES):
            size += len(unpacker.decompress(data[at : at + _PACKED_BYTES]))
            limits.check_loaded_size(size, path)
    # Python's XML parser knows no encoding of several bytes but Unicode's, such as Shift JIS.
    if declared := _OTHER_ENCODING.match(data[:_PROLOG_BYTES]):
        return data[declared.end() :].decode(declared[1].decode(), errors="replace").encode()
    return data


def _parsed(parser: Any, path: Path, data: bytes) -> Any:
    """Parse a file or, if `data` has had to be mended, a private copy of that."""
    with nullcontext(path) if data == path.read_bytes() else private_copy(data, ".copy") as own:
        try:
            return parser.parse(own)
        except Exception as error:  # The library calls a lack of memory damage, too.
            raise error.__cause__ if isinstance(error.__cause__, MemoryError) else error from None


def _renumbered(data: bytes, path: Path) -> bytes:
    """Number SCP-ECG's samples from 1, as the standard does. Some carts start at 0."""
    pointers = struct.iter_unpack("<HII", data[22:142])
    # After section 3's header: the number of leads, flags, and each lead's range and code.
    at = next(place for section, _, place in pointers if section == 3) + 15
    leads = list(struct.iter_unpack("<IIB", data[at + 2 : at + 2 + 9 * data[at]]))
    if all(first for first, _, _ in leads):
        return data
    if data[at + 1] & 1:
        raise InputError(
            f"{path} numbers its samples from 0 and has a reference beat subtracted, so it is not "
            "known where to add that back. Export it without compression, or in another format."
        )
    ranges = b"".join(struct.pack("<IIB", first + 1, last + 1, code) for first, last, code in leads)
    return data[: at + 2] + ranges + data[at + 2 + len(ranges) :]


def _padding(path: Path, group: int) -> int | None:
    """Return the count that marks a missing sample in a DICOM group, if it has one."""
    import pydicom

    dataset = pydicom.dcmread(path)
    waveform = [each for each in dataset.WaveformSequence if each.get("WaveformData")][group]
    code = waveform.get("WaveformPaddingValue")
    is_signed = waveform.get("WaveformSampleInterpretation", "S").startswith("S")
    order: Any = "little" if dataset.original_encoding[1] else "big"
    return int.from_bytes(code, order, signed=is_signed) if isinstance(code, bytes) else None


def _rate(record: Any) -> float:
    """Return the rate, which the library rounds to whole Hz, as the file's interval gives it."""
    facts, whole = record.raw_metadata, float(record.leads[0].sampling_rate)
    exact = facts.get("rhythm_time", {}).get("sampling_rate_exact", whole)
    interval_us = facts.get("rhythm_sample_interval_us", 1e6 / exact)
    # An interval in whole µs cannot say 360 Hz more exactly than 2778.
    return whole if abs(interval_us - 1e6 / whole) < 1 else 1e6 / interval_us


def _channel(lead: Any, fs: float, padding: int | None) -> Channel:
    values = lead.samples if padding is None else with_true_gaps(lead.samples, padding, fs)
    unit = units.COUNTS
    if lead.resolution_unit and lead.adc_resolution:
        values, unit = values * lead.resolution + lead.offset, lead.resolution_unit
    # SCP-ECG's leads need not start together.
    if late := int(lead.annotations.get("start_sample", 1)) - 1:
        limits.check_read(late, fs, "a lead's delay")
        values = np.concatenate([np.full(late, np.nan), values])
    is_lead = unit != units.COUNTS and kind_of(lead.label, unit) is not Kind.OTHER
    kind = Kind.ECG if is_lead else None  # Also X, Y and Z, whose names do not say so.
    return array_channel(lead.label, fs, unit, values, kind=kind)
